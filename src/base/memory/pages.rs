//! Memory from the system, and back.

use std::ptr::{self, NonNull};

pub const HUGE_BYTES: usize = 2 << 20;

pub fn page_bytes() -> usize {
    // SAFETY: this only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

fn map(bytes: usize) -> Option<NonNull<u8>> {
    let (protection, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: a new mapping touches nothing that exists.
    let mapped = unsafe { libc::mmap(ptr::null_mut(), bytes, protection, flags, -1, 0) };
    NonNull::new(mapped.cast()).filter(|_| mapped != libc::MAP_FAILED)
}

/// Zeroed memory of `bytes`, a power of two, aligned to its size.
pub fn map_aligned(bytes: usize) -> Option<NonNull<u8>> {
    // A mapping usually goes right below the last, and the system then counts the two as one.
    let mapped = map(bytes)?;
    if mapped.addr().get().is_multiple_of(bytes) {
        return Some(mapped);
    }
    // SAFETY: the mappings are new, and only unused parts of them are unmapped.
    unsafe {
        unmap(mapped.as_ptr(), bytes);
        let mapped = map(2 * bytes)?;
        let before = bytes - mapped.addr().get() % bytes;
        unmap(mapped.as_ptr(), before);
        unmap(mapped.as_ptr().add(before + bytes), bytes - before);
        Some(mapped.add(before))
    }
}

/// # Safety
/// The range must be whole pages of a mapping that are never used again.
pub unsafe fn unmap(start: *mut u8, bytes: usize) {
    if bytes > 0 {
        // SAFETY: the caller promises that the range is not needed.
        unsafe { libc::munmap(start.cast(), bytes) };
    }
}

/// Turns the [`HUGE_BYTES`] at `start` into a huge page if nearly all of them are resident, and says
/// whether it did. This changes no contents, and needs Linux 6.1.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn collapse_if_dense(start: *mut u8) -> bool {
    use crate::base::system::sandbox::{self, Call};

    const PAGES: usize = HUGE_BYTES / 4096;
    let mut resident = [0u8; PAGES];
    // SAFETY: `resident` has a byte for each page, and a bad range is only an error.
    let is_dense = page_bytes() * PAGES == HUGE_BYTES
        && sandbox::allows(Call::Mincore)
        && unsafe { libc::mincore(start.cast(), HUGE_BYTES, resident.as_mut_ptr()) } == 0
        && resident.iter().filter(|&page| page & 1 == 0).count() <= PAGES / 16;
    is_dense && {
        warm_a_huge_page();
        // SAFETY: the contents stay as they are, and a bad range is only an error.
        unsafe { libc::madvise(start.cast(), HUGE_BYTES, libc::MADV_COLLAPSE) == 0 }
    }
}

/// Touches a huge page and frees it, so that the kernel is likely to hand out that one next.
///
/// A collapse makes the loops wait while it first writes to its new page, which takes many
/// milliseconds in a virtual machine whose host has yet to back that page.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn warm_a_huge_page() {
    struct Scratch(Option<NonNull<u8>>);
    // SAFETY: a mapping belongs to no thread.
    unsafe impl Send for Scratch {}
    static SCRATCH: std::sync::Mutex<Scratch> = std::sync::Mutex::new(Scratch(None));

    let Ok(mut guard) = SCRATCH.lock() else { return };
    guard.0 = guard.0.or_else(|| map_aligned(HUGE_BYTES));
    let Some(scratch) = guard.0 else { return };
    // SAFETY: the mapping holds nothing, and the lock keeps other threads out of it.
    unsafe {
        libc::madvise(scratch.as_ptr().cast(), HUGE_BYTES, libc::MADV_HUGEPAGE);
        scratch.write_volatile(1);
        release(scratch.as_ptr(), HUGE_BYTES);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn collapse_if_dense(_start: *mut u8) -> bool {
    false
}

/// Gives back the system's pages that lie wholly within a range.
///
/// # Safety
/// The range must be part of a mapping from [`map_aligned`] that holds nothing.
pub unsafe fn release(start: *mut u8, bytes: usize) {
    let skipped = start.addr().next_multiple_of(page_bytes()) - start.addr();
    let whole = bytes.saturating_sub(skipped) / page_bytes() * page_bytes();
    // SAFETY: the caller promises that the contents are not needed.
    unsafe { libc::madvise(start.wrapping_add(skipped).cast(), whole, libc::MADV_DONTNEED) };
}

/// Under a limit on address space, keeps the system's allocator from reserving 64 MB for each
/// thread, and from holding on to what is freed. Call it before any thread is started.
pub fn spare_address_space() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the first call writes only to `limit`, and the others change no existing block.
    unsafe {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        libc::getrlimit(libc::RLIMIT_AS, &mut limit);
        if limit.rlim_cur != libc::RLIM_INFINITY {
            libc::mallopt(libc::M_ARENA_MAX, 1);
            libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
        }
    }
}

pub fn trim_system_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this takes the allocator's own locks, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}
