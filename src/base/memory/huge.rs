//! Huge pages for the parts of the heap that are full.
//!
//! With small pages, most of a lookup in a large data set is spent on TLB misses. Asking for huge
//! pages up front would make half-empty parts resident too, and have the loops wait for them.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU16};

use super::heap::CHUNK_BYTES;
use super::pages::{self, HUGE_BYTES};

/// A span takes a while to fill, so its chunk is looked at this many times.
const LOOKS: u8 = 3;
const MAX_HUGE_PAGES_PER_CALL: usize = 64;
const PARTS: usize = CHUNK_BYTES / HUGE_BYTES;
const _: () = assert!(PARTS <= u16::BITS as usize);

/// The start of each chunk.
struct Header {
    older: *mut Header,
    looks_left: AtomicU8,
    /// A bit for each part that is a huge page.
    huge: AtomicU16,
}

static NEWEST: AtomicPtr<Header> = AtomicPtr::new(ptr::null_mut());

/// # Safety
/// The chunk's first bytes must be free for its header for good. Calls must not overlap.
pub unsafe fn register(chunk: *mut u8) {
    let header = Header { older: NEWEST.load(Relaxed), looks_left: 0.into(), huge: 0.into() };
    // SAFETY: the caller gives us these bytes.
    unsafe { chunk.cast::<Header>().write(header) };
    NEWEST.store(chunk.cast(), Release);
}

fn header_of(address: *mut u8) -> *const Header {
    address.wrapping_sub(address.addr() % CHUNK_BYTES).cast()
}

/// # Safety
/// The address must lie in a registered chunk.
pub unsafe fn note_use(address: *mut u8) {
    // SAFETY: chunks are aligned to their size, and never unmapped.
    unsafe { (*header_of(address)).looks_left.store(LOOKS, Relaxed) };
}

/// Releasing a page splits the huge page around it.
///
/// # Safety
/// The address must lie in a registered chunk.
pub unsafe fn note_release(address: *mut u8) {
    let part = address.addr() % CHUNK_BYTES / HUGE_BYTES;
    // SAFETY: chunks are aligned to their size, and never unmapped.
    unsafe { (*header_of(address)).huge.fetch_and(!(1 << part), Relaxed) };
}

pub fn promote() {
    let (mut chunk, mut promoted) = (NEWEST.load(Acquire), 0);
    // SAFETY: a registered header lives for good, and only its atomic fields change.
    while let Some(header) = unsafe { chunk.as_ref() } {
        let look = || header.looks_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1));
        if promoted < MAX_HUGE_PAGES_PER_CALL && look().is_ok() {
            for part in (0..PARTS).filter(|part| header.huge.load(Relaxed) & 1 << part == 0) {
                if pages::collapse_if_dense(chunk.cast::<u8>().wrapping_add(part * HUGE_BYTES)) {
                    header.huge.fetch_or(1 << part, Relaxed);
                    promoted += 1;
                }
            }
        }
        chunk = header.older;
    }
}
