//! Keeping the leaves well filled: sharing, splitting and merging.

use super::lanes::Path;
use super::leaf::{Entry, Leaf, MAX_ENTRIES, fence_between};
use super::{FIRST_LEAF, Skiplist};

/// A full leaf shares with a neighbour that has this much room. Splitting alone would leave the
/// average leaf a third empty.
const MIN_SHARED_ROOM: usize = 6;
/// A leaf with fewer entries tries to merge with a neighbour.
const MIN_ENTRIES: usize = MAX_ENTRIES * 3 / 8;
/// A merge leaves room, so that it is not undone by the next insert.
const MAX_MERGED_ENTRIES: usize = MAX_ENTRIES * 7 / 8;
/// The leaves are renumbered once only one slot in this many is in use.
const SPARSE_RATIO: usize = 16;

impl Skiplist {
    /// Adds an entry that belongs at `index` in a full leaf.
    #[cold]
    pub(super) fn overflow(&mut self, path: Path, index: usize, entry: Entry) {
        let Leaf { previous, next, .. } = self.leaves[path.leaf];
        let has_room = |id| self.leaves[id].entries.len() + MIN_SHARED_ROOM <= MAX_ENTRIES;
        if next == FIRST_LEAF && index == MAX_ENTRIES {
            // Entries that arrive in order leave full leaves behind them.
            let mut last = self.leaves[path.leaf].split_off(MAX_ENTRIES);
            last.entries.push(entry);
            self.len += 1;
            self.lanes.resize(&path, 1);
            return self.link_after(path, last);
        } else if next != FIRST_LEAF && has_room(next) {
            self.even_out(&path, &self.path_after(&path));
        } else if path.leaf != FIRST_LEAF && has_room(previous) {
            self.even_out(&self.lanes.find_rank(self.lanes.rank(&path) - 1).0, &path);
        } else {
            let upper = self.leaves[path.leaf].split_off(MAX_ENTRIES / 2);
            self.link_after(path, upper);
        }
        self.insert_in(self.find_key(entry.score, entry.member.bytes()), entry);
    }

    /// The way to the leaf that follows the one at `path`, which is not the last.
    fn path_after(&self, path: &Path) -> Path {
        self.lanes.find_rank(self.lanes.rank(path) + self.leaves[path.leaf].entries.len()).0
    }

    /// Moves entries between two neighbours until they have equally many.
    fn even_out(&mut self, lower_path: &Path, upper_path: &Path) {
        let mut lower = std::mem::take(&mut self.leaves[lower_path.leaf].entries);
        let Leaf { entries: upper, fence, .. } = &mut self.leaves[upper_path.leaf];
        let (before, after) = (lower.len(), (lower.len() + upper.len()) / 2);
        if after < before {
            upper.splice(..0, lower.drain(after..));
        } else {
            lower.extend(upper.drain(..after - before));
        }
        *fence = fence_between(&lower[after - 1], &upper[0]);
        self.lanes.set_fence_score(upper_path, upper[0].score);
        self.lanes.resize(lower_path, after as isize - before as isize);
        self.lanes.resize(upper_path, before as isize - after as isize);
        self.leaves[lower_path.leaf].entries = lower;
    }

    /// Links in a leaf whose entries are so far counted with those of the leaf at `path`.
    fn link_after(&mut self, path: Path, mut leaf: Leaf) {
        let lower = &self.leaves[path.leaf];
        let (score, span, next) = (leaf.entries[0].score, leaf.entries.len(), lower.next);
        leaf.fence = fence_between(&lower.entries[lower.entries.len() - 1], &leaf.entries[0]);
        (leaf.previous, leaf.next) = (path.leaf, next);
        let id = self.leaves.add(leaf);
        self.leaves[path.leaf].next = id;
        self.leaves[next].previous = id;
        self.lanes.add_tower(path, id, score, span);
    }

    /// Accounts for entries taken from a leaf. True if leaves merged, which outdates all paths.
    pub(super) fn settle(&mut self, path: &Path, taken: usize) -> bool {
        self.len -= taken;
        self.lanes.resize(path, -(taken as isize));
        let leaf = &self.leaves[path.leaf];
        let (len, previous, next) = (leaf.entries.len(), leaf.previous, leaf.next);
        if len >= MIN_ENTRIES {
            return false;
        }
        let fits = |id| len == 0 || len + self.leaves[id].entries.len() <= MAX_MERGED_ENTRIES;
        if path.leaf != FIRST_LEAF && fits(previous) {
            self.merge_into_previous(path);
        } else if next != FIRST_LEAF && fits(next) {
            self.merge_into_previous(&self.path_after(path));
        } else {
            return false;
        }
        if self.leaves.len() * SPARSE_RATIO < self.leaves.slots() {
            self.renumber();
        }
        true
    }

    fn merge_into_previous(&mut self, path: &Path) {
        let Leaf { entries, previous, next, .. } = self.leaves.take(path.leaf);
        self.leaves[previous].entries.extend(entries);
        self.leaves[previous].next = next;
        self.leaves[next].previous = previous;
        self.lanes.remove_tower(path);
    }

    /// Moves the leaves to new arenas to free the vacant slots. Their entries stay in place.
    #[cold]
    fn renumber(&mut self) {
        let mut old = std::mem::take(self);
        let mut id = FIRST_LEAF;
        for _ in 0..old.leaves.len() {
            let leaf = std::mem::take(&mut old.leaves[id]);
            let (path, next) = (self.lanes.find_last(), leaf.next);
            self.lanes.resize(&path, leaf.entries.len() as isize);
            match id {
                FIRST_LEAF => self.leaves[FIRST_LEAF].entries = leaf.entries,
                _ => self.link_after(path, leaf),
            }
            id = next;
        }
        self.len = old.len;
    }
}
