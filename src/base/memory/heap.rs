//! The heap that all threads share.
//!
//! Memory is mapped in chunks, which are cut into spans. A span holds blocks of one class until it
//! is empty again. The first span of a chunk holds the records of the others, after a header
//! that belongs to [`huge`].

use std::cell::UnsafeCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::{hint, ptr, thread};

use super::classes::{CLASSES, Class};
use super::{count_returned, count_taken, huge, note_shared_visit, pages};

const SPAN_BYTES: usize = 256 * 1024;
pub const CHUNK_BYTES: usize = 32 << 20;
const SPINS_BEFORE_YIELD: u32 = 64;

/// A free block.
pub struct Block {
    pub next: *mut Block,
}

/// A chain of free blocks of one class.
pub struct Blocks {
    pub head: *mut Block,
    pub count: usize,
}

/// A span's record. It belongs to the lock of the list that it is in, or if the span is full and in
/// none, to its class's. All zeros is a span that has never been used.
#[repr(align(64))]
struct Span {
    previous: *mut Span,
    next: *mut Span,
    free: *mut Block,
    /// Blocks in use or in a thread's cache.
    taken: usize,
    /// No block at or after this offset has been handed out.
    carved: usize,
    /// No page at or after this offset, or after `carved`, is resident.
    dirty: usize,
}

impl Span {
    fn of(block: *mut Block) -> *mut Self {
        let offset = block.addr() % CHUNK_BYTES;
        block.wrapping_byte_sub(offset).cast::<Self>().wrapping_add(offset / SPAN_BYTES)
    }

    fn start(record: *mut Self) -> *mut u8 {
        let offset = record.addr() % CHUNK_BYTES;
        record
            .cast::<u8>()
            .wrapping_sub(offset)
            .wrapping_add(offset / size_of::<Self>() * SPAN_BYTES)
    }

    fn is_full(&self, block_bytes: usize) -> bool {
        self.free.is_null() && self.carved + block_bytes > SPAN_BYTES
    }
}

struct List(*mut Span);

impl List {
    const EMPTY: Self = Self(ptr::null_mut());

    /// # Safety
    /// The span must be the caller's, and in no list.
    unsafe fn push(&mut self, span: *mut Span) {
        // SAFETY: the caller has the span, and through `self` the list's spans.
        unsafe {
            ((*span).previous, (*span).next) = (ptr::null_mut(), self.0);
            if !self.0.is_null() {
                (*self.0).previous = span;
            }
        }
        self.0 = span;
    }

    /// # Safety
    /// The span must be in this list.
    unsafe fn remove(&mut self, span: *mut Span) {
        // SAFETY: the span and its neighbours are the list's.
        unsafe {
            let (previous, next) = ((*span).previous, (*span).next);
            *(if previous.is_null() { &mut self.0 } else { &mut (*previous).next }) = next;
            if !next.is_null() {
                (*next).previous = previous;
            }
        }
    }

    fn pop(&mut self) -> Option<*mut Span> {
        // SAFETY: a head that is not null is in the list.
        Some(self.0).filter(|span| !span.is_null()).inspect(|&span| unsafe { self.remove(span) })
    }
}

/// Other locks may allocate when they are contended, which an allocator's must not.
#[repr(align(64))]
struct SpinLock<T>(AtomicBool, UnsafeCell<T>);

// SAFETY: the value is reached only under the lock, and the spans in it are tied to no thread.
unsafe impl<T> Sync for SpinLock<T> {}

impl<T> SpinLock<T> {
    const fn new(value: T) -> Self {
        Self(AtomicBool::new(false), UnsafeCell::new(value))
    }

    fn with<R>(&self, body: impl FnOnce(&mut T) -> R) -> R {
        note_shared_visit();
        let mut spins = 0u32;
        while self.0.load(Relaxed) || self.0.swap(true, Acquire) {
            spins = spins.saturating_add(1);
            if spins < SPINS_BEFORE_YIELD { hint::spin_loop() } else { thread::yield_now() }
        }
        // SAFETY: the lock is held.
        let result = body(unsafe { &mut *self.1.get() });
        self.0.store(false, Release);
        result
    }
}

/// Empty spans, by how long they have been so.
struct Pool {
    recent: List,
    idle: List,
    released: List,
    /// The next record of the newest chunk, and how many follow it.
    unused: (*mut Span, usize),
}

/// By class, the spans that have a block to give. Its lock is taken before the pool's.
static OPEN: [SpinLock<List>; CLASSES] = [const { SpinLock::new(List::EMPTY) }; CLASSES];
static POOL: SpinLock<Pool> = SpinLock::new(Pool {
    recent: List::EMPTY,
    idle: List::EMPTY,
    released: List::EMPTY,
    unused: (ptr::null_mut(), 0),
});

impl Pool {
    fn take(&mut self) -> Option<*mut Span> {
        if let Some(span) =
            self.recent.pop().or_else(|| self.idle.pop()).or_else(|| self.released.pop())
        {
            return Some(span);
        }
        if self.unused.1 == 0 {
            let chunk = pages::map_aligned(CHUNK_BYTES)?.as_ptr();
            // SAFETY: the chunk is new, and no record is kept in its first 64 bytes.
            unsafe { huge::register(chunk) };
            self.unused = (chunk.cast::<Span>().wrapping_add(1), CHUNK_BYTES / SPAN_BYTES - 1);
        }
        let span = self.unused.0;
        self.unused = (span.wrapping_add(1), self.unused.1 - 1);
        Some(span)
    }
}

/// Up to `wanted` blocks, or none if the system has no more memory. The chain ends with null.
pub fn take(class: Class, wanted: usize) -> Blocks {
    let (bytes, mut blocks) = (class.bytes(), Blocks { head: ptr::null_mut(), count: 0 });
    OPEN[class.index()].with(|open| {
        // SAFETY: the spans in `open` are ours under its lock, as is one fresh from the pool. Each
        // block that is linked is free, and lies inside its span.
        unsafe {
            if open.0.is_null() {
                let span = POOL.with(Pool::take)?;
                huge::note_use(span.cast());
                open.push(span);
            }
            let (record, mut link) = (open.0, &raw mut blocks.head);
            let span = &mut *record;
            while blocks.count < wanted && !span.is_full(bytes) {
                let mut block = span.free;
                if block.is_null() {
                    block = Span::start(record).add(span.carved).cast();
                    span.carved += bytes;
                } else {
                    span.free = (*block).next;
                }
                link.write(block);
                link = &raw mut (*block).next;
                blocks.count += 1;
            }
            link.write(ptr::null_mut());
            span.taken += blocks.count;
            if span.is_full(bytes) {
                open.remove(record);
            }
        }
        Some(())
    });
    count_taken(blocks.count * bytes);
    blocks
}

/// Returns the link in the last block given.
///
/// # Safety
/// The blocks must have come from [`take`] with this class, and not be used again.
pub unsafe fn give(class: Class, Blocks { mut head, count }: Blocks) -> *mut Block {
    let bytes = class.bytes();
    OPEN[class.index()].with(|open| {
        for _ in 0..count {
            // SAFETY: a span with a block taken belongs to the block's class, whose lock is held. It
            // is in `open` unless it is full.
            unsafe {
                let (block, span) = (head, Span::of(head));
                head = (*block).next;
                if (*span).is_full(bytes) {
                    open.push(span);
                }
                (*block).next = std::mem::replace(&mut (*span).free, block);
                (*span).taken -= 1;
                if (*span).taken == 0 {
                    open.remove(span);
                    (*span).dirty = (*span).dirty.max((*span).carved);
                    ((*span).free, (*span).carved) = (ptr::null_mut(), 0);
                    POOL.with(|pool| pool.recent.push(span));
                }
            }
        }
    });
    count_returned(count * bytes);
    head
}

/// Releases the pages of the spans that have been empty since the call before, and those that an
/// earlier class left behind at the end of a span in use.
pub fn release_idle() {
    while let Some(span) = POOL.with(|pool| pool.idle.pop()) {
        // SAFETY: the span is in no list, and so is ours until it is pushed.
        unsafe {
            release_tail(span);
            POOL.with(|pool| pool.released.push(span));
        }
    }
    POOL.with(|pool| std::mem::swap(&mut pool.idle, &mut pool.recent));
    for open in &OPEN {
        // SAFETY: the head of the list is ours under its lock.
        open.with(|open| (!open.0.is_null()).then(|| unsafe { release_tail(open.0) }));
    }
}

/// # Safety
/// The span must be the caller's.
unsafe fn release_tail(record: *mut Span) {
    // SAFETY: nothing lives at or after `carved`, and both ends are rounded up to pages in the span.
    unsafe {
        let span = &mut *record;
        let [from, to] =
            [span.carved, span.dirty].map(|at| at.next_multiple_of(pages::page_bytes()));
        if from < to {
            pages::release(Span::start(record).add(from), to - from);
            huge::note_release(Span::start(record));
            span.dirty = 0;
        }
    }
}
