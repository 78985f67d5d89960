//! Visiting a table's items: all at once, by cursor, at random, or by deadline.

use std::{ptr, vec};

use super::bucket::{Bucket, LANES};
use super::segment::Segment;
use super::{CURSOR_BITS, Hashed, NO_DEADLINE, Slot, Table, spiral};

const CURSOR_SHIFT: u32 = 64 - CURSOR_BITS;

/// A scan step covers the hashes that are at home in this many buckets.
const SCAN_BUCKETS: usize = 2;

/// No segment short of the greatest depth holds more items than this.
const SEGMENT_LEN_BOUND: usize = 1400;

/// Random draws to make before falling back on a pass over the directory.
const SEGMENT_DRAWS: usize = 64;
const DEADLINE_DRAWS: usize = 16;

impl<T: Hashed> Table<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.directory.iter().flat_map(Segment::iter)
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
        for _ in 0..SEGMENT_DRAWS {
            let segment = &self.directory[fastrand::usize(..self.directory.len())];
            if fastrand::usize(..SEGMENT_LEN_BOUND) < segment.len() {
                return Some(segment.random());
            }
        }
        let mut rank = fastrand::usize(..self.len);
        let holds_rank = |segment: &&Segment<T>| {
            rank.checked_sub(segment.len()).map(|rest| rank = rest).is_none()
        };
        self.directory.iter().find(holds_rank).map(Segment::random)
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

    /// Records that the item at `slot` has the deadline `at`.
    #[inline]
    pub fn note_deadline(&mut self, slot: Slot, at: u64) {
        let segment = &mut self.directory[slot.parts().0];
        segment.deadline = segment.deadline.min(at);
        self.earliest_deadline = self.earliest_deadline.min(at);
    }

    /// No item has an earlier deadline. It is `u64::MAX` when none is known to have one.
    pub fn earliest_deadline(&self) -> u64 {
        self.earliest_deadline
    }

    /// Goes through the first segment from `cursor` on that may have an item due at `now`, and
    /// returns the next cursor, which is zero at the end. `deadline` gives `u64::MAX` for an item
    /// without one. Due items still count towards the segment's bound, so none is forgotten if
    /// the caller leaves it in.
    pub fn sweep(
        &mut self,
        mut cursor: u64,
        now: u64,
        mut deadline: impl FnMut(&T) -> u64,
        mut due: impl FnMut(&T),
    ) -> u64 {
        while let Some((index, end)) = self.segment_at(cursor) {
            let segment = &mut self.directory[index];
            cursor = end;
            if segment.deadline > now {
                continue;
            }
            let mut earliest = NO_DEADLINE;
            segment.iter().for_each(|item| {
                let at = deadline(item);
                earliest = earliest.min(at);
                if at <= now {
                    due(item);
                }
            });
            segment.deadline = earliest;
            if cursor < spiral::END {
                return cursor;
            }
        }
        let bounds = self.directory.iter().map(|segment| segment.deadline);
        self.earliest_deadline = bounds.min().unwrap_or(NO_DEADLINE);
        0
    }

    /// Some item with a deadline, if there is one. Where they are rare the choice is not fair.
    pub fn random_with_deadline(&self, has_deadline: impl Fn(&T) -> bool) -> Option<&T> {
        if self.earliest_deadline == NO_DEADLINE {
            return None;
        }
        let mut draws = (0..DEADLINE_DRAWS).filter_map(|_| self.random());
        draws.find(|item| has_deadline(item)).or_else(|| {
            let mut segments = from_random_start(&self.directory);
            segments.find_map(|segment| {
                let buckets = (segment.deadline != NO_DEADLINE).then_some(&segment.buckets)?;
                from_random_start(buckets).flat_map(Bucket::items).find(|item| has_deadline(item))
            })
        })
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

fn from_random_start<T>(items: &[T]) -> impl Iterator<Item = &T> {
    let (head, tail) = items.split_at(fastrand::usize(..=items.len()));
    tail.iter().chain(head)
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
