//! Giving free pages back to the system, and turning full stretches into huge pages.
//!
//! With small pages, most of a lookup in a large data set is spent on TLB misses. Asking for huge
//! pages up front would make half-empty parts resident too, and have the loops wait for them.

use std::sync::{Mutex, PoisonError};

use super::arena::{self, Arena};
use super::bitmap::Bitmap;
use super::chunk::{CHUNK_BYTES, Chunk, PAGE_BYTES};
use super::pages::{self, HUGE_BYTES};
use super::{cache, gauge};

const MAX_HUGE_PAGES_PER_CALL: usize = 64;
const PAGES_PER_PART: usize = HUGE_BYTES / PAGE_BYTES;
/// While the system's allocator stays in use, it is trimmed at every so many calls, or when its
/// blocks have shrunk by an eighth.
const CALLS_PER_TRIM: u32 = 5;

/// Its lock lets one thread at a time walk the chunks, and so unmap them.
struct Releaser {
    /// The count of the system allocator's frees at the last call, and at the last trim.
    frees_seen: usize,
    frees_trimmed: usize,
    calls_since_trim: u32,
    /// The most that it has been seen to hold since then.
    most_bytes: usize,
}

static RELEASER: Mutex<Releaser> =
    Mutex::new(Releaser { frees_seen: 0, frees_trimmed: 0, calls_since_trim: 0, most_bytes: 0 });

/// Gives the system back the pages that have been free since the call before, and turns full ones
/// into huge pages. It makes system calls, so it is for a background thread, a few times a second.
pub fn release_idle() {
    RELEASER.lock().unwrap_or_else(PoisonError::into_inner).pass(MAX_HUGE_PAGES_PER_CALL);
}

/// Gives back at least this many bytes of free pages if there are any, without waiting for the
/// background thread. Returns how many it did.
pub fn release_spare(wanted_bytes: usize) -> usize {
    let mut released_bytes = 0;
    for arena in arena::all() {
        if released_bytes >= wanted_bytes {
            break;
        }
        // A chunk with pages taken out is not unmapped, so the walk can go on from it.
        let mut taken: Option<(&Chunk, Bitmap)> = None;
        while let Some((chunk, idle)) = arena.with(|heap| {
            let next = taken.as_ref().map_or(heap.chunks.newest, |(chunk, idle)| {
                heap.chunks.give_released(chunk, idle);
                chunk.older.get()
            });
            let next =
                next.filter(|_| released_bytes < wanted_bytes && heap.chunks.dirty_pages > 0);
            let dirty_pages = heap.chunks.dirty_pages;
            let found = std::iter::successors(next, |chunk| chunk.older.get())
                .find_map(|chunk| Some((chunk, heap.chunks.take_idle(chunk, false)?)));
            released_bytes += (dirty_pages - heap.chunks.dirty_pages) * PAGE_BYTES;
            found
        }) {
            release(chunk, &idle);
            taken = Some((chunk, idle));
        }
    }
    released_bytes
}

/// Gives back every free page, the system allocator's too, and unmaps the chunks that are empty.
#[cold]
pub fn release_now() {
    cache::flush();
    let mut releaser = RELEASER.lock().unwrap_or_else(PoisonError::into_inner);
    releaser.pass(0);
    releaser.pass(0);
}

impl Releaser {
    /// Nothing here allocates.
    fn pass(&mut self, mut huge_pages: usize) {
        arena::all().iter().for_each(|arena| tend(arena, &mut huge_pages));
        let frees = gauge::system_frees();
        let is_quiet = std::mem::replace(&mut self.frees_seen, frees) == frees;
        self.calls_since_trim = self.calls_since_trim.saturating_add(1);
        let bytes = gauge::system_bytes();
        self.most_bytes = self.most_bytes.max(bytes);
        let is_due = self.calls_since_trim >= CALLS_PER_TRIM || bytes < self.most_bytes / 8 * 7;
        if frees != self.frees_trimmed && (is_quiet || is_due) {
            (self.frees_trimmed, self.calls_since_trim, self.most_bytes) = (frees, 0, bytes);
            pages::trim_system_allocator();
        }
    }
}

/// The newest chunk stays, even if it is empty. The lock is never held over a system call.
fn tend(arena: &Arena, huge_pages: &mut usize) {
    let mut next = arena.with(|heap| {
        let chunks = &mut heap.chunks;
        let has_work = chunks.dirty_pages > 0 || chunks.looks_left > 0;
        chunks.looks_left = chunks.looks_left.saturating_sub(1);
        chunks.newest.filter(|_| has_work)
    });
    let mut newer = None;
    while let Some(chunk) = next {
        if let Some(idle) = arena.with(|heap| heap.chunks.take_idle(chunk, true)) {
            release(chunk, &idle);
            arena.with(|heap| heap.chunks.give_released(chunk, &idle));
        }
        promote(arena, chunk, huge_pages);
        let is_removed = arena.with(|heap| {
            next = chunk.older.get();
            newer.is_some_and(|newer| heap.chunks.remove_if_unused(newer, chunk))
        });
        if is_removed {
            // SAFETY: nothing in the chunk is taken, and no list leads to it any more.
            unsafe { pages::unmap(chunk.address(0), CHUNK_BYTES) };
        } else {
            newer = Some(chunk);
        }
    }
}

fn release(chunk: &Chunk, idle: &Bitmap) {
    for stretch in idle.stretches() {
        // SAFETY: the pages hold nothing, and cannot be taken until the caller gives them back.
        unsafe { pages::release(chunk.address(stretch.start), stretch.len() * PAGE_BYTES) };
    }
}

fn promote(arena: &Arena, chunk: &Chunk, allowance: &mut usize) {
    let huge = arena.with(|heap| {
        let looks_left = chunk.looks_left.get().checked_sub((*allowance > 0).into())?;
        chunk.looks_left.set(looks_left);
        heap.chunks.looks_left = heap.chunks.looks_left.max(looks_left);
        Some(chunk.huge.get())
    });
    let Some(huge) = huge else { return };
    for part in (0..CHUNK_BYTES / HUGE_BYTES).filter(|part| huge & 1 << part == 0) {
        if *allowance > 0 && pages::collapse_if_dense(chunk.address(part * PAGES_PER_PART)) {
            *allowance -= 1;
            arena.with(|_| chunk.huge.set(chunk.huge.get() | 1 << part));
        }
    }
}
