//! Growing and shrinking, one segment at a time.

use std::mem;

use super::segment::Segment;
use super::{Hashed, Table, spiral};

/// A full segment with this many items splits, where a smaller one grows.
const SPLIT_LEN: usize = 768;

/// Two halves of a range merge when they hold no more than this between them.
const MERGE_LEN: usize = 320;

const MAX_SCRATCH_BYTES: usize = 256;

/// Leaves some of the 32 leading hash bits to choose a bucket with.
const MAX_DEPTH: u8 = 23;

impl<T: Hashed> Table<T> {
    /// Enlarges the segment that covers `hash`.
    #[cold]
    pub(super) fn make_room(&mut self, hash: u64) {
        let Some((index, segment)) = self.segment_of(hash) else {
            self.directory = vec![Segment::empty(0)];
            self.deepest_count = 1;
            return;
        };
        if segment.len() < SPLIT_LEN || segment.depth == MAX_DEPTH {
            self.rebuild(&[index], segment.depth);
        } else if segment.depth == self.depth {
            self.double_directory();
            self.split(index * 2);
        } else {
            self.split(index);
        }
    }

    /// Gives back what the removal of `hash` from the segment at `index` has left unused.
    #[inline]
    pub(super) fn settle(&mut self, index: usize, hash: u64) {
        let segment = &self.directory[index];
        if self.is_scratch && self.bucket_bytes <= MAX_SCRATCH_BYTES {
            return;
        }
        if self.len == 0 {
            *self = Self { is_scratch: self.is_scratch, ..Self::new() };
        } else if self.mergeable_sibling(index).is_some() {
            self.merge_around(hash);
        } else if segment.is_worn() {
            self.rebuild(&[index], segment.depth);
        }
    }

    #[inline]
    fn mergeable_sibling(&self, index: usize) -> Option<usize> {
        let segment = &self.directory[index];
        if segment.depth == 0 || segment.len() > MERGE_LEN {
            return None;
        }
        let other = index ^ self.span(segment.depth);
        let sibling = &self.directory[other];
        (sibling.depth == segment.depth && sibling.len() + segment.len() <= MERGE_LEN)
            .then_some(other)
    }

    #[cold]
    fn merge_around(&mut self, hash: u64) {
        while let Some((index, segment)) = self.segment_of(hash)
            && let Some(sibling) = self.mergeable_sibling(index)
        {
            let depth = segment.depth;
            self.rebuild(&[index.min(sibling), index.max(sibling)], depth - 1);
            if depth == self.depth {
                self.deepest_count -= 2;
            }
            if self.deepest_count == 0 {
                self.halve_directory();
            }
        }
    }

    /// Replaces the segments at `indexes`, in ascending order, with one of the right size.
    #[cold]
    fn rebuild(&mut self, indexes: &[usize], depth: u8) {
        let mut items = Vec::with_capacity(indexes.iter().map(|&i| self.directory[i].len()).sum());
        for &index in indexes {
            self.take(index).drain(|hash, item| items.push((hash, item)));
        }
        self.place(indexes[0], depth, items);
    }

    fn split(&mut self, index: usize) {
        let segment = self.take(index);
        let depth = segment.depth + 1;
        let mut halves = [(); 2].map(|()| Vec::with_capacity(segment.len()));
        segment.drain(|hash, item| {
            halves[spiral::entry(spiral::point(hash), depth) % 2].push((hash, item))
        });
        for (half, items) in halves.into_iter().enumerate() {
            self.place(index + half * self.span(depth), depth, items);
        }
        if depth == self.depth {
            self.deepest_count += 2;
        }
    }

    fn take(&mut self, index: usize) -> Segment<T> {
        self.timers.clear(index);
        let entry = &mut self.directory[index];
        self.bucket_bytes -= entry.heap_bytes();
        mem::replace(entry, Segment::empty(entry.depth))
    }

    fn place(&mut self, index: usize, depth: u8, items: Vec<(u64, T)>) {
        let span = self.span(depth);
        let points = spiral::start(index, self.depth)..spiral::start(index + span, self.depth);
        let segment = Segment::build(points, depth, items);
        for entry in &mut self.directory[index..index + span] {
            entry.depth = depth;
        }
        self.bucket_bytes += segment.heap_bytes();
        self.directory[index] = segment;
        if self.timers.is_in_use() {
            self.mark_segment(index);
        }
    }

    fn double_directory(&mut self) {
        let mut doubled = Vec::with_capacity(self.directory.len() * 2);
        for entry in mem::take(&mut self.directory) {
            let filler = Segment::empty(entry.depth);
            doubled.extend([entry, filler]);
        }
        self.directory = doubled;
        if self.timers.is_in_use() {
            let source = |index: usize| index.is_multiple_of(2).then_some(index / 2);
            self.timers.rearrange(self.directory.len(), source);
        }
        self.depth += 1;
        self.deepest_count = 0;
    }

    fn halve_directory(&mut self) {
        self.directory = mem::take(&mut self.directory).into_iter().step_by(2).collect();
        self.directory.shrink_to_fit();
        if self.timers.is_in_use() {
            self.timers.rearrange(self.directory.len(), |index| Some(index * 2));
        }
        self.depth -= 1;
        self.deepest_count =
            self.directory.iter().filter(|entry| entry.depth == self.depth).count() as u32;
    }
}
