//! A small open-addressed table that holds one range of the hash space.
//!
//! An item's home bucket rises with its hash, which is what lets a scan go in hash order. A full
//! bucket overflows into the next, and the last into the first.

use std::ops::Range;

use super::bucket::{Bucket, LANES};
use super::{Hashed, spiral};

/// How many buckets ahead a pass over a segment asks for items.
const PREFETCH_BUCKETS: usize = 4;

/// Eight buckets hold at most this many items, which is seven eighths of their lanes.
const ITEMS_PER_8_BUCKETS: usize = 49;

#[derive(Clone)]
pub struct Segment<T> {
    pub buckets: Box<[Bucket<T>]>,
    start: u32,
    /// Buckets per point, in units of 2^-32.
    scale: u32,
    len: u32,
    /// Removed items that left overflow marks behind, which only a rebuild clears.
    stale: u16,
    /// How many splits lie between the whole hash space and this range.
    pub depth: u8,
}

/// The number of buckets for `len` items and room to grow by about two fifths.
///
/// There are only four sizes per doubling, so a block that one segment frees soon suits another.
/// Each is a bucket short of a common size class, as some allocators need that room to align it.
fn bucket_count(len: usize) -> usize {
    let count = ((len + 1) * 10).div_ceil(ITEMS_PER_8_BUCKETS);
    if count < 8 { count } else { (count + 1).next_multiple_of(1 << ((count + 1).ilog2() - 2)) - 1 }
}

impl<T> Segment<T> {
    pub fn empty(depth: u8) -> Self {
        Self { buckets: Box::default(), start: 0, scale: 0, len: 0, stale: 0, depth }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.buckets)
    }

    fn capacity(&self) -> usize {
        self.buckets.len() * ITEMS_PER_8_BUCKETS / 8
    }

    pub fn is_full(&self) -> bool {
        self.len() >= self.capacity()
    }

    /// Whether removals have left it too empty, or its overflow filters too full.
    pub fn is_worn(&self) -> bool {
        let count = self.buckets.len();
        (count > 2 && self.len() < count * 2) || usize::from(self.stale) > count + LANES
    }

    /// The hash must be one that this segment covers.
    #[inline(always)]
    pub fn home(&self, hash: u64) -> usize {
        (((spiral::point(hash) - self.start()) * u64::from(self.scale)) >> 32) as usize
    }

    /// The first point of the range.
    #[inline(always)]
    pub fn start(&self) -> u64 {
        self.start.into()
    }

    /// The first point whose home is bucket `index` or later, which may be past the range.
    pub fn start_of(&self, index: usize) -> u64 {
        self.start() + ((index as u64) << 32).div_ceil(self.scale.into())
    }

    #[inline(always)]
    pub fn after(&self, index: usize) -> usize {
        if index + 1 == self.buckets.len() { 0 } else { index + 1 }
    }

    /// The bucket and lane of the first accepted item with the tag of `hash`, and the item.
    #[inline(always)]
    pub fn find(
        &self,
        hash: u64,
        mut accept: impl FnMut(&T) -> bool,
    ) -> Option<(usize, usize, &T)> {
        let home = self.home(hash);
        let mut index = home;
        loop {
            let bucket = self.buckets.get(index)?;
            if let Some((lane, item)) = bucket.find(hash, &mut accept) {
                return Some((index, lane, item));
            }
            if !bucket.overflowed_for(hash) {
                return None;
            }
            index = self.after(index);
            if index == home {
                return None;
            }
        }
    }

    /// Returns the bucket and lane. The segment must not be full.
    #[inline]
    pub fn insert(&mut self, hash: u64, item: T) -> (usize, usize) {
        let mut index = self.home(hash);
        self.len += 1;
        loop {
            let bucket = &mut self.buckets[index];
            if let Some(lane) = bucket.free_lane() {
                bucket.put(lane, hash, item);
                return (index, lane);
            }
            bucket.mark_overflow(hash);
            index = self.after(index);
        }
    }

    #[inline]
    pub fn remove(&mut self, index: usize, lane: usize, hash: u64) -> T {
        self.len -= 1;
        self.stale = self.stale.saturating_add(u16::from(index != self.home(hash)));
        self.buckets[index].take(lane).expect("a slot names an item")
    }

    /// Each item is as likely as any other. The segment must not be empty.
    pub fn random(&self) -> &T {
        loop {
            let place = fastrand::usize(..self.buckets.len() * LANES);
            if let Some(item) = self.buckets[place / LANES].item(place % LANES) {
                return item;
            }
        }
    }
}

impl<T: Hashed> Segment<T> {
    /// A segment of these items, each given with its hash.
    pub fn build(points: Range<u64>, depth: u8, items: Vec<(u64, T)>) -> Self {
        let count = bucket_count(items.len());
        let mut segment = Self {
            buckets: (0..count).map(|_| Bucket::new()).collect(),
            start: points.start as u32,
            scale: (((count as u64) << 32) / (points.end - points.start)).min(u32::MAX.into())
                as u32,
            ..Self::empty(depth)
        };
        for (hash, item) in items {
            segment.insert(hash, item);
        }
        segment
    }

    /// Gives up every item along with its hash.
    pub fn drain(mut self, mut receive: impl FnMut(u64, T)) {
        for index in 0..self.buckets.len() {
            self.prefetch_ahead_of(index);
            for item in (0..LANES).filter_map(|lane| self.buckets[index].take(lane)) {
                receive(item.key_hash(), item);
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.buckets.iter().enumerate().flat_map(|(index, bucket)| {
            self.prefetch_ahead_of(index);
            bucket.items()
        })
    }

    /// Keeps a pass that has reached bucket `index` supplied with items.
    #[inline]
    pub fn prefetch_ahead_of(&self, index: usize) {
        let first = if index == 0 { 0 } else { index + PREFETCH_BUCKETS };
        for bucket in self.buckets.iter().take(index + PREFETCH_BUCKETS + 1).skip(first) {
            bucket.items().for_each(T::prefetch_key);
        }
    }
}
