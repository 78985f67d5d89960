//! Keeping the leaves well filled and their numbers dense: splitting, merging and renumbering.

use std::ops::Range;

use smallvec::SmallVec;

use super::Skiplist;
use super::arena::Id;
use super::index::{Point, point_of};
use super::lanes::{Lanes, Path};
use super::leaf::{Leaf, MAX_ENTRIES, MAX_LOAD};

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
        let (fence, score) =
            (fence_between(lower.entry(kept - 1), lower.entry(kept)), lower.entry(kept).1);
        let room = if is_appended { bytes } else { lower.bytes_from(kept) };
        let id = self.leaves.add(Leaf::default());
        self.redirect(path.leaf, kept..len, id);
        let mut upper = self.leaves[path.leaf].split_off(kept, room);
        (upper.previous, upper.next, upper.fence) = (path.leaf, next, fence);
        self.leaves[id] = upper;
        self.leaves[path.leaf].next = id;
        self.leaves[next].previous = id;
        self.lanes.add_tower(path, id, score, len - kept);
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
                self.lanes.set_leaf(&self.lanes.find_first(), next);
                self.first = next;
            }
        }
        self.close_vacancies();
    }

    fn merge_into_previous(&mut self, path: &Path) {
        let (len, previous) = (self.leaves[path.leaf].len(), self.leaves[path.leaf].previous);
        let points = self.redirect(path.leaf, 0..len, previous);
        let (upper, lower) = (self.unlink(path.leaf), &mut self.leaves[previous]);
        lower.reserve(upper.used_bytes());
        for (index, point) in points.into_iter().enumerate() {
            let (member, score) = upper.entry(index);
            lower.insert(lower.len(), point, member, score);
        }
        self.lanes.remove_tower(path);
    }

    fn unlink(&mut self, id: Id) -> Leaf {
        let leaf = self.leaves.take(id);
        self.leaves[leaf.previous].next = leaf.next;
        self.leaves[leaf.next].previous = leaf.previous;
        leaf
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

/// The shortest bytes that, with the score of `upper`, are above `lower` and not above `upper`.
fn fence_between(lower: (&[u8], f64), upper: (&[u8], f64)) -> Box<[u8]> {
    if lower.1 < upper.1 {
        return Box::default();
    }
    let common = lower.0.iter().zip(upper.0).take_while(|(a, b)| a == b).count();
    upper.0[..=common].into()
}
