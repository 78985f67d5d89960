//! A borrowed string that may be stored as a number.

use crate::base::integer::parse_i64;

/// A string as a collection holds it. `Int` stands for its decimal text. `Bytes` may spell a number
/// too, so compare elements through [`Element::with_bytes`] unless both came from one encoding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element<'a> {
    Bytes(&'a [u8]),
    Int(i64),
}

impl<'a> Element<'a> {
    /// The packed form of `bytes`: a number wherever that loses nothing.
    #[inline]
    pub fn pack(bytes: &'a [u8]) -> Self {
        parse_i64(bytes).map_or(Self::Bytes(bytes), Self::Int)
    }

    #[inline]
    pub fn with_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        let mut digits = itoa::Buffer::new();
        read(match self {
            Self::Bytes(bytes) => bytes,
            Self::Int(value) => digits.format(value).as_bytes(),
        })
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }

    /// The length of the text.
    pub fn len(self) -> usize {
        self.with_bytes(<[u8]>::len)
    }

    pub fn is_empty(self) -> bool {
        self == Self::Bytes(&[])
    }

    #[inline]
    pub fn as_int(self) -> Option<i64> {
        match self {
            Self::Bytes(bytes) => parse_i64(bytes),
            Self::Int(value) => Some(value),
        }
    }
}
