//! Size classes: 8 bytes apart up to 512, then 32 to each doubling.

use std::alloc::Layout;

pub const CLASSES: usize = 256;
pub const MAX_BYTES: usize = 32 * 1024;
const LINEAR_MAX_BYTES: usize = 512;
const STEP_BITS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Class(pub u8);

impl Class {
    /// Steps and alignments are powers of two, so a size that is a multiple of the alignment is
    /// still one when rounded up to its class. Blocks lie at multiples of their size in a span.
    #[inline(always)]
    pub fn of(layout: Layout) -> Option<Self> {
        let last = layout.pad_to_align().size().wrapping_sub(1);
        if last < LINEAR_MAX_BYTES {
            return Some(Self((last >> 3) as u8));
        }
        (last < MAX_BYTES).then(|| {
            let shift = last.ilog2() as usize - STEP_BITS;
            Self((((shift - 3) << STEP_BITS) + (last >> shift)) as u8)
        })
    }

    #[inline(always)]
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub const fn bytes(self) -> usize {
        let doublings = (self.index() >> STEP_BITS).saturating_sub(1);
        (self.index() - (doublings << STEP_BITS) + 1) << (doublings + 3)
    }
}
