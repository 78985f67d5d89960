//! The sorted set: one block while it is small, then a skiplist.
//!
//! Scores are never NaN. Ranges are ranks; [`ZSet::ranks_between`] turns other bounds into them.

pub mod algebra;
mod indexed;
mod packed;
mod tally;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::indexed::Indexed;
use self::packed::{Packed, Pairs};
use super::Collection;
use super::element::Element;
use super::skiplist;
pub use super::skiplist::Cut;
use super::table::{Form, PackedOr, choose};
use crate::base::memory::Mover;

/// A member with its score.
pub type Scored<'a> = (Element<'a>, f64);

/// How large a sorted set may be and stay a listpack.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_entries: usize,
    pub max_value_bytes: usize,
}

#[derive(Clone, Default)]
pub struct ZSet(PackedOr<Indexed, Packed>);

/// The one form of an element that can be compared with `==`.
#[inline(always)]
fn canonical(element: Element<'_>) -> Element<'_> {
    match element {
        Element::Bytes(bytes) => Element::pack(bytes),
        Element::Int(_) => element,
    }
}

#[inline(always)]
fn scored((bytes, score): (&[u8], f64)) -> Scored<'_> {
    (Element::Bytes(bytes), score)
}

impl ZSet {
    /// Builds from distinct members in order of score, then bytes.
    pub fn from_sorted(entries: &[Scored<'_>], limits: Limits) -> Self {
        let fits = entries.len() <= limits.max_entries
            && entries.iter().all(|(member, _)| member.len() <= limits.max_value_bytes);
        Self(match fits.then(|| Packed::from_sorted(entries)).flatten() {
            Some(packed) => PackedOr::packed(packed),
            None => PackedOr::large(Indexed::from_entries(entries.iter().copied())),
        })
    }

    /// Leaves the listpack at once if the `count` members about to arrive would not fit in one.
    #[inline]
    pub fn expect(&mut self, count: usize, longest_bytes: usize, limits: Limits) {
        if let Form::Packed(packed) = self.0.form()
            && (count > limits.max_entries || longest_bytes > limits.max_value_bytes)
        {
            self.0 = PackedOr::large(Indexed::from_entries(packed.iter()));
        }
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match self.0.form() {
            Form::Packed(packed) => Some(packed.find(Element::pack(member))?.score),
            Form::Large(set) => Some(set.list.find(member).ok()?.score),
        }
    }

    /// The rank from the lowest, and the score.
    #[inline]
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match self.0.form() {
            Form::Packed(packed) => packed.rank(Element::pack(member)),
            Form::Large(set) => {
                let found = set.list.find(member).ok()?;
                Some((set.list.rank(&found, member), found.score))
            }
        }
    }

    /// Shows `decide` the member's score, if it has one, and stores the score it gives, if any.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        limits: Limits,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) {
        let packed = match self.0.form_mut() {
            Form::Packed(packed) => packed,
            Form::Large(set) => return set.update(member, decide),
        };
        let element = Element::pack(member);
        let place = packed.find(element);
        let Some(score) = decide(place.as_ref().map(|place| place.score)) else { return };
        if let Some(place) = place {
            packed.set_score(place, member, element, score);
        } else if packed.len() < limits.max_entries
            && member.len() <= limits.max_value_bytes
            && packed.has_room(member.len())
        {
            packed.insert(member, element, score);
        } else {
            let mut set = Indexed::from_entries(packed.iter());
            set.update(member, |_| Some(score));
            self.0 = PackedOr::large(set);
        }
    }

    /// Sets a member's score. True if the member is new.
    pub fn insert(&mut self, member: &[u8], score: f64, limits: Limits) -> bool {
        let before = self.len();
        self.update(member, limits, |_| Some(score));
        self.len() > before
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        match self.0.form_mut() {
            Form::Packed(packed) => {
                packed.find(Element::pack(member)).map(|place| packed.remove(place)).is_some()
            }
            Form::Large(set) => set.remove(member),
        }
    }

    /// Removes the members of these ranks, which must exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match self.0.form_mut() {
            Form::Packed(packed) => packed.remove_range(ranks),
            Form::Large(set) => set.remove_range(ranks),
        }
    }

    /// The ranks of the members above `min` and below `max`. Its end is never before its start.
    pub fn ranks_between(&self, min: Cut<'_>, max: Cut<'_>) -> Range<usize> {
        match self.0.form() {
            Form::Packed(packed) => packed.ranks_between(min, max),
            Form::Large(set) => {
                let start = set.list.count_below(min);
                start..set.list.count_below(max).max(start)
            }
        }
    }

    /// The members of these ranks, which must exist, from the lowest or, reversed, the highest.
    #[inline]
    pub fn range(&self, ranks: Range<usize>, reverse: bool) -> Iter<'_> {
        Iter(match self.0.form() {
            Form::Packed(packed) if reverse => Walk::Backward(packed.range(ranks)),
            Form::Packed(packed) => Walk::Forward(packed.range(ranks)),
            Form::Large(set) => Walk::Listed(set.list.range(ranks, reverse)),
        })
    }

    /// Every member, from the lowest.
    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        self.range(0..self.len(), false)
    }

    /// Each member is as likely as any other.
    pub fn random(&self) -> Option<Scored<'_>> {
        let rank = fastrand::choice(0..self.len())?;
        self.range(rank..rank + 1, false).next()
    }

    /// Visits `count` different members at random, or all if there are no more.
    pub fn sample<'a>(&'a self, count: usize, mut visit: impl FnMut(Scored<'a>)) {
        match self.0.form() {
            Form::Packed(packed) => choose(packed.iter(), packed.len(), count).for_each(visit),
            Form::Large(set) => set.sample(count, |entry| visit(scored(entry))),
        }
    }

    /// One step of compaction. The cursor 0 starts and ends it.
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        self.0.relocate_box(mover);
        match self.0.form_mut() {
            Form::Packed(packed) => packed.0.relocate(mover),
            Form::Large(set) => return set.list.relocate(cursor, mover),
        }
        0
    }

    /// Starts a [`super::reading`], unless this is a listpack.
    pub fn begin_reading(&mut self) -> bool {
        let Form::Large(set) = self.0.form_mut() else { return false };
        set.begin_reading();
        true
    }

    /// Visits a few of the members that the reading began with, and says whether any are left.
    pub fn read_on(&mut self, visit: impl FnMut(Scored<'_>)) -> bool {
        let Form::Large(set) = self.0.form_mut() else { return false };
        set.read_on(visit)
    }

    pub fn is_listpack(&self) -> bool {
        matches!(self.0.form(), Form::Packed(_))
    }

    /// One step of a cursor scan, which zero starts and ends. A listpack takes a single step.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Scored<'a>)) -> u64 {
        match self.0.form() {
            Form::Packed(packed) => {
                packed.iter().for_each(visit);
                0
            }
            Form::Large(set) => set.list.scan(cursor, |bytes, score| visit(scored((bytes, score)))),
        }
    }
}

impl Collection for ZSet {
    #[inline]
    fn len(&self) -> usize {
        match self.0.form() {
            Form::Packed(packed) => packed.len(),
            Form::Large(set) => set.list.len(),
        }
    }

    fn encoding(&self) -> &'static str {
        if self.is_listpack() { "listpack" } else { "skiplist" }
    }

    fn heap_bytes(&self) -> usize {
        match self.0.form() {
            Form::Packed(packed) => packed.0.heap_bytes(),
            Form::Large(set) => set.heap_bytes(),
        }
    }

    #[inline]
    fn prefetch(&self, member: Option<&[u8]>, step: u8) {
        match (self.0.form(), member) {
            (Form::Packed(packed), _) => packed.0.prefetch(step),
            (Form::Large(set), Some(member)) => set.list.prefetch(member, step),
            (Form::Large(set), None) => crate::base::cpu::prefetch(&set.list),
        }
    }
}

pub struct Iter<'a>(Walk<'a>);

enum Walk<'a> {
    Forward(Pairs<'a>),
    Backward(Pairs<'a>),
    Listed(skiplist::Iter<'a>),
}

impl<'a> Iterator for Iter<'a> {
    type Item = Scored<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Scored<'a>> {
        match &mut self.0 {
            Walk::Forward(pairs) => pairs.next(),
            Walk::Backward(pairs) => pairs.next_back(),
            Walk::Listed(list) => list.next().map(scored),
        }
    }
}
