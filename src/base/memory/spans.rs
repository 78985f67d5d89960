//! An arena's spans: runs that hold blocks of one class until they are empty again.
//!
//! Blocks are handed out from a class's *current* span until it is full, so a block that is moved
//! out of a sparse span lands in one that is filling up.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16};

use super::chunk::{Chunk, Chunks, PAGE_BYTES};
use super::classes::{CLASSES, Class};
use super::list::{Linked, Links, List};
use super::memcheck;

pub const MIN_SPAN_PAGES: usize = 8;
const MAX_SPAN_PAGES: usize = 24;

/// For each class, the fewest pages that its blocks fill to within 1%, or else those that they fill
/// best. Short spans empty sooner, and fit the gaps that others leave.
const SPAN_PAGES: [u8; CLASSES] = {
    let (mut table, mut index) = ([0; CLASSES], 0);
    while index < CLASSES {
        let (mut pages, mut least_waste) = (MIN_SPAN_PAGES, usize::MAX);
        while pages <= MAX_SPAN_PAGES && least_waste > PAGE_BYTES / 100 {
            let waste = pages * PAGE_BYTES % Class(index as u8).bytes() / pages;
            if waste < least_waste {
                (table[index], least_waste) = (pages as u8, waste);
            }
            pages += 1;
        }
        index += 1;
    }
    table
};

/// A stack of free blocks, each of which begins with the address of the next.
#[derive(Clone, Copy)]
pub struct Blocks(*mut u8);

impl Blocks {
    pub const NONE: Self = Self(ptr::null_mut());

    /// The next block, or null.
    #[inline(always)]
    pub fn top(self) -> *mut u8 {
        self.0
    }

    /// # Safety
    /// The block must be of some class, free, and in no stack.
    #[inline(always)]
    pub unsafe fn with(self, block: *mut u8) -> Self {
        memcheck::allow(block, size_of::<Self>());
        // SAFETY: every block is large enough and aligned for a link.
        unsafe { block.cast::<Self>().write(self) };
        memcheck::forbid(block, size_of::<Self>());
        Self(block)
    }

    /// # Safety
    /// The top block must exist, and not have been used since it was put there.
    #[inline(always)]
    pub unsafe fn rest(self) -> Self {
        memcheck::allow(self.0, size_of::<Self>());
        // SAFETY: `with` wrote this link.
        let rest = unsafe { self.0.cast::<Self>().read() };
        memcheck::forbid(self.0, size_of::<Self>());
        rest
    }
}

/// A span's record, in that of its chunk. It changes only under its arena's lock.
pub struct Span {
    links: Links<Self>,
    free: Cell<Blocks>,
    start: Cell<*mut u8>,
    capacity: Cell<u16>,
    /// No block from this one on has been handed out.
    carved: Cell<u16>,
    /// Blocks in use or in a thread's cache.
    taken: AtomicU16,
    is_current: AtomicBool,
}

impl Linked for Span {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Span {
    /// # Safety
    /// The address must lie in a block of some class that is taken.
    #[inline]
    pub unsafe fn of(address: *const u8) -> &'static Self {
        // SAFETY: the block's span is a run that is taken.
        let (chunk, page) = unsafe { Chunk::of(address) };
        &chunk.spans[usize::from(chunk.span_of[page].get())]
    }

    /// Whether its blocks are worth moving. The lock is not needed.
    pub fn is_sparse(&self) -> bool {
        let (taken, capacity) = (self.taken.load(Relaxed), self.capacity.get());
        u32::from(taken) * 8 <= u32::from(capacity) * 7 && !self.is_current.load(Relaxed)
    }
}

pub struct Spans {
    current: [Option<&'static Span>; CLASSES],
    /// The other spans that are not full.
    open: [List<Span>; CLASSES],
    /// The free blocks of those.
    pub hole_bytes: usize,
}

impl Spans {
    pub const NONE: Self = Self { current: [None; _], open: [List::EMPTY; _], hole_bytes: 0 };

    /// Up to `wanted` blocks and their number, which is 0 only if the system has no more memory.
    pub fn take(
        &mut self,
        class: Class,
        wanted: usize,
        run: impl FnOnce(usize) -> Option<(&'static Chunk, usize)>,
    ) -> (Blocks, usize) {
        let Some(span) = self.current[class.index()].or_else(|| self.advance(class, run)) else {
            return (Blocks::NONE, 0);
        };
        let (taken, carved) = (span.taken.load(Relaxed), span.carved.get());
        let count = wanted.min(usize::from(span.capacity.get() - taken)) as u16;
        let reused = count.min(carved - taken);
        let mut blocks = Blocks::NONE;
        // SAFETY: the blocks from `carved` on lie in the span and are unused. Of those before it,
        // all that are not taken are in `free`.
        unsafe {
            for index in (carved..carved + count - reused).rev() {
                blocks = blocks.with(span.start.get().add(usize::from(index) * class.bytes()));
            }
            for _ in 0..reused {
                blocks = blocks.with(span.free.replace(span.free.get().rest()).top());
            }
        }
        span.carved.set(carved + count - reused);
        span.taken.store(taken + count, Relaxed);
        if taken + count == span.capacity.get() {
            span.is_current.store(false, Relaxed);
            self.current[class.index()] = None;
        }
        (blocks, count.into())
    }

    /// Gives a class a current span.
    fn advance(
        &mut self,
        class: Class,
        run: impl FnOnce(usize) -> Option<(&'static Chunk, usize)>,
    ) -> Option<&'static Span> {
        let span = if let Some(span) = self.open[class.index()].pop() {
            let holes = span.capacity.get() - span.taken.load(Relaxed);
            self.hole_bytes -= usize::from(holes) * class.bytes();
            span
        } else {
            let pages = usize::from(SPAN_PAGES[class.index()]);
            let (chunk, first) = run(pages)?;
            let index = first / MIN_SPAN_PAGES;
            chunk.span_of[first..first + pages].iter().for_each(|page| page.set(index as u8));
            let span = &chunk.spans[index];
            span.free.set(Blocks::NONE);
            span.start.set(chunk.address(first));
            span.capacity.set((pages * PAGE_BYTES / class.bytes()) as u16);
            span.carved.set(0);
            span
        };
        span.is_current.store(true, Relaxed);
        self.current[class.index()] = Some(span);
        Some(span)
    }

    /// # Safety
    /// The block must have come from [`Spans::take`] of this arena with this class, and not be used
    /// again.
    pub unsafe fn give(&mut self, class: Class, block: *mut u8, chunks: &mut Chunks) {
        // SAFETY: the block is still taken, and is the caller's to give.
        let span = unsafe {
            let span = Span::of(block);
            span.free.set(span.free.get().with(block));
            span
        };
        let (taken, capacity) = (span.taken.load(Relaxed) - 1, span.capacity.get());
        span.taken.store(taken, Relaxed);
        let is_current = span.is_current.load(Relaxed);
        if !is_current {
            self.hole_bytes += class.bytes();
            if taken + 1 == capacity {
                self.open[class.index()].push(span);
            }
        }
        if taken > 0 {
            return;
        }
        if is_current {
            self.current[class.index()] = None;
        } else {
            self.open[class.index()].remove(span);
            self.hole_bytes -= usize::from(capacity) * class.bytes();
        }
        // SAFETY: the span's run is taken until this gives it back.
        let (chunk, first) = unsafe { Chunk::of(span.start.get()) };
        chunks.give(chunk, first..first + usize::from(SPAN_PAGES[class.index()]));
    }
}
