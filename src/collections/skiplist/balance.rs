//! Keeping the leaves well filled and their numbers dense: splitting, merging and renumbering.

use std::ops::Range;

use smallvec::SmallVec;

use super::Skiplist;
use super::arena::Id;
use super::index::{Point, point_of};
use super::lanes::{Lanes, Path};
use super::leaf::{Leaf, MAX_ENTRIES, MAX_LOAD, fence_between};

/// A leaf with less tries to merge with a neighbour.
const MIN_LOAD: usize = MAX_LOAD / 3;
/// A merge leaves room, so that it is not undone by the next insert.
const MAX_MERGED_LOAD: usize = MAX_LOAD * 7 / 8;
/// A queue's leaves come and go, and need not be renumbered for that.
const TOLERATED_VACANCIES: usize = 2;

impl Skiplist {
    /// Divides a full leaf, whose newest entry is at `index`.
    #[cold]
    pub(super) fn split(&mut self, path: Path, index: usize) {
        let lower = &self.leaves[path.leaf];
        let (len, bytes, next) = (lower.len(), lower.used_bytes(), lower.next);
        // Entries that arrive in either order leave full leaves behind them.
        let is_appended = next == self.first && index == len - 1;
        let kept = match index {
            _ if is_appended => index,
            0 if path.leaf == self.first => 1,
            _ => len / 2,
        };
        let mut upper = Leaf::default();
        upper.fence = fence_between(lower.entry(kept - 1), lower.entry(kept));
        (upper.previous, upper.next) = (path.leaf, next);
        upper.reserve(if is_appended { bytes } else { bytes * (len - kept) / len });
        let (score, id) = (lower.entry(kept).1, self.leaves.add(upper));
        self.move_entries(path.leaf, kept..len, id);
        self.leaves[path.leaf].fit(0);
        self.leaves[path.leaf].next = id;
        self.leaves[next].previous = id;
        self.lanes.add_tower(path, id, score, len - kept);
    }

    /// Moves entries of one leaf to the end of another.
    fn move_entries(&mut self, from: Id, indexes: Range<usize>, to: Id) {
        let points = self.redirect(from, indexes.clone(), to);
        let [from, to] = self.leaves.pair_mut(from, to);
        for (index, point) in indexes.clone().zip(points) {
            let (member, score) = from.entry(index);
            to.insert(to.len(), point, member, score);
        }
        from.remove_range(indexes);
    }

    /// Tells the index that these entries are going to another leaf, and returns their points.
    fn redirect(
        &mut self,
        from: Id,
        indexes: Range<usize>,
        to: Id,
    ) -> SmallVec<[Point; MAX_ENTRIES.next_power_of_two()]> {
        let leaf = &self.leaves[from];
        let points = leaf.order()[indexes].iter().map(|&offset| point_of(leaf.member(offset)));
        let points = SmallVec::from_iter(points.inspect(|&point| self.index.prefetch(point)));
        for &point in &points {
            self.index.redirect(self.index.slot(point, from), point, to);
        }
        points
    }

    /// Call this when a leaf has lost entries. It may outdate all paths.
    #[inline]
    pub(super) fn settle(&mut self, path: &Path) {
        let leaf = &mut self.leaves[path.leaf];
        leaf.trim();
        // The leaves at the ends are often being drained, and are not worth a merge.
        let is_at_end = path.leaf == self.first || leaf.next == self.first;
        if leaf.len() == 0 || leaf.load() < MIN_LOAD && !is_at_end {
            self.merge(path);
        }
    }

    #[cold]
    fn merge(&mut self, path: &Path) {
        let leaf = &self.leaves[path.leaf];
        let (len, load, previous, next) = (leaf.len(), leaf.load(), leaf.previous, leaf.next);
        let fits = |id| len == 0 || load + self.leaves[id].load() <= MAX_MERGED_LOAD;
        if path.leaf != self.first && fits(previous) {
            self.merge_into_previous(path);
        } else if next != self.first && fits(next) {
            let after = self.lanes.find_rank(self.lanes.rank(path) + len).0;
            if len > 0 {
                self.merge_into_previous(&after);
            } else {
                // The first tower stays, and passes to the next leaf.
                self.lanes.remove_tower(&after);
                self.unlink(self.first);
                self.lanes.set_leaf(&self.lanes.find(|_| false), next);
                self.first = next;
            }
        }
        self.close_vacancies();
    }

    fn merge_into_previous(&mut self, path: &Path) {
        let leaf = &self.leaves[path.leaf];
        let (previous, len, bytes) = (leaf.previous, leaf.len(), leaf.used_bytes());
        self.leaves[previous].reserve(bytes);
        self.move_entries(path.leaf, 0..len, previous);
        self.unlink(path.leaf);
        self.lanes.remove_tower(path);
    }

    fn unlink(&mut self, id: Id) {
        let Leaf { previous, next, .. } = self.leaves.take(id);
        self.leaves[previous].next = next;
        self.leaves[next].previous = previous;
    }

    /// Gives back slots, a leaf or two at a time, as the list shrinks.
    fn close_vacancies(&mut self) {
        let len = self.leaves.len();
        while self.leaves.slots() > len + len / 4 + TOLERATED_VACANCIES {
            if let Some(last) = self.leaves.shorten() {
                self.renumber(last);
            }
        }
        if self.lanes.is_sparse() {
            self.rebuild_lanes();
        }
    }

    /// Moves a leaf to the lowest vacant slot.
    fn renumber(&mut self, old: Id) {
        let (member, score) = self.leaves[old].entry(0);
        let (path, new) = (self.path_to(member, score), self.leaves.add(Leaf::default()));
        self.redirect(old, 0..self.leaves[old].len(), new);
        self.lanes.set_leaf(&path, new);
        let Leaf { previous, next, .. } = self.leaves[old];
        self.leaves[previous].next = new;
        self.leaves[next].previous = new;
        self.leaves[new] = self.leaves.take(old);
        if self.first == old {
            self.first = new;
        }
    }

    #[cold]
    fn rebuild_lanes(&mut self) {
        self.lanes = Lanes::new(self.first);
        let mut id = self.first;
        for _ in 0..self.leaves.len() {
            let (path, leaf) = (self.lanes.find_last(), &self.leaves[id]);
            let (len, next) = (leaf.len(), leaf.next);
            self.lanes.resize(&path, len as isize);
            if id != self.first {
                let (lower, lowest) = (&self.leaves[leaf.previous], leaf.entry(0));
                self.lanes.add_tower(path, id, lowest.1, len);
                self.leaves[id].fence = fence_between(lower.entry(lower.len() - 1), lowest);
            }
            id = next;
        }
    }
}
