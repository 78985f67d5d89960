//! Walking a listpack from either end.

use super::entry;
use crate::collections::element::Element;

/// The elements between two offsets.
#[derive(Clone, Default)]
pub struct Iter<'a> {
    rest: &'a [u8],
    offset: usize,
}

impl<'a> Iter<'a> {
    /// `rest` is whole entries, the first of them at `offset` in its listpack.
    #[inline]
    pub(super) fn new(rest: &'a [u8], offset: usize) -> Self {
        Self { rest, offset }
    }

    /// The offset of the element that `next` would give.
    #[inline]
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The offset of the element that `next_back` gave last.
    #[inline]
    pub fn back_offset(&self) -> usize {
        self.offset + self.rest.len()
    }

    /// Pairs each element with its offset.
    #[inline]
    pub fn with_offsets(self) -> WithOffsets<'a> {
        WithOffsets(self)
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Element<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Element<'a>> {
        if self.rest.is_empty() {
            return None;
        }
        let (first, rest) = self.rest.split_at(entry::size_at(self.rest, 0));
        self.rest = rest;
        self.offset += first.len();
        Some(entry::read(first))
    }
}

impl<'a> DoubleEndedIterator for Iter<'a> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Element<'a>> {
        let end = self.rest.len();
        if end == 0 {
            return None;
        }
        let (rest, last) = self.rest.split_at(end - entry::size_before(self.rest, end));
        self.rest = rest;
        Some(entry::read(last))
    }
}

/// Elements, each with the offset at which it starts.
#[derive(Clone)]
pub struct WithOffsets<'a>(Iter<'a>);

impl<'a> Iterator for WithOffsets<'a> {
    type Item = (usize, Element<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.offset, self.0.next()?))
    }
}

impl DoubleEndedIterator for WithOffsets<'_> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Self::Item> {
        let element = self.0.next_back()?;
        Some((self.0.back_offset(), element))
    }
}
