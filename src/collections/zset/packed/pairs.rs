//! Walking a small sorted set from either end.

use std::ops::Range;

use super::encoding;
use crate::collections::zset::Scored;

/// The members whose slots and bodies lie in these ranges of a block.
pub struct Pairs<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) width: usize,
    pub(super) slots: Range<usize>,
    pub(super) bodies: Range<usize>,
}

impl<'a> Pairs<'a> {
    #[inline(always)]
    fn read(&self, slot: usize, body: usize, size: usize, head: u8) -> Scored<'a> {
        let score = encoding::read_score(self.bytes, slot + 1, self.width);
        (encoding::read_body(self.bytes, body, size, head), score)
    }
}

impl<'a> Iterator for Pairs<'a> {
    type Item = Scored<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Scored<'a>> {
        if self.slots.is_empty() {
            return None;
        }
        let (slot, body) = (self.slots.start, self.bodies.start);
        let head = self.bytes[slot];
        let size = encoding::size_at(self.bytes, body, head);
        (self.slots.start, self.bodies.start) = (slot + 1 + self.width, body + size);
        Some(self.read(slot, body, size, head))
    }
}

impl<'a> DoubleEndedIterator for Pairs<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Scored<'a>> {
        if self.slots.is_empty() {
            return None;
        }
        self.slots.end -= 1 + self.width;
        let head = self.bytes[self.slots.end];
        let size = encoding::size_before(self.bytes, self.bodies.end, head);
        self.bodies.end -= size;
        Some(self.read(self.slots.end, self.bodies.end, size, head))
    }
}
