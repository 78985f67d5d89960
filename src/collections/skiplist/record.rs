//! The encoding of a member and its score in a leaf.
//!
//! ```text
//! head | the leading 2, 4, 6 or 8 bytes of the score | the member, or an index and a byte of hash
//! ```
//!
//! The head is two bits for the score's size, and six for the member's length. The bytes left out
//! of a score are zero, as four are in any whole number up to two million.

use std::ops::Range;

use super::index::Point;

/// A score is always read as eight bytes, so this many must follow the last record.
pub const PADDING_BYTES: usize = 6;
/// In place of the length of a member that is kept elsewhere.
const LONG: u8 = 0x3f;
const LONG_BODY_BYTES: usize = 2;
pub const MAX_BYTES: usize = 1 + 8 + LONG as usize - 1;

static SIZES: [u8; 256] = {
    let mut sizes = [0; 256];
    let mut head = 0;
    while head < sizes.len() {
        let len = head & LONG as usize;
        let body_bytes = if len == LONG as usize { LONG_BODY_BYTES } else { len };
        sizes[head] = (1 + score_bytes(head as u8) + body_bytes) as u8;
        head += 1;
    }
    sizes
};

#[inline(always)]
const fn score_bytes(head: u8) -> usize {
    2 + 2 * (head >> 6) as usize
}

#[inline(always)]
fn score_mask(head: u8) -> u64 {
    [!0 << 48, !0 << 32, !0 << 16, !0][usize::from(head >> 6)]
}

#[inline(always)]
fn length_bits(member: &[u8]) -> u8 {
    member.len().min(LONG.into()) as u8
}

#[inline(always)]
fn head(member: &[u8], score: f64) -> u8 {
    let spare_pairs = (score.to_bits() | 1 << 48).trailing_zeros() as u8 / 16;
    (3 - spare_pairs) << 6 | length_bits(member)
}

#[inline(always)]
pub fn size_of(member: &[u8], score: f64) -> usize {
    SIZES[usize::from(head(member, score))].into()
}

#[inline(always)]
pub fn size_at(records: &[u8], offset: usize) -> usize {
    SIZES[usize::from(records[offset])].into()
}

/// The head, and eight bytes that begin with the score.
#[inline(always)]
fn front(records: &[u8], offset: usize) -> (u8, u64) {
    let [head, bits @ ..]: [u8; 9] = records[offset..offset + 9].try_into().expect("it has nine");
    (head, u64::from_be_bytes(bits))
}

#[inline(always)]
pub fn score(records: &[u8], offset: usize) -> f64 {
    let (head, bits) = front(records, offset);
    f64::from_bits(bits & score_mask(head))
}

/// Changes the score if the record has room for it, and says whether it did.
#[inline(always)]
pub fn set_score(records: &mut [u8], offset: usize, score: f64) -> bool {
    let (head, old) = front(records, offset);
    let fits = score.to_bits() & !score_mask(head) == 0;
    if fits {
        let bits = score.to_bits() | old & !score_mask(head);
        records[offset + 1..offset + 9].copy_from_slice(&bits.to_be_bytes());
    }
    fits
}

/// The member, or else the index that a long one was given.
#[inline(always)]
pub fn member(records: &[u8], offset: usize) -> Result<&[u8], u8> {
    let head = records[offset];
    let start = offset + 1 + score_bytes(head);
    match head & LONG {
        LONG => Err(records[start]),
        len => Ok(&records[start..start + usize::from(len)]),
    }
}

/// The index in exactly one record, if its member is long.
#[inline(always)]
pub fn long_index(record: &mut [u8]) -> Option<&mut u8> {
    (record[0] & LONG == LONG).then(|| &mut record[record.len() - LONG_BODY_BYTES])
}

/// Fills the first [`size_of`] bytes of `out`. A long member is left to `keep_long`.
#[inline(always)]
pub fn write(
    out: &mut [u8],
    point: Point,
    member: &[u8],
    score: f64,
    keep_long: impl FnOnce() -> u8,
) {
    let head = head(member, score);
    out[0] = head;
    set_score(out, 0, score);
    let body = &mut out[1 + score_bytes(head)..];
    match head & LONG {
        LONG => body[..LONG_BODY_BYTES].copy_from_slice(&[keep_long(), point as u8]),
        _ => body[..member.len()].copy_from_slice(member),
    }
}

/// The record within `offsets` that has `member`.
#[inline(always)]
pub fn find<'a>(
    records: &[u8],
    offsets: Range<usize>,
    point: Point,
    member: &[u8],
    long: impl Fn(u8) -> &'a [u8],
) -> Option<usize> {
    let length = length_bits(member);
    let mut rest = &records[offsets.clone()];
    while let [head, ..] = *rest {
        let record;
        (record, rest) = rest.split_at(SIZES[usize::from(head)].into());
        let is_it = head & LONG == length
            && match (record, member) {
                (&[.., index, tag], _) if length == LONG => {
                    tag == point as u8 && long(index) == member
                }
                // Members tend to share a prefix, so the last byte rejects most without a call.
                ([.., ours], [.., theirs]) => ours == theirs && record.ends_with(member),
                _ => true,
            };
        if is_it {
            return Some(offsets.end - rest.len() - record.len());
        }
    }
    None
}
