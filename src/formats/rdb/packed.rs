//! Redis's packed encodings: reading all four, and writing a listpack, which streams need.

use super::fault::{Fault, Result, ensure};
use super::format::Packing;
use super::source::{Slice, Source};
use crate::collections::element::Element;
use crate::config::RdbDialect;

const END: u8 = 0xff;
/// In a ziplist or zipmap, four bytes of length follow this.
const LONG_LENGTH: u8 = 0xfe;
const LISTPACK_HEADER_BYTES: usize = 6;
const UNKNOWN_ENCODING: Fault = Fault::Damaged("a packed element has an unknown encoding");

/// The elements of one packed string, from first to last.
pub struct Unpacker<'a> {
    packing: Packing,
    input: Slice<'a>,
    /// How many elements the header states, unless they were too many for it.
    stated: Option<usize>,
    seen: usize,
    int_bytes: u64,
}

impl<'a> Unpacker<'a> {
    pub fn new(packing: Packing, bytes: &'a [u8]) -> Result<Self> {
        let (mut input, mut int_bytes) = (Slice(bytes), 0);
        let stated = match packing {
            Packing::Zipmap => {
                Some(input.byte()?).filter(|&n| n < LONG_LENGTH).map(|pairs| usize::from(pairs) * 2)
            }
            Packing::Intset => {
                int_bytes = u32::from_le_bytes(input.array()?).into();
                ensure(matches!(int_bytes, 2 | 4 | 8), "an intset has an unknown width")?;
                Some(u32::from_le_bytes(input.array()?) as usize)
            }
            Packing::Ziplist | Packing::Listpack => {
                let size = u32::from_le_bytes(input.array()?) as usize;
                ensure(size == bytes.len(), "packed elements do not have their stated size")?;
                input.take(if packing == Packing::Ziplist { 4 } else { 0 })?;
                Some(u16::from_le_bytes(input.array()?)).filter(|&n| n < u16::MAX).map(usize::from)
            }
        };
        if packing != Packing::Intset {
            ensure(input.0.split_off_last() == Some(&END), "packed elements have no end mark")?;
        }
        Ok(Self { packing, input, stated, seen: 0, int_bytes })
    }

    #[inline]
    pub fn optional(&mut self) -> Result<Option<Element<'a>>> {
        if self.input.0.is_empty() {
            let complete = self.stated.is_none_or(|stated| stated == self.seen);
            return ensure(complete, "packed elements are not as many as stated").map(|()| None);
        }
        self.seen += 1;
        let input = &mut self.input;
        Ok(Some(match self.packing {
            Packing::Listpack => listpack_element(input)?,
            Packing::Ziplist => ziplist_element(input)?,
            Packing::Intset => signed(input, self.int_bytes)?,
            Packing::Zipmap => {
                let len = short_or_long_length(input)?;
                let is_value = self.seen.is_multiple_of(2);
                let padding = if is_value { input.byte()? } else { 0 };
                let bytes = input.take(len)?;
                input.take(padding.into())?;
                Element::Bytes(bytes)
            }
        }))
    }

    #[inline]
    pub fn element(&mut self) -> Result<Element<'a>> {
        self.optional()?.ok_or(Fault::Damaged("a packed element is missing"))
    }

    pub fn int(&mut self) -> Result<i64> {
        self.element()?.as_int().ok_or(Fault::Damaged("a packed element is not a number"))
    }

    /// Gives `read` each element in turn. It may take those that belong with it.
    #[inline]
    pub fn each(mut self, mut read: impl FnMut(Element<'a>, &mut Self) -> Result) -> Result {
        while let Some(element) = self.optional()? {
            read(element, &mut self)?;
        }
        Ok(())
    }
}

/// A little-endian integer of 1 to 8 bytes.
#[inline]
fn signed<'a>(input: &mut Slice<'a>, width: u64) -> Result<Element<'a>> {
    let bits = input.take(width)?.iter().fold(0, |bits, &byte| bits >> 8 | u64::from(byte) << 56);
    Ok(Element::Int(bits as i64 >> (64 - 8 * width)))
}

fn short_or_long_length(input: &mut Slice) -> Result<u64> {
    match input.byte()? {
        END => Err(UNKNOWN_ENCODING),
        LONG_LENGTH => Ok(u32::from_le_bytes(input.array()?).into()),
        len => Ok(len.into()),
    }
}

fn ziplist_element<'a>(input: &mut Slice<'a>) -> Result<Element<'a>> {
    let _previous_size = short_or_long_length(input)?;
    match input.byte()? {
        tag @ ..=0x80 => input.length_from(tag).and_then(|len| input.take(len)).map(Element::Bytes),
        0xfe => signed(input, 1),
        0xc0 => signed(input, 2),
        0xf0 => signed(input, 3),
        0xd0 => signed(input, 4),
        0xe0 => signed(input, 8),
        tag @ 0xf1..=0xfd => Ok(Element::Int((tag - 0xf1).into())),
        _ => Err(UNKNOWN_ENCODING),
    }
}

#[inline]
fn listpack_element<'a>(input: &mut Slice<'a>) -> Result<Element<'a>> {
    let before = input.0.len();
    let element = match input.byte()? {
        tag @ ..0x80 => Element::Int(tag.into()),
        tag @ 0x80..0xc0 => Element::Bytes(input.take((tag & 0x3f).into())?),
        tag @ 0xc0..0xe0 => {
            Element::Int((i16::from_be_bytes([tag, input.byte()?]) << 3 >> 3).into())
        }
        tag @ 0xe0..0xf0 => {
            let len = u16::from_be_bytes([tag & 0x0f, input.byte()?]);
            Element::Bytes(input.take(len.into())?)
        }
        0xf0 => {
            let len = u32::from_le_bytes(input.array()?);
            Element::Bytes(input.take(len.into())?)
        }
        tag @ 0xf1..=0xf3 => signed(input, u64::from(tag - 0xf1) + 2)?,
        0xf4 => signed(input, 8)?,
        _ => return Err(UNKNOWN_ENCODING),
    };
    // The size follows in groups of seven bits, of which Redis sometimes makes one too many.
    let (size, mut stated) = (before - input.0.len(), usize::from(input.byte()?));
    while stated < size {
        let group = input.byte()?;
        ensure(group >= 0x80, "a packed element does not have its stated size")?;
        stated = stated << 7 | usize::from(group & 0x7f);
    }
    ensure(stated == size, "a packed element does not have its stated size").map(|()| element)
}

pub struct ListpackWriter {
    bytes: Vec<u8>,
    len: usize,
    dialect: RdbDialect,
}

impl ListpackWriter {
    pub fn new(dialect: RdbDialect) -> Self {
        Self { bytes: vec![0; LISTPACK_HEADER_BYTES], len: 0, dialect }
    }

    pub fn int(&mut self, number: i64) {
        self.push(Element::Int(number));
    }

    pub fn push(&mut self, element: Element) {
        let out = &mut self.bytes;
        self.len += 1;
        let start = out.len();
        match element {
            Element::Int(number @ 0..0x80) => out.push(number as u8),
            Element::Int(number @ -0x1000..0x1000) => {
                out.extend((number as u16 & 0x1fff | 0xc000).to_be_bytes());
            }
            Element::Int(number) => {
                let fits = |&(_, width): &(u8, usize)| matches!(number >> (8 * width - 1), 0 | -1);
                let narrow = [(0xf1, 2), (0xf2, 3), (0xf3, 4)].into_iter().find(fits);
                let (tag, width) = narrow.unwrap_or((0xf4, 8));
                out.push(tag);
                out.extend_from_slice(&number.to_le_bytes()[..width]);
            }
            Element::Bytes(bytes) => {
                match bytes.len() {
                    len @ ..0x40 => out.push(0x80 | len as u8),
                    len @ ..0x1000 => out.extend((0xe000 | len as u16).to_be_bytes()),
                    len => out.extend([0xf0].into_iter().chain((len as u32).to_le_bytes())),
                }
                out.extend_from_slice(bytes);
            }
        }
        let size = out.len() - start;
        // From the second bound on, Redis takes another group one byte sooner than Valkey does.
        let sooner = usize::from(self.dialect == RdbDialect::Redis);
        let bounds = [1 << 7, (1 << 14) - sooner, (1 << 21) - sooner, (1 << 28) - sooner];
        let later_groups = bounds.iter().filter(|&&bound| size >= bound).count();
        out.push((size >> (7 * later_groups)) as u8);
        out.extend((0..later_groups).rev().map(|group| (size >> (7 * group)) as u8 | 0x80));
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes.push(END);
        let (size, len) = (self.bytes.len() as u32, u16::try_from(self.len).unwrap_or(u16::MAX));
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..LISTPACK_HEADER_BYTES].copy_from_slice(&len.to_le_bytes());
        self.bytes
    }
}
