//! A small sorted set: one listpack of member, score, member, score, in order.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Cut, Scored};
use crate::collections::element::Element;
use crate::collections::listpack::{self, Listpack};
use crate::collections::table::EvenAddress;

/// The scores that a build keeps on the stack.
const INLINE_SCORES: usize = 32;

#[derive(Clone, Default)]
#[repr(transparent)]
pub struct Packed(pub(super) Listpack);

// SAFETY: it is a listpack.
unsafe impl EvenAddress for Packed {}

/// Where a member and its score lie, until the next edit.
pub struct Place {
    offsets: Range<usize>,
    score_offset: usize,
    pub score: f64,
}

/// A whole number is packed, which drops the sign of zero as Redis does. Others keep their bits.
#[inline]
fn encode(raw: &[u8; 8]) -> Element<'_> {
    let score = f64::from_ne_bytes(*raw);
    let whole = score as i64;
    if whole as f64 == score { Element::Int(whole) } else { Element::Bytes(raw) }
}

#[inline(always)]
fn decode(score: Element<'_>) -> f64 {
    match score {
        Element::Int(whole) => whole as f64,
        Element::Bytes(raw) => f64::from_ne_bytes(raw.try_into().expect("a score is eight bytes")),
    }
}

#[inline(always)]
fn is_below((member, score): Scored<'_>, cut: Cut<'_>) -> bool {
    let mut digits = itoa::Buffer::new();
    let digits = &mut digits;
    cut.is_above(score, move || match member {
        Element::Bytes(bytes) => bytes,
        Element::Int(value) => itoa::Buffer::format(digits, value).as_bytes(),
    })
}

impl Packed {
    pub fn from_sorted(entries: &[Scored<'_>]) -> Self {
        let scores: SmallVec<[[u8; 8]; INLINE_SCORES]> =
            entries.iter().map(|entry| entry.1.to_ne_bytes()).collect();
        let mut pack = Listpack::new();
        pack.extend((0..2 * entries.len()).map(|index| match index % 2 {
            0 => super::canonical(entries[index / 2].0),
            _ => encode(&scores[index / 2]),
        }));
        Self(pack)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.0.len() / 2
    }

    #[inline]
    pub fn iter(&self) -> Pairs<'_> {
        Pairs(self.0.iter())
    }

    fn offsets(&self, ranks: Range<usize>) -> Range<usize> {
        self.0.seek(2 * ranks.start)..self.0.seek(2 * ranks.end)
    }

    #[inline]
    pub fn range(&self, ranks: Range<usize>) -> Pairs<'_> {
        Pairs(self.0.iter_between(self.offsets(ranks)))
    }

    /// Looks for a member in its packed form.
    #[inline]
    pub fn find(&self, member: Element<'_>) -> Option<Place> {
        let start = self.0.find(member, 1)?;
        let score_offset = self.0.next(start);
        let mut rest = self.0.iter_from(score_offset);
        let score = decode(rest.next()?);
        Some(Place { offsets: start..rest.offset(), score_offset, score })
    }

    pub fn rank(&self, member: Element<'_>) -> Option<(usize, f64)> {
        let mut ranked = self.iter().enumerate();
        ranked.find_map(|(rank, (other, score))| (other == member).then_some((rank, score)))
    }

    pub fn ranks_between(&self, min: Cut<'_>, max: Cut<'_>) -> Range<usize> {
        let mut pairs = self.iter().peekable();
        let mut skip = |cut| std::iter::from_fn(|| pairs.next_if(|&e| is_below(e, cut))).count();
        let start = skip(min);
        start..if max == Cut::End { self.len() } else { start + skip(max) }
    }

    /// The offset at which this key belongs.
    #[inline]
    fn offset_for(&self, bytes: &[u8], score: f64) -> usize {
        let cut = Cut::AboveEntry(score, bytes);
        let mut pairs = self.iter();
        if pairs.next_back().is_none_or(|last| is_below(last, cut)) {
            return self.0.byte_len();
        }
        loop {
            let offset = pairs.0.offset();
            if !pairs.next().is_some_and(|entry| is_below(entry, cut)) {
                return offset;
            }
        }
    }

    /// Adds a member that is not here.
    #[inline]
    pub fn insert(&mut self, bytes: &[u8], score: f64) {
        self.insert_at(self.offset_for(bytes, score), bytes, score);
    }

    #[inline]
    fn insert_at(&mut self, offset: usize, bytes: &[u8], score: f64) {
        self.0.insert_pair(offset, Element::pack(bytes), encode(&score.to_ne_bytes()));
    }

    #[inline]
    pub fn set_score(&mut self, place: Place, bytes: &[u8], score: f64) {
        let target = self.offset_for(bytes, score);
        let Range { start, end } = place.offsets;
        if target == start || target == end {
            return self.0.replace(place.score_offset, encode(&score.to_ne_bytes()));
        }
        self.remove(place);
        self.insert_at(if target > start { target - (end - start) } else { target }, bytes, score);
    }

    #[inline]
    pub fn remove(&mut self, place: Place) {
        self.0.delete_between(place.offsets, 2);
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.0.delete_between(self.offsets(ranks.clone()), 2 * ranks.len());
    }
}

pub struct Pairs<'a>(listpack::Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = Scored<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Scored<'a>> {
        Some((self.0.next()?, decode(self.0.next()?)))
    }
}

impl<'a> DoubleEndedIterator for Pairs<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Scored<'a>> {
        let score = decode(self.0.next_back()?);
        Some((self.0.next_back()?, score))
    }
}
