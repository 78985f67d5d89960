//! The sorted set: a listpack while it is small, then a skiplist with a table.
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
pub use super::skiplist::Cut;
use super::skiplist::{self, Member};
use super::table::choose;
use crate::base::hash::hash;

/// A member with its score.
pub type Scored<'a> = (Element<'a>, f64);

/// How large a sorted set may be and stay a listpack.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_entries: usize,
    pub max_value_bytes: usize,
}

#[derive(Clone)]
pub struct ZSet(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Packed),
    Indexed(Box<Indexed>),
}

const _: () = assert!(size_of::<ZSet>() <= 16);

/// The one form of an element that can be compared with `==`.
#[inline(always)]
fn canonical(element: Element<'_>) -> Element<'_> {
    match element {
        Element::Bytes(bytes) => Element::pack(bytes),
        Element::Int(_) => element,
    }
}

fn scored(member: &Member) -> Scored<'_> {
    (Element::Bytes(member.bytes()), member.score())
}

impl Default for ZSet {
    fn default() -> Self {
        Self(Encoding::Packed(Packed::default()))
    }
}

impl ZSet {
    /// Builds from distinct members in order of score, then bytes.
    pub fn from_sorted(entries: &[Scored<'_>], limits: Limits) -> Self {
        let fits = entries.len() <= limits.max_entries
            && entries.iter().all(|(member, _)| member.len() <= limits.max_value_bytes);
        Self(match fits {
            true => Encoding::Packed(Packed::from_sorted(entries)),
            false => Encoding::Indexed(Indexed::from_entries(entries.iter().copied())),
        })
    }

    /// Leaves the listpack at once if the `count` members about to arrive would not fit in one.
    #[inline]
    pub fn expect(&mut self, count: usize, longest_bytes: usize, limits: Limits) {
        if let Encoding::Packed(packed) = &self.0
            && (count > limits.max_entries || longest_bytes > limits.max_value_bytes)
        {
            self.0 = Encoding::Indexed(Indexed::from_entries(packed.iter()));
        }
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match &self.0 {
            Encoding::Packed(packed) => Some(packed.find(Element::pack(member))?.score),
            Encoding::Indexed(set) => Some(set.get(member)?.score()),
        }
    }

    /// The rank from the lowest, and the score.
    #[inline]
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Encoding::Packed(packed) => packed.rank(Element::pack(member)),
            Encoding::Indexed(set) => set.get(member).map(|m| (set.list.rank(m), m.score())),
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
        let packed = match &mut self.0 {
            Encoding::Packed(packed) => packed,
            Encoding::Indexed(set) => return set.update(member, decide),
        };
        let place = packed.find(Element::pack(member));
        let Some(score) = decide(place.as_ref().map(|place| place.score)) else { return };
        if let Some(place) = place {
            packed.set_score(place, member, score);
        } else if packed.len() < limits.max_entries && member.len() <= limits.max_value_bytes {
            packed.insert(member, score);
        } else {
            let mut set = Indexed::from_entries(packed.iter());
            set.insert(hash(member), member, score);
            self.0 = Encoding::Indexed(set);
        }
    }

    /// Sets a member's score. True if the member is new.
    pub fn insert(&mut self, member: &[u8], score: f64, limits: Limits) -> bool {
        let before = self.len();
        self.update(member, limits, |_| Some(score));
        self.len() > before
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Encoding::Packed(packed) => {
                packed.find(Element::pack(member)).map(|place| packed.remove(place)).is_some()
            }
            Encoding::Indexed(set) => set.remove(member),
        }
    }

    /// Removes the members of these ranks, which must exist.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        match &mut self.0 {
            Encoding::Packed(packed) => packed.remove_range(ranks),
            Encoding::Indexed(set) => set.remove_range(ranks),
        }
    }

    /// The ranks of the members above `min` and below `max`. Its end is never before its start.
    pub fn ranks_between(&self, min: Cut<'_>, max: Cut<'_>) -> Range<usize> {
        match &self.0 {
            Encoding::Packed(packed) => packed.ranks_between(min, max),
            Encoding::Indexed(set) => {
                let start = set.list.count_below(min);
                start..set.list.count_below(max).max(start)
            }
        }
    }

    /// The members of these ranks, which must exist, from the lowest or, reversed, the highest.
    #[inline]
    pub fn range(&self, ranks: Range<usize>, reverse: bool) -> Iter<'_> {
        Iter(match &self.0 {
            Encoding::Packed(packed) if reverse => Walk::Backward(packed.range(ranks)),
            Encoding::Packed(packed) => Walk::Forward(packed.range(ranks)),
            Encoding::Indexed(set) => Walk::Listed(set.list.range(ranks, reverse)),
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
        match &self.0 {
            Encoding::Packed(packed) => choose(packed.iter(), packed.len(), count).for_each(visit),
            Encoding::Indexed(set) => set.table.sample(count, |member| visit(scored(member))),
        }
    }

    /// Starts a [`super::reading`], unless this is a listpack.
    pub fn begin_reading(&mut self) -> bool {
        let Encoding::Indexed(set) = &mut self.0 else { return false };
        set.begin_reading();
        true
    }

    /// Visits a few of the members that the reading began with, and says whether any are left.
    pub fn read_on(&mut self, visit: impl FnMut(Scored<'_>)) -> bool {
        let Encoding::Indexed(set) = &mut self.0 else { return false };
        set.read_on(visit)
    }

    pub fn is_listpack(&self) -> bool {
        matches!(self.0, Encoding::Packed(_))
    }

    /// One step of a cursor scan, which zero starts and ends. A listpack takes a single step.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Scored<'a>)) -> u64 {
        match &self.0 {
            Encoding::Packed(packed) => {
                packed.iter().for_each(visit);
                0
            }
            Encoding::Indexed(set) => set.table.scan(cursor, |member| visit(scored(member))),
        }
    }
}

impl Collection for ZSet {
    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.len(),
            Encoding::Indexed(set) => set.list.len(),
        }
    }

    fn encoding(&self) -> &'static str {
        if self.is_listpack() { "listpack" } else { "skiplist" }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Packed(packed) => packed.0.heap_bytes(),
            Encoding::Indexed(set) => set.heap_bytes(),
        }
    }

    #[inline]
    fn prefetch(&self, member: Option<&[u8]>, step: u8) {
        match (&self.0, member) {
            (Encoding::Packed(packed), _) => packed.0.prefetch(step),
            // This reads a step ahead of the rule, because a large set's header is rarely cold.
            (Encoding::Indexed(set), Some(m)) if step == 0 => set.table.prefetch_bucket(hash(m)),
            (Encoding::Indexed(set), Some(m)) => set.table.prefetch_item(hash(m)),
            (Encoding::Indexed(set), None) => crate::base::cpu::prefetch(&set.list),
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
            Walk::Listed(list) => list.next().map(|(bytes, score)| (Element::Bytes(bytes), score)),
        }
    }
}
