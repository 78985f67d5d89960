//! The encoding of an element in a small hash. Unlike a listpack's entry it can only be stepped
//! over forwards, which saves a byte. An element has one encoding, so equal elements are equal
//! bytes.
//!
//! | Head | Then | Bytes in all |
//! |---|---|---|
//! | `00..=7e` | a string of that length | length + 1 |
//! | `7f` | a length of 4 bytes, and the string | length + 5 |
//! | `80..=bf` | nothing: 0 to 63 is in the head | 1 |
//! | `c0..=cf`, `d0..=ef` | the rest of an unsigned integer of 12 or 21 bits | 2, 3 |
//! | `f1..=f8` | a signed integer of 1 to 8 bytes | 2 to 9 |

use super::element::Element;

const LONG_STRING: u8 = 0x7f;
const INT_6: u8 = 0x80;
const INT_12: u8 = 0xc0;
const INT_21: u8 = 0xd0;
const SIGNED: u8 = 0xf0;
const LONG_HEAD_BYTES: usize = 5;
const MAX_INT_BYTES: usize = 9;

/// Sizes by head, with 0 for long strings.
static SIZES: [u8; 256] = {
    let mut sizes = [0; 256];
    let mut head = 0;
    while head < u8::MAX {
        sizes[head as usize] = match head {
            ..LONG_STRING => head + 1,
            LONG_STRING => 0,
            INT_6..INT_12 => 1,
            INT_12..INT_21 => 2,
            INT_21..SIGNED => 3,
            _ => head - SIGNED + 1,
        };
        head += 1;
    }
    sizes
};

#[inline(always)]
pub fn size_of(element: Element<'_>) -> usize {
    match element {
        Element::Bytes(bytes) if bytes.len() < usize::from(LONG_STRING) => 1 + bytes.len(),
        Element::Bytes(bytes) => LONG_HEAD_BYTES + bytes.len(),
        Element::Int(0..0x40) => 1,
        Element::Int(0..0x1000) => 2,
        Element::Int(0..0x20_0000) => 3,
        Element::Int(value) => 2 + (64 - (value ^ value >> 63).leading_zeros() as usize) / 8,
    }
}

/// Fills the first [`size_of`] bytes of `out`, and returns the others.
#[inline(always)]
pub fn write<'a>(element: Element<'_>, out: &'a mut [u8]) -> &'a mut [u8] {
    let (out, rest) = out.split_at_mut(size_of(element));
    match element {
        Element::Bytes(bytes) if bytes.len() < usize::from(LONG_STRING) => {
            out[0] = bytes.len() as u8;
            out[1..].copy_from_slice(bytes);
        }
        Element::Bytes(bytes) => {
            out[0] = LONG_STRING;
            out[1..LONG_HEAD_BYTES].copy_from_slice(&(bytes.len() as u32).to_le_bytes());
            out[LONG_HEAD_BYTES..].copy_from_slice(bytes);
        }
        Element::Int(value) => {
            let bytes @ [low, middle, high, ..] = value.to_le_bytes();
            match value {
                0..0x40 => out[0] = INT_6 + low,
                0x40..0x1000 => out.copy_from_slice(&[INT_12 + middle, low]),
                0x1000..0x20_0000 => out.copy_from_slice(&[INT_21 + high, low, middle]),
                _ => {
                    let width = out.len() - 1;
                    out[0] = SIGNED + width as u8;
                    out[1..].copy_from_slice(&bytes[..width]);
                }
            }
        }
    }
    rest
}

/// The offset after the cell at `offset`.
#[inline(always)]
pub fn after(cells: &[u8], offset: usize) -> usize {
    let head = cells[offset];
    if head < LONG_STRING {
        return offset + 1 + usize::from(head);
    }
    match SIZES[usize::from(head)] {
        0 => after_long(cells, offset),
        size => offset + usize::from(size),
    }
}

#[cold]
fn after_long(cells: &[u8], offset: usize) -> usize {
    let len = cells[offset + 1..].first_chunk().expect("a length follows the head");
    offset + LONG_HEAD_BYTES + u32::from_le_bytes(*len) as usize
}

/// The offset `count` cells after `offset`.
#[inline(always)]
pub fn skip(cells: &[u8], offset: usize, count: usize) -> usize {
    (0..count).fold(offset, |offset, _| after(cells, offset))
}

/// Decodes the first cell, and leaves the others in `cells`.
#[inline(always)]
pub fn take<'a>(cells: &mut &'a [u8]) -> Option<Element<'a>> {
    let element;
    (element, *cells) = match **cells {
        [] => return None,
        [len, ref rest @ ..] if len < LONG_STRING => {
            let (string, rest) = rest.split_at(len.into());
            (Element::Bytes(string), rest)
        }
        [head @ INT_21..SIGNED, low, middle, ref rest @ ..] => {
            let low = i64::from(u16::from_le_bytes([low, middle]));
            (Element::Int(i64::from(head - INT_21) << 16 | low), rest)
        }
        [head @ INT_12..INT_21, low, ref rest @ ..] => {
            (Element::Int(u16::from_le_bytes([low, head - INT_12]).into()), rest)
        }
        [head @ INT_6..INT_12, ref rest @ ..] => (Element::Int((head - INT_6).into()), rest),
        _ => {
            let (cell, rest) = cells.split_at(after(cells, 0));
            (read_wide(cell), rest)
        }
    };
    Some(element)
}

fn read_wide(cell: &[u8]) -> Element<'_> {
    if cell[0] == LONG_STRING {
        return Element::Bytes(&cell[LONG_HEAD_BYTES..]);
    }
    let top = cell[1..].iter().fold(0, |top, &byte| top >> 8 | u64::from(byte) << 56);
    Element::Int(top as i64 >> (8 * (MAX_INT_BYTES - cell.len())))
}

/// The element that starts at `offset`.
#[inline(always)]
pub fn read(cells: &[u8], offset: usize) -> Element<'_> {
    take(&mut &cells[offset..]).expect("a cell starts here")
}

/// The offset of the first pair, from `offset` on, whose first half is `needle`.
#[inline(always)]
pub fn find_pair(cells: &[u8], offset: usize, needle: Element<'_>) -> Option<usize> {
    match needle {
        // Names tend to share a prefix, so the last byte rejects most of them without a call.
        Element::Bytes(string @ [.., last]) if string.len() < usize::from(LONG_STRING) => {
            scan(cells, offset, |at, end| {
                usize::from(cells[at]) == string.len()
                    && cells[end - 1] == *last
                    && cells[at + 1..end] == *string
            })
        }
        Element::Bytes(_) => scan(cells, offset, |at, _| read(cells, at) == needle),
        Element::Int(_) => {
            let mut encoded = [0; MAX_INT_BYTES];
            write(needle, &mut encoded);
            scan(cells, offset, |at, end| cells[at..end].iter().zip(&encoded).all(|(a, b)| a == b))
        }
    }
}

#[inline(always)]
fn scan(cells: &[u8], mut offset: usize, is_hit: impl Fn(usize, usize) -> bool) -> Option<usize> {
    while offset < cells.len() {
        let end = after(cells, offset);
        if is_hit(offset, end) {
            return Some(offset);
        }
        offset = after(cells, end);
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_of_element_comes_back_and_is_found() {
        let text = [0xf3; 70_000];
        let edges = (0..63).flat_map(|bits| [(1 << bits) - 1, 1 << bits, -1 << bits, !(1 << bits)]);
        let mut numbers = Vec::from_iter(edges.chain([i64::MIN, i64::MAX]));
        numbers.sort();
        numbers.dedup();
        let strings = [0, 1, 126, 127, 128, 70_000].map(|len| Element::Bytes(&text[..len]));
        let elements = Vec::from_iter(numbers.into_iter().map(Element::Int).chain(strings));
        let doubled = || elements.iter().flat_map(|&element| [element; 2]);
        let mut cells = vec![0; doubled().map(size_of).sum()];
        assert!(doubled().fold(&mut cells[..], |out, element| write(element, out)).is_empty());
        let mut rest = &cells[..];
        assert!(std::iter::from_fn(|| take(&mut rest)).eq(doubled()));
        for (index, &element) in elements.iter().enumerate() {
            assert_eq!(find_pair(&cells, 0, element), Some(skip(&cells, 0, 2 * index)));
        }
        assert_eq!(find_pair(&cells, 0, Element::Int(1234)), None);
    }
}
