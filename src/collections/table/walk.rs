//! Visiting a table's items: all at once, by cursor, at random, or to move them.

use std::{ptr, vec};

use super::bucket::{Bucket, LANES};
use super::segment::Segment;
use super::{CURSOR_BITS, Hashed, Table, count_steps, spiral};
use crate::base::memory::Mover;

const CURSOR_SHIFT: u32 = 64 - CURSOR_BITS;

/// A scan step covers the hashes that are at home in this many buckets.
const SCAN_BUCKETS: usize = 2;

/// No segment short of the greatest depth holds more items than this.
const SEGMENT_LEN_BOUND: usize = 1400;

/// About how many segments a walk passes in the time of one random draw.
const SEGMENTS_PER_DRAW: usize = 2;

impl<T: Hashed> Table<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.segments().flat_map(Segment::iter)
    }

    /// After deletions there can be far fewer of these than directory entries.
    fn segments(&self) -> impl Iterator<Item = &Segment<T>> {
        let mut index = 0;
        std::iter::from_fn(move || {
            count_steps(1);
            self.directory.get(index).inspect(|segment| index += self.span(segment.depth))
        })
    }

    /// Visits a handful of items and returns the next cursor. Zero both starts and ends a scan.
    /// The steps cover disjoint ranges of hashes, so however the table changes between them, an
    /// item that is present throughout is visited exactly once.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(&'a T)) -> u64 {
        let Some((index, mut end)) = self.segment_at(cursor) else { return 0 };
        let segment = &self.directory[index];
        if segment.len() == 0 {
            return end % spiral::END;
        }
        let first = segment.home(cursor << CURSOR_SHIFT);
        if first + SCAN_BUCKETS < segment.buckets.len() {
            end = end.min(segment.start_of(first + SCAN_BUCKETS));
        }
        let (before, from_first) = segment.buckets.split_at(first);
        let ring = || from_first.iter().chain(before);
        let overflow = ring().skip(SCAN_BUCKETS - 1).take_while(|b| b.overflowed()).count();
        let items = || ring().take(SCAN_BUCKETS + overflow).flat_map(Bucket::items);
        items().for_each(T::prefetch_key);
        for item in items() {
            if (cursor..end).contains(&spiral::point(item.key_hash())) {
                visit(item);
            }
        }
        end % spiral::END
    }

    /// Each item is as likely as any other.
    pub fn random(&self) -> Option<&T> {
        if let [only] = &self.directory[..] {
            return Some(only.random());
        }
        if self.is_empty() {
            return None;
        }
        // Drawing goes on for as long as a walk would take. A segment holds some hundreds of items.
        for _ in 0..self.len / 256 / SEGMENTS_PER_DRAW {
            count_steps(1);
            let segment = &self.directory[fastrand::usize(..self.directory.len())];
            if fastrand::usize(..SEGMENT_LEN_BOUND) < segment.len() {
                return Some(segment.random());
            }
        }
        let mut rank = fastrand::usize(..self.len);
        let holds_rank = |segment: &&Segment<T>| {
            rank.checked_sub(segment.len()).map(|rest| rank = rest).is_none()
        };
        self.segments().find(holds_rank).map(Segment::random)
    }

    /// Visits `count` different items at random, or all if there are no more.
    pub fn sample<'a>(&'a self, count: usize, mut visit: impl FnMut(&'a T)) {
        if count > self.len / 4 {
            return choose(self.iter(), self.len, count).for_each(visit);
        }
        let mut seen = foldhash::HashSet::default();
        while seen.len() < count
            && let Some(item) = self.random()
        {
            if seen.insert(ptr::from_ref(item)) {
                visit(item);
            }
        }
    }

    /// Moves the table's own blocks and shows `each` its items, from `cursor` on until the mover is
    /// spent. Returns the next cursor, which is 0 at the end. A change between two calls can make it
    /// miss or repeat a few items.
    pub fn relocate(
        &mut self,
        mut cursor: u64,
        mover: &mut Mover,
        mut each: impl FnMut(&mut T, &mut Mover),
    ) -> u64 {
        if cursor == 0 {
            mover.vec(&mut self.directory);
        }
        while let Some((index, end)) = self.segment_at(cursor) {
            let segment = &mut self.directory[index];
            let first = segment.home(cursor << CURSOR_SHIFT);
            if first == 0 {
                mover.slice(&mut segment.buckets);
                self.timers.relocate(index, mover);
            }
            for at in first..segment.buckets.len() {
                segment.prefetch_ahead_of(at);
                segment.buckets[at].items_mut().for_each(|item| each(item, mover));
                let next = segment.start_of(at + 1);
                if mover.is_spent() && (cursor + 1..end).contains(&next) {
                    return next;
                }
            }
            cursor = end;
        }
        0
    }

    /// The index of the segment that covers a cursor, if any does, and the cursor just past it.
    fn segment_at(&self, cursor: u64) -> Option<(usize, u64)> {
        if cursor >= spiral::END {
            return None;
        }
        let (index, segment) = self.segment_of(cursor << CURSOR_SHIFT)?;
        let next = self.directory.get(index + self.span(segment.depth));
        Some((index, next.map_or(spiral::END, Segment::start)))
    }
}

/// A fair choice of `count` of the `len` items, in their order.
pub fn choose<I: Iterator>(items: I, len: usize, count: usize) -> impl Iterator<Item = I::Item> {
    let (mut unseen, mut wanted) = (len, count);
    let chosen = move |_: &I::Item| {
        let take = wanted >= unseen || fastrand::usize(..unseen) < wanted;
        unseen -= 1;
        wanted -= usize::from(take);
        take
    };
    items.filter(chosen).take(count)
}

/// Takes a table apart, freeing each segment once it is passed.
pub struct IntoIter<T> {
    segments: vec::IntoIter<Segment<T>>,
    current: Segment<T>,
    place: usize,
}

impl<T> IntoIterator for Table<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter { segments: self.directory.into_iter(), current: Segment::empty(0), place: 0 }
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        loop {
            while let Some(bucket) = self.current.buckets.get_mut(self.place / LANES) {
                let item = bucket.take(self.place % LANES);
                self.place += 1;
                if item.is_some() {
                    return item;
                }
            }
            self.current = self.segments.next()?;
            self.place = 0;
        }
    }
}
