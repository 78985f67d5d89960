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

/// Says whether the system should back a mapping with huge pages. This changes no contents.
pub fn prefer_huge(start: *mut u8, bytes: usize, huge: bool) {
    #[cfg(target_os = "linux")]
    // SAFETY: neither advice alters memory, and a bad range is only an error.
    unsafe {
        libc::madvise(
            start.cast(),
            bytes,
            if huge { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE },
        );
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (start, bytes, huge);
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
