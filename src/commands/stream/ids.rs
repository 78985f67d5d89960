//! Entry ids as commands take them.

use std::ops::RangeInclusive;

use crate::collections::stream::StreamId;
use crate::commands::prelude::*;

const INVALID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");

const MAX_ID_BYTES: usize = 127;

/// Redis reads each half of an id as C's `strtoull` does, but refuses a plain negative number.
fn parse_half(text: &[u8]) -> Result<u64> {
    if let Ok(number) = to_i64(text) {
        return u64::try_from(number).map_err(|_| INVALID);
    }
    let blanks = text.iter().take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r')).count();
    let (negative, digits) = match &text[blanks..] {
        [b'-', digits @ ..] => (true, digits),
        [b'+', digits @ ..] | digits => (false, digits),
    };
    let digits = str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'));
    let magnitude: u64 = digits.and_then(|digits| digits.parse().ok()).ok_or(INVALID)?;
    Ok(if negative { magnitude.wrapping_neg() } else { magnitude })
}

/// The time, and the text of the sequence number if there is one.
fn split(text: &[u8]) -> Result<(u64, Option<&[u8]>)> {
    if text.len() > MAX_ID_BYTES {
        return Err(INVALID);
    }
    let text = text.split(|&byte| byte == 0).next().unwrap_or_default();
    let mut halves = text.splitn(2, |&byte| byte == b'-');
    Ok((parse_half(halves.next().unwrap_or_default())?, halves.next()))
}

fn parse_with(text: &[u8], missing_seq: u64) -> Result<StreamId> {
    let (ms, seq) = split(text)?;
    Ok(StreamId::new(ms, seq.map_or(Ok(missing_seq), parse_half)?))
}

/// `ms` or `ms-seq`.
pub fn parse_id(text: &[u8]) -> Result<StreamId> {
    parse_with(text, 0)
}

/// Every id, or an error before any has been acted on.
pub fn parse_ids(texts: Argv<'_>) -> Result<smallvec::SmallVec<[StreamId; 4]>> {
    texts.iter().map(parse_id).collect()
}

/// An id, or `-` or `+` for the smallest or largest.
pub fn parse_bound(text: &[u8], missing_seq: u64) -> Result<StreamId> {
    match text {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        _ => parse_with(text, missing_seq),
    }
}

/// A range's first id. `(` in front leaves it out.
pub fn parse_start(text: &[u8]) -> Result<StreamId> {
    let Some(excluded) = text.strip_prefix(b"(") else { return parse_bound(text, 0) };
    parse_id(excluded)?.next().ok_or(Error::new("ERR invalid start ID for the interval"))
}

fn parse_end(text: &[u8]) -> Result<StreamId> {
    let Some(excluded) = text.strip_prefix(b"(") else { return parse_bound(text, u64::MAX) };
    let end = parse_with(excluded, u64::MAX)?.previous();
    end.ok_or(Error::new("ERR invalid end ID for the interval"))
}

/// The start may lie above the end.
pub fn parse_range(start: &[u8], end: &[u8]) -> Result<RangeInclusive<StreamId>> {
    Ok(parse_start(start)?..=parse_end(end)?)
}

/// The id that `XADD` is asked to give.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewId {
    /// `*`
    Automatic,
    /// `ms-*`
    NextIn(u64),
    Exact(StreamId),
}

impl NewId {
    pub fn parse(text: &[u8]) -> Result<Self> {
        if text == b"*" {
            return Ok(Self::Automatic);
        }
        Ok(match split(text)? {
            (ms, Some(b"*")) => Self::NextIn(ms),
            (ms, seq) => Self::Exact(StreamId::new(ms, seq.map_or(Ok(0), parse_half)?)),
        })
    }

    /// `lowest` is the first id that the stream would accept. The result may be below it.
    pub fn resolve(self, lowest: StreamId, now_ms: u64) -> StreamId {
        match self {
            Self::Automatic => lowest.max(StreamId::new(now_ms, 0)),
            Self::NextIn(ms) if ms == lowest.ms => lowest,
            Self::NextIn(ms) => StreamId::new(ms, 0),
            Self::Exact(id) => id,
        }
    }
}
