//! A block of the bottom level.

use super::arena::Id;
use super::{Cut, Member};

pub const MAX_ENTRIES: usize = 64;
/// A block's allocation grows and shrinks by this much, so a half-full block wastes little.
const STEP_ENTRIES: usize = 8;

pub struct Entry {
    /// A copy of the member's, which spares a search the cache miss.
    pub score: f64,
    pub member: Member,
}

impl Entry {
    #[inline(always)]
    pub fn is_below(&self, cut: Cut<'_>) -> bool {
        cut.is_above(self.score, || self.member.bytes())
    }
}

/// Only an empty skiplist has an empty leaf.
#[derive(Default)]
pub struct Leaf {
    pub entries: Vec<Entry>,
    /// With the score in the leaf's links, a key that is above every entry of the previous leaf
    /// and above none of this one. It is not a member, so removals leave it valid.
    pub fence: Box<[u8]>,
    /// The bottom level is a ring: the first leaf's `previous` is the last leaf.
    pub previous: Id,
    pub next: Id,
}

impl Leaf {
    /// The number of entries below `cut`.
    #[inline(always)]
    pub fn count_below(&self, cut: Cut<'_>) -> usize {
        self.entries.partition_point(|entry| entry.is_below(cut))
    }

    /// The index of `member`, which must be here.
    #[inline]
    pub fn position(&self, member: &Member) -> usize {
        let first_tie = self.count_below(Cut::BelowScore(member.score()));
        let among_ties = self.entries[first_tie..].iter().position(|e| e.member.is(member));
        first_tie + among_ties.expect("a member is in the leaf that its key leads to")
    }

    #[inline]
    pub fn insert(&mut self, index: usize, entry: Entry) {
        if self.entries.len() == self.entries.capacity() {
            self.entries.reserve_exact(STEP_ENTRIES);
        }
        self.entries.insert(index, entry);
    }

    pub fn append(&mut self, mut entries: Vec<Entry>) {
        let len = self.entries.len();
        self.entries.reserve_exact((len + entries.len()).next_multiple_of(STEP_ENTRIES) - len);
        self.entries.append(&mut entries);
    }

    pub fn split_off(&mut self, index: usize) -> Vec<Entry> {
        let moved = self.entries.len() - index;
        let mut upper = Vec::with_capacity(moved.next_multiple_of(STEP_ENTRIES));
        upper.extend(self.entries.drain(index..));
        self.trim();
        upper
    }

    /// Gives back spare room, but not so eagerly that the next insert has to take it again.
    #[inline]
    pub fn trim(&mut self) {
        let len = self.entries.len();
        if self.entries.capacity() - len >= 2 * STEP_ENTRIES {
            // A fresh allocation, because allocators tend to ignore a request to shrink a little.
            let mut smaller = Vec::with_capacity((len + 1).next_multiple_of(STEP_ENTRIES));
            smaller.append(&mut self.entries);
            self.entries = smaller;
        }
    }
}

/// The shortest bytes that, with the score of `upper`, are above `lower` and not above `upper`.
pub fn fence_between(lower: &Entry, upper: &Entry) -> Box<[u8]> {
    if lower.score < upper.score {
        return Box::default();
    }
    let (lower, upper) = (lower.member.bytes(), upper.member.bytes());
    let common = lower.iter().zip(upper).take_while(|(a, b)| a == b).count();
    upper[..=common].into()
}
