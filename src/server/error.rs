//! A command's error, which is its reply.

use std::borrow::Cow;
use std::fmt;

use crate::keyspace::WrongType;

pub type Result<T = ()> = std::result::Result<T, Error>;

/// The text of an error reply, starting with its code.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const BAD_FOOTER: Self = Self::new("ERR DUMP payload version or checksum are wrong");
    pub const SYNTAX: Self = Self::new("ERR syntax error");
    pub const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::new("ERR value is out of range, must be positive");
    pub const OUT_OF_RANGE: Self = Self::new("ERR value is out of range");
    pub const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub const NO_SUCH_DB: Self = Self::new("ERR DB index is out of range");
    pub const REPLY_TOO_LARGE: Self = Self::new("ERR the reply would be too large");

    pub const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    /// For text that is put together, as in `Error::from_text(format!(…))`.
    pub fn from_text(text: impl Into<Vec<u8>>) -> Self {
        Self(Cow::Owned(text.into()))
    }

    /// Quotes a client's bytes. As in Redis, they end at the first zero byte.
    pub fn quoting(before: &str, argument: &[u8], after: &str) -> Self {
        let argument = argument.split(|&byte| byte == 0).next().unwrap_or_default();
        let mut text = [before.as_bytes(), argument, after.as_bytes()].concat();
        while text.pop_if(|last| b"\r\n".contains(last)).is_some() {}
        Self::from_text(text)
    }

    pub fn arity(command: &str) -> Self {
        Self::from_text(format!("ERR wrong number of arguments for '{command}' command"))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
