//! A B-skiplist of members in order of score, then bytes.
//!
//! Entries lie in blocks, the leaves, which are linked both ways. Above them are levels of links
//! with spans ([`lanes`]), so a search by key or by rank takes O(log N) steps and few cache misses.

mod arena;
mod balance;
mod cut;
mod iter;
mod lanes;
mod leaf;
mod member;

use std::ops::Range;

use self::arena::{Arena, Id};
pub use self::cut::Cut;
pub use self::iter::Iter;
use self::lanes::{Lanes, Link, Path};
use self::leaf::{Entry, Leaf, MAX_ENTRIES};
pub use self::member::Member;
use crate::base::cpu::prefetch;

/// The first leaf absorbs others and is never absorbed, so its number is fixed.
const FIRST_LEAF: Id = 0;
const CACHE_LINE_BYTES: usize = 64;

pub struct Skiplist {
    leaves: Arena<Leaf>,
    lanes: Lanes,
    len: usize,
}

/// Loads a block's cache lines together, where a binary search would wait for each in turn.
#[inline(always)]
fn prefetch_all<T>(block: &[T]) {
    for offset in (0..size_of_val(block)).step_by(CACHE_LINE_BYTES) {
        prefetch(block.as_ptr().wrapping_byte_add(offset));
    }
}

impl Default for Skiplist {
    fn default() -> Self {
        let mut leaves = Arena::default();
        leaves.add(Leaf::default());
        Self { leaves, lanes: Lanes::new(), len: 0 }
    }
}

impl Skiplist {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// An estimate of the heap bytes held, apart from the members.
    pub fn heap_bytes(&self) -> usize {
        let block_bytes = self.leaves[FIRST_LEAF].entries.capacity() * size_of::<Entry>();
        self.leaves.len() * (block_bytes + size_of::<Link>())
            + self.leaves.slots() * size_of::<Leaf>()
    }

    #[inline(always)]
    fn find(&self, cut: Cut<'_>) -> Path {
        let path =
            self.lanes.find(|link| cut.is_above(link.score, || &self.leaves[link.leaf].fence));
        prefetch_all(&self.leaves[path.leaf].entries);
        path
    }

    /// The way to the leaf where this key is or would be.
    fn find_key(&self, score: f64, bytes: &[u8]) -> Path {
        self.find(Cut::AboveEntry(score, bytes))
    }

    /// The number of entries below `cut`.
    #[inline]
    pub fn count_below(&self, cut: Cut<'_>) -> usize {
        let path = match cut {
            Cut::Start | Cut::BelowScore(f64::NEG_INFINITY) => return 0,
            Cut::End | Cut::AboveScore(f64::INFINITY) => return self.len,
            _ => self.find(cut),
        };
        self.lanes.rank(&path) + self.leaves[path.leaf].count_below(cut)
    }

    /// The rank of `member`, which must be here.
    pub fn rank(&self, member: &Member) -> usize {
        let path = self.find_key(member.score(), member.bytes());
        self.lanes.rank(&path) + self.leaves[path.leaf].position(member)
    }

    /// The entries of these ranks, which must exist.
    pub fn range(&self, ranks: Range<usize>, reverse: bool) -> Iter<'_> {
        Iter::new(self, ranks, reverse)
    }

    /// Adds `member`, whose bytes must not be here already.
    pub fn insert(&mut self, member: Member) {
        let score = member.score();
        let last = self.leaves[self.leaves[FIRST_LEAF].previous].entries.last();
        // Timestamps and bulk loads arrive in order, and need no search.
        if last.is_some_and(|last| last.is_below(Cut::AboveEntry(score, member.bytes()))) {
            let path = self.lanes.find_last();
            let index = self.leaves[path.leaf].entries.len();
            self.insert_at(path, index, Entry { score, member });
        } else {
            self.insert_in(self.find_key(score, member.bytes()), Entry { score, member });
        }
    }

    fn insert_in(&mut self, path: Path, entry: Entry) {
        let cut = Cut::AboveEntry(entry.score, entry.member.bytes());
        let index = self.leaves[path.leaf].count_below(cut);
        self.insert_at(path, index, entry);
    }

    fn insert_at(&mut self, path: Path, index: usize, entry: Entry) {
        let leaf = &mut self.leaves[path.leaf];
        if leaf.entries.len() == MAX_ENTRIES {
            return self.overflow(path, index, entry);
        }
        leaf.entries.insert(index, entry);
        self.len += 1;
        self.lanes.resize(&path, 1);
    }

    /// Moves `member`, which must be here, to where `score` puts it.
    pub fn set_score(&mut self, member: &Member, score: f64) {
        // Both leaves are requested before either is read, so that their misses overlap.
        let from = self.find_key(member.score(), member.bytes());
        let to = self.find_key(score, member.bytes());
        let leaf = &mut self.leaves[from.leaf];
        let index = leaf.position(member);
        if from.leaf == to.leaf {
            let target = leaf.count_below(Cut::AboveEntry(score, member.bytes()));
            member.set_score(score);
            leaf.entries[index].score = score;
            return match target > index {
                true => leaf.entries[index..target].rotate_left(1),
                false => leaf.entries[target..=index].rotate_right(1),
            };
        }
        member.set_score(score);
        let entry = Entry { score, member: leaf.entries.remove(index).member };
        let merged = self.settle(&from, 1);
        self.insert_in(if merged { self.find_key(score, member.bytes()) } else { to }, entry);
    }

    /// Removes `member`, which must be here.
    pub fn remove(&mut self, member: &Member) {
        let path = self.find_key(member.score(), member.bytes());
        let leaf = &mut self.leaves[path.leaf];
        leaf.entries.remove(leaf.position(member));
        self.settle(&path, 1);
    }

    /// Removes the entries of these ranks, which must exist, and hands over their members.
    pub fn remove_range(&mut self, ranks: Range<usize>, mut removed: impl FnMut(Member)) {
        let mut remaining = ranks.len();
        while remaining > 0 {
            let (path, index) = self.lanes.find_rank(ranks.start);
            let entries = &mut self.leaves[path.leaf].entries;
            let count = remaining.min(entries.len() - index);
            entries[index..index + count].iter().for_each(|entry| entry.member.prefetch());
            entries.drain(index..index + count).for_each(|entry| removed(entry.member));
            self.settle(&path, count);
            remaining -= count;
        }
    }
}

#[cfg(test)]
mod tests;
