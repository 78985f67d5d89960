//! Each thread's few spare blocks, which make most calls a push or a pop.
//!
//! Small blocks come and go in batches, and count as used while they are here. Larger ones are kept
//! only as they are freed, and do not count.

use std::cell::Cell;
use std::ops::Range;

use super::classes::{CLASSES, Class};
use super::spans::Blocks;
use super::{arena, gauge};

/// The classes up to 1 KiB.
const SMALL_CLASSES: usize = 96;
/// What a thread takes from its arena at a time. It gives some back when it has twice as much.
const BATCH_BYTES: usize = 2048;
/// The most that a thread keeps of all larger classes together.
const MAX_LARGER_BYTES: usize = 256 * 1024;

struct Bin {
    blocks: Cell<Blocks>,
    bytes: Cell<usize>,
}

struct Cache {
    bins: [Bin; CLASSES],
    /// A small bin that holds more is drained. It is 0 while the cache is bypassed.
    max_bin_bytes: Cell<usize>,
    larger_bytes: Cell<usize>,
}

thread_local! {
    static CACHE: Cache = const {
        Cache {
            bins: [const { Bin { blocks: Cell::new(Blocks::NONE), bytes: Cell::new(0) } }; _],
            max_bin_bytes: Cell::new(2 * BATCH_BYTES),
            larger_bytes: Cell::new(0),
        }
    };
}

/// Null if the system has no more memory.
#[inline(always)]
pub fn allocate(class: Class) -> *mut u8 {
    CACHE.with(|cache| {
        let bin = &cache.bins[class.index()];
        if class.index() >= SMALL_CLASSES || bin.blocks.get().top().is_null() {
            return cache.allocate_slowly(class);
        }
        // SAFETY: the bin is not empty.
        unsafe { bin.pop(class) }
    })
}

/// # Safety
/// The block must have come from [`allocate`] with this class, and not be used again.
#[inline(always)]
pub unsafe fn free(class: Class, block: *mut u8) {
    CACHE.with(|cache| {
        let bin = &cache.bins[class.index()];
        // SAFETY: the block is the caller's to give.
        bin.blocks.set(unsafe { bin.blocks.get().with(block) });
        bin.bytes.set(bin.bytes.get() + class.bytes());
        if class.index() >= SMALL_CLASSES || bin.bytes.get() > cache.max_bin_bytes.get() {
            cache.settle(class);
        }
    });
}

/// Gives back this thread's spare blocks, any one of which may be keeping a span from emptying.
pub fn flush() {
    CACHE.with(|cache| cache.empty(0..CLASSES));
}

pub fn is_empty() -> bool {
    CACHE.with(|cache| cache.bins.iter().all(|bin| bin.bytes.get() == 0))
}

/// While this is on, the thread keeps no spare blocks. Returns whether it was.
pub fn bypass(on: bool) -> bool {
    flush();
    CACHE.with(|cache| cache.max_bin_bytes.replace(if on { 0 } else { 2 * BATCH_BYTES }) == 0)
}

impl Bin {
    /// # Safety
    /// The bin must not be empty.
    #[inline(always)]
    unsafe fn pop(&self, class: Class) -> *mut u8 {
        self.bytes.set(self.bytes.get() - class.bytes());
        // SAFETY: the top block is free.
        self.blocks.replace(unsafe { self.blocks.get().rest() }).top()
    }
}

impl Cache {
    #[inline(never)]
    fn allocate_slowly(&self, class: Class) -> *mut u8 {
        // A thread's first use of its arena may allocate, so the bin is looked at afterwards.
        arena::own();
        let (bin, is_small) = (&self.bins[class.index()], class.index() < SMALL_CLASSES);
        if bin.blocks.get().top().is_null() {
            let batch_bytes = if is_small { self.max_bin_bytes.get() / 2 } else { 0 };
            let (blocks, count) = arena::take_blocks(class, (batch_bytes / class.bytes()).max(1));
            if count == 0 {
                return blocks.top();
            }
            bin.blocks.set(blocks);
            bin.bytes.set(count * class.bytes());
            gauge::count_taken(count * class.bytes());
        } else if !is_small {
            self.larger_bytes.set(self.larger_bytes.get() - class.bytes());
            gauge::count_taken(class.bytes());
        }
        // SAFETY: the bin is not empty.
        unsafe { bin.pop(class) }
    }

    /// Follows a free that was of a larger block, or that overfilled its bin.
    #[inline(never)]
    fn settle(&self, class: Class) {
        if class.index() >= SMALL_CLASSES {
            self.larger_bytes.set(self.larger_bytes.get() + class.bytes());
            gauge::count_returned(class.bytes());
        }
        if self.max_bin_bytes.get() == 0 {
            self.drain(class, usize::MAX);
        } else if class.index() < SMALL_CLASSES {
            self.drain(class, BATCH_BYTES);
        } else if self.larger_bytes.get() > MAX_LARGER_BYTES {
            self.empty(SMALL_CLASSES..CLASSES);
        }
    }

    fn empty(&self, classes: Range<usize>) {
        for index in classes.filter(|&index| self.bins[index].bytes.get() > 0) {
            self.drain(Class(index as u8), usize::MAX);
        }
    }

    fn drain(&self, class: Class, max_bytes: usize) {
        let bin = &self.bins[class.index()];
        let count = max_bytes.min(bin.bytes.get()) / class.bytes();
        let bytes = count * class.bytes();
        bin.bytes.set(bin.bytes.get() - bytes);
        // SAFETY: the bin holds at least that many blocks of the class.
        bin.blocks.set(unsafe { arena::give_blocks(class, bin.blocks.get(), count) });
        if class.index() < SMALL_CLASSES {
            gauge::count_returned(bytes);
        } else {
            self.larger_bytes.set(self.larger_bytes.get() - bytes);
        }
    }
}
