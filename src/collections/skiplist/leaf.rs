//! A block of the bottom level, which holds its members and scores itself.
//!
//! The records lie end to end, grouped by a few bits of their member's hash, so that a lookup
//! knows which cache lines it wants before it reads any. A list of offsets puts them in order.

use std::ops::Range;

use super::arena::Id;
use super::index::Point;
use super::long::LongMembers;
use super::{Cut, record};
use crate::base::cpu::{prefetch, prefetch_all};
use crate::base::memory::Mover;

pub const MAX_ENTRIES: usize = 80;
/// An entry counts as at least this many bytes, so one measure says how full a leaf is.
const MIN_ENTRY_LOAD: usize = 26;
pub const MAX_LOAD: usize = MAX_ENTRIES * MIN_ENTRY_LOAD;
const GROUPS: usize = 16;
const GROWTH_BYTES: usize = 64;
const MAX_SPARE_BYTES: usize = 256;
const UNUSED: Offset = -1;

/// Signed, because those are the numbers that every processor compares eight at a time.
pub type Offset = i16;

/// Only an empty skiplist has an empty leaf, and none stays full. What a lookup reads comes first.
#[derive(Clone)]
#[repr(C)]
pub struct Leaf {
    /// At least [`record::PADDING_BYTES`] are spare, unless there are none at all.
    records: Box<[u8]>,
    group_ends: [Offset; GROUPS],
    len: usize,
    /// The bottom level is a ring: the first leaf's `previous` is the last leaf.
    pub previous: Id,
    pub next: Id,
    order: [Offset; MAX_ENTRIES],
    long: Option<Box<LongMembers>>,
    /// With the score in the leaf's links, a key that is above every entry of the previous leaf
    /// and above none of this one. It is not a member, so removals leave it valid.
    pub fence: Box<[u8]>,
}

impl Default for Leaf {
    fn default() -> Self {
        Self {
            records: Box::default(),
            group_ends: [0; GROUPS],
            len: 0,
            previous: 0,
            next: 0,
            order: [UNUSED; MAX_ENTRIES],
            long: None,
            fence: Box::default(),
        }
    }
}

#[inline(always)]
fn group_of(point: Point) -> usize {
    (point >> 8) as usize % GROUPS
}

/// Adds `change` to the offsets that are past `offset`.
#[inline(always)]
fn shift_after<const N: usize>(offsets: &mut [Offset; N], offset: Offset, change: Offset) {
    offsets.iter_mut().for_each(|other| *other += if *other > offset { change } else { 0 });
}

impl Leaf {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn used_bytes(&self) -> usize {
        self.group_ends[GROUPS - 1] as usize
    }

    #[inline(always)]
    pub fn load(&self) -> usize {
        self.used_bytes().max(self.len * MIN_ENTRY_LOAD)
    }

    pub fn heap_bytes(&self) -> usize {
        self.records.len()
            + self.fence.len()
            + self.long.as_deref().map_or(0, LongMembers::heap_bytes)
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        mover.slice(&mut self.records);
        mover.slice(&mut self.fence);
        if let Some(long) = &mut self.long {
            mover.boxed(long);
            long.relocate(mover);
        }
    }

    /// The offsets of the records, from the lowest entry to the highest.
    #[inline(always)]
    pub fn order(&self) -> &[Offset] {
        &self.order[..self.len]
    }

    #[inline(always)]
    pub fn score(&self, offset: Offset) -> f64 {
        record::score(&self.records, offset as usize)
    }

    #[inline(always)]
    pub fn member(&self, offset: Offset) -> &[u8] {
        record::member(&self.records, offset as usize).unwrap_or_else(|index| self.long(index))
    }

    fn long(&self, index: u8) -> &[u8] {
        self.long.as_ref().expect("the record names a long member").get(index)
    }

    fn take_long(&mut self, index: u8) -> Box<[u8]> {
        let member = self.long.as_mut().expect("the record names a long member").take(index);
        self.long.take_if(|members| members.is_empty());
        member
    }

    /// The entry at `index` in the order.
    #[inline(always)]
    pub fn entry(&self, index: usize) -> (&[u8], f64) {
        (self.member(self.order[index]), self.score(self.order[index]))
    }

    #[inline(always)]
    fn group(&self, point: Point) -> Range<usize> {
        let group = group_of(point);
        let start = if group == 0 { 0 } else { self.group_ends[group - 1] };
        start as usize..self.group_ends[group] as usize
    }

    /// The records that may have this point.
    pub fn candidates(&self, point: Point) -> impl Iterator<Item = Offset> {
        let group = self.group(point);
        self.order().iter().copied().filter(move |&offset| group.contains(&(offset as usize)))
    }

    #[inline(always)]
    pub fn find(&self, point: Point, member: &[u8]) -> Option<Offset> {
        let found =
            record::find(&self.records, self.group(point), point, member, |it| self.long(it));
        found.map(|offset| offset as Offset)
    }

    /// The index in the order of the record at `offset`.
    #[inline]
    pub fn position(&self, offset: Offset) -> usize {
        // Without a branch this takes a few vector instructions.
        let index_if_equal =
            |index: usize| if self.order[index] == offset { index as u16 } else { 0 };
        (0..MAX_ENTRIES).map(index_if_equal).fold(0, |all, index| all | index).into()
    }

    /// The number of entries below `cut`.
    pub fn count_below(&self, cut: Cut<'_>) -> usize {
        cut.count_below(self.order(), |&at| self.score(at), |&at| self.member(at))
    }

    /// Asks for what [`Leaf::prefetch_group`] reads.
    #[inline(always)]
    pub fn prefetch_head(&self) {
        prefetch(&self.records);
        prefetch(&self.group_ends[GROUPS - 1]);
    }

    #[inline(always)]
    pub fn prefetch_group(&self, point: Point) {
        let Range { start, end } = self.group(point);
        prefetch(self.records.as_ptr().wrapping_add(start));
        prefetch(self.records.as_ptr().wrapping_add(end));
    }

    #[inline(always)]
    pub fn prefetch_record(&self, offset: Offset) {
        prefetch(self.records.as_ptr().wrapping_add(offset as usize));
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_all(std::slice::from_ref(self));
    }

    /// Loads the records together, where a search or a move would wait for each in turn.
    #[inline(always)]
    pub fn prefetch_records(&self, from: Offset) {
        prefetch_all(&self.records[from as usize..self.used_bytes()]);
    }

    /// Adds an entry at `index` in the order. The leaf must have fewer than [`MAX_ENTRIES`].
    pub fn insert(&mut self, index: usize, point: Point, member: &[u8], score: f64) {
        let (size, used, group) =
            (record::size_of(member, score), self.used_bytes(), group_of(point));
        self.reserve(size);
        let offset = self.group_ends[group];
        let start = offset as usize;
        self.records.copy_within(start..used, start + size);
        let keep_long = || self.long.get_or_insert_default().add(member.into());
        record::write(&mut self.records[start..], point, member, score, keep_long);
        for (other, end) in (0..).zip(&mut self.group_ends) {
            *end += if other >= group as Offset { size as Offset } else { 0 };
        }
        shift_after(&mut self.order, offset - 1, size as Offset);
        if index < self.len {
            self.order.copy_within(index..self.len, index + 1);
        }
        self.order[index] = offset;
        self.len += 1;
    }

    /// Removes the entry at `index` in the order. Follow removals with [`Leaf::trim`].
    pub fn remove(&mut self, index: usize) {
        let (offset, used) = (self.order[index], self.used_bytes());
        let start = offset as usize;
        if let Err(long) = record::member(&self.records, start) {
            self.take_long(long);
        }
        let size = record::size_at(&self.records, start);
        self.records.copy_within(start + size..used, start);
        self.order.copy_within(index + 1..self.len, index);
        self.len -= 1;
        self.order[self.len] = UNUSED;
        shift_after(&mut self.order, offset, -(size as Offset));
        shift_after(&mut self.group_ends, offset, -(size as Offset));
    }

    /// As [`Leaf::remove`].
    #[inline]
    pub fn remove_range(&mut self, indexes: Range<usize>) {
        if indexes.len() < self.len {
            indexes.rev().for_each(|index| self.remove(index));
        } else {
            (self.len, self.long) = (0, None);
            (self.order, self.group_ends) = ([UNUSED; _], [0; _]);
        }
    }

    /// Moves the entries from `index` on to a new leaf, which gets room for `bytes` of records.
    pub fn split_off(&mut self, index: usize, bytes: usize) -> Self {
        let mut upper = Self { len: self.len - index, ..Self::default() };
        upper.fit(bytes);
        // By old offset. At first it only marks the records that leave.
        let mut new_offsets = [0; MAX_LOAD + record::MAX_BYTES];
        self.order()[index..].iter().for_each(|&offset| new_offsets[offset as usize] = UNUSED);
        let (mut offset, mut kept, mut moved) = (0, 0, 0);
        for group in 0..GROUPS {
            while offset < self.group_ends[group] as usize {
                let size = record::size_at(&self.records, offset);
                if new_offsets[offset] == UNUSED {
                    let copy = &mut upper.records[moved..moved + size];
                    copy.copy_from_slice(&self.records[offset..offset + size]);
                    if let Some(long) = record::long_index(copy) {
                        *long = upper.long.get_or_insert_default().add(self.take_long(*long));
                    }
                    (new_offsets[offset], moved) = (moved as Offset, moved + size);
                } else {
                    self.records.copy_within(offset..offset + size, kept);
                    (new_offsets[offset], kept) = (kept as Offset, kept + size);
                }
                offset += size;
            }
            (self.group_ends[group], upper.group_ends[group]) = (kept as Offset, moved as Offset);
        }
        self.order[..self.len]
            .iter_mut()
            .for_each(|offset| *offset = new_offsets[*offset as usize]);
        upper.order[..upper.len].swap_with_slice(&mut self.order[index..self.len]);
        self.len = index;
        self.fit(0);
        upper
    }

    /// The size of the records from `index` on in the order.
    pub fn bytes_from(&self, index: usize) -> usize {
        self.order()[index..].iter().map(|&at| record::size_at(&self.records, at as usize)).sum()
    }

    /// Gives the record at `offset` a score that keeps it in this leaf, if that fits in its place.
    #[inline]
    pub fn rescore(&mut self, offset: Offset, member: &[u8], score: f64) -> bool {
        let (index, target) =
            (self.position(offset), self.count_below(Cut::AboveEntry(score, member)));
        let fits = record::set_score(&mut self.records, offset as usize, score);
        match target > index {
            true if fits => self.order[index..target].rotate_left(1),
            false if fits => self.order[target..=index].rotate_right(1),
            _ => {}
        }
        fits
    }

    /// Makes room for this many more bytes of records.
    #[inline(always)]
    pub fn reserve(&mut self, bytes: usize) {
        if self.used_bytes() + bytes + record::PADDING_BYTES > self.records.len() {
            self.fit(bytes);
        }
    }

    /// Gives back room, if much is spare.
    #[inline(always)]
    pub fn trim(&mut self) {
        if self.records.len() - self.used_bytes() > MAX_SPARE_BYTES {
            self.fit(0);
        }
    }

    /// Leaves room for little more than this many more bytes of records.
    fn fit(&mut self, bytes: usize) {
        let size =
            (self.used_bytes() + bytes + record::PADDING_BYTES).next_multiple_of(GROWTH_BYTES);
        let mut records = std::mem::take(&mut self.records).into_vec();
        records.reserve_exact(size.saturating_sub(records.len()));
        records.resize(size, 0);
        self.records = records.into_boxed_slice();
    }
}
