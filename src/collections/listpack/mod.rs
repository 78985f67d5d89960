//! A sequence of strings and integers packed into one allocation.
//!
//! Entries are addressed by byte offset: the first is at 0 and [`Listpack::byte_len`] is the end.
//! An edit leaves the offsets up to its own valid. Elements come back exactly as they went in, so
//! pass text through [`Element::pack`] (to store it and to find it), and raw bytes as they are.

mod buffer;
mod entry;
mod iter;
#[cfg(test)]
pub(super) mod tests;

use std::ops::Range;

use self::buffer::Buffer;
pub use self::iter::Iter;
use super::element::Element;
use crate::base::cpu::prefetch;
use crate::base::memory::Mover;

const CACHE_LINE_BYTES: usize = 64;
/// Past this many lines the processor's own prefetcher has caught up.
const MAX_PREFETCH_LINES: usize = 8;

/// One word, with a niche. An empty listpack that never held anything has no allocation.
#[derive(Clone, Default)]
pub struct Listpack(Buffer);

impl Listpack {
    /// What an allocation under 64 KB holds besides the entries.
    pub const HEADER_BYTES: usize = buffer::NARROW_HEADER_BYTES;

    pub const fn new() -> Self {
        Self(Buffer::new())
    }

    /// An empty listpack that takes `room_bytes` of pushes at one end without moving.
    pub fn with_room(room_bytes: usize, at_front: bool) -> Self {
        Self(Buffer::with_room(room_bytes, at_front))
    }

    /// Rebuilds a listpack of `len` entries from what [`Listpack::as_bytes`] gave.
    pub fn from_bytes(bytes: &[u8], len: usize) -> Self {
        Self(Buffer::copy_of(bytes, len))
    }

    /// The encoded entries. The format is private to this process.
    #[inline(always)]
    pub fn as_bytes(&self) -> &[u8] {
        self.0.bytes()
    }

    /// The bytes that `element` takes as an entry.
    #[inline(always)]
    pub fn entry_bytes(element: Element<'_>) -> usize {
        entry::size_of(element)
    }

    /// Decodes exactly one entry.
    #[inline(always)]
    pub fn read_entry(bytes: &[u8]) -> Element<'_> {
        entry::read(bytes)
    }

    /// The number of entries.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The size of the entries, which is also the offset of the end.
    #[inline(always)]
    pub fn byte_len(&self) -> usize {
        self.as_bytes().len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.capacity()
    }

    /// Prepares for a scan from the front, in the steps of `Collection::prefetch`.
    #[inline]
    pub fn prefetch(&self, step: u8) {
        if step == 0 {
            prefetch(self.0.address());
            prefetch(self.0.address().wrapping_add(CACHE_LINE_BYTES));
        } else {
            let lines = self.as_bytes().chunks(CACHE_LINE_BYTES).take(MAX_PREFETCH_LINES);
            lines.for_each(|line| prefetch(line.as_ptr()));
            prefetch(self.as_bytes().as_ptr_range().end);
        }
    }

    /// Prepares for a push or a pop at either end, in the same steps.
    #[inline]
    pub fn prefetch_ends(&self, step: u8) {
        if step == 0 {
            return prefetch(self.0.address());
        }
        let Range { start, end } = self.as_bytes().as_ptr_range();
        prefetch(start);
        prefetch(start.wrapping_add(CACHE_LINE_BYTES));
        prefetch(end.wrapping_sub(CACHE_LINE_BYTES / 2));
        prefetch(end.wrapping_add(CACHE_LINE_BYTES / 2));
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter::new(self.as_bytes(), 0)
    }

    #[inline]
    pub fn iter_from(&self, offset: usize) -> Iter<'_> {
        Iter::new(&self.as_bytes()[offset..], offset)
    }

    #[inline]
    pub fn iter_between(&self, offsets: Range<usize>) -> Iter<'_> {
        Iter::new(&self.as_bytes()[offsets.clone()], offsets.start)
    }

    /// Visits the elements at these indexes, which must exist.
    #[inline]
    pub fn for_each_in(&self, indexes: Range<usize>, visit: impl FnMut(Element<'_>)) {
        self.iter_from(self.seek(indexes.start)).take(indexes.len()).for_each(visit);
    }

    /// The element that starts at `offset`.
    #[inline(always)]
    pub fn get(&self, offset: usize) -> Element<'_> {
        entry::read(&self.as_bytes()[offset..self.next(offset)])
    }

    #[inline]
    pub fn first(&self) -> Option<Element<'_>> {
        self.iter().next()
    }

    #[inline]
    pub fn last(&self) -> Option<Element<'_>> {
        self.iter().next_back()
    }

    /// The offset after the entry at `offset`; after the last entry, that is the end.
    #[inline(always)]
    pub fn next(&self, offset: usize) -> usize {
        offset + entry::size_at(self.as_bytes(), offset)
    }

    /// The offset `count` entries after `offset`. There must be that many.
    #[inline]
    pub fn skip(&self, offset: usize, count: usize) -> usize {
        entry::skip_forward(self.as_bytes(), offset, count)
    }

    /// The offset of entry `index`, walking from the nearer end. Index `len` gives the end.
    #[inline]
    pub fn seek(&self, index: usize) -> usize {
        let (bytes, from_end) = (self.as_bytes(), self.len() - index);
        if index <= from_end {
            entry::skip_forward(bytes, 0, index)
        } else {
            entry::skip_backward(bytes, bytes.len(), from_end)
        }
    }

    /// The offset of the first entry equal to `needle`.
    #[inline]
    pub fn find(&self, needle: Element<'_>) -> Option<usize> {
        entry::find(self.as_bytes(), needle)
    }

    /// Replaces the `removed` entries that span `offsets` with `elements`, in one move.
    #[inline(always)]
    pub fn splice(&mut self, offsets: Range<usize>, removed: usize, elements: &[Element<'_>]) {
        self.splice_iter(offsets, removed, elements.iter().copied());
    }

    /// As [`Listpack::splice`]. It walks `elements` twice.
    #[inline(always)]
    pub fn splice_iter<'a>(
        &mut self,
        offsets: Range<usize>,
        removed: usize,
        elements: impl Iterator<Item = Element<'a>> + Clone,
    ) {
        let tally = |(count, bytes), element| (count + 1, bytes + entry::size_of(element));
        let (count, gap_bytes) = elements.clone().fold((self.len() - removed, 0), tally);
        let mut gap = self.0.splice(offsets, gap_bytes, count);
        for element in elements {
            let (out, rest) = gap.split_at_mut(entry::size_of(element));
            entry::write(element, out);
            gap = rest;
        }
    }

    /// Inserts before the entry at `offset`, or at the end.
    #[inline]
    pub fn insert(&mut self, offset: usize, element: Element<'_>) {
        entry::write(
            element,
            self.0.splice(offset..offset, entry::size_of(element), self.len() + 1),
        );
    }

    /// Nothing moves if the new entry has the size of the old.
    #[inline]
    pub fn replace(&mut self, offset: usize, element: Element<'_>) {
        self.splice(offset..self.next(offset), 1, &[element]);
    }

    /// Deletes `count` entries from `offset`, where the entry after them then starts.
    #[inline]
    pub fn delete(&mut self, offset: usize, count: usize) {
        self.delete_between(offset..self.skip(offset, count), count);
    }

    /// Deletes the `count` entries that span `offsets`.
    #[inline]
    pub fn delete_between(&mut self, offsets: Range<usize>, count: usize) {
        self.0.splice(offsets, 0, self.len() - count);
    }

    /// Appends with at most one allocation. It walks `elements` twice.
    pub fn extend<'a>(&mut self, elements: impl IntoIterator<Item = Element<'a>, IntoIter: Clone>) {
        self.splice_iter(self.byte_len()..self.byte_len(), 0, elements.into_iter());
    }

    /// Appends a copy of every entry of `other`.
    pub fn append(&mut self, other: &Self) {
        let (end, count) = (self.byte_len(), self.len() + other.len());
        self.0.splice(end..end, other.byte_len(), count).copy_from_slice(other.as_bytes());
    }

    /// Removes and returns the entries from `index` on.
    pub fn split_off(&mut self, index: usize) -> Self {
        let (offset, count) = (self.seek(index), self.len() - index);
        let tail = Self::from_bytes(&self.as_bytes()[offset..], count);
        self.delete_between(offset..self.byte_len(), count);
        self.shrink_to_fit();
        tail
    }

    #[inline(always)]
    pub fn push(&mut self, at_front: bool, element: Element<'_>) {
        entry::write(element, self.0.push(at_front, entry::size_of(element)));
    }

    #[inline]
    pub fn push_back(&mut self, element: Element<'_>) {
        self.push(false, element);
    }

    /// Shows the first or the last element to `read`, then deletes it.
    #[inline(always)]
    pub fn pop<R>(&mut self, at_front: bool, read: impl FnOnce(Element<'_>) -> R) -> Option<R> {
        let entry = match self.as_bytes() {
            [] => return None,
            bytes if at_front => &bytes[..entry::size_at(bytes, 0)],
            bytes => &bytes[bytes.len() - entry::size_before(bytes, bytes.len())..],
        };
        let (size, result) = (entry.len(), read(entry::read(entry)));
        self.0.pop(at_front, size);
        Some(result)
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        self.0.relocate(mover);
    }

    /// Gives back spare room. Deleting does so by itself once three quarters are unused.
    pub fn shrink_to_fit(&mut self) {
        self.0.shrink_to_fit();
    }
}

impl std::fmt::Debug for Listpack {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_list().entries(self.iter()).finish()
    }
}
