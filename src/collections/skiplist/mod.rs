//! A B-skiplist of members in order of score, then bytes, with an index by member.
//!
//! Members and scores are packed in blocks, the [`leaf`]s, which are linked both ways. Above them
//! are levels of links with spans ([`lanes`]), so a search by key or by rank takes O(log N) steps
//! and few cache misses. A hash table ([`index`]) gives the leaf of each member.

mod arena;
mod balance;
mod cut;
mod index;
mod iter;
mod lanes;
mod leaf;
mod long;
mod record;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::arena::{Arena, Id};
pub use self::cut::Cut;
use self::index::{Index, Point, point_of};
pub use self::iter::Iter;
use self::lanes::{Lanes, Link, Path};
use self::leaf::{Leaf, MAX_LOAD, Offset};
use super::table::{CURSOR_BITS, Slot};
use crate::base::memory::Mover;

/// The leaves whose sizes stand for all in an estimate.
const SAMPLED_LEAVES: usize = 16;

#[derive(Clone)]
pub struct Skiplist {
    index: Index,
    leaves: Arena<Leaf>,
    lanes: Lanes,
    first: Id,
    len: usize,
}

/// A member that is not here, until the next change.
pub struct Absent(Point);

/// Where a member is, until the next change.
pub struct Found {
    point: Point,
    slot: Slot,
    leaf: Id,
    offset: Offset,
    pub score: f64,
}

impl Default for Skiplist {
    fn default() -> Self {
        let mut leaves = Arena::default();
        let first = leaves.add(Leaf::default());
        Self { index: Index::default(), leaves, lanes: Lanes::new(first), first, len: 0 }
    }
}

impl Skiplist {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// An estimate.
    pub fn heap_bytes(&self) -> usize {
        let samples = self.len.min(SAMPLED_LEAVES);
        let bytes_if_all_were_like = |sample| {
            let leaf = &self.leaves[self.lanes.find_rank(self.len * sample / samples).0.leaf];
            leaf.heap_bytes() * self.len / leaf.len()
        };
        (0..samples).map(bytes_if_all_were_like).sum::<usize>() / samples.max(1)
            + self.leaves.slots() * (size_of::<Leaf>() + size_of::<Link>())
            + self.index.heap_bytes()
    }

    /// One step of compaction, which goes through the index, the leaves and then the lanes.
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        let (part, start) = (cursor >> CURSOR_BITS, cursor as Id);
        let next = match part {
            0 => self.index.relocate(cursor, mover),
            1 => self.leaves.relocate(start, mover, Leaf::relocate).into(),
            _ => self.lanes.relocate(start, mover).into(),
        };
        (if next == 0 { (part + 1) % 3 } else { part }) << CURSOR_BITS | next
    }

    /// The steps of `Collection::prefetch`. The first reads the index's directory, on the bet that
    /// a set which is busy enough to matter has that in cache already.
    #[inline(always)]
    pub fn prefetch(&self, member: &[u8], step: u8) {
        let point = point_of(member);
        match (step > 0).then(|| self.index.guess(point)) {
            None => self.index.prefetch(point),
            Some(Some(leaf)) if step == 1 => self.leaves[leaf].prefetch_head(),
            Some(Some(leaf)) => self.leaves[leaf].prefetch_group(point),
            Some(None) => {}
        }
    }

    #[inline(always)]
    pub fn find(&self, member: &[u8]) -> Result<Found, Absent> {
        let (point, mut found) = (point_of(member), (0, 0, 0.0));
        let slot = self.index.search(
            point,
            #[inline(always)]
            |id| {
                let leaf = &self.leaves[id];
                leaf.find(point, member)
                    .map(|offset| found = (id, offset, leaf.score(offset)))
                    .is_some()
            },
        );
        let (leaf, offset, score) = found;
        slot.map(|slot| Found { point, slot, leaf, offset, score }).ok_or(Absent(point))
    }

    fn descend(&self, cut: Cut<'_>) -> Path {
        self.lanes.find(cut, |leaf| &self.leaves[leaf].fence)
    }

    /// The way to the leaf where this key is or would be.
    fn path_to(&self, member: &[u8], score: f64) -> Path {
        self.descend(Cut::AboveEntry(score, member))
    }

    /// The number of entries below `cut`.
    #[inline]
    pub fn count_below(&self, cut: Cut<'_>) -> usize {
        let path = match cut {
            Cut::Start | Cut::BelowScore(f64::NEG_INFINITY) => return 0,
            Cut::End | Cut::AboveScore(f64::INFINITY) => return self.len,
            _ => self.descend(cut),
        };
        let leaf = &self.leaves[path.leaf];
        leaf.prefetch();
        leaf.prefetch_records(0);
        self.lanes.rank(&path) + leaf.count_below(cut)
    }

    pub fn rank(&self, found: &Found, member: &[u8]) -> usize {
        let leaf = &self.leaves[found.leaf];
        leaf.prefetch();
        self.lanes.rank(&self.path_to(member, found.score)) + leaf.position(found.offset)
    }

    /// The entries of these ranks, which must exist.
    pub fn range(&self, ranks: Range<usize>, reverse: bool) -> Iter<'_> {
        Iter::new(self, ranks, reverse)
    }

    /// One step of a scan, as in `Table::scan`.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a [u8], f64)) -> u64 {
        self.index.scan(cursor, |point, leaf| {
            let leaf = &self.leaves[leaf];
            for offset in leaf.candidates(point).filter(|&at| point_of(leaf.member(at)) == point) {
                visit(leaf.member(offset), leaf.score(offset));
            }
        })
    }

    pub fn insert(&mut self, Absent(point): Absent, member: &[u8], score: f64) {
        let cut = Cut::AboveEntry(score, member);
        let last = &self.leaves[self.leaves[self.first].previous];
        // Timestamps and bulk loads arrive in order, and need no search.
        let is_last =
            last.order().last().is_some_and(|&at| cut.is_above(last.score(at), || last.member(at)));
        let (path, index) = if is_last {
            (self.lanes.find_last(), last.len())
        } else {
            let path = self.path_to(member, score);
            let leaf = &self.leaves[path.leaf];
            leaf.prefetch();
            leaf.prefetch_records(0);
            (path, leaf.count_below(cut))
        };
        self.index.insert(point, path.leaf);
        self.insert_at(path, index, point, (member, score));
    }

    /// The member must be in the index already. True if the leaf split, which outdates all paths.
    #[inline]
    fn insert_at(&mut self, path: Path, index: usize, point: Point, entry: (&[u8], f64)) -> bool {
        let leaf = &mut self.leaves[path.leaf];
        leaf.insert(index, point, entry.0, entry.1);
        self.len += 1;
        self.lanes.resize(&path, 1);
        let is_full = leaf.load() >= MAX_LOAD;
        if is_full {
            self.split(path, index);
        }
        is_full
    }

    /// Moves a member to where `score` puts it.
    pub fn set_score(&mut self, found: Found, member: &[u8], score: f64) {
        // Both leaves are requested before either is read, so that their misses overlap.
        let to = self.path_to(member, score);
        for (id, offset) in [(to.leaf, 0), (found.leaf, found.offset)] {
            self.leaves[id].prefetch();
            self.leaves[id].prefetch_records(offset);
        }
        let leaf = &mut self.leaves[found.leaf];
        if to.leaf == found.leaf && leaf.rescore(found.offset, member, score) {
            return;
        }
        let mut from = self.path_to(member, found.score);
        self.take_out(&from, found.offset);
        self.index.redirect(found.slot, found.point, to.leaf);
        let index = self.leaves[to.leaf].count_below(Cut::AboveEntry(score, member));
        if self.insert_at(to, index, found.point, (member, score)) {
            from = self.path_to(member, found.score);
        }
        self.settle(&from);
    }

    /// Leaves the index as it is.
    #[inline]
    fn take_out(&mut self, path: &Path, offset: Offset) {
        let leaf = &mut self.leaves[path.leaf];
        leaf.remove(leaf.position(offset));
        self.len -= 1;
        self.lanes.resize(path, -1);
    }

    pub fn remove(&mut self, found: Found, member: &[u8]) {
        self.leaves[found.leaf].prefetch();
        self.leaves[found.leaf].prefetch_records(found.offset);
        let path = self.path_to(member, found.score);
        self.index.remove(found.slot, found.point);
        self.take_out(&path, found.offset);
        self.settle(&path);
    }

    /// Removes the entries of these ranks, which must exist, and shows each to `removed`.
    pub fn remove_range(&mut self, ranks: Range<usize>, mut removed: impl FnMut(&[u8], f64)) {
        let mut remaining = ranks.len();
        while remaining > 0 {
            let (path, first) = self.lanes.find_rank(ranks.start);
            let leaf = &mut self.leaves[path.leaf];
            let indexes = first..leaf.len().min(first + remaining);
            let mut known = None;
            for index in indexes.clone() {
                // The entry after this one is likely to go next, in this call or another.
                let next = (index + 1 < leaf.len()).then(|| point_of(leaf.entry(index + 1).0));
                next.inspect(|&next| self.index.prefetch(next));
                let (member, score) = leaf.entry(index);
                let point = std::mem::replace(&mut known, next).unwrap_or_else(|| point_of(member));
                removed(member, score);
                self.index.remove(self.index.slot(point, path.leaf), point);
            }
            leaf.remove_range(indexes.clone());
            remaining -= indexes.len();
            self.len -= indexes.len();
            self.lanes.resize(&path, -(indexes.len() as isize));
            self.settle(&path);
        }
    }
}
