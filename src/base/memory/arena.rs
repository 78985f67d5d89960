//! A heap for each thread.
//!
//! A thread allocates from its own arena. A block that leaves a thread's cache goes back to the
//! arena that it came from, and compaction moves a block within its arena. So an arena has a lock,
//! which other threads seldom take.

use std::cell::{Cell, UnsafeCell};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{hint, ptr, thread};

use super::chunk::{CHUNK_BYTES, Chunk, Chunks, PAGE_BYTES, USABLE};
use super::classes::Class;
use super::gauge::{self, Tally};
use super::spans::{Blocks, Spans};
use super::{cache, release_now};

/// Further threads share.
const MAX_ARENAS: usize = 128;
const SPINS_BEFORE_YIELD: u32 = 64;

pub struct Heap {
    pub chunks: Chunks,
    spans: Spans,
}

#[repr(align(128))]
pub struct Arena {
    /// Other locks may allocate when they are contended, which an allocator's must not.
    is_locked: AtomicBool,
    heap: UnsafeCell<Heap>,
    threads: AtomicUsize,
    pub tally: Tally,
}

// SAFETY: the heap is reached only under the lock, and its records are tied to no thread.
unsafe impl Sync for Arena {}

static ARENAS: [Arena; MAX_ARENAS] = [const {
    Arena {
        is_locked: AtomicBool::new(false),
        heap: UnsafeCell::new(Heap { chunks: Chunks::NONE, spans: Spans::NONE }),
        threads: AtomicUsize::new(0),
        tally: Tally::new(),
    }
}; _];
/// No later arena has been used.
static USED_ARENAS: AtomicUsize = AtomicUsize::new(0);

/// Frees the thread's arena for another as it ends.
struct Tenancy;

thread_local! {
    static OWN: Cell<usize> = const { Cell::new(usize::MAX) };
    static TENANCY: Tenancy = const { Tenancy };
    static SHARED_VISITS: Cell<u64> = const { Cell::new(0) };
}

/// How often the allocator has, on this thread, taken another's lock or changed a counter that all
/// share. On a large machine each visit is likely to move a cache line between cores.
pub fn shared_visits() -> u64 {
    SHARED_VISITS.get()
}

pub fn note_shared_visit() {
    SHARED_VISITS.set(SHARED_VISITS.get() + 1);
}

pub fn all() -> &'static [Arena] {
    &ARENAS[..USED_ARENAS.load(Relaxed)]
}

#[inline]
pub fn own() -> &'static Arena {
    ARENAS.get(OWN.get()).unwrap_or_else(move_in)
}

#[cold]
fn move_in() -> &'static Arena {
    let claim = |arena: &Arena| arena.threads.compare_exchange(0, 1, Relaxed, Relaxed).is_ok();
    let index = ARENAS.iter().position(claim).unwrap_or_else(|| {
        let least = (0..MAX_ARENAS).min_by_key(|&index| ARENAS[index].threads.load(Relaxed));
        least.inspect(|&index| _ = ARENAS[index].threads.fetch_add(1, Relaxed)).unwrap_or(0)
    });
    OWN.set(index);
    if USED_ARENAS.fetch_max(index + 1, Relaxed) <= index {
        gauge::retune();
    }
    // This may itself allocate, so it comes last.
    let _ = TENANCY.try_with(|_| ());
    &ARENAS[index]
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        cache::bypass(true);
        own().threads.fetch_sub(1, Relaxed);
    }
}

impl Arena {
    /// `body` must not allocate.
    pub fn with<R>(&self, body: impl FnOnce(&mut Heap) -> R) -> R {
        if !ARENAS.get(OWN.get()).is_some_and(|own| ptr::eq(self, own)) {
            note_shared_visit();
        }
        let mut spins = 0u32;
        while self.is_locked.load(Relaxed) || self.is_locked.swap(true, Acquire) {
            spins = spins.saturating_add(1);
            if spins < SPINS_BEFORE_YIELD { hint::spin_loop() } else { thread::yield_now() }
        }
        // SAFETY: the lock is held.
        let result = body(unsafe { &mut *self.heap.get() });
        self.is_locked.store(false, Release);
        result
    }
}

/// Tries once more after a failure, as other arenas' empty chunks may be holding the address space.
fn take<T>(body: impl Fn(&mut Heap) -> Option<T>) -> Option<T> {
    own().with(&body).or_else(|| {
        release_now();
        own().with(&body)
    })
}

/// Up to `wanted` blocks and their number, which is 0 only if the system has no more memory. The
/// caller counts them.
pub fn take_blocks(class: Class, wanted: usize) -> (Blocks, usize) {
    let taken = take(|Heap { chunks, spans }| {
        Some(spans.take(class, wanted, |pages| chunks.take(pages, OWN.get()))).filter(|it| it.1 > 0)
    });
    taken.unwrap_or((Blocks::NONE, 0))
}

/// A block from the arena that another is in, or null if the system has no more memory.
///
/// # Safety
/// The other block must be taken.
pub unsafe fn take_block_beside(class: Class, other: *const u8) -> *mut u8 {
    // SAFETY: its span is a run that is taken.
    let home = unsafe { Chunk::of(other) }.0.arena.get();
    let (blocks, count) = ARENAS[home]
        .with(|Heap { chunks, spans }| spans.take(class, 1, |pages| chunks.take(pages, home)));
    gauge::count_taken(count * class.bytes());
    blocks.top()
}

/// Gives back the top `count` blocks, and returns the rest. The caller counts them.
///
/// # Safety
/// There must be that many, from [`take_blocks`] with this class.
pub unsafe fn give_blocks(class: Class, mut blocks: Blocks, mut count: usize) -> Blocks {
    // SAFETY: the top block is taken until it is given, and goes to its own arena.
    unsafe {
        let home = |blocks: Blocks| Chunk::of(blocks.top()).0.arena.get();
        while count > 0 {
            let arena = home(blocks);
            ARENAS[arena].with(|Heap { chunks, spans }| {
                while count > 0 && home(blocks) == arena {
                    let block = blocks.top();
                    (blocks, count) = (blocks.rest(), count - 1);
                    spans.give(class, block, chunks);
                }
            });
        }
    }
    blocks
}

/// Null if the system has no more memory.
#[inline(never)]
pub fn take_run(pages: usize) -> *mut u8 {
    take(|heap| heap.chunks.take(pages, OWN.get())).map_or(ptr::null_mut(), |(chunk, first)| {
        gauge::count_taken(pages * PAGE_BYTES);
        chunk.address(first)
    })
}

/// # Safety
/// The run must have come from [`take_run`] with this length, and not be used again.
#[inline(never)]
pub unsafe fn give_run(start: *mut u8, pages: usize) {
    // SAFETY: the run is still taken.
    let (chunk, first) = unsafe { Chunk::of(start) };
    ARENAS[chunk.arena.get()].with(|heap| heap.chunks.give(chunk, first..first + pages));
    gauge::count_returned(pages * PAGE_BYTES);
}

/// What the allocator holds, in bytes. Each of the first four includes the one before it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub allocated: usize,
    /// With the unused parts of spans.
    pub active: usize,
    /// With the chunks' records, and free pages that have yet to be released.
    pub resident: usize,
    pub mapped: usize,
    /// The free blocks of spans that are not being filled, which compaction could win back.
    pub holes: usize,
    /// The blocks that the system's allocator holds.
    pub system: usize,
    pub arenas: usize,
}

/// It takes every arena's lock.
pub fn usage() -> Usage {
    let system = gauge::system_bytes();
    let mut usage = Usage { system, arenas: all().len(), ..Usage::default() };
    let (mut taken, mut spare, mut count) = (0, 0, 0);
    for arena in all() {
        arena.with(|Heap { chunks, spans }| {
            taken += chunks.taken_pages;
            spare += chunks.dirty_pages + chunks.count * USABLE.start;
            count += chunks.count;
            usage.holes += spans.hole_bytes;
        });
    }
    usage.active = system + taken * PAGE_BYTES;
    usage.allocated = gauge::used_bytes().min(usage.active);
    usage.resident = usage.active + spare * PAGE_BYTES;
    usage.mapped = system + count * CHUNK_BYTES;
    usage
}
