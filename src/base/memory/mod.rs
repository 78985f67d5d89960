//! The allocator, which also counts what is allocated.
//!
//! Rust tells an allocator a block's size when it frees it, so blocks need no header, and size
//! classes can be a few percent apart. General allocators round the small, odd-sized blocks of a
//! data store up by as much as a quarter.
//!
//! Each thread has an *arena*, which maps memory in *chunks* and cuts them into *runs* of pages. A
//! run is one block, or a *span* of blocks of one class. Blocks of a megabyte or more go to the
//! system's allocator.

mod arena;
mod bitmap;
mod cache;
mod chunk;
mod classes;
mod exemption;
mod gauge;
mod list;
mod memcheck;
mod mover;
mod pages;
mod release;
mod spans;
#[cfg(test)]
mod tests;

use std::alloc::{GlobalAlloc, Layout, System};

pub use self::arena::{Usage, shared_visits, usage};
pub use self::cache::flush as flush_cache;
use self::chunk::{MAX_RUN_PAGES, PAGE_BYTES};
use self::classes::Class;
pub use self::exemption::Exemption;
pub use self::gauge::{
    Dead, counted_bytes, counted_ceiling_bytes, dead_bytes, exempt, exempt_bytes, grown_bytes,
    may_exceed, peak_bytes, report, used_bytes, watch,
};
pub use self::mover::Mover;
pub use self::pages::spare_address_space;
pub use self::release::{release_idle, release_now, release_spare};

/// Where the blocks of a layout come from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Span(Class),
    Run { pages: usize },
    System,
}

impl Source {
    #[inline(always)]
    fn of(layout: Layout) -> Self {
        let layout = memcheck::with_red_zone(layout);
        match (Class::of(layout), layout.size().div_ceil(PAGE_BYTES)) {
            _ if layout.align() > PAGE_BYTES => Self::System,
            (Some(class), _) => Self::Span(class),
            (None, pages @ ..=MAX_RUN_PAGES) => Self::Run { pages },
            (None, _) => Self::System,
        }
    }
}

/// Makes a call to the system's allocator that gives `new_bytes` in place of `old_bytes`.
#[inline(never)]
fn from_system(old_bytes: usize, new_bytes: usize, call: impl Fn() -> *mut u8) -> *mut u8 {
    let mut block = call();
    if block.is_null() {
        // Empty chunks may be holding the address space.
        release_now();
        block = call();
    }
    if !block.is_null() {
        gauge::count_system(old_bytes, new_bytes);
    }
    block
}

pub struct Allocator;

// SAFETY: a layout always has the same source. Blocks of a class are disjoint, at least as large as
// the layout, and aligned for it (see `Class::of`), and so are runs, which start at a page. The
// rest is the system's allocator's.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let block = match Source::of(layout) {
            Source::Span(class) => cache::allocate(class),
            Source::Run { pages } => arena::take_run(pages),
            Source::System => {
                // SAFETY: the caller's contract is the same.
                return from_system(0, layout.size(), || unsafe { System.alloc(layout) });
            }
        };
        memcheck::allocated(block, layout.size());
        block
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same. A block is new, and at least this long.
        unsafe {
            if Source::of(layout) == Source::System {
                return from_system(0, layout.size(), || System.alloc_zeroed(layout));
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from the same place, by the same layout.
        unsafe {
            match Source::of(layout) {
                Source::Span(class) => cache::free(class, memcheck::freed(block)),
                Source::Run { pages } => arena::give_run(memcheck::freed(block), pages),
                Source::System => {
                    System.dealloc(block, layout);
                    gauge::count_system(layout.size(), 0);
                }
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller promises that the new size makes a layout, and that `block` is live
        // with the old one. A new block is disjoint from it, and both hold what is copied.
        unsafe {
            let new = Layout::from_size_align_unchecked(size, old.align());
            match (Source::of(old), Source::of(new)) {
                (Source::System, Source::System) => {
                    from_system(old.size(), size, || System.realloc(block, old, size))
                }
                (from, to) if from == to && !memcheck::is_on() => block,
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
