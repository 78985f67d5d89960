//! Operations on one listpack that work from either end.

use std::ops::ControlFlow;

use crate::collections::element::Element;
use crate::collections::listpack::Listpack;

/// An end of a list. Commands call the head `LEFT` and the tail `RIGHT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Head,
    Tail,
}

/// A search for the elements equal to `needle`, among the `max_len` nearest to an end.
pub struct Search<'a, F> {
    pub needle: Element<'a>,
    pub from: End,
    pub max_len: usize,
    pub seen: usize,
    /// It is told each match's distance from the end, and says whether to go on.
    pub found: F,
}

impl<F: FnMut(usize) -> bool> Search<'_, F> {
    #[inline(always)]
    pub fn look_at(&mut self, element: Element<'_>) -> ControlFlow<()> {
        let goes_on =
            self.seen < self.max_len && (element != self.needle || (self.found)(self.seen));
        self.seen += 1;
        if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}

impl End {
    #[inline(always)]
    pub fn push(self, pack: &mut Listpack, element: Element<'_>) {
        pack.push(self == Self::Head, element);
    }

    #[inline(always)]
    pub fn pop<R>(self, pack: &mut Listpack, read: impl FnOnce(Element<'_>) -> R) -> Option<R> {
        pack.pop(self == Self::Head, read)
    }

    /// Deletes the `count` entries nearest this end.
    pub fn discard(self, pack: &mut Listpack, count: usize) {
        let offsets = match self {
            Self::Head => 0..pack.seek(count),
            Self::Tail => pack.seek(pack.len() - count)..pack.byte_len(),
        };
        pack.delete_between(offsets, count);
    }

    /// Takes the next item from this end of `items`.
    #[inline(always)]
    pub fn next<I: DoubleEndedIterator>(self, items: &mut I) -> Option<I::Item> {
        match self {
            Self::Head => items.next(),
            Self::Tail => items.next_back(),
        }
    }

    #[inline]
    pub fn scan<B>(
        self,
        pack: &Listpack,
        visit: impl FnMut(Element<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match self {
            Self::Head => pack.iter().try_for_each(visit),
            Self::Tail => pack.iter().rev().try_for_each(visit),
        }
    }

    /// Deletes the `limit` entries equal to `needle` that are nearest this end, or all if there
    /// are fewer, and returns their number.
    pub fn remove(self, pack: &mut Listpack, needle: Element<'_>, limit: usize) -> usize {
        let (mut removed, size) = (0, Listpack::entry_bytes(needle));
        let mut unseen = 0..pack.byte_len();
        while removed < limit {
            let mut hits = pack
                .iter_between(unseen.clone())
                .with_offsets()
                .filter(|(_, element)| *element == needle);
            let Some((offset, _)) = self.next(&mut hits) else { break };
            pack.delete_between(offset..offset + size, 1);
            unseen = if self == Self::Head { offset..pack.byte_len() } else { 0..offset };
            removed += 1;
        }
        removed
    }
}
