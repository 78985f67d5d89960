//! A set of a chunk's pages.

use std::cell::Cell;
use std::ops::Range;

use super::chunk::PAGES;

#[derive(Clone, Default)]
pub struct Bitmap([Cell<u64>; PAGES / 64]);

impl Bitmap {
    /// Adds or removes pages, and returns how many of them were in the set before.
    pub fn set(&self, pages: &Range<usize>, on: bool) -> usize {
        let mut before = 0;
        for index in pages.start / 64..pages.end.div_ceil(64) {
            let from = pages.start.saturating_sub(index * 64);
            let spared = (index * 64 + 64).saturating_sub(pages.end);
            let (mask, word) = (u64::MAX << from & u64::MAX >> spared, self.0[index].get());
            before += (word & mask).count_ones() as usize;
            self.0[index].set(if on { word | mask } else { word & !mask });
        }
        before
    }

    /// The first page from `start` on that is in the set (if `on`) or out of it, or else the end.
    pub fn next(&self, start: usize, on: bool) -> usize {
        let mut mask = u64::MAX << (start % 64);
        for index in start / 64..self.0.len() {
            let word = if on { self.0[index].get() } else { !self.0[index].get() } & mask;
            if word != 0 {
                return index * 64 + word.trailing_zeros() as usize;
            }
            mask = u64::MAX;
        }
        PAGES
    }

    /// The stretches of consecutive pages, ascending.
    pub fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = self.next(end, true);
            end = self.next(start, false);
            (start < end).then_some(start..end)
        })
    }

    pub fn without(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|index| Cell::new(self.0[index].get() & !other.0[index].get())))
    }
}
