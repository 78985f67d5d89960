//! The allocator, which also counts what is allocated.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use mimalloc::MiMalloc;

/// A thread tells the others about its allocations once they add up to this much.
const UNREPORTED_MAX_BYTES: isize = 16 * 1024;

static USED_BYTES: AtomicIsize = AtomicIsize::new(0);
static PEAK_BYTES: AtomicIsize = AtomicIsize::new(0);
static EXEMPT_BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNREPORTED_BYTES: Cell<isize> = const { Cell::new(0) };
}

/// What is allocated now. It is 0 in a program that uses another allocator.
pub fn used_bytes() -> usize {
    (USED_BYTES.load(Relaxed) + UNREPORTED_BYTES.get()).max(0) as usize
}

pub fn peak_bytes() -> usize {
    used_bytes().max(PEAK_BYTES.load(Relaxed) as usize)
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

#[inline(always)]
fn count(change_bytes: isize) {
    let unreported = UNREPORTED_BYTES.get() + change_bytes;
    if unreported.abs() < UNREPORTED_MAX_BYTES {
        UNREPORTED_BYTES.set(unreported);
    } else {
        UNREPORTED_BYTES.set(0);
        PEAK_BYTES.fetch_max(USED_BYTES.fetch_add(unreported, Relaxed) + unreported, Relaxed);
    }
}

pub struct Allocator;

// SAFETY: every call is passed on unchanged.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's contract is the same.
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller's contract is the same.
        unsafe { MiMalloc.dealloc(pointer, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        // SAFETY: the caller's contract is the same.
        unsafe { MiMalloc.realloc(pointer, layout, size) }
    }
}
