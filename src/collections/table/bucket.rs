//! One cache line of a table: seven items, a byte of each one's hash, and an overflow filter.

pub const LANES: usize = 7;

const LOW_BITS: u64 = 0x0001_0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;
const FILTER_SHIFT: u32 = 56;

#[derive(Clone)]
#[repr(C, align(64))]
pub struct Bucket<T> {
    /// A tag per lane, zero where the lane is free. The top byte has a bit set for each class of
    /// hash that found this bucket full and went on to the next.
    control: u64,
    items: [Option<T>; LANES],
}

#[inline(always)]
fn tag(hash: u64) -> u64 {
    (hash & 0xff).max(1)
}

#[inline(always)]
fn filter_bit(hash: u64) -> u64 {
    1 << (FILTER_SHIFT + (hash >> 8 & 7) as u32)
}

/// Marks the zero bytes among the lanes. Only the lowest mark is certain.
#[inline(always)]
fn zero_lanes(word: u64) -> u64 {
    word.wrapping_sub(LOW_BITS) & !word & HIGH_BITS
}

#[inline(always)]
fn lowest_lane(marks: u64) -> usize {
    marks.trailing_zeros() as usize / 8
}

impl<T> Bucket<T> {
    pub fn new() -> Self {
        const { assert!(size_of::<Self>() == 64, "an item must be one non-null pointer") };
        Self { control: 0, items: [const { None }; LANES] }
    }

    /// The first item that has the tag of `hash` and is accepted, with its lane.
    #[inline(always)]
    pub fn find(&self, hash: u64, accept: &mut impl FnMut(&T) -> bool) -> Option<(usize, &T)> {
        let mut marks = zero_lanes(self.control ^ (tag(hash) * LOW_BITS));
        while marks != 0 {
            let lane = lowest_lane(marks);
            if let Some(item) = self.item(lane)
                && accept(item)
            {
                return Some((lane, item));
            }
            marks &= marks - 1;
        }
        None
    }

    #[inline(always)]
    pub fn free_lane(&self) -> Option<usize> {
        let marks = zero_lanes(self.control);
        (marks != 0).then(|| lowest_lane(marks))
    }

    #[inline(always)]
    pub fn put(&mut self, lane: usize, hash: u64, item: T) {
        self.control |= tag(hash) << (lane * 8);
        self.items[lane] = Some(item);
    }

    #[inline(always)]
    pub fn take(&mut self, lane: usize) -> Option<T> {
        self.control &= !(0xff << (lane * 8));
        self.items[lane].take()
    }

    #[inline(always)]
    pub fn item(&self, lane: usize) -> Option<&T> {
        self.items.get(lane)?.as_ref()
    }

    #[inline(always)]
    pub fn item_mut(&mut self, lane: usize) -> Option<&mut T> {
        self.items.get_mut(lane)?.as_mut()
    }

    pub fn items(&self) -> impl Iterator<Item = &T> {
        self.items.iter().flatten()
    }

    pub fn items_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.items.iter_mut().flatten()
    }

    #[inline(always)]
    pub fn mark_overflow(&mut self, hash: u64) {
        self.control |= filter_bit(hash);
    }

    /// Whether an item with this hash may have passed on to the next bucket.
    #[inline(always)]
    pub fn overflowed_for(&self, hash: u64) -> bool {
        self.control & filter_bit(hash) != 0
    }

    pub fn overflowed(&self) -> bool {
        self.control >> FILTER_SHIFT != 0
    }
}
