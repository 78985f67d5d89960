//! Memory from the system, and back.

use std::ptr::{self, NonNull};

pub fn page_bytes() -> usize {
    // SAFETY: this only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Zeroed memory of `bytes`, a power of two, aligned to its size. It is never unmapped.
pub fn map_aligned(bytes: usize) -> Option<NonNull<u8>> {
    let (protection, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: the mapping is new, and only its own unused ends are unmapped.
    unsafe {
        let mapped = libc::mmap(ptr::null_mut(), 2 * bytes, protection, flags, -1, 0);
        if mapped == libc::MAP_FAILED {
            return None;
        }
        let before = mapped.addr().next_multiple_of(bytes) - mapped.addr();
        if before > 0 {
            libc::munmap(mapped, before);
        }
        libc::munmap(mapped.byte_add(before + bytes), bytes - before);
        NonNull::new(mapped.byte_add(before).cast())
    }
}

/// Turns each part of `start..start + bytes` that is a huge page long and nearly all resident into
/// one, and returns how many there were. This changes no contents, and needs Linux 6.1.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn collapse_dense(start: *mut u8, bytes: usize) -> usize {
    const HUGE_BYTES: usize = 2 << 20;
    const PAGES: usize = HUGE_BYTES / 4096;
    if page_bytes() * PAGES != HUGE_BYTES {
        return 0;
    }
    let parts = (0..bytes).step_by(HUGE_BYTES).map(|offset| start.wrapping_add(offset).cast());
    let collapse = |&part: &*mut libc::c_void| {
        let mut resident = [0u8; PAGES];
        // SAFETY: `resident` has a byte for each page, and a bad range is only an error.
        unsafe {
            libc::mincore(part, HUGE_BYTES, resident.as_mut_ptr()) == 0
                && resident.iter().filter(|&page| page & 1 == 0).count() <= PAGES / 16
                && libc::madvise(part, HUGE_BYTES, libc::MADV_COLLAPSE) == 0
        }
    };
    parts.filter(collapse).count()
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn collapse_dense(_start: *mut u8, _bytes: usize) -> usize {
    0
}

/// # Safety
/// The range must be whole pages of a mapping from [`map_aligned`] that hold nothing.
pub unsafe fn release(start: *mut u8, bytes: usize) {
    // SAFETY: the caller promises that the contents are not needed.
    unsafe { libc::madvise(start.cast(), bytes, libc::MADV_DONTNEED) };
}

pub fn trim_system_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this takes the allocator's own locks, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}
