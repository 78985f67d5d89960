//! The numbers and strings inside a block. Only bytes written here are ever read here.

use crate::collections::element::Element;

const MORE: u8 = 0x80;

pub fn varint_bytes(value: u64) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

#[inline]
pub fn write_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= u64::from(MORE) {
        out.push(value as u8 | MORE);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Writes a number that is read from its end.
#[inline]
pub fn write_varint_backwards(out: &mut Vec<u8>, value: u64) {
    let start = out.len();
    write_varint(out, value);
    out[start..].reverse();
}

#[inline]
pub fn read_varint(input: &mut &[u8]) -> u64 {
    let (value, used) = decode(input.iter());
    *input = &input[used..];
    value
}

/// Takes a number off the end of `input`.
#[inline]
pub fn read_varint_backwards(input: &mut &[u8]) -> u64 {
    let (value, used) = decode(input.iter().rev());
    *input = &input[..input.len() - used];
    value
}

#[inline]
fn decode<'a>(bytes: impl Iterator<Item = &'a u8>) -> (u64, usize) {
    let (mut value, mut used) = (0, 0);
    for byte in bytes {
        value |= u64::from(byte & !MORE) << (7 * used);
        used += 1;
        if byte & MORE == 0 {
            break;
        }
    }
    (value, used)
}

/// An element starts with a varint whose low two bits are its kind and whose other bits are a
/// string's length or a number's magnitude.
const KIND_BITS: u32 = 2;
const STRING: u64 = 0;
const POSITIVE: u64 = 1;
const NEGATIVE: u64 = 2;
/// A number too large to share the varint, in the eight bytes that follow.
const WIDE: u64 = 3;

#[inline]
fn element_head(element: Element<'_>) -> (u64, usize) {
    match element {
        Element::Bytes(bytes) => ((bytes.len() as u64) << KIND_BITS | STRING, bytes.len()),
        Element::Int(value) if value.unsigned_abs().leading_zeros() < KIND_BITS => (WIDE, 8),
        Element::Int(value) => {
            (value.unsigned_abs() << KIND_BITS | if value < 0 { NEGATIVE } else { POSITIVE }, 0)
        }
    }
}

#[inline]
pub fn element_bytes(element: Element<'_>) -> usize {
    let (head, tail_bytes) = element_head(element);
    varint_bytes(head) + tail_bytes
}

#[inline]
pub fn write_element(out: &mut Vec<u8>, element: Element<'_>) {
    let (head, _) = element_head(element);
    write_varint(out, head);
    match element {
        Element::Bytes(bytes) => out.extend_from_slice(bytes),
        Element::Int(value) if head == WIDE => out.extend_from_slice(&value.to_le_bytes()),
        Element::Int(_) => {}
    }
}

#[inline]
pub fn read_element<'a>(input: &mut &'a [u8]) -> Element<'a> {
    let head = read_varint(input);
    let size = head >> KIND_BITS;
    match head & WIDE {
        STRING => Element::Bytes(take(input, size as usize)),
        POSITIVE => Element::Int(size as i64),
        NEGATIVE => Element::Int(-(size as i64)),
        _ => Element::Int(i64::from_le_bytes(take(input, 8).try_into().expect("eight bytes"))),
    }
}

#[inline]
pub fn take<'a>(input: &mut &'a [u8], bytes: usize) -> &'a [u8] {
    let (taken, rest) = input.split_at(bytes);
    *input = rest;
    taken
}

/// What `element` takes in a listpack of the RDB format. `stream-node-max-bytes` counts these.
#[inline]
pub fn listpack_bytes(element: Element<'_>) -> usize {
    let encoded = match element {
        Element::Int(0..=127) => 1,
        Element::Int(-0x1000..0x1000) => 2,
        Element::Int(-0x8000..0x8000) => 3,
        Element::Int(-0x80_0000..0x80_0000) => 4,
        Element::Int(-0x8000_0000..0x8000_0000) => 5,
        Element::Int(_) => 9,
        Element::Bytes(bytes) if bytes.len() < 64 => 1 + bytes.len(),
        Element::Bytes(bytes) if bytes.len() < 4096 => 2 + bytes.len(),
        Element::Bytes(bytes) => 5 + bytes.len(),
    };
    encoded + varint_bytes(encoded as u64)
}
