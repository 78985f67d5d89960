//! The encodings of a member and of a score in a small sorted set.
//!
//! | A member's head | Its body |
//! |---|---|
//! | `00..=7e` | a string of that length |
//! | `7f` | the size of the body in 4 bytes, the string, and the size again |
//! | `81..=88` | a signed integer of 1 to 8 bytes |
//!
//! A score of 1 to 7 bytes is a signed integer, and one of 8 is a float.

use crate::collections::element::Element;

const LONG: u8 = 0x7f;
const INT: u8 = 0x80;
const LENGTH_BYTES: usize = 4;
const FLOAT_BYTES: usize = 8;

#[inline(always)]
fn signed_bytes(value: i64) -> usize {
    (72 - (value ^ value >> 63).leading_zeros() as usize) / 8
}

/// The eight bytes from `at` on, with zeroes for those past the end.
#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> i64 {
    let rest = &bytes[at..];
    match rest.first_chunk() {
        Some(word) => i64::from_le_bytes(*word),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | i64::from(byte)),
    }
}

#[inline(always)]
fn signed_at(bytes: &[u8], at: usize, width: usize) -> i64 {
    let unused_bits = 64 - 8 * width;
    word_at(bytes, at) << unused_bits >> unused_bits
}

/// Sets the `width` bytes from `at` on.
#[inline(always)]
fn write_word(bytes: &mut [u8], at: usize, width: usize, value: i64) {
    let (rest, mask) = (&mut bytes[at..], (u64::MAX >> (64 - 8 * width)) as i64);
    match rest.first_chunk_mut() {
        Some(word) => *word = (i64::from_le_bytes(*word) & !mask | value & mask).to_le_bytes(),
        None => rest[..width].copy_from_slice(&value.to_le_bytes()[..width]),
    }
}

/// The least width that holds this score.
#[inline(always)]
pub fn score_width(score: f64) -> usize {
    let whole = score as i64;
    if whole as f64 == score { signed_bytes(whole) } else { FLOAT_BYTES }
}

#[inline(always)]
pub fn read_score(bytes: &[u8], at: usize, width: usize) -> f64 {
    let word = signed_at(bytes, at, width);
    if width == FLOAT_BYTES { f64::from_bits(word as u64) } else { word as f64 }
}

/// This drops the sign of zero, as Redis does.
#[inline(always)]
pub fn write_score(bytes: &mut [u8], at: usize, width: usize, score: f64) {
    let word = if width == FLOAT_BYTES { (score + 0.0).to_bits() as i64 } else { score as i64 };
    write_word(bytes, at, width, word);
}

/// A member's head, and the size of its body.
#[inline(always)]
pub fn measure(member: Element<'_>) -> (u8, usize) {
    match member {
        Element::Bytes(text) if text.len() < LONG.into() => (text.len() as u8, text.len()),
        Element::Bytes(text) => (LONG, text.len() + 2 * LENGTH_BYTES),
        Element::Int(value) => (INT + signed_bytes(value) as u8, signed_bytes(value)),
    }
}

#[inline(always)]
pub fn write_body(bytes: &mut [u8], at: usize, member: Element<'_>) {
    match member {
        Element::Bytes(text) if text.len() < LONG.into() => {
            bytes[at..at + text.len()].copy_from_slice(text);
        }
        Element::Bytes(text) => write_long(&mut bytes[at..], text),
        Element::Int(value) => write_word(bytes, at, signed_bytes(value), value),
    }
}

#[cold]
fn write_long(out: &mut [u8], text: &[u8]) {
    let size = (text.len() + 2 * LENGTH_BYTES) as i64;
    write_word(out, 0, LENGTH_BYTES, size);
    out[LENGTH_BYTES..][..text.len()].copy_from_slice(text);
    write_word(out, LENGTH_BYTES + text.len(), LENGTH_BYTES, size);
}

#[cold]
fn long_size(bytes: &[u8], at: usize) -> usize {
    signed_at(bytes, at, LENGTH_BYTES) as usize
}

/// The size of the body that starts at `at`.
#[inline(always)]
pub fn size_at(bytes: &[u8], at: usize, head: u8) -> usize {
    if head == LONG { long_size(bytes, at) } else { usize::from(head & !INT) }
}

/// The size of the body that ends at `end`.
#[inline(always)]
pub fn size_before(bytes: &[u8], end: usize, head: u8) -> usize {
    if head == LONG { long_size(bytes, end - LENGTH_BYTES) } else { usize::from(head & !INT) }
}

#[inline(always)]
pub fn read_body(bytes: &[u8], at: usize, size: usize, head: u8) -> Element<'_> {
    match head {
        ..LONG => Element::Bytes(&bytes[at..at + size]),
        LONG => Element::Bytes(&bytes[at + LENGTH_BYTES..at + size - LENGTH_BYTES]),
        _ => Element::Int(signed_at(bytes, at, size)),
    }
}

/// The last byte of a member's body, unless that is empty.
#[inline(always)]
pub fn last_byte(member: Element<'_>) -> Option<u8> {
    match (member, measure(member)) {
        (_, (LONG, size)) => Some((size >> 24) as u8),
        (Element::Bytes(text), _) => text.last().copied(),
        (Element::Int(value), (_, size)) => Some((value >> (8 * (size - 1))) as u8),
    }
}
