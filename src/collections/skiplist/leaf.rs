//! A block of the bottom level.

use super::arena::Id;
use super::{Cut, Member};

/// Every block but a lone one is allocated at this size, so a freed block suits the next request.
pub const MAX_ENTRIES: usize = 64;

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

    /// Moves the entries from `index` on to a new block.
    pub fn split_off(&mut self, index: usize) -> Self {
        let mut entries = Vec::with_capacity(MAX_ENTRIES);
        entries.extend(self.entries.drain(index..));
        Self { entries, ..Self::default() }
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
