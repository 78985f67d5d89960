//! The hash table behind the key space, large hashes and sets, and the sorted set's index.
//!
//! It is extendible hashing: the leading bits of a hash pick one of many small segments, and only
//! one segment is ever rebuilt at a time, so no insert or removal stalls.

mod bucket;
mod packed_or;
mod record;
mod records;
mod resize;
mod segment;
mod spiral;
#[cfg(test)]
mod tests;
mod timers;
mod walk;

use std::num::NonZeroU64;

pub use packed_or::{EvenAddress, Form, PackedOr};
pub use record::Record;
pub use records::Records;
use segment::Segment;
use timers::Timers;
pub use timers::Timing;
pub use walk::choose;

use crate::base::cpu::prefetch;
use crate::base::hash::hash;

/// A cursor is a position in the hash space: this many leading bits of a hash.
pub const CURSOR_BITS: u32 = 32;

#[cfg(test)]
thread_local! {
    /// How many items, segments and summaries this thread's draws and sweeps have looked at.
    pub static STEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

#[inline(always)]
fn count_steps(_steps: usize) {
    #[cfg(test)]
    STEPS.set(STEPS.get() + _steps);
}

/// An item of a table: one non-null pointer that owns its key.
pub trait Keyed {
    fn key(&self) -> &[u8];

    /// Starts loading what the item points to.
    fn prefetch(&self);

    /// See [`Table::note_timing`].
    #[inline(always)]
    fn timing(&self) -> Timing {
        Timing::NONE
    }
}

/// What a table needs of an item to keep it in place. It is one word that is never zero.
pub trait Hashed {
    fn key_hash(&self) -> u64;

    /// Starts loading what [`Hashed::key_hash`] reads.
    fn prefetch_key(&self);

    #[inline(always)]
    fn key_timing(&self) -> Timing {
        Timing::NONE
    }
}

impl<T: Keyed> Hashed for T {
    #[inline(always)]
    fn key_hash(&self) -> u64 {
        hash(self.key())
    }

    #[inline(always)]
    fn prefetch_key(&self) {
        self.prefetch();
    }

    #[inline(always)]
    fn key_timing(&self) -> Timing {
        self.timing()
    }
}

/// Where an item is, until the next insert or removal. It is one word, so that an optional one is
/// passed in a register: the segment, the bucket in 28 bits, the lane in 3, and a bit that is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(NonZeroU64);

impl Slot {
    #[inline(always)]
    fn new(segment: usize, bucket: usize, lane: usize) -> Self {
        Self(NonZeroU64::MIN | (segment as u64) << 32 | (bucket << 4 | lane << 1) as u64)
    }

    #[inline(always)]
    fn parts(self) -> (usize, usize, usize) {
        let word = self.0.get();
        ((word >> 32) as usize, (word as u32 >> 4) as usize, (word >> 1 & 7) as usize)
    }
}

/// Every `hash` argument is the [`Hashed::key_hash`] of the item concerned.
#[derive(Clone)]
pub struct Table<T> {
    /// It has 2^`depth` entries, in hash order, or is empty along with the table. A shallower
    /// segment spans several entries: it is the first, and the others are empty but for its depth.
    directory: Vec<Segment<T>>,
    len: usize,
    bucket_bytes: usize,
    timers: Timers,
    /// How many segments are as deep as the directory.
    deepest_count: u32,
    depth: u8,
    is_scratch: bool,
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Table<T> {
    pub const fn new() -> Self {
        Self {
            directory: Vec::new(),
            len: 0,
            bucket_bytes: 0,
            timers: Timers::NONE,
            deepest_count: 0,
            depth: 0,
            is_scratch: false,
        }
    }

    /// Has it keep a little room when it is emptied.
    pub fn use_as_scratch(&mut self) {
        self.is_scratch = true;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The table's own bytes, without what its items point to.
    pub fn heap_bytes(&self) -> usize {
        self.directory.capacity() * size_of::<Segment<T>>() + self.bucket_bytes
    }

    #[inline(always)]
    pub fn at(&self, slot: Slot) -> &T {
        let (segment, bucket, lane) = slot.parts();
        self.directory[segment].buckets[bucket].item(lane).expect("a slot names an item")
    }

    /// The item may be replaced by another with the same key.
    #[inline(always)]
    pub fn at_mut(&mut self, slot: Slot) -> &mut T {
        let (segment, bucket, lane) = slot.parts();
        self.directory[segment].buckets[bucket].item_mut(lane).expect("a slot names an item")
    }

    /// The item that a lookup would compare first. No item is read.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> Option<&T> {
        Some(self.segment_of(hash)?.1.find(hash, |_| true)?.2)
    }

    /// Asks for the home bucket, and for the next, into which about one item in ten has overflowed.
    #[inline(always)]
    pub fn prefetch_bucket(&self, hash: u64) {
        if let Some((_, segment)) = self.segment_of(hash) {
            let home = segment.buckets.as_ptr().wrapping_add(segment.home(hash));
            prefetch(home);
            prefetch(home.wrapping_add(1));
        }
    }

    /// The segment that covers `hash`, with its index.
    #[inline(always)]
    fn segment_of(&self, hash: u64) -> Option<(usize, &Segment<T>)> {
        let entry = spiral::entry(spiral::point(hash), self.depth);
        let spare_bits = self.depth - self.directory.get(entry)?.depth;
        let index = entry >> spare_bits << spare_bits;
        Some((index, self.directory.get(index)?))
    }

    /// How many directory entries a segment of this depth spans.
    fn span(&self, depth: u8) -> usize {
        1 << (self.depth - depth)
    }
}

impl<T: Keyed> Table<T> {
    #[inline]
    pub fn find(&self, hash: u64, key: &[u8]) -> Option<Slot> {
        self.find_by(hash, |item| item.key() == key)
    }

    #[inline]
    pub fn get(&self, hash: u64, key: &[u8]) -> Option<&T> {
        Some(self.segment_of(hash)?.1.find(hash, |item| item.key() == key)?.2)
    }

    pub fn remove(&mut self, hash: u64, key: &[u8]) -> Option<T> {
        self.find(hash, key).map(|slot| self.remove_at(slot, hash))
    }
}

impl<T: Hashed> Table<T> {
    /// The first item that may have this hash and is accepted.
    #[inline(always)]
    pub fn find_by(&self, hash: u64, accept: impl FnMut(&T) -> bool) -> Option<Slot> {
        let (index, segment) = self.segment_of(hash)?;
        let (bucket, lane, _) = segment.find(hash, accept)?;
        Some(Slot::new(index, bucket, lane))
    }

    /// The step after [`Table::prefetch_bucket`]: reads the bucket and asks for the likely item.
    #[inline]
    pub fn prefetch_item(&self, hash: u64) {
        self.guess(hash).into_iter().for_each(T::prefetch_key);
    }

    /// Adds an item whose key is not in the table.
    #[inline]
    pub fn insert_new(&mut self, hash: u64, item: T) -> Slot {
        let index = loop {
            match self.segment_of(hash) {
                Some((index, segment)) if !segment.is_full() => break index,
                _ => self.make_room(hash),
            }
        };
        let (bucket, lane) = self.directory[index].insert(hash, item);
        self.len += 1;
        Slot::new(index, bucket, lane)
    }

    #[inline]
    pub fn remove_at(&mut self, slot: Slot, hash: u64) -> T {
        let (index, bucket, lane) = slot.parts();
        let item = self.directory[index].remove(bucket, lane, hash);
        if item.key_timing() != Timing::NONE {
            self.mark(slot, Timing::NONE);
        }
        self.len -= 1;
        self.settle(index, hash);
        item
    }
}
