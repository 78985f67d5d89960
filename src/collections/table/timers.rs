//! Which of a table's items have deadlines, so that the others cost nothing to expiry and eviction.
//!
//! Each segment has two bits for each of its lanes, under a summary. So has each group of directory
//! entries, and the whole table. A table without deadlines has none of this.

use smallvec::{SmallVec, smallvec};

use super::bucket::LANES;
use super::{Hashed, Slot, Table, count_steps};

const GROUP_LEN: usize = 64;
/// Where one item in so many is volatile, drawing any until one is beats counting through them.
const DENSE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// When the item or a part of it next expires.
    pub deadline: u64,
    /// Whether the whole item will.
    pub is_volatile: bool,
}

impl Timing {
    pub const NONE: Self = Self { deadline: u64::MAX, is_volatile: false };
}

#[derive(Clone, Copy)]
struct Summary {
    /// No item has an earlier one.
    deadline: u64,
    volatile: usize,
}

impl Summary {
    const NONE: Self = Self { deadline: u64::MAX, volatile: 0 };

    fn of(parts: impl Iterator<Item = Self>) -> Self {
        parts.fold(Self::NONE, |all, part| Self {
            deadline: all.deadline.min(part.deadline),
            volatile: all.volatile + part.volatile,
        })
    }
}

/// A bit for each lane of a bucket. `timed` may have too many.
#[derive(Clone, Copy, Default)]
struct Marks {
    timed: u8,
    volatile: u8,
}

#[derive(Clone)]
struct Timer {
    summary: Summary,
    /// Empty until an item of the segment is marked.
    buckets: SmallVec<[Marks; 8]>,
}

impl Timer {
    const NONE: Self = Self { summary: Summary::NONE, buckets: SmallVec::new_const() };
}

#[derive(Clone)]
pub(super) struct Timers {
    /// By directory entry, or empty.
    segments: Vec<Timer>,
    groups: SmallVec<[Summary; 1]>,
    all: Summary,
    /// The directory entry at which the next sweep starts to look.
    next: usize,
}

impl Timers {
    pub const NONE: Self =
        Self { segments: Vec::new(), groups: SmallVec::new_const(), all: Summary::NONE, next: 0 };

    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.segments.is_empty()
    }

    /// Follows the directory, whose entry `index` was entry `source(index)` before, if any.
    pub fn rearrange(&mut self, len: usize, source: impl Fn(usize) -> Option<usize>) {
        let mut old = std::mem::take(&mut self.segments);
        let mut take = |index: usize| std::mem::replace(&mut old[index], Timer::NONE);
        self.segments =
            (0..len).map(|index| source(index).map_or(Timer::NONE, &mut take)).collect();
        self.groups = self.segments.chunks(GROUP_LEN).map(summarise).collect();
    }

    fn sum_up(&mut self, index: usize) {
        let group = self.segments.chunks(GROUP_LEN).nth(index / GROUP_LEN).unwrap_or_default();
        self.groups[index / GROUP_LEN] = summarise(group);
        self.all = Summary::of(self.groups.iter().copied());
    }

    /// Forgets the items of a segment.
    pub fn clear(&mut self, index: usize) {
        if self.segments.get(index).is_some_and(|timer| !timer.buckets.is_empty()) {
            self.segments[index] = Timer::NONE;
            self.sum_up(index);
        }
    }

    fn next_due(&self, mut index: usize, now: u64) -> Option<usize> {
        loop {
            count_steps(1);
            if self.groups.get(index / GROUP_LEN)?.deadline > now {
                index = (index + 1).next_multiple_of(GROUP_LEN);
            } else if self.segments.get(index)?.summary.deadline > now {
                index += 1;
            } else {
                return Some(index);
            }
        }
    }

    /// The volatile item that has `rank` others before it.
    fn select(&self, mut rank: usize) -> Option<Slot> {
        let mut holds = |count: usize| {
            count_steps(1);
            rank.checked_sub(count).map(|rest| rank = rest).is_none()
        };
        let first = self.groups.iter().position(|group| holds(group.volatile))? * GROUP_LEN;
        let index =
            first + self.segments[first..].iter().position(|it| holds(it.summary.volatile))?;
        let buckets = &self.segments[index].buckets;
        let bucket =
            buckets.iter().position(|marks| holds(marks.volatile.count_ones() as usize))?;
        lanes(buckets[bucket].volatile).nth(rank).map(|lane| Slot::new(index, bucket, lane))
    }

    pub fn relocate(&mut self, index: usize, mover: &mut crate::base::memory::Mover) {
        if let Some(timer) = self.segments.get_mut(index).filter(|timer| timer.buckets.spilled()) {
            let mut buckets = std::mem::take(&mut timer.buckets).into_vec();
            mover.vec(&mut buckets);
            timer.buckets = SmallVec::from_vec(buckets);
        }
        if index == 0 {
            mover.vec(&mut self.segments);
        }
    }
}

fn summarise(timers: &[Timer]) -> Summary {
    Summary::of(timers.iter().map(|timer| timer.summary))
}

fn lanes(bits: u8) -> impl Iterator<Item = usize> + Clone {
    (0..if bits == 0 { 0 } else { LANES }).filter(move |lane| bits & 1 << lane != 0)
}

impl<T: Hashed> Table<T> {
    /// Must follow the insertion of an item with a deadline, and any change that brings a deadline
    /// forward or alters [`Timing::is_volatile`].
    #[inline]
    pub fn note_timing(&mut self, slot: Slot) {
        self.mark(slot, self.at(slot).key_timing());
    }

    pub(super) fn mark(&mut self, slot: Slot, timing: Timing) {
        let ((index, bucket, lane), timers) = (slot.parts(), &mut self.timers);
        if timers.segments.get(index).is_none_or(|timer| timer.buckets.is_empty()) {
            if timing == Timing::NONE {
                return;
            }
            if !timers.is_in_use() {
                timers.rearrange(self.directory.len(), |_| None);
            }
            let count = self.directory[index].buckets.len();
            timers.segments[index].buckets = smallvec![Marks::default(); count];
        }
        let Timer { summary, buckets } = &mut timers.segments[index];
        let marks = &mut buckets[bucket];
        let was_volatile = usize::from(marks.volatile >> lane & 1);
        marks.timed = marks.timed & !(1 << lane) | u8::from(timing != Timing::NONE) << lane;
        marks.volatile = marks.volatile & !(1 << lane) | u8::from(timing.is_volatile) << lane;
        for summary in [summary, &mut timers.groups[index / GROUP_LEN], &mut timers.all] {
            summary.deadline = summary.deadline.min(timing.deadline);
            summary.volatile = summary.volatile + usize::from(timing.is_volatile) - was_volatile;
        }
    }

    /// Marks the items of a segment that has just been built.
    pub(super) fn mark_segment(&mut self, index: usize) {
        for bucket in 0..self.directory[index].buckets.len() {
            for lane in 0..LANES {
                let timing = self.directory[index].buckets[bucket].item(lane).map(T::key_timing);
                if let Some(timing) = timing.filter(|&timing| timing != Timing::NONE) {
                    self.mark(Slot::new(index, bucket, lane), timing);
                }
            }
        }
    }

    /// No item has an earlier deadline. It is `u64::MAX` when none is known to have one.
    #[inline]
    pub fn earliest_deadline(&self) -> u64 {
        self.timers.all.deadline
    }

    pub fn volatile_len(&self) -> usize {
        self.timers.all.volatile
    }

    /// Shows `due` the items of one segment whose deadline is `now` or earlier, and returns how many
    /// it looked at, unless no segment can have any. The caller removes each of those items, or
    /// notes its timing again.
    pub fn sweep(&mut self, now: u64, mut due: impl FnMut(&T)) -> Option<usize> {
        let timers = &mut self.timers;
        let index = timers.next_due(timers.next, now).or_else(|| timers.next_due(0, now))?;
        let (timer, buckets) = (&mut timers.segments[index], &self.directory[index].buckets);
        let marked =
            timer.buckets.iter().zip(buckets).flat_map(|(marks, bucket)| {
                lanes(marks.timed).filter_map(|lane| bucket.item(lane))
            });
        // A second walk runs ahead, and asks for the items.
        let mut ahead = marked.clone();
        ahead.by_ref().take(16).for_each(T::prefetch_key);
        let (mut earliest, mut seen) = (u64::MAX, 0);
        for item in marked {
            ahead.next().inspect(|item| item.prefetch_key());
            seen += 1;
            match item.key_timing().deadline {
                deadline if deadline <= now => due(item),
                deadline => earliest = earliest.min(deadline),
            }
        }
        count_steps(seen);
        timer.summary.deadline = earliest;
        timers.next = index + 1;
        timers.sum_up(index);
        Some(seen)
    }

    /// Each volatile item is as likely as any other.
    pub fn random_volatile(&self) -> Option<&T> {
        match self.volatile_len() {
            0 => None,
            all if all == self.len => self.random(),
            many if many * DENSE >= self.len => {
                std::iter::from_fn(|| self.random()).find(|item| item.key_timing().is_volatile)
            }
            few => self.timers.select(fastrand::usize(..few)).map(|slot| self.at(slot)),
        }
    }
}
