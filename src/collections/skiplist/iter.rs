//! A walk along the bottom level.

use std::ops::Range;

use super::leaf::{Entry, Leaf};
use super::{FIRST_LEAF, Skiplist};

/// How many members ahead of the reader are being loaded.
const LOOKAHEAD_ENTRIES: usize = 12;

/// Members and scores of consecutive ranks, in either direction.
pub struct Iter<'a> {
    list: &'a Skiplist,
    leaf: &'a Leaf,
    /// What is still wanted of `leaf`.
    entries: &'a [Entry],
    /// The entries wanted of the leaves after it.
    beyond: usize,
    reverse: bool,
}

impl<'a> Iter<'a> {
    pub(super) fn new(list: &'a Skiplist, ranks: Range<usize>, reverse: bool) -> Self {
        let leaf = &list.leaves[FIRST_LEAF];
        let mut iter = Self { list, leaf, entries: &[], beyond: ranks.len(), reverse };
        if !ranks.is_empty() {
            let (path, index) =
                list.lanes.find_rank(if reverse { ranks.end - 1 } else { ranks.start });
            iter.leaf = &list.leaves[path.leaf];
            let entries = &iter.leaf.entries;
            iter.enter(if reverse { &entries[..=index] } else { &entries[index..] });
        }
        iter
    }

    fn enter(&mut self, entries: &'a [Entry]) {
        let wanted = entries.len().min(self.beyond);
        self.beyond -= wanted;
        self.entries =
            if self.reverse { &entries[entries.len() - wanted..] } else { &entries[..wanted] };
        (0..wanted.min(LOOKAHEAD_ENTRIES)).for_each(|distance| self.prefetch(distance));
    }

    #[inline]
    fn prefetch(&self, distance: usize) {
        let index =
            if self.reverse { self.entries.len().wrapping_sub(distance + 1) } else { distance };
        if let Some(entry) = self.entries.get(index) {
            entry.member.prefetch();
        }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = (&'a [u8], f64);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.entries.is_empty() && self.beyond > 0 {
            let neighbour = if self.reverse { self.leaf.previous } else { self.leaf.next };
            self.leaf = &self.list.leaves[neighbour];
            self.enter(&self.leaf.entries);
        }
        self.prefetch(LOOKAHEAD_ENTRIES);
        let entry = match self.reverse {
            true => self.entries.split_off_last(),
            false => self.entries.split_off_first(),
        }?;
        Some((entry.member.bytes(), entry.score))
    }
}
