//! The list type: one listpack while it is small, then a quicklist.
//!
//! Text goes in as bytes and is packed here, so equal text always has equal entries.

#[cfg(test)]
mod tests;

use std::ops::{ControlFlow, Range};

use super::Collection;
use super::element::Element;
use super::listpack::Listpack;
pub use super::quicklist::{End, Limits};
use super::quicklist::{Frozen, Quicklist, Search};
use crate::base::cpu::prefetch;
use crate::base::memory::Mover;

#[derive(Clone, Default)]
pub struct List(Encoding);

#[derive(Clone)]
enum Encoding {
    Packed(Listpack),
    Quick(Box<Quicklist>),
}

use Encoding::{Packed, Quick};

impl Default for Encoding {
    fn default() -> Self {
        Packed(Listpack::new())
    }
}

impl Collection for List {
    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Packed(pack) => pack.len(),
            Quick(quick) => quick.len(),
        }
    }

    fn encoding(&self) -> &'static str {
        match self.0 {
            Packed(_) => "listpack",
            Quick(_) => "quicklist",
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Packed(pack) => pack.heap_bytes(),
            Quick(quick) => quick.heap_bytes(),
        }
    }

    #[inline]
    fn prefetch(&self, _member: Option<&[u8]>, step: u8) {
        match &self.0 {
            Packed(pack) => pack.prefetch_ends(step),
            Quick(quick) => prefetch(&raw const **quick),
        }
    }
}

impl List {
    /// Shows element `index` to `read`, if there is one.
    #[inline]
    pub fn get<R>(&self, index: usize, read: impl FnOnce(Element<'_>) -> R) -> Option<R> {
        let (mut read, mut result) = (Some(read), None);
        self.for_each_in(index..index.saturating_add(1), |element| {
            result = read.take().map(|read| read(element))
        });
        result
    }

    /// Shows the element at `end` to `read`, if there is one.
    #[inline]
    pub fn peek<R>(&self, end: End, mut read: impl FnMut(Element<'_>) -> R) -> Option<R> {
        self.scan(end, |element| ControlFlow::Break(read(element))).break_value()
    }

    /// Visits every element from head to tail.
    pub fn for_each(&self, visit: impl FnMut(Element<'_>)) {
        self.for_each_in(0..self.len(), visit);
    }

    /// Visits those of `indexes` that exist, in order.
    #[inline]
    pub fn for_each_in(&self, indexes: Range<usize>, visit: impl FnMut(Element<'_>)) {
        let end = indexes.end.min(self.len());
        let indexes = indexes.start.min(end)..end;
        match &self.0 {
            Packed(pack) => pack.for_each_in(indexes, visit),
            Quick(quick) => quick.for_each_in(indexes, visit),
        }
    }

    /// Visits the elements from one end until `visit` breaks.
    #[inline]
    pub fn scan<B>(
        &self,
        from: End,
        visit: impl FnMut(Element<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match &self.0 {
            Packed(pack) => from.scan(pack, visit),
            Quick(quick) => quick.scan(from, visit),
        }
    }

    /// One step of compaction. The cursor 0 starts and ends it.
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        match &mut self.0 {
            Packed(pack) => {
                pack.relocate(mover);
                0
            }
            Quick(quick) => {
                mover.boxed(quick);
                quick.relocate(cursor as usize, mover) as u64
            }
        }
    }

    /// A cheap copy for reading, unless this is a listpack.
    pub fn freeze(&mut self) -> Option<Frozen> {
        let Quick(quick) = &mut self.0 else { return None };
        Some(quick.freeze())
    }

    /// Gives `found` the index of each element equal to `text`, among the `max_len` nearest to an
    /// end, for as long as it returns true.
    pub fn search(
        &self,
        from: End,
        text: &[u8],
        max_len: usize,
        mut found: impl FnMut(usize) -> bool,
    ) {
        let found = |seen| found(if from == End::Head { seen } else { self.len() - 1 - seen });
        let mut search = Search { needle: Element::pack(text), from, max_len, seen: 0, found };
        match &self.0 {
            Packed(pack) => _ = from.scan(pack, |element| search.look_at(element)),
            Quick(quick) => quick.search(&mut search),
        }
    }

    /// The index of the first element equal to `text`.
    pub fn position(&self, text: &[u8]) -> Option<usize> {
        let mut first = None;
        self.search(End::Head, text, usize::MAX, |index| {
            first = Some(index);
            false
        });
        first
    }

    /// Converts to a quicklist if `entries` more, with `text_bytes` of text, would pass the limits.
    #[inline]
    pub fn make_room(&mut self, entries: usize, text_bytes: usize, limits: Limits) {
        if let Packed(pack) = &mut self.0
            && !limits.stays_packed(pack, entries, text_bytes)
        {
            self.0 = Quick(Box::new(std::mem::take(pack).into()));
        }
    }

    #[inline]
    fn repack_if_small(&mut self, limits: Limits) {
        if let Quick(quick) = &mut self.0
            && let Some(pack) = quick.take_if_small(limits)
        {
            self.0 = Packed(pack);
        }
    }

    #[inline]
    pub fn push(&mut self, end: End, text: &[u8], limits: Limits) {
        self.make_room(1, text.len(), limits);
        match &mut self.0 {
            Packed(pack) => end.push(pack, Element::pack(text)),
            Quick(quick) => quick.push(end, Element::pack(text), limits),
        }
    }

    /// Pushes each of `texts` in turn. A list that stays small allocates at most once.
    pub fn push_all<'a>(
        &mut self,
        end: End,
        texts: impl DoubleEndedIterator<Item = &'a [u8]> + Clone,
        limits: Limits,
    ) {
        let (entries, text_bytes) =
            texts.clone().fold((0, 0), |(entries, bytes), text| (entries + 1, bytes + text.len()));
        self.make_room(entries, text_bytes, limits);
        let elements = texts.map(Element::pack);
        match (&mut self.0, end) {
            (Packed(pack), End::Head) => pack.splice_iter(0..0, 0, elements.rev()),
            (Packed(pack), End::Tail) => pack.extend(elements),
            (Quick(quick), _) => elements.for_each(|element| quick.push(end, element, limits)),
        }
    }

    /// Appends an element that is already decoded, as from a file.
    #[inline]
    pub fn append(&mut self, element: Element<'_>, limits: Limits) {
        element.with_bytes(|text| self.push(End::Tail, text, limits));
    }

    /// Shows the element at `end` to `read`, then deletes it.
    #[inline]
    pub fn pop<R>(
        &mut self,
        end: End,
        limits: Limits,
        read: impl FnOnce(Element<'_>) -> R,
    ) -> Option<R> {
        let result = match &mut self.0 {
            Packed(pack) => return end.pop(pack, read),
            Quick(quick) => quick.pop(end, limits, read),
        };
        self.repack_if_small(limits);
        result
    }

    /// Shows `visit` up to `count` elements, starting from `end`, then deletes them.
    pub fn pop_many(
        &mut self,
        end: End,
        count: usize,
        limits: Limits,
        mut visit: impl FnMut(Element<'_>),
    ) {
        let (len, mut shown) = (self.len(), 0);
        let _ = self.scan(end, |element| {
            if shown == count {
                return ControlFlow::Break(());
            }
            shown += 1;
            visit(element);
            ControlFlow::Continue(())
        });
        self.keep(if end == End::Head { shown..len } else { 0..len - shown }, limits);
    }

    /// Deletes every element outside `indexes`, which must be within the list.
    pub fn keep(&mut self, indexes: Range<usize>, limits: Limits) {
        for (end, count) in [(End::Head, indexes.start), (End::Tail, self.len() - indexes.end)] {
            match &mut self.0 {
                _ if count == 0 => {}
                Packed(pack) => end.discard(pack, count),
                Quick(quick) => quick.discard(end, count, limits),
            }
        }
        self.repack_if_small(limits);
    }

    /// Inserts before element `index`, which may be the length but no more.
    pub fn insert(&mut self, index: usize, text: &[u8], limits: Limits) {
        self.make_room(1, text.len(), limits);
        match &mut self.0 {
            Packed(pack) => pack.insert(pack.seek(index), Element::pack(text)),
            Quick(quick) => quick.insert(index, Element::pack(text), limits),
        }
    }

    /// Overwrites element `index`, which must exist.
    pub fn replace(&mut self, index: usize, text: &[u8], limits: Limits) {
        self.make_room(1, text.len(), limits);
        match &mut self.0 {
            Packed(pack) => pack.replace(pack.seek(index), Element::pack(text)),
            Quick(quick) => quick.replace(index, Element::pack(text), limits),
        }
        self.repack_if_small(limits);
    }

    /// Deletes up to `limit` elements equal to `text`, nearest `from` first, and counts them.
    pub fn remove(&mut self, from: End, text: &[u8], limit: usize, limits: Limits) -> usize {
        let removed = match &mut self.0 {
            Packed(pack) => from.remove(pack, Element::pack(text), limit),
            Quick(quick) => quick.remove(from, Element::pack(text), limit, limits),
        };
        if removed > 0 {
            self.repack_if_small(limits);
        }
        removed
    }
}
