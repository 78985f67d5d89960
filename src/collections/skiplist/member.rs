//! A member's score and bytes in one allocation, held by both the skiplist and the table.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

use crate::base::cpu::prefetch;

// The allocation is the score, a tag byte, a `usize` length if the tag cannot hold it, the bytes.
const TAG_OFFSET: usize = size_of::<u64>();
const SHORT_HEADER_BYTES: usize = TAG_OFFSET + 1;
const LONG_HEADER_BYTES: usize = SHORT_HEADER_BYTES + size_of::<usize>();
/// Set in the tag while both handles exist.
const SHARED: u8 = 0x80;
/// The rest of the tag is the length, or this when the length follows.
const LONG: u8 = 0x7f;

/// One of the two handles to a member. The second to be dropped frees it.
pub struct Member(NonNull<u8>);

// SAFETY: the bytes never change, and the score and tag are only accessed atomically.
unsafe impl Send for Member {}

fn header_bytes(len: usize) -> usize {
    if len < usize::from(LONG) { SHORT_HEADER_BYTES } else { LONG_HEADER_BYTES }
}

fn layout(len: usize) -> Layout {
    Layout::from_size_align(header_bytes(len) + len, align_of::<AtomicU64>())
        .expect("a member is far smaller than the address space")
}

impl Member {
    pub fn pair(score: f64, bytes: &[u8]) -> (Self, Self) {
        let (len, layout) = (bytes.len(), layout(bytes.len()));
        // SAFETY: the layout has a header, so it is not empty.
        let Some(start) = NonNull::new(unsafe { alloc::alloc(layout) }) else {
            alloc::handle_alloc_error(layout)
        };
        let short_len = len.min(usize::from(LONG)) as u8;
        // SAFETY: the allocation is aligned for the score, and has room for the header and bytes.
        unsafe {
            start.cast::<u64>().write(score.to_bits());
            start.add(TAG_OFFSET).write(SHARED | short_len);
            if short_len == LONG {
                start.add(SHORT_HEADER_BYTES).cast::<usize>().write_unaligned(len);
            }
            start.add(header_bytes(len)).as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), len);
        }
        (Self(start), Self(start))
    }

    #[inline]
    fn score_bits(&self) -> &AtomicU64 {
        // SAFETY: `pair` wrote an aligned score here, and this handle keeps it allocated.
        unsafe { self.0.cast().as_ref() }
    }

    #[inline]
    fn tag(&self) -> &AtomicU8 {
        // SAFETY: `pair` wrote the tag here, and this handle keeps it allocated.
        unsafe { self.0.add(TAG_OFFSET).cast().as_ref() }
    }

    #[inline]
    pub fn score(&self) -> f64 {
        f64::from_bits(self.score_bits().load(Ordering::Relaxed))
    }

    #[inline]
    pub(super) fn set_score(&self, score: f64) {
        self.score_bits().store(score.to_bits(), Ordering::Relaxed);
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        let short_len = self.tag().load(Ordering::Relaxed) & !SHARED;
        // SAFETY: this reads back what `pair` wrote, which this handle keeps allocated.
        unsafe {
            let len = match short_len {
                LONG => self.0.add(SHORT_HEADER_BYTES).cast::<usize>().read_unaligned(),
                _ => usize::from(short_len),
            };
            std::slice::from_raw_parts(self.0.add(header_bytes(len)).as_ptr(), len)
        }
    }

    /// Whether both are handles to one member. It reads neither.
    #[inline]
    pub fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    #[inline]
    pub fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }

    pub fn heap_bytes(&self) -> usize {
        layout(self.bytes().len()).size()
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        let tag = self.tag();
        let is_last = tag.load(Ordering::Acquire) & SHARED == 0
            || tag.fetch_and(!SHARED, Ordering::AcqRel) & SHARED == 0;
        if is_last {
            // SAFETY: the other handle is gone, and this is the layout that `pair` used.
            unsafe { alloc::dealloc(self.0.as_ptr(), layout(self.bytes().len())) }
        }
    }
}
