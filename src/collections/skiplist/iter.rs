//! A walk along the bottom level.

use std::ops::Range;

use super::Skiplist;
use super::leaf::{Leaf, Offset};

/// For more entries than this it is cheaper to ask for all of a leaf.
const MAX_PREFETCHED_SINGLY: usize = 16;

/// Members and scores of consecutive ranks, in either direction.
pub struct Iter<'a> {
    list: &'a Skiplist,
    leaf: &'a Leaf,
    /// What is still wanted of `leaf`.
    offsets: &'a [Offset],
    /// The entries wanted of the leaves after it.
    beyond: usize,
    reverse: bool,
}

impl<'a> Iter<'a> {
    pub(super) fn new(list: &'a Skiplist, ranks: Range<usize>, reverse: bool) -> Self {
        let rank = if reverse { ranks.end.wrapping_sub(1) } else { ranks.start };
        let found = (!ranks.is_empty() && rank > 0).then(|| list.lanes.find_rank(rank));
        let (id, index) = found.map_or((list.first, 0), |(path, index)| (path.leaf, index));
        let leaf = &list.leaves[id];
        let mut iter = Self { list, leaf, offsets: &[], beyond: ranks.len(), reverse };
        if !ranks.is_empty() {
            iter.enter(if reverse { &leaf.order()[..=index] } else { &leaf.order()[index..] });
        }
        iter
    }

    fn neighbour(&self) -> &'a Leaf {
        &self.list.leaves[if self.reverse { self.leaf.previous } else { self.leaf.next }]
    }

    fn enter(&mut self, offsets: &'a [Offset]) {
        let wanted = offsets.len().min(self.beyond);
        self.beyond -= wanted;
        self.offsets =
            if self.reverse { &offsets[offsets.len() - wanted..] } else { &offsets[..wanted] };
        if wanted > MAX_PREFETCHED_SINGLY {
            self.leaf.prefetch_records(0);
        } else {
            self.offsets.iter().for_each(|&offset| self.leaf.prefetch_record(offset));
        }
        if self.beyond > 0 {
            self.neighbour().prefetch();
        }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = (&'a [u8], f64);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.offsets.is_empty() && self.beyond > 0 {
            self.leaf = self.neighbour();
            self.enter(self.leaf.order());
        }
        let &offset = match self.reverse {
            true => self.offsets.split_off_last(),
            false => self.offsets.split_off_first(),
        }?;
        Some((self.leaf.member(offset), self.leaf.score(offset)))
    }
}
