//! The encoding of one entry. Its first and last bytes each tell its size, so it can be stepped
//! over from either side and an edit never touches a neighbour.
//!
//! | Tag | Entry | Bytes in all |
//! |---|---|---|
//! | `00..=7f` | tag, a string of that length, tag | length + 2 |
//! | `80..=bf` | 0 to 63, in the tag | 1 |
//! | `cx`, `dx`, `ex` | `u8`, `i16`, `i24`: the top byte is split between the two tags | 2, 3, 4 |
//! | `f4`, `f6`, `f8` | tag, an integer of 4, 6 or 8 bytes, tag | 6, 8, 10 |
//! | `f9`, `fa`, `ff` | tag, length, string, length, tag; lengths of 1, 2 or 7 bytes | length + 4, 6, 16 |

use crate::collections::element::Element;

const TINY_INT: u8 = 0x80;
const SPLIT_INT: u8 = 0xc0;
const WHOLE_INT: u8 = 0xf0;
const LONG_STRING: u8 = 0xf8;
const MAX_INT_BYTES: usize = 10;

/// Entry sizes by tag, with 0 for long strings.
static SIZES: [u8; 256] = {
    let mut sizes = [0; 256];
    let mut tag = 0;
    while tag <= LONG_STRING {
        sizes[tag as usize] = match tag {
            ..TINY_INT => tag + 2,
            TINY_INT..SPLIT_INT => 1,
            SPLIT_INT..WHOLE_INT => (tag - SPLIT_INT) / 16 + 2,
            _ => tag - WHOLE_INT + 2,
        };
        tag += 1;
    }
    sizes
};

#[inline(always)]
pub fn size_of(element: Element<'_>) -> usize {
    match element {
        Element::Bytes(bytes) => match bytes.len() {
            len @ ..0x80 => len + 2,
            len @ ..0x100 => len + 4,
            len @ ..0x1_0000 => len + 6,
            len => len + 16,
        },
        Element::Int(0..64) => 1,
        Element::Int(0..256) => 2,
        Element::Int(-0x8000..0x8000) => 3,
        Element::Int(-0x80_0000..0x80_0000) => 4,
        Element::Int(-0x8000_0000..0x8000_0000) => 6,
        Element::Int(-0x8000_0000_0000..0x8000_0000_0000) => 8,
        Element::Int(_) => MAX_INT_BYTES,
    }
}

/// Fills `out`, which is [`size_of`] the element.
#[inline(always)]
pub fn write(element: Element<'_>, out: &mut [u8]) {
    match element {
        Element::Bytes(bytes) if bytes.len() < usize::from(TINY_INT) => {
            frame(out, bytes.len() as u8, bytes, bytes.len() as u8);
        }
        Element::Bytes(bytes) => write_long(bytes, out),
        Element::Int(value) => write_int(value, out),
    }
}

#[inline(always)]
fn frame(out: &mut [u8], first: u8, body: &[u8], last: u8) {
    out[body.len() + 1] = last;
    out[0] = first;
    out[1..=body.len()].copy_from_slice(body);
}

fn write_long(bytes: &[u8], out: &mut [u8]) {
    let width = (out.len() - bytes.len()) / 2 - 1;
    let (tag, length) = (LONG_STRING + width as u8, &(bytes.len() as u64).to_le_bytes()[..width]);
    let mut at = 0;
    for part in [&[tag], length, bytes, length, &[tag]] {
        out[at..at + part.len()].copy_from_slice(part);
        at += part.len();
    }
}

#[inline]
fn write_int(value: i64, out: &mut [u8]) {
    let bytes = value.to_le_bytes();
    let split = |out: &mut [u8], width: usize| {
        let tag = SPLIT_INT + 16 * width as u8;
        frame(out, tag | bytes[width] & 15, &bytes[..width], tag | bytes[width] >> 4);
    };
    match out.len() {
        1 => out[0] = TINY_INT + bytes[0],
        2 => split(out, 0),
        3 => split(out, 1),
        4 => split(out, 2),
        size => {
            let tag = WHOLE_INT + (size - 2) as u8;
            frame(out, tag, &bytes[..size - 2], tag);
        }
    }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// The size of the entry that starts at `offset`.
#[inline(always)]
pub fn size_at(bytes: &[u8], offset: usize) -> usize {
    size_by_tag(bytes[offset], |width| &bytes[offset + 1..][..width])
}

/// The size of the entry that ends at `end`.
#[inline(always)]
pub fn size_before(bytes: &[u8], end: usize) -> usize {
    size_by_tag(bytes[end - 1], |width| &bytes[end - 1 - width..end - 1])
}

#[inline(always)]
fn size_by_tag<'a>(tag: u8, length_field: impl FnOnce(usize) -> &'a [u8]) -> usize {
    if tag < TINY_INT {
        usize::from(tag) + 2
    } else if tag <= LONG_STRING {
        usize::from(SIZES[usize::from(tag)])
    } else {
        let width = usize::from(tag - LONG_STRING);
        little_endian(length_field(width)) as usize + 2 * width + 2
    }
}

/// Decodes exactly one entry.
#[inline(always)]
pub fn read(entry: &[u8]) -> Element<'_> {
    let top = |first: u8, last: u8| first & 15 | last << 4;
    match *entry {
        [..TINY_INT, ref string @ .., _] => Element::Bytes(string),
        [tag] => Element::Int(i64::from(tag - TINY_INT)),
        [first, last] => Element::Int(i64::from(top(first, last))),
        [first, a, last] => Element::Int(i64::from(i16::from_le_bytes([a, top(first, last)]))),
        [first, a, b, last] => {
            Element::Int(i64::from(i32::from_le_bytes([0, a, b, top(first, last)]) >> 8))
        }
        _ => read_wide(entry),
    }
}

fn read_wide(entry: &[u8]) -> Element<'_> {
    let body = &entry[1..entry.len() - 1];
    if entry[0] <= LONG_STRING {
        let unused_bits = 64 - 8 * body.len();
        return Element::Int((little_endian(body) << unused_bits) as i64 >> unused_bits);
    }
    let width = usize::from(entry[0] - LONG_STRING);
    Element::Bytes(&body[width..body.len() - width])
}

/// The offset of the first entry equal to `needle`.
#[inline(always)]
pub fn find(bytes: &[u8], needle: Element<'_>) -> Option<usize> {
    let size = size_of(needle);
    match needle {
        // Names tend to share a prefix, so the last byte rejects most of them without a call.
        Element::Bytes(string @ [.., last]) if string.len() < usize::from(TINY_INT) => {
            scan(bytes, size, |entry| {
                entry[size - 2] == *last && entry[0] < TINY_INT && entry[1..size - 1] == *string
            })
        }
        Element::Bytes(_) => scan(bytes, size, |entry| read(entry) == needle),
        Element::Int(value) => {
            let mut encoded = [0; MAX_INT_BYTES];
            let encoded = &mut encoded[..size];
            write_int(value, encoded);
            scan(bytes, size, |entry| entry.iter().zip(&*encoded).all(|(a, b)| a == b))
        }
    }
}

#[inline(always)]
fn scan(bytes: &[u8], size: usize, hit: impl Fn(&[u8]) -> bool) -> Option<usize> {
    let mut offset = 0;
    while offset < bytes.len() {
        let here = size_at(bytes, offset);
        if here == size && hit(&bytes[offset..][..size]) {
            return Some(offset);
        }
        offset += here;
    }
    None
}

/// The offset `count` entries after `offset`.
///
/// Each step's load depends on the one before. Neighbours often have one size, so once two agree
/// the next are checked at that stride, which lets the processor run the loads in parallel.
#[inline]
pub fn skip_forward(bytes: &[u8], mut offset: usize, mut count: usize) -> usize {
    while count > 0 {
        let (tag, size) = (bytes[offset], size_at(bytes, offset));
        (offset, count) = (offset + size, count - 1);
        while count >= 4 && tag < TINY_INT && is_run(bytes, offset, size as isize, tag) {
            (offset, count) = (offset + 4 * size, count - 4);
        }
    }
    offset
}

/// The offset `count` entries before `offset`.
#[inline]
pub fn skip_backward(bytes: &[u8], mut offset: usize, mut count: usize) -> usize {
    while count > 0 {
        let (tag, size) = (bytes[offset - 1], size_before(bytes, offset));
        (offset, count) = (offset - size, count - 1);
        while count >= 4 && tag < TINY_INT && is_run(bytes, offset - 1, -(size as isize), tag) {
            (offset, count) = (offset - 4 * size, count - 4);
        }
    }
    offset
}

#[inline(always)]
fn is_run(bytes: &[u8], from: usize, stride: isize, tag: u8) -> bool {
    (0..4).all(|step| bytes.get(from.wrapping_add_signed(step * stride)) == Some(&tag))
}
