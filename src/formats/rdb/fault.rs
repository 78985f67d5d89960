//! Why a snapshot or a payload cannot be read.

use std::{fmt, io};

use crate::collections::lzf::DecompressError;
use crate::collections::stream::RestoreError;

pub type Result<T = ()> = std::result::Result<T, Fault>;

#[derive(Debug)]
pub enum Fault {
    Truncated,
    Checksum,
    /// A collection has no elements. Old servers could save such a key, so a file may skip it.
    Empty,
    Damaged(&'static str),
    Compression(DecompressError),
    Stream(RestoreError),
    /// Names something that may be sound, but that Sherd cannot hold.
    Unsupported(Box<str>),
    Io(io::Error),
}

impl Fault {
    pub(super) fn unsupported(what: impl Into<Box<str>>) -> Self {
        Self::Unsupported(what.into())
    }

    pub(super) fn at(self, offset: u64) -> LoadError {
        LoadError { offset, fault: self }
    }
}

/// Fails with `damage` unless `sound`.
#[inline]
pub fn ensure(sound: bool, damage: &'static str) -> Result {
    if sound { Ok(()) } else { Err(Fault::Damaged(damage)) }
}

impl From<RestoreError> for Fault {
    fn from(error: RestoreError) -> Self {
        Self::Stream(error)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Truncated => f.write_str("the data ends too soon"),
            Self::Checksum => f.write_str("the checksum is wrong"),
            Self::Empty => f.write_str("a collection is empty"),
            Self::Damaged(damage) => f.write_str(damage),
            Self::Compression(error) => error.fmt(f),
            Self::Stream(error) => error.fmt(f),
            Self::Unsupported(what) => write!(f, "Sherd cannot load {what}"),
            Self::Io(error) => error.fmt(f),
        }
    }
}

#[derive(Debug)]
pub struct LoadError {
    /// Where the record that cannot be read starts.
    pub offset: u64,
    pub fault: Fault,
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at offset {}: {}", self.offset, self.fault)
    }
}

impl std::error::Error for LoadError {}
