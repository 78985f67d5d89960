//! The allocator, which also counts what is allocated.
//!
//! Rust tells an allocator a block's size when it frees it, so blocks need no header, and size
//! classes can be a few percent apart. General allocators round the small, odd-sized blocks of a
//! data store up by as much as a quarter. Blocks above 32 KiB go to the system's allocator.

mod cache;
mod classes;
mod exemption;
mod heap;
mod huge;
mod pages;
#[cfg(test)]
mod tests;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use self::classes::Class;
pub use self::exemption::Exemption;

/// The system's allocator is asked to give memory back once its blocks have shrunk by this much,
/// and by a quarter.
const MIN_TRIM_BYTES: usize = 128 * 1024;

static USED_BYTES: AtomicUsize = AtomicUsize::new(0);
static PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);
static EXEMPT_BYTES: AtomicIsize = AtomicIsize::new(0);
/// The part of `USED_BYTES` that the system's allocator holds, and its peak since the last trim.
static LARGE_BYTES: AtomicUsize = AtomicUsize::new(0);
static LARGE_PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static SHARED_VISITS: Cell<u64> = const { Cell::new(0) };
}

/// How often the allocator has, on this thread, taken a lock or changed a counter that other
/// threads use too. On a large machine each visit is likely to move a cache line between cores.
pub fn shared_visits() -> u64 {
    SHARED_VISITS.get()
}

fn note_shared_visit() {
    SHARED_VISITS.set(SHARED_VISITS.get() + 1);
}

/// What is allocated now, rounding and the threads' small caches included. It is 0 in a program
/// that uses another allocator.
pub fn used_bytes() -> usize {
    USED_BYTES.load(Relaxed)
}

pub fn peak_bytes() -> usize {
    PEAK_BYTES.load(Relaxed)
}

/// What counts against `maxmemory`.
pub fn counted_bytes() -> usize {
    used_bytes().saturating_sub(exempt_bytes())
}

pub fn exempt_bytes() -> usize {
    EXEMPT_BYTES.load(Relaxed).max(0) as usize
}

/// Buffers for the append-only file and for replicas are exempt from `maxmemory`: evicting keys
/// would only make them grow.
pub fn exempt(change_bytes: isize) {
    EXEMPT_BYTES.fetch_add(change_bytes, Relaxed);
}

/// Gives the system back the pages that have been free since the call before, and turns full ones
/// into huge pages. It makes system calls, so it is for a background thread, a few times a second.
pub fn release_idle() {
    heap::release_idle();
    huge::promote();
    let (large, peak) = (LARGE_BYTES.load(Relaxed), LARGE_PEAK_BYTES.load(Relaxed));
    if peak.saturating_sub(large) > MIN_TRIM_BYTES.max(peak / 4) {
        LARGE_PEAK_BYTES.store(large, Relaxed);
        pages::trim_system_allocator();
    }
}

fn grow(counter: &AtomicUsize, peak: &AtomicUsize, bytes: usize) {
    note_shared_visit();
    let total = counter.fetch_add(bytes, Relaxed) + bytes;
    if total > peak.load(Relaxed) {
        peak.store(total, Relaxed);
    }
}

fn count_taken(bytes: usize) {
    grow(&USED_BYTES, &PEAK_BYTES, bytes);
}

fn count_returned(bytes: usize) {
    note_shared_visit();
    USED_BYTES.fetch_sub(bytes, Relaxed);
}

/// Counts a call to the system's allocator that gave `block` for `new_bytes` in place of
/// `old_bytes`, and passes the block on.
fn count_large(block: *mut u8, old_bytes: usize, new_bytes: usize) -> *mut u8 {
    if !block.is_null() {
        count_returned(old_bytes);
        LARGE_BYTES.fetch_sub(old_bytes, Relaxed);
        count_taken(new_bytes);
        grow(&LARGE_BYTES, &LARGE_PEAK_BYTES, new_bytes);
    }
    block
}

pub struct Allocator;

// SAFETY: a layout always has the same class, or none. Blocks of a class are disjoint, at least as
// large as the layout, and aligned for it (see `Class::of`). The rest is the system's allocator's.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match Class::of(layout) {
            Some(class) => cache::allocate(class),
            // SAFETY: the caller's contract is the same.
            None => count_large(unsafe { System.alloc(layout) }, 0, layout.size()),
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let Some(class) = Class::of(layout) else {
            // SAFETY: the caller's contract is the same.
            return count_large(unsafe { System.alloc_zeroed(layout) }, 0, layout.size());
        };
        let block = cache::allocate(class);
        if !block.is_null() {
            // SAFETY: the block is new, and at least this long.
            unsafe { block.write_bytes(0, layout.size()) };
        }
        block
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from the same place, by the same layout.
        unsafe {
            match Class::of(layout) {
                Some(class) => cache::free(class, block),
                None => System.dealloc(count_large(block, layout.size(), 0), layout),
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the new size makes a layout, and that `block` is live
        // with the old one. A new block is disjoint from it, and both hold what is copied.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            match (Class::of(old), Class::of(new)) {
                (None, None) => count_large(System.realloc(block, old, size), old.size(), size),
                (from, to) if from == to => block,
                _ => {
                    let moved = self.alloc(new);
                    if !moved.is_null() {
                        moved.copy_from_nonoverlapping(block, size.min(old.size()));
                        self.dealloc(block, old);
                    }
                    moved
                }
            }
        }
    }
}
