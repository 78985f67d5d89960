//! Finds where RESP2 and RESP3 replies end, without allocating or keeping the input.
//! It resumes at any byte, so all of a thread's connections can share one read buffer.

use crate::error::Fault;

/// Enough for any length header, and for the telling part of an error.
const KEPT_BYTES: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reply {
    Value,
    /// An error, or an aggregate that holds one.
    Error,
}

/// The start of some text that may arrive in pieces.
#[derive(Clone, Copy)]
struct Excerpt {
    bytes: [u8; KEPT_BYTES],
    length: usize,
}

impl Default for Excerpt {
    fn default() -> Self {
        Self { bytes: [0; KEPT_BYTES], length: 0 }
    }
}

impl Excerpt {
    fn push(&mut self, piece: &[u8]) {
        let taken = piece.len().min(KEPT_BYTES - self.length);
        self.bytes[self.length..][..taken].copy_from_slice(&piece[..taken]);
        self.length += taken;
    }

    fn as_slice(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

#[derive(Default)]
pub struct Skipper {
    /// Values still to come in this reply. Nesting only adds to it, so no stack is needed.
    values_left: u64,
    /// Bytes still to come in the current string, with its line ending.
    payload_left: u64,
    keep_strings: bool,
    keep_payload: bool,
    failed: bool,
    out_of_band: bool,
    partial_line: Excerpt,
    text: Excerpt,
}

impl Skipper {
    pub fn new(keep_strings: bool) -> Self {
        Self { keep_strings, ..Self::default() }
    }

    /// The start of the latest reply's error or, if strings are kept, of its last string.
    pub fn text(&self) -> &[u8] {
        self.text.as_slice().trim_ascii_end()
    }

    /// Consumes `input` up to the end of the next reply, or all of it if no reply ends there.
    #[inline]
    pub fn next(&mut self, input: &mut &[u8]) -> Result<Option<Reply>, Fault> {
        while !input.is_empty() {
            if self.payload_left == 0 && !self.take_line(input)? {
                break;
            }
            if self.payload_left > 0 {
                self.take_payload(input);
            }
            if self.payload_left == 0 && self.values_left == 0 {
                let failed = std::mem::take(&mut self.failed);
                if !std::mem::take(&mut self.out_of_band) {
                    return Ok(Some(if failed { Reply::Error } else { Reply::Value }));
                }
            }
        }
        Ok(None)
    }

    #[inline]
    fn take_payload(&mut self, input: &mut &[u8]) {
        let (piece, rest) = input.split_at(self.payload_left.min(input.len() as u64) as usize);
        if self.keep_payload {
            self.text.push(piece);
        }
        self.payload_left -= piece.len() as u64;
        *input = rest;
    }

    /// Returns whether the line was complete.
    #[inline]
    fn take_line(&mut self, input: &mut &[u8]) -> Result<bool, Fault> {
        // Lines are a few bytes long, too short for a vector search to pay off.
        let Some(end) = input.iter().position(|&byte| byte == b'\n') else {
            self.partial_line.push(std::mem::take(input));
            return Ok(false);
        };
        let line = &input[..end];
        *input = &input[end + 1..];
        if self.partial_line.length == 0 {
            self.begin_value(line)?;
        } else {
            let mut whole = std::mem::take(&mut self.partial_line);
            whole.push(line);
            self.begin_value(whole.as_slice())?;
        }
        Ok(true)
    }

    #[inline]
    fn begin_value(&mut self, line: &[u8]) -> Result<(), Fault> {
        let Some((&kind, body)) = line.split_first() else { return Err(Fault::Malformed) };
        let outermost = self.values_left == 0;
        let children = match kind {
            b'+' | b':' | b',' | b'#' | b'_' | b'(' => 0,
            b'$' | b'*' if body == b"-1\r" => 0,
            b'-' => {
                self.failed = true;
                self.text.length = 0;
                self.text.push(body);
                0
            }
            b'$' | b'=' | b'!' => {
                self.payload_left = length(body)? + 2;
                self.keep_payload = kind == b'!' || (self.keep_strings && !self.failed);
                self.failed |= kind == b'!';
                if self.keep_payload {
                    self.text.length = 0;
                }
                0
            }
            b'*' | b'~' | b'>' => {
                self.out_of_band |= kind == b'>' && outermost;
                length(body)?
            }
            b'%' => 2 * length(body)?,
            // An attribute comes before the value that it describes.
            b'|' => 2 * length(body)? + 1,
            _ => return Err(Fault::Malformed),
        };
        self.values_left = self.values_left.saturating_sub(1).saturating_add(children);
        Ok(())
    }
}

#[inline]
fn length(body: &[u8]) -> Result<u64, Fault> {
    match body.strip_suffix(b"\r").and_then(decimal) {
        Some(length) => Ok(length),
        None => Err(Fault::Malformed),
    }
}

/// Parses up to 18 digits, which leaves room to double the result.
#[inline]
pub fn decimal(digits: &[u8]) -> Option<u64> {
    if !(1..=18).contains(&digits.len()) {
        return None;
    }
    digits.iter().try_fold(0, |number, digit| {
        digit.is_ascii_digit().then(|| number * 10 + u64::from(digit - b'0'))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Input, the reply, and the kept text where it matters.
    const CASES: &[(&str, Reply, Option<&str>)] = &[
        ("+OK\r\n", Reply::Value, None),
        ("$-1\r\n", Reply::Value, None),
        ("*-1\r\n", Reply::Value, None),
        ("*0\r\n", Reply::Value, None),
        ("$0\r\n\r\n", Reply::Value, Some("")),
        ("-ERR no\r\n", Reply::Error, Some("ERR no")),
        ("*2\r\n$1\r\nq\r\n$6\r\n-a\r\n*b\r\n", Reply::Value, Some("-a\r\n*b")),
        ("*3\r\n*1\r\n:-1\r\n-ERR in\r\n$1\r\nx\r\n", Reply::Error, Some("ERR in")),
        ("%2\r\n#t\r\n_\r\n,1.5\r\n~1\r\n(12\r\n", Reply::Value, None),
        ("!4\r\nOOPS\r\n", Reply::Error, Some("OOPS")),
        ("|1\r\n+a\r\n+b\r\n*1\r\n|0\r\n=5\r\ntxt:x\r\n", Reply::Value, Some("txt:x")),
        (">2\r\n+pushed\r\n-ERR aside\r\n:1\r\n", Reply::Value, None),
    ];

    #[test]
    fn finds_the_same_replies_however_the_input_is_cut() {
        let stream: String = CASES.iter().map(|case| case.0).collect();
        for piece_bytes in 1..=stream.len() {
            let mut skipper = Skipper::new(true);
            let mut cases = CASES.iter();
            for mut piece in stream.as_bytes().chunks(piece_bytes) {
                while let Some(reply) = skipper.next(&mut piece).unwrap() {
                    let (input, expected, text) = cases.next().unwrap();
                    assert_eq!(reply, *expected, "{input:?} in pieces of {piece_bytes}");
                    assert!(text.is_none_or(|text| text.as_bytes() == skipper.text()), "{input:?}");
                }
            }
            assert_eq!(cases.next(), None);
        }
    }

    #[test]
    fn cuts_a_long_error_short() {
        let line = format!("-{}\r\n", "e".repeat(1000));
        let mut skipper = Skipper::new(false);
        assert_eq!(skipper.next(&mut line.as_bytes()).unwrap(), Some(Reply::Error));
        assert_eq!(skipper.text(), [b'e'; KEPT_BYTES]);
    }

    #[test]
    fn refuses_what_is_not_resp() {
        for text in ["HTTP/1.1 400\r\n", "\n", "$\r\n", "$-2\r\n", "%99999999999999999999\r\n"] {
            assert!(Skipper::new(false).next(&mut text.as_bytes()).is_err(), "{text:?}");
        }
    }
}
