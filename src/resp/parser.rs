//! The request parser. It copies nothing and allocates only for bytes that have arrived.

use std::fmt;

use super::Span;
use crate::base::integer::parse_i64;
use crate::base::words;

/// The longest inline request, and the longest line that may announce a length.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bulk_bytes: usize,
    /// A client that has not authenticated may send only tiny requests.
    pub authenticated: bool,
}

const UNAUTHENTICATED_MAX_ARGUMENTS: i64 = 10;
const UNAUTHENTICATED_MAX_BULK_BYTES: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProtocolError {
    InlineTooBig,
    UnbalancedQuotes,
    CountLineTooBig,
    LengthLineTooBig,
    InvalidCount,
    InvalidLength,
    UnauthenticatedCount,
    UnauthenticatedLength,
    ExpectedBulk(u8),
    MissingLineEnd,
}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Protocol error: ")?;
        f.write_str(match self {
            Self::InlineTooBig => "too big inline request",
            Self::UnbalancedQuotes => "unbalanced quotes in request",
            Self::CountLineTooBig => "too big mbulk count string",
            Self::LengthLineTooBig => "too big bulk count string",
            Self::InvalidCount => "invalid multibulk length",
            Self::InvalidLength => "invalid bulk length",
            Self::UnauthenticatedCount => "unauthenticated multibulk length",
            Self::UnauthenticatedLength => "unauthenticated bulk length",
            Self::MissingLineEnd => "invalid CRLF in request",
            Self::ExpectedBulk(got) => return write!(f, "expected '$', got '{}'", *got as char),
        })
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Parsed {
    /// The request ends at this offset, and its arguments, possibly none, were added to the spans.
    Request(usize),
    /// An inline request whose arguments had to be unquoted, and where it ends.
    Unquoted(Vec<Vec<u8>>, usize),
    Incomplete,
}

/// Parses the request that starts at `start`. The spans grow only for a [`Parsed::Request`].
#[inline(always)]
pub fn parse(
    input: &[u8],
    start: usize,
    limits: Limits,
    spans: &mut Vec<Span>,
) -> Result<Parsed, ProtocolError> {
    if input.get(start) != Some(&b'*') {
        return inline(input, start, spans);
    }
    let Some((count, mut at)) = count_line(input, start, limits)? else {
        return Ok(Parsed::Incomplete);
    };
    let first = spans.len();
    for _ in 0..count {
        match bulk(input, at, limits) {
            Ok(Some((data, len))) => {
                spans.push(Span::new(data, len));
                at = data + len + 2;
            }
            stopped => {
                spans.truncate(first);
                return stopped.map(|_| Parsed::Incomplete);
            }
        }
    }
    Ok(Parsed::Request(at))
}

/// Finds the end of a request that arrives in pieces, without going over any piece twice.
#[derive(Debug, Default)]
pub struct Scanner {
    offset: usize,
    arguments_left: usize,
}

impl Scanner {
    /// How much of `input` [`parse`] needs to give a request or an error, or `None` if more must
    /// arrive. `input` starts at the request, and only grows until this returns a length.
    pub fn scan(&mut self, input: &[u8], limits: Limits) -> Option<usize> {
        let needed = self.advance(input, limits).unwrap_or(Some(input.len()))?;
        *self = Self::default();
        Some(needed)
    }

    fn advance(&mut self, input: &[u8], limits: Limits) -> Result<Option<usize>, ProtocolError> {
        if input.first() != Some(&b'*') {
            let end = inline_end(input, self.offset, 0)?;
            self.offset = input.len();
            return Ok(end);
        }
        if self.offset == 0 {
            let Some(line) = count_line(input, 0, limits)? else { return Ok(None) };
            (self.arguments_left, self.offset) = line;
        }
        while self.arguments_left > 0 {
            let Some((data, len)) = bulk(input, self.offset, limits)? else { return Ok(None) };
            self.offset = data + len + 2;
            self.arguments_left -= 1;
        }
        Ok(Some(self.offset))
    }
}

/// Reads `*count`: the count, and the offset after the line.
#[inline(always)]
fn count_line(
    input: &[u8],
    at: usize,
    limits: Limits,
) -> Result<Option<(usize, usize)>, ProtocolError> {
    let errors = (ProtocolError::InvalidCount, ProtocolError::CountLineTooBig);
    let Some((count, next)) = number_line(input, at, errors)? else { return Ok(None) };
    if count > i64::from(i32::MAX) {
        return Err(ProtocolError::InvalidCount);
    }
    if count > UNAUTHENTICATED_MAX_ARGUMENTS && !limits.authenticated {
        return Err(ProtocolError::UnauthenticatedCount);
    }
    Ok(Some((count.max(0) as usize, next)))
}

/// Reads `$length` and its data: where the data starts, and its length.
#[inline(always)]
fn bulk(input: &[u8], at: usize, limits: Limits) -> Result<Option<(usize, usize)>, ProtocolError> {
    let (data, len) = match input[at..] {
        [b'$', ones @ b'0'..=b'9', b'\r', b'\n', ..] => (at + 4, usize::from(ones - b'0')),
        [b'$', tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
            (at + 5, usize::from((tens - b'0') * 10 + (ones - b'0')))
        }
        _ => match length_line(input, at, limits)? {
            Some(line) => line,
            None => return Ok(None),
        },
    };
    match input.get(data + len..data + len + 2) {
        Some(b"\r\n") => Ok(Some((data, len))),
        Some(_) => Err(ProtocolError::MissingLineEnd),
        None => Ok(None),
    }
}

fn length_line(
    input: &[u8],
    at: usize,
    limits: Limits,
) -> Result<Option<(usize, usize)>, ProtocolError> {
    match input.get(at) {
        None => return Ok(None),
        Some(b'$') => {}
        Some(&other) => {
            let end = line_end(input, at, ProtocolError::LengthLineTooBig)?;
            return end.map_or(Ok(None), |_| Err(ProtocolError::ExpectedBulk(other)));
        }
    }
    let errors = (ProtocolError::InvalidLength, ProtocolError::LengthLineTooBig);
    let Some((len, data)) = number_line(input, at, errors)? else { return Ok(None) };
    let len = usize::try_from(len).ok().filter(|&len| len <= limits.max_bulk_bytes);
    let len = len.ok_or(ProtocolError::InvalidLength)?;
    if len > UNAUTHENTICATED_MAX_BULK_BYTES && !limits.authenticated {
        return Err(ProtocolError::UnauthenticatedLength);
    }
    Ok(Some((data, len)))
}

/// Reads the number after the tag at `at`, and gives the offset after its line.
#[inline(always)]
fn number_line(
    input: &[u8],
    at: usize,
    (invalid, too_big): (ProtocolError, ProtocolError),
) -> Result<Option<(i64, usize)>, ProtocolError> {
    if let [_, digit @ b'0'..=b'9', b'\r', b'\n', ..] = input[at..] {
        return Ok(Some((i64::from(digit - b'0'), at + 4)));
    }
    let Some(end) = line_end(input, at, too_big)? else { return Ok(None) };
    if input[end + 1] != b'\n' {
        return Err(ProtocolError::MissingLineEnd);
    }
    Ok(Some((parse_i64(&input[at + 1..end]).ok_or(invalid)?, end + 2)))
}

/// The offset of the next carriage return, once a byte follows it.
fn line_end(
    input: &[u8],
    at: usize,
    too_big: ProtocolError,
) -> Result<Option<usize>, ProtocolError> {
    let window = &input[at..input.len().min(at + MAX_LINE_BYTES + 1)];
    match memchr::memchr(b'\r', window) {
        Some(len) => Ok((at + len + 1 < input.len()).then_some(at + len)),
        None if window.len() > MAX_LINE_BYTES => Err(too_big),
        None => Ok(None),
    }
}

/// The offset after the line that starts at `start` and has no line feed before `from`.
fn inline_end(input: &[u8], from: usize, start: usize) -> Result<Option<usize>, ProtocolError> {
    let limit = input.len().min(start + MAX_LINE_BYTES + 1);
    match memchr::memchr(b'\n', &input[from..limit]) {
        Some(len) => Ok(Some(from + len + 1)),
        None if limit - start > MAX_LINE_BYTES => Err(ProtocolError::InlineTooBig),
        None => Ok(None),
    }
}

fn inline(input: &[u8], start: usize, spans: &mut Vec<Span>) -> Result<Parsed, ProtocolError> {
    let Some(end) = inline_end(input, start, start)? else { return Ok(Parsed::Incomplete) };
    let line = &input[start..end - 1];
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    if line.iter().any(|&byte| byte < b' ' || byte == b'"' || byte == b'\'') {
        let words = words::split(line).map_err(|_| ProtocolError::UnbalancedQuotes)?;
        return Ok(Parsed::Unquoted(words, end));
    }
    let mut at = start;
    for word in line.split(|&byte| byte == b' ') {
        if !word.is_empty() {
            spans.push(Span::new(at, word.len()));
        }
        at += word.len() + 1;
    }
    Ok(Parsed::Request(end))
}

#[cfg(test)]
mod tests;
