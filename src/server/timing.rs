//! Expiry times and timeouts, as commands take them.

use super::args::to_i64;
use super::error::{Error, Result};
use crate::base::extended::Extended;
use crate::base::float::{parse_f64, parse_f64_lenient};
use crate::base::integer::parse_i64;
use crate::base::words::is;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl TimeUnit {
    /// The unit that the option `EX`, `PX`, `EXAT` or `PXAT` names.
    pub fn from_option(option: &[u8]) -> Option<Self> {
        use TimeUnit::*;
        let options =
            [("ex", Seconds), ("px", Millis), ("exat", UnixSeconds), ("pxat", UnixMillis)];
        options.into_iter().find(|(word, _)| is(option, word)).map(|(_, unit)| unit)
    }

    /// The time in Unix milliseconds, unless that overflows.
    pub fn to_unix_ms(self, amount: i64, now_ms: u64) -> Option<i64> {
        match self {
            Self::Seconds => amount.checked_mul(1000)?.checked_add(now_ms as i64),
            Self::Millis => amount.checked_add(now_ms as i64),
            Self::UnixSeconds => amount.checked_mul(1000),
            Self::UnixMillis => Some(amount),
        }
    }

    /// Parses an amount of at least `min` into Unix milliseconds, with Redis's errors.
    pub fn parse(self, text: &[u8], min: i64, now_ms: u64, command: &str) -> Result<i64> {
        let amount = Some(to_i64(text)?).filter(|&amount| amount >= min);
        let invalid =
            || Error::from_text(format!("ERR invalid expire time in '{command}' command"));
        amount.and_then(|amount| self.to_unix_ms(amount, now_ms)).ok_or_else(invalid)
    }
}

/// How long a command may block. Zero is forever.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timeout {
    pub ms: u64,
}

impl Timeout {
    /// Fractional seconds, rounded up so that a tiny timeout does not become "forever".
    pub fn parse_seconds(text: &[u8], now_ms: u64) -> Result<Self> {
        let invalid = || Error::new("ERR timeout is not a float or out of range");
        // Redis reads it as a long double, which may be hexadecimal or beyond a double's range.
        let wide = || parse_f64_lenient(&Extended::parse(text)?.to_text());
        let ms = (parse_f64(text).or_else(wide).ok_or_else(invalid)? * 1000.0).ceil();
        Self::checked(ms as i64, now_ms)
    }

    pub fn parse_ms(text: &[u8], now_ms: u64) -> Result<Self> {
        let invalid = || Error::new("ERR timeout is not an integer or out of range");
        Self::checked(parse_i64(text).ok_or_else(invalid)?, now_ms)
    }

    fn checked(ms: i64, now_ms: u64) -> Result<Self> {
        match ms {
            ..0 => Err(Error::new("ERR timeout is negative")),
            _ if ms.checked_add(now_ms as i64).is_none() => {
                Err(Error::new("ERR timeout is out of range"))
            }
            _ => Ok(Self { ms: ms as u64 }),
        }
    }
}
