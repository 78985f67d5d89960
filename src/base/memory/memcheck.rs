//! Shows the allocator's blocks to Valgrind, in a debug build on x86-64. Otherwise this is no code.

use std::alloc::Layout;

/// The numbers of Valgrind's client requests.
const RUNNING: usize = 0x1001;
const ALLOCATED: usize = 0x1301;
const FREED: usize = 0x1302;
const FORBID: usize = 0x4d43_0000;
const ALLOW: usize = 0x4d43_0002;

const RED_ZONE_BYTES: usize = 16;

/// Gives 0 on a real processor.
#[cfg(all(debug_assertions, target_arch = "x86_64"))]
#[inline(always)]
fn request(number: usize, address: usize, bytes: usize) -> usize {
    let (words, mut answer) = ([number, address, bytes, 0, 0, 0], 0);
    // SAFETY: the rotations add up to two whole turns, so this changes only the flags. Valgrind
    // takes it as a request, reads the words and answers in `rdx`.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") &raw const words, inout("rdx") answer, options(nostack),
        );
    }
    answer
}

#[cfg(not(all(debug_assertions, target_arch = "x86_64")))]
#[inline(always)]
fn request(_number: usize, _address: usize, _bytes: usize) -> usize {
    0
}

#[inline(always)]
pub fn is_on() -> bool {
    request(RUNNING, 0, 0) != 0
}

/// Without a gap after each block, an overrun would look like a use of its neighbour.
#[inline(always)]
pub fn with_red_zone(layout: Layout) -> Layout {
    if !is_on() {
        return layout;
    }
    Layout::from_size_align(layout.size() + RED_ZONE_BYTES, layout.align()).unwrap_or(layout)
}

#[inline(always)]
pub fn allocated(block: *mut u8, bytes: usize) {
    request(ALLOCATED, block.addr(), bytes);
}

#[inline(always)]
pub fn freed(block: *mut u8) -> *mut u8 {
    request(FREED, block.addr(), 0);
    block
}

#[inline(always)]
pub fn forbid(start: *mut u8, bytes: usize) {
    request(FORBID, start.addr(), bytes);
}

#[inline(always)]
pub fn allow(start: *mut u8, bytes: usize) {
    request(ALLOW, start.addr(), bytes);
}
