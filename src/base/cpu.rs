//! Processor hints and counters.

/// Asks the processor to start loading the cache line at `address`, which may be any value.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing that the program can see and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Asks for all the cache lines of `block` together, where a search would wait for each in turn.
#[inline(always)]
pub fn prefetch_all<T>(block: &[T]) {
    const CACHE_LINE_BYTES: usize = 64;
    let lines = block.as_ptr_range();
    let mut line = lines.start.map_addr(|address| address & !(CACHE_LINE_BYTES - 1));
    while line < lines.end {
        prefetch(line);
        line = line.wrapping_byte_add(CACHE_LINE_BYTES);
    }
}

/// The processor's constant-rate counter, where programs may read it.
#[inline(always)]
pub fn cycle_counter() -> Option<u64> {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this instruction, and it touches no memory.
    return Some(unsafe { std::arch::x86_64::_rdtsc() });
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the virtual counter is readable from user mode, and this touches no memory.
    return Some(unsafe {
        let count: u64;
        std::arch::asm!("mrs {}, cntvct_el0", out(reg) count, options(nomem, nostack, preserves_flags));
        count
    });
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    None
}
