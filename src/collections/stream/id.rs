//! The identifier of a stream entry.

use std::fmt;

/// A time in milliseconds and a sequence number, ordered in that order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId {
    pub ms: u64,
    pub seq: u64,
}

/// Two numbers of twenty digits and a dash.
const MAX_TEXT_BYTES: usize = 41;

impl StreamId {
    pub const MIN: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    pub const fn new(ms: u64, seq: u64) -> Self {
        Self { ms, seq }
    }

    pub fn next(self) -> Option<Self> {
        u128::from(self).checked_add(1).map(Self::from)
    }

    pub fn previous(self) -> Option<Self> {
        u128::from(self).checked_sub(1).map(Self::from)
    }

    /// The `ms-seq` form, made without allocating.
    pub fn text(self) -> IdText {
        let mut text = IdText { bytes: [0; MAX_TEXT_BYTES], len: 0 };
        let mut digits = itoa::Buffer::new();
        text.push(digits.format(self.ms));
        text.push("-");
        text.push(digits.format(self.seq));
        text
    }
}

/// An RDB file holds an id as the big-endian bytes of this number.
impl From<StreamId> for u128 {
    fn from(id: StreamId) -> Self {
        Self::from(id.ms) << 64 | Self::from(id.seq)
    }
}

impl From<u128> for StreamId {
    fn from(number: u128) -> Self {
        Self::new((number >> 64) as u64, number as u64)
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.ms, self.seq)
    }
}

pub struct IdText {
    bytes: [u8; MAX_TEXT_BYTES],
    len: usize,
}

impl IdText {
    fn push(&mut self, part: &str) {
        self.bytes[self.len..][..part.len()].copy_from_slice(part.as_bytes());
        self.len += part.len();
    }
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}
