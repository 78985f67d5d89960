//! A sorted set in what Redis calls its listpack encoding: one block, with its members in order.
//!
//! ```text
//! a slot for each member: its head and its score | the members' bodies
//! ```
//!
//! All scores have the width of the widest that the set has held. So slots are found by rank and
//! searched by score, and a member needs only its head to be stepped over in either direction.

mod encoding;
mod pairs;

use std::hint::select_unpredictable;
use std::ops::Range;

use smallvec::SmallVec;

pub use self::pairs::Pairs;
use super::{Cut, Scored};
use crate::collections::block::{self, Block};
use crate::collections::element::Element;
use crate::collections::table::EvenAddress;

/// The block's note is the number of members, and above that the scores' width less one.
const LEN_BITS: u32 = 24;
const MAX_LEN: usize = (1 << LEN_BITS) - 1;
/// Redis ends a listpack here too, whatever the settings say.
const MAX_BYTES: usize = block::MAX_BYTES / 2;
/// The members that a build keeps on the stack.
const INLINE_MEMBERS: usize = 32;

#[derive(Clone, Default)]
#[repr(transparent)]
pub struct Packed(pub(super) Block);

// SAFETY: it is a block.
unsafe impl EvenAddress for Packed {}

/// A rank, and where among the bodies the member of that rank begins.
#[derive(Clone, Copy, Default)]
struct Position {
    rank: usize,
    offset: usize,
}

/// Where a member is, until the next edit.
pub struct Place {
    at: Position,
    size: usize,
    pub score: f64,
}

fn note(len: usize, width: usize) -> u32 {
    (len | (width - 1) << LEN_BITS) as u32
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

/// Writes a member's slot and its body at these offsets.
#[inline(always)]
fn write(bytes: &mut [u8], [slot, body]: [usize; 2], width: usize, (member, score): Scored<'_>) {
    bytes[slot] = encoding::measure(member).0;
    encoding::write_score(bytes, slot + 1, width, score);
    encoding::write_body(bytes, body, member);
}

impl Packed {
    /// `None` if the members are too many or too large for a block.
    pub fn from_sorted(entries: &[Scored<'_>]) -> Option<Self> {
        let members: SmallVec<[Element<'_>; INLINE_MEMBERS]> =
            entries.iter().map(|entry| super::canonical(entry.0)).collect();
        let width = entries.iter().fold(1, |most, entry| encoding::score_width(entry.1).max(most));
        let mut body = entries.len() * (1 + width);
        let size = members.iter().fold(body, |size, &member| size + encoding::measure(member).1);
        if entries.len() > MAX_LEN || size > MAX_BYTES {
            return None;
        }
        let mut block = Block::zeroed(None, note(entries.len(), width), size);
        let bytes = block.bytes_mut();
        for (rank, (&member, entry)) in members.iter().zip(entries).enumerate() {
            write(bytes, [rank * (1 + width), body], width, (member, entry.1));
            body += encoding::measure(member).1;
        }
        Some(Self(block))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.note() as usize & MAX_LEN
    }

    #[inline(always)]
    fn width(&self) -> usize {
        (self.0.note() >> LEN_BITS) as usize % 8 + 1
    }

    /// Where the slot of a rank begins. That of the length is where the bodies do.
    #[inline(always)]
    fn slot(&self, rank: usize) -> usize {
        rank * (1 + self.width())
    }

    #[inline(always)]
    fn score(&self, rank: usize) -> f64 {
        encoding::read_score(self.0.bytes(), self.slot(rank) + 1, self.width())
    }

    /// Whether it could take another member of this size.
    #[inline(always)]
    pub fn has_room(&self, bytes: usize) -> bool {
        self.len() < MAX_LEN && self.0.bytes().len() + bytes <= MAX_BYTES
    }

    /// Walks from the nearer end.
    #[inline(always)]
    fn seek(&self, rank: usize) -> Position {
        let (slots, bodies) = self.0.bytes().split_at(self.slot(self.len()));
        let (stride, target) = (1 + self.width(), self.slot(rank));
        let (mut slot, mut offset) = (0, 0);
        if 2 * rank <= self.len() {
            while slot < target {
                offset += encoding::size_at(bodies, offset, slots[slot]);
                slot += stride;
            }
        } else {
            (slot, offset) = (slots.len(), bodies.len());
            while slot > target {
                slot -= stride;
                offset -= encoding::size_before(bodies, offset, slots[slot]);
            }
        }
        Position { rank, offset }
    }

    #[inline(always)]
    fn between(&self, start: Position, end: Position) -> Pairs<'_> {
        let bodies = self.slot(self.len());
        Pairs {
            bytes: self.0.bytes(),
            width: self.width(),
            slots: self.slot(start.rank)..self.slot(end.rank),
            bodies: bodies + start.offset..bodies + end.offset,
        }
    }

    #[inline(always)]
    fn end(&self) -> Position {
        Position { rank: self.len(), offset: self.0.bytes().len() - self.slot(self.len()) }
    }

    #[inline]
    pub fn iter(&self) -> Pairs<'_> {
        self.between(Position::default(), self.end())
    }

    #[inline]
    pub fn range(&self, ranks: Range<usize>) -> Pairs<'_> {
        self.between(self.seek(ranks.start), self.seek(ranks.end))
    }

    /// Looks for a member in its packed form.
    #[inline(always)]
    pub fn find(&self, member: Element<'_>) -> Option<Place> {
        let (slots, bodies) = self.0.bytes().split_at(self.slot(self.len()));
        let (wanted, last) = (encoding::measure(member).0, encoding::last_byte(member));
        let (mut at, mut slot) = (Position::default(), 0);
        while let Some(&head) = slots.get(slot) {
            let size = encoding::size_at(bodies, at.offset, head);
            // Members tend to share a prefix, so the last byte rejects most without a call.
            if head == wanted
                && last.is_none_or(|last| bodies[at.offset + size - 1] == last)
                && encoding::read_body(bodies, at.offset, size, head) == member
            {
                return Some(Place { at, size, score: self.score(at.rank) });
            }
            at = Position { rank: at.rank + 1, offset: at.offset + size };
            slot += 1 + self.width();
        }
        None
    }

    pub fn rank(&self, member: Element<'_>) -> Option<(usize, f64)> {
        self.find(member).map(|place| (place.at.rank, place.score))
    }

    /// The first rank from `start` on whose score is not `is_below`.
    #[inline(always)]
    fn search(&self, mut start: usize, is_below: impl Fn(f64) -> bool) -> usize {
        let mut len = self.len() - start;
        while len > 0 {
            let half = len / 2;
            start =
                select_unpredictable(is_below(self.score(start + half)), start + len - half, start);
            len = half;
        }
        start
    }

    /// The first rank from `start` on that is not below `cut`.
    fn skip_below(&self, start: usize, cut: Cut<'_>) -> usize {
        match cut {
            Cut::Start => start,
            Cut::End => self.len(),
            Cut::BelowScore(bound) => self.search(start, |score| score < bound),
            Cut::AboveScore(bound) => self.search(start, |score| score <= bound),
            _ => start + self.range(start..self.len()).take_while(|&it| is_below(it, cut)).count(),
        }
    }

    pub fn ranks_between(&self, min: Cut<'_>, max: Cut<'_>) -> Range<usize> {
        let start = self.skip_below(0, min);
        start..self.skip_below(start, max)
    }

    /// Where this key belongs.
    #[inline(always)]
    fn position_for(&self, bytes: &[u8], score: f64) -> Position {
        let rank = self.search(0, |other| other < score);
        let is_tied = rank < self.len() && self.score(rank) == score;
        self.seek(if is_tied { self.break_tie(rank, Cut::AboveEntry(score, bytes)) } else { rank })
    }

    /// Members of one score often arrive in order, so the last is tried first.
    #[inline(never)]
    fn break_tie(&self, start: usize, cut: Cut<'_>) -> usize {
        let is_last = self.iter().next_back().is_some_and(|last| is_below(last, cut));
        if is_last { self.len() } else { self.skip_below(start, cut) }
    }

    /// Makes the slots wide enough for `score`. Positions stay valid.
    #[inline(always)]
    fn admit(&mut self, score: f64) {
        if encoding::score_width(score) > self.width() && self.len() > 0 {
            self.widen(encoding::score_width(score));
        }
    }

    #[cold]
    fn widen(&mut self, width: usize) {
        let (len, narrow, end) = (self.len(), self.width(), self.slot(self.len()));
        self.0.splice(end..end, len * (width - narrow), note(len, width));
        let bytes = self.0.bytes_mut();
        for rank in (0..len).rev() {
            let (old, new) = (rank * (1 + narrow), rank * (1 + width));
            let score = encoding::read_score(bytes, old + 1, narrow);
            bytes[new] = bytes[old];
            encoding::write_score(bytes, new + 1, width, score);
        }
    }

    /// Adds a member that is not here, given as text and in its packed form.
    #[inline]
    pub fn insert(&mut self, text: &[u8], member: Element<'_>, score: f64) {
        self.admit(score);
        let (at, size) = (self.position_for(text, score), encoding::measure(member).1);
        let (len, width) = (self.len(), self.width().max(encoding::score_width(score)));
        let (slot, body) = (self.slot(at.rank), self.slot(len) + at.offset);
        self.0.splice(body..body, 1 + width + size, note(len + 1, width));
        let bytes = self.0.bytes_mut();
        bytes.copy_within(slot..body, slot + 1 + width);
        write(bytes, [slot, body + 1 + width], width, (member, score));
    }

    #[inline]
    pub fn set_score(&mut self, place: Place, text: &[u8], member: Element<'_>, score: f64) {
        self.admit(score);
        let (from, to, width) = (place.at, self.position_for(text, score), self.width());
        let (stride, size, bodies) = (1 + width, place.size, self.slot(self.len()));
        let [from, to] = [from, to].map(|at| [at.rank * stride, bodies + at.offset]);
        let bytes = self.0.bytes_mut();
        let target = if to[0] < from[0] {
            bytes.copy_within(to[0]..from[0], to[0] + stride);
            bytes.copy_within(to[1]..from[1], to[1] + size);
            to
        } else if to[0] > from[0] + stride {
            bytes.copy_within(from[0] + stride..to[0], from[0]);
            bytes.copy_within(from[1] + size..to[1], from[1]);
            [to[0] - stride, to[1] - size]
        } else {
            return encoding::write_score(bytes, from[0] + 1, width, score);
        };
        write(bytes, target, width, (member, score));
    }

    #[inline]
    pub fn remove(&mut self, Place { at, size, .. }: Place) {
        self.delete(at, Position { rank: at.rank + 1, offset: at.offset + size });
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.delete(self.seek(ranks.start), self.seek(ranks.end));
    }

    #[inline(always)]
    fn delete(&mut self, start: Position, end: Position) {
        let Pairs { slots, bodies, width, .. } = self.between(start, end);
        let note = note(self.len() - (end.rank - start.rank), width);
        self.0.bytes_mut().copy_within(slots.end..bodies.start, slots.start);
        self.0.splice(bodies.start - slots.len()..bodies.end, 0, note);
    }
}
