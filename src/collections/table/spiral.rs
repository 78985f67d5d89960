//! Which part of the hash space each directory entry covers.
//!
//! If the parts were equal, all segments would fill, grow and split together, leaving the table
//! half empty at some sizes and the allocator with holes in the size classes that they have left.
//! So, as in spiral storage, the parts widen steadily to twice the width of the first. Segments
//! are then at every stage of growth at once, in the same proportions at any size.

/// The end of the space of points.
pub const END: u64 = 1 << 32;

/// The leading half of a hash, which is all that decides where its item goes.
#[inline(always)]
pub fn point(hash: u64) -> u64 {
    hash >> 32
}

/// The entry that covers `point` in a directory of this depth. It never falls as `point` rises.
#[inline(always)]
pub fn entry(point: u64, depth: u8) -> usize {
    // x + x(1 - x)/3, near enough: its slope halves between 0 and 1.
    let bulge = (point * (END - 1 - point)) >> 32;
    ((point + ((bulge * 11) >> 5)) >> (32 - depth)) as usize
}

/// The first point that entry `index` covers. One past the last entry, it is [`END`].
pub fn start(index: usize, depth: u8) -> u64 {
    // A small table asks only for the two ends.
    if index == 0 || index == 1 << depth {
        return if index == 0 { 0 } else { END };
    }
    let (mut low, mut high) = (0, END);
    while low < high {
        let middle = low.midpoint(high);
        if entry(middle, depth) < index { low = middle + 1 } else { high = middle }
    }
    low
}
