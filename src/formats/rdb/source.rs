//! Reading the format's lengths and strings.

use std::borrow::Cow;

use super::fault::{Fault, Result, ensure};
use super::format::prefix;
use crate::collections::element::Element;
use crate::collections::lzf;

/// No request can carry a longer key or element, and the collections hold none.
const MAX_ELEMENT_BYTES: u64 = i32::MAX as u64 * 2;

/// What the start of a string says of it.
pub enum Head {
    Plain(u64),
    Int(i64),
    Compressed { stored_bytes: u64, bytes: u64 },
}

pub trait Source {
    fn advance(&mut self, len: u64) -> Result<&[u8]>;

    #[inline(always)]
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.advance(N as u64)?.try_into().expect("that many bytes were taken"))
    }

    #[inline(always)]
    fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    fn time_ms(&mut self) -> Result<i64> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline]
    fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        self.length_from(first)
    }

    #[inline(always)]
    fn length_from(&mut self, first: u8) -> Result<u64> {
        Ok(match first {
            ..prefix::LENGTH_14 => first.into(),
            prefix::LENGTH_14..prefix::LENGTH_32 => {
                u16::from_be_bytes([first & 0x3f, self.byte()?]).into()
            }
            prefix::LENGTH_32 => u32::from_be_bytes(self.array()?).into(),
            prefix::LENGTH_64 => u64::from_be_bytes(self.array()?),
            _ => return Err(Fault::Damaged("a length has an unknown encoding")),
        })
    }

    #[inline(always)]
    fn head(&mut self) -> Result<Head> {
        Ok(match self.byte()? {
            prefix::INT_8 => Head::Int(i8::from_le_bytes(self.array()?).into()),
            prefix::INT_16 => Head::Int(i16::from_le_bytes(self.array()?).into()),
            prefix::INT_32 => Head::Int(i32::from_le_bytes(self.array()?).into()),
            prefix::LZF => Head::Compressed { stored_bytes: self.length()?, bytes: self.length()? },
            first => Head::Plain(self.length_from(first)?),
        })
    }

    #[inline]
    fn skip_string(&mut self) -> Result {
        match self.head()? {
            Head::Plain(len) | Head::Compressed { stored_bytes: len, .. } => {
                self.advance(len).map(drop)
            }
            Head::Int(_) => Ok(()),
        }
    }

    fn skip_lengths(&mut self, count: usize) -> Result {
        (0..count).try_for_each(|_| self.length().map(drop))
    }

    /// Reads a count, and then that many things. Each must consume something.
    #[inline]
    fn repeat(&mut self, mut read: impl FnMut(&mut Self) -> Result) -> Result {
        (0..self.length()?).try_for_each(|_| read(self))
    }
}

pub enum Text<'a> {
    Bytes(Cow<'a, [u8]>),
    Int(i64),
}

impl<'a> Text<'a> {
    #[inline]
    pub fn element(&self) -> Element<'_> {
        match self {
            Self::Bytes(bytes) => Element::Bytes(bytes),
            Self::Int(number) => Element::Int(*number),
        }
    }

    #[inline]
    pub fn into_bytes(self) -> Cow<'a, [u8]> {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Int(number) => Element::Int(number).to_vec().into(),
        }
    }
}

/// The bytes that are still to be read.
#[derive(Clone, Copy)]
pub struct Slice<'a>(pub &'a [u8]);

impl Source for Slice<'_> {
    #[inline(always)]
    fn advance(&mut self, len: u64) -> Result<&[u8]> {
        self.take(len)
    }
}

impl<'a> Slice<'a> {
    #[inline(always)]
    pub fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        match usize::try_from(len).ok().and_then(|len| self.0.split_off(..len)) {
            Some(bytes) => Ok(bytes),
            None => Err(Fault::Truncated),
        }
    }

    /// A count of things that each take at least a byte.
    #[inline]
    pub fn count(&mut self) -> Result<usize> {
        let count = self.length()?;
        if count <= self.0.len() as u64 { Ok(count as usize) } else { Err(Fault::Truncated) }
    }

    /// A key, an element or a packed run of elements.
    #[inline(always)]
    pub fn text(&mut self) -> Result<Text<'a>> {
        self.text_within(MAX_ELEMENT_BYTES)
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<Cow<'a, [u8]>> {
        self.text().map(Text::into_bytes)
    }

    #[inline(always)]
    pub fn text_within(&mut self, max_bytes: u64) -> Result<Text<'a>> {
        let check = |len| ensure(len <= max_bytes, "a string is too long");
        Ok(match self.head()? {
            Head::Int(number) => Text::Int(number),
            Head::Plain(len) => {
                check(len)?;
                Text::Bytes(self.take(len)?.into())
            }
            Head::Compressed { stored_bytes, bytes } => {
                check(bytes)?;
                let expanded = lzf::decompress(self.take(stored_bytes)?, bytes as usize);
                Text::Bytes(expanded.map_err(Fault::Compression)?.into())
            }
        })
    }
}
