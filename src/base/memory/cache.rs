//! Each thread's few spare small blocks, which make most calls a push or a pop.

use std::cell::Cell;
use std::ptr;

use super::classes::Class;
use super::heap::{self, Block, Blocks};

/// The classes up to 1 KiB. Larger blocks are too seldom needed to be worth keeping aside.
const CACHED_CLASSES: usize = 96;
/// What a thread takes from the heap at a time. It gives some back when it has twice as much.
const BATCH_BYTES: usize = 2048;

struct Bin {
    head: Cell<*mut Block>,
    bytes: Cell<usize>,
}

/// Empties the thread's bins as it ends.
struct Sweeper;

thread_local! {
    static BINS: [Bin; CACHED_CLASSES] = const {
        [const { Bin { head: Cell::new(ptr::null_mut()), bytes: Cell::new(0) } }; CACHED_CLASSES]
    };
    static SWEEPER: Sweeper = const { Sweeper };
}

/// Null if the system has no more memory.
#[inline(always)]
pub fn allocate(class: Class) -> *mut u8 {
    if class.index() >= CACHED_CLASSES {
        return heap::take(class, 1).head.cast();
    }
    BINS.with(|bins| {
        let bin = &bins[class.index()];
        if bin.head.get().is_null() && !bin.refill(class) {
            return ptr::null_mut();
        }
        bin.bytes.set(bin.bytes.get() - class.bytes());
        // SAFETY: a bin's head is a free block, which holds the link to the next.
        bin.head.replace(unsafe { (*bin.head.get()).next }).cast()
    })
}

/// # Safety
/// The block must have come from [`allocate`] with this class, and not be used again.
#[inline(always)]
pub unsafe fn free(class: Class, block: *mut u8) {
    let block = block.cast::<Block>();
    if class.index() >= CACHED_CLASSES {
        // SAFETY: the block is the caller's to give, and can hold a link.
        unsafe {
            block.write(Block { next: ptr::null_mut() });
            heap::give(class, Blocks { head: block, count: 1 });
        }
        return;
    }
    BINS.with(|bins| {
        let bin = &bins[class.index()];
        // SAFETY: every block can hold a link, and this one is no longer in use.
        unsafe { block.write(Block { next: bin.head.replace(block) }) };
        bin.bytes.set(bin.bytes.get() + class.bytes());
        if bin.bytes.get() > 2 * BATCH_BYTES {
            bin.drain(class, BATCH_BYTES);
        }
    });
}

impl Bin {
    #[cold]
    fn refill(&self, class: Class) -> bool {
        // Registering the sweeper may itself allocate, so the bin is looked at again afterwards.
        let _ = SWEEPER.try_with(|_| ());
        if self.head.get().is_null() {
            let blocks = heap::take(class, BATCH_BYTES / class.bytes());
            self.head.set(blocks.head);
            self.bytes.set(blocks.count * class.bytes());
        }
        !self.head.get().is_null()
    }

    #[cold]
    fn drain(&self, class: Class, bytes: usize) {
        let count = bytes / class.bytes();
        self.bytes.set(self.bytes.get() - count * class.bytes());
        // SAFETY: the bin holds at least that many free blocks of the class.
        self.head.set(unsafe { heap::give(class, Blocks { head: self.head.get(), count }) });
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        BINS.with(|bins| {
            (0..).zip(bins).for_each(|(index, bin)| bin.drain(Class(index), bin.bytes.get()));
        });
    }
}
