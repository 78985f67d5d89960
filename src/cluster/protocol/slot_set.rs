//! A set of slots.

use std::fmt;
use std::ops::{BitAnd, BitOr, RangeInclusive, Sub};

use crate::keyspace::{SLOTS, Slot};

const WORDS: usize = SLOTS / 64;

#[derive(Clone, PartialEq, Eq)]
pub struct SlotSet(Box<[u64; WORDS]>);

impl SlotSet {
    pub const BYTES: usize = SLOTS / 8;

    /// From the bus's bitmap, in which slot 0 is the lowest bit of the first byte.
    pub fn from_bitmap(bitmap: &[u8; Self::BYTES]) -> Self {
        let (words, _) = bitmap.as_chunks();
        Self(Box::new(std::array::from_fn(|at| u64::from_le_bytes(words[at]))))
    }

    pub fn write_bitmap(&self, out: &mut Vec<u8>) {
        self.0.iter().for_each(|word| out.extend(word.to_le_bytes()));
    }

    pub fn contains(&self, slot: Slot) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    /// Says whether the slot is new.
    pub fn insert(&mut self, slot: Slot) -> bool {
        let is_new = !self.contains(slot);
        self.0[usize::from(slot / 64)] |= 1 << (slot % 64);
        is_new
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|&word| word == 0)
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.iter().zip(&*other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    /// Ascending.
    pub fn iter(&self) -> impl Iterator<Item = Slot> {
        self.ranges().flatten()
    }

    /// The runs of consecutive slots, ascending.
    pub fn ranges(&self) -> impl Iterator<Item = RangeInclusive<Slot>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = self.next_from(end, 0)?;
            end = self.next_from(start, u64::MAX).unwrap_or(SLOTS);
            Some(start as Slot..=(end - 1) as Slot)
        })
    }

    /// The first slot from `start` on whose bit differs from those of `skipped`.
    fn next_from(&self, start: usize, skipped: u64) -> Option<usize> {
        (start / 64..WORDS).find_map(|at| {
            let wanted = u64::MAX << start.saturating_sub(at * 64);
            let word = (self.0[at] ^ skipped) & wanted;
            (word != 0).then(|| at * 64 + word.trailing_zeros() as usize)
        })
    }

    fn combine(&self, other: &Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(Box::new(std::array::from_fn(|at| operation(self.0[at], other.0[at]))))
    }
}

impl Default for SlotSet {
    fn default() -> Self {
        Self(Box::new([0; WORDS]))
    }
}

impl FromIterator<Slot> for SlotSet {
    fn from_iter<I: IntoIterator<Item = Slot>>(slots: I) -> Self {
        let mut set = Self::default();
        slots.into_iter().for_each(|slot| _ = set.insert(slot));
        set
    }
}

impl BitAnd for &SlotSet {
    type Output = SlotSet;

    fn bitand(self, other: Self) -> SlotSet {
        self.combine(other, |ours, theirs| ours & theirs)
    }
}

impl BitOr for &SlotSet {
    type Output = SlotSet;

    fn bitor(self, other: Self) -> SlotSet {
        self.combine(other, |ours, theirs| ours | theirs)
    }
}

impl Sub for &SlotSet {
    type Output = SlotSet;

    fn sub(self, other: Self) -> SlotSet {
        self.combine(other, |ours, theirs| ours & !theirs)
    }
}

impl fmt::Debug for SlotSet {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_list().entries(self.ranges()).finish()
    }
}
