//! What `SCAN`, `HSCAN`, `SSCAN` and `ZSCAN` share.

use crate::base::glob;
use crate::base::words::is;
use crate::resp::Reply;
use crate::server::args::Args;
use crate::server::{Error, Result};

pub fn parse_cursor(text: &[u8]) -> Result<u64> {
    let text = Some(text.trim_ascii_start()).filter(|text| *text != b"-0").unwrap_or(b"0");
    let cursor = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    cursor.ok_or_else(|| Error::new("ERR invalid cursor"))
}

/// The reply to a scan of a missing key.
pub const EMPTY_SCAN: &[u8] = b"*2\r\n$1\r\n0\r\n*0\r\n";

/// The error for an option that this scan does not take.
pub fn unknown_scan_option(option: &[u8]) -> Error {
    if is(option, "novalues") {
        Error::new("ERR NOVALUES option can only be used in HSCAN")
    } else if is(option, "noscores") {
        Error::new("ERR NOSCORES option can only be used in ZSCAN")
    } else {
        Error::SYNTAX
    }
}

pub struct ScanOptions<'a> {
    pattern: Option<&'a [u8]>,
    /// About how many items to look at.
    pub count: usize,
}

impl<'a> ScanOptions<'a> {
    /// Parses `MATCH` and `COUNT`. `other` gets any other option, and consumes its value if any.
    pub fn parse(
        mut args: Args<'a>,
        mut other: impl FnMut(&'a [u8], &mut Args<'a>) -> Result,
    ) -> Result<Self> {
        let mut options = Self { pattern: None, count: 10 };
        while let Some(option) = args.optional() {
            if is(option, "match") {
                options.pattern = Some(args.next()?).filter(|pattern| *pattern != b"*");
            } else if is(option, "count") {
                let count = usize::try_from(args.i64()?).ok().filter(|&count| count > 0);
                options.count = count.ok_or(Error::SYNTAX)?;
            } else {
                other(option, &mut args)?;
            }
        }
        Ok(options)
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }

    /// Writes the whole reply. `step` is given a cursor and writes what it finds there. It returns
    /// the next cursor, how many items it looked at, and how many replies it wrote.
    pub fn reply(
        &self,
        out: &mut Reply,
        mut cursor: u64,
        mut step: impl FnMut(u64, &mut Reply) -> (u64, usize, usize),
    ) {
        let mut items = Reply::new(out.resp3);
        let (mut seen, mut written) = (0, 0);
        for _ in 0..self.count.saturating_mul(10) {
            let (next, looked_at, wrote) = step(cursor, &mut items);
            (cursor, seen, written) = (next, seen + looked_at, written + wrote);
            if cursor == 0 || seen >= self.count {
                break;
            }
        }
        out.array(2);
        out.bulk(itoa::Buffer::new().format(cursor));
        out.array(written);
        out.raw(&items.bytes);
    }
}
