//! Counting what is allocated, without a counter that every thread keeps writing.
//!
//! Each thread counts in its arena's tally, and an exact figure is the sum of them all. It adds to
//! a shared estimate only once its tally has drifted by a *quantum*, which is small enough for the
//! estimate to be within 0.4% of the limit that is being watched.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};

use crossbeam_utils::CachePadded;

use super::arena;

const MAX_QUANTUM_BYTES: usize = 1 << 20;
const ERRORS_PER_LIMIT: usize = 256;

/// A thread may free what another allocated, so only the sums have a meaning.
#[repr(align(128))]
pub struct Tally {
    used: AtomicIsize,
    exempt: AtomicIsize,
    dead: AtomicIsize,
    /// What the estimate includes of this tally.
    reported: AtomicIsize,
    system: AtomicIsize,
    system_frees: AtomicIsize,
}

/// What is read all the time, and seldom written.
struct Watch {
    limit: AtomicUsize,
    quantum: AtomicUsize,
    may_be_exceeded: AtomicBool,
    /// The estimate at which the peak is next looked at.
    next_peak: AtomicIsize,
}

static WATCH: CachePadded<Watch> = CachePadded::new(Watch {
    limit: AtomicUsize::new(0),
    quantum: AtomicUsize::new(MAX_QUANTUM_BYTES),
    may_be_exceeded: AtomicBool::new(false),
    next_peak: AtomicIsize::new(0),
});
static ESTIMATE: CachePadded<AtomicIsize> = CachePadded::new(AtomicIsize::new(0));
static PEAK: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));
static GROWN: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));

thread_local! {
    /// What is left of the dead bytes that this thread is freeing.
    static FREEING_BYTES: Cell<usize> = const { Cell::new(0) };
}

impl Tally {
    pub const fn new() -> Self {
        Self {
            used: AtomicIsize::new(0),
            exempt: AtomicIsize::new(0),
            dead: AtomicIsize::new(0),
            reported: AtomicIsize::new(0),
            system: AtomicIsize::new(0),
            system_frees: AtomicIsize::new(0),
        }
    }

    fn counted(&self) -> isize {
        self.used.load(Relaxed) - self.exempt.load(Relaxed) - self.dead.load(Relaxed)
    }

    fn report(&self) {
        arena::note_shared_visit();
        let counted = self.counted();
        let change = counted - self.reported.swap(counted, Relaxed);
        let estimate = ESTIMATE.fetch_add(change, Relaxed) + change;
        let may_be_exceeded = ceiling(estimate) > WATCH.limit.load(Relaxed);
        if may_be_exceeded != WATCH.may_be_exceeded.load(Relaxed) {
            WATCH.may_be_exceeded.store(may_be_exceeded, Relaxed);
        }
        if estimate > WATCH.next_peak.load(Relaxed) {
            WATCH.next_peak.store(estimate + estimate / 128, Relaxed);
            used_bytes();
        }
    }
}

fn change(counter: fn(&Tally) -> &AtomicIsize, bytes: isize) {
    let tally = &arena::own().tally;
    counter(tally).fetch_add(bytes, Relaxed);
    if tally.counted().abs_diff(tally.reported.load(Relaxed)) > WATCH.quantum.load(Relaxed) {
        tally.report();
    }
}

fn sum(figure: impl Fn(&Tally) -> isize) -> usize {
    arena::all().iter().map(|arena| figure(&arena.tally)).sum::<isize>().max(0) as usize
}

pub fn count_taken(bytes: usize) {
    change(|tally| &tally.used, bytes as isize);
}

pub fn count_returned(bytes: usize) {
    let dead = FREEING_BYTES.get().min(bytes);
    if dead > 0 {
        FREEING_BYTES.set(FREEING_BYTES.get() - dead);
        arena::own().tally.dead.fetch_sub(dead as isize, Relaxed);
    }
    change(|tally| &tally.used, -(bytes as isize));
}

/// Counts a block of the system's allocator that takes the place of another. Either may be empty.
#[inline(never)]
pub fn count_system(old_bytes: usize, new_bytes: usize) {
    let tally = &arena::own().tally;
    tally.system.fetch_add(new_bytes as isize - old_bytes as isize, Relaxed);
    tally.system_frees.fetch_add((old_bytes > 0).into(), Relaxed);
    match new_bytes.checked_sub(old_bytes) {
        Some(growth) => {
            count_taken(growth);
            count_growth(growth);
        }
        None => count_returned(old_bytes - new_bytes),
    }
}

/// Counts pages that are about to become resident. Their faults cost far more than a shared line.
pub fn count_growth(bytes: usize) {
    GROWN.fetch_add(bytes, Relaxed);
}

/// All that the allocator has ever made resident. Nothing that it gives back is taken off.
#[inline]
pub fn grown_bytes() -> usize {
    GROWN.load(Relaxed)
}

pub fn system_bytes() -> usize {
    sum(|tally| tally.system.load(Relaxed))
}

pub fn system_frees() -> usize {
    sum(|tally| tally.system_frees.load(Relaxed))
}

/// What is allocated now, rounding and the threads' small caches included. It is 0 in a program
/// that uses another allocator. Like the other exact figures, it reads a line of every thread's.
pub fn used_bytes() -> usize {
    let used = sum(|tally| tally.used.load(Relaxed));
    if used > PEAK.load(Relaxed) {
        PEAK.fetch_max(used, Relaxed);
    }
    used
}

pub fn peak_bytes() -> usize {
    used_bytes().max(PEAK.load(Relaxed))
}

/// What counts against `maxmemory`: what is used, and neither exempt nor dead.
pub fn counted_bytes() -> usize {
    sum(Tally::counted)
}

pub fn exempt_bytes() -> usize {
    sum(|tally| tally.exempt.load(Relaxed))
}

pub fn dead_bytes() -> usize {
    sum(|tally| tally.dead.load(Relaxed))
}

/// Buffers for the append-only file and for replicas are exempt from `maxmemory`: evicting keys
/// would only make them grow.
pub fn exempt(change_bytes: isize) {
    change(|tally| &tally.exempt, change_bytes);
}

/// Brings the estimate up to date with what this thread has done.
pub fn report() {
    arena::own().tally.report();
}

/// Fits the estimate's precision to a limit. 0 is none.
#[inline]
pub fn watch(limit: usize) {
    if WATCH.limit.load(Relaxed) != limit {
        WATCH.limit.store(limit, Relaxed);
        retune();
    }
}

/// The limit or the number of arenas has changed.
#[cold]
pub fn retune() {
    let quantum = match WATCH.limit.load(Relaxed) {
        0 => MAX_QUANTUM_BYTES,
        limit => MAX_QUANTUM_BYTES.min(limit / ERRORS_PER_LIMIT / arena::all().len().max(1)),
    };
    WATCH.quantum.store(quantum, Relaxed);
    arena::all().iter().for_each(|arena| arena.tally.report());
}

fn ceiling(estimate: isize) -> usize {
    (estimate + (WATCH.quantum.load(Relaxed) * arena::all().len()) as isize).max(0) as usize
}

/// A little more than [`counted_bytes`], from one shared line.
pub fn counted_ceiling_bytes(limit: usize) -> usize {
    watch(limit);
    ceiling(ESTIMATE.load(Relaxed))
}

/// Whether [`counted_ceiling_bytes`] is over the limit, from a line that changes with the answer.
#[inline]
pub fn may_exceed(limit: usize) -> bool {
    watch(limit);
    WATCH.may_be_exceeded.load(Relaxed)
}

/// Keeps bytes that no key leads to any more from counting, for as long as it lives.
#[derive(Default)]
pub struct Dead(usize);

impl Dead {
    pub fn new(bytes: usize) -> Self {
        let mut dead = Self(0);
        dead.add(bytes);
        dead
    }

    pub fn bytes(&self) -> usize {
        self.0
    }

    pub fn add(&mut self, bytes: usize) {
        self.0 += bytes;
        change(|tally| &tally.dead, bytes as isize);
    }

    pub fn sub(&mut self, bytes: usize) {
        let bytes = bytes.min(self.0);
        if bytes > 0 {
            self.0 -= bytes;
            change(|tally| &tally.dead, -(bytes as isize));
        }
    }

    /// Drops what the bytes belong to. What counts stays level meanwhile, however long that takes.
    pub fn free<T>(&mut self, owner: T) {
        let outer = FREEING_BYTES.replace(self.0);
        drop(owner);
        self.0 = FREEING_BYTES.replace(outer);
        self.sub(self.0);
    }
}

impl Drop for Dead {
    fn drop(&mut self) {
        self.sub(self.0);
    }
}
