//! A byte buffer behind one thin pointer, with spare room at either end.
//!
//! Invariant: `block` is either [`UNALLOCATED`] or an allocation of `capacity` initialised bytes
//! that begins with a header in which `header_bytes(capacity) <= start <= end <= capacity`.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::slice;

use crate::base::memory::Mover;

/// A block under 64 KB has a header of four `u16`s.
type Narrow = [u16; 4];
/// A larger one has [`WIDE`] where the narrow capacity would be, then four words.
type Wide = [usize; 4];
const WIDE: u16 = u16::MAX;
pub const NARROW_HEADER_BYTES: usize = size_of::<Narrow>();
/// Blocks this small are not worth shrinking.
const SHRINK_FLOOR_BYTES: usize = 128;

/// The header of every buffer without an allocation. It is never written.
static UNALLOCATED: Narrow = [0; 4];

#[derive(Clone, Copy)]
struct Header {
    capacity: usize,
    start: usize,
    end: usize,
    count: usize,
}

impl Header {
    /// Whether deleting down to `size` would leave most of the block unused.
    #[inline(always)]
    fn is_oversized_for(self, size: usize) -> bool {
        size < self.end - self.start
            && size < self.capacity / 4
            && self.capacity > SHRINK_FLOOR_BYTES
    }
}

/// Bytes, and a count of the entries in them that never exceeds their length.
pub struct Buffer {
    block: NonNull<u8>,
}

// SAFETY: a buffer owns its block as a `Box` would, and changes it only through `&mut self`.
unsafe impl Send for Buffer {}
// SAFETY: as above.
unsafe impl Sync for Buffer {}

impl Buffer {
    pub const fn new() -> Self {
        Self { block: NonNull::new((&raw const UNALLOCATED).cast_mut()).unwrap().cast() }
    }

    /// An empty buffer that takes `room_bytes` at its front (if `lead`) or back without moving.
    pub fn with_room(room_bytes: usize, lead: bool) -> Self {
        Self::assemble(roomy_capacity(room_bytes), [&[], &[]], 0, 0, lead)
    }

    /// A buffer of `before`, `gap_bytes` of zeroes and `after`. Its spare room is all at one end.
    fn assemble(
        capacity: usize,
        [before, after]: [&[u8]; 2],
        gap_bytes: usize,
        count: usize,
        lead: bool,
    ) -> Self {
        let size = (before.len() + after.len()).saturating_add(gap_bytes);
        if capacity == 0 && size == 0 {
            return Self::new();
        }
        assert!(size.saturating_add(header_bytes(capacity)) <= capacity);
        let start = if lead { capacity - size } else { header_bytes(capacity) };
        let layout = layout(capacity);
        // SAFETY: the layout is not empty. It has room for the header and `size`
        // bytes, and the writes below initialise exactly the `capacity` bytes of the block.
        unsafe {
            let block = NonNull::new(alloc(layout)).unwrap_or_else(|| handle_alloc_error(layout));
            let gap = block.as_ptr().add(start + before.len());
            block.write_bytes(0, start);
            ptr::copy_nonoverlapping(before.as_ptr(), block.as_ptr().add(start), before.len());
            gap.write_bytes(0, gap_bytes);
            ptr::copy_nonoverlapping(after.as_ptr(), gap.add(gap_bytes), after.len());
            block.add(start + size).write_bytes(0, capacity - start - size);
            let mut buffer = Self { block };
            buffer.set_header(Header { capacity, start, end: start + size, count });
            buffer
        }
    }

    pub fn copy_of(bytes: &[u8], count: usize) -> Self {
        Self::assemble(tight_capacity(bytes.len()), [bytes, &[]], 0, count, false)
    }

    #[inline(always)]
    fn header(&self) -> Header {
        // SAFETY: every block begins with a narrow header, or with `WIDE` and then a wide one.
        let [capacity, start, end, count] = unsafe {
            let narrow = self.block.cast::<Narrow>();
            match narrow.read() {
                [WIDE, ..] => narrow.add(1).cast::<Wide>().read(),
                fields => fields.map(usize::from),
            }
        };
        Header { capacity, start, end, count }
    }

    /// # Safety
    /// The block must be allocated, and `header` must keep the invariant.
    #[inline(always)]
    unsafe fn set_header(&mut self, Header { capacity, start, end, count }: Header) {
        let (narrow, fields) = (self.block.cast::<Narrow>(), [capacity, start, end, count]);
        // SAFETY: an allocated block is word-aligned and has room for the header of its capacity.
        unsafe {
            if capacity < usize::from(WIDE) {
                narrow.write(fields.map(|field| field as u16));
            } else {
                narrow.write([WIDE; 4]);
                narrow.add(1).cast::<Wide>().write(fields);
            }
        }
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let Header { start, end, .. } = self.header();
        // SAFETY: by the invariant, these bytes are inside the block and initialised.
        unsafe { slice::from_raw_parts(self.block.as_ptr().add(start), end - start) }
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.header().count
    }

    pub fn capacity(&self) -> usize {
        self.header().capacity
    }

    #[inline(always)]
    pub fn address(&self) -> *const u8 {
        self.block.as_ptr()
    }

    /// Replaces `range` with a gap for the caller to fill, and records the new entry count.
    #[inline(always)]
    pub fn splice(&mut self, range: Range<usize>, gap_bytes: usize, count: usize) -> &mut [u8] {
        let old @ Header { capacity, .. } = self.header();
        assert!(range.start <= range.end && range.end <= old.end - old.start);
        let (before, after) = (range.start, old.end - old.start - range.end);
        let size = (before + after).saturating_add(gap_bytes);
        let lead = before < after || old.start == capacity;
        // Keeping the longer side where it is moves the fewest bytes.
        let start = if lead { old.end.saturating_sub(size) } else { old.start };
        let fits = start >= header_bytes(capacity) && size <= capacity - start;
        if fits && !old.is_oversized_for(size) {
            // SAFETY: `fits` is the requirement.
            unsafe { self.slide(old, start, [before, gap_bytes, after], count) };
        } else {
            self.rearrange([before, gap_bytes, after], count);
        }
        let start = self.header().start;
        // SAFETY: either way the gap now follows `before` bytes, inside the block. (It is empty
        // if there is no allocation.)
        unsafe { slice::from_raw_parts_mut(self.block.as_ptr().add(start + before), gap_bytes) }
    }

    /// Adds a gap for one entry at the front or the back, for the caller to fill.
    #[inline(always)]
    pub fn push(&mut self, at_front: bool, gap_bytes: usize) -> &mut [u8] {
        let old @ Header { capacity, start, end, count } = self.header();
        let room =
            if at_front { start.saturating_sub(header_bytes(capacity)) } else { capacity - end };
        if !(1..=room).contains(&gap_bytes) {
            let offset = if at_front { 0 } else { end - start };
            return self.splice_seldom(offset..offset, gap_bytes, count + 1);
        }
        let gap = if at_front { start - gap_bytes } else { end };
        let (start, end) = if at_front { (gap, end) } else { (start, end + gap_bytes) };
        // SAFETY: there is room, so the block is allocated, and the gap lies after its header.
        unsafe {
            self.set_header(Header { start, end, count: count + 1, ..old });
            slice::from_raw_parts_mut(self.block.as_ptr().add(gap), gap_bytes)
        }
    }

    /// Removes one entry of this size from the front or the back.
    #[inline(always)]
    pub fn pop(&mut self, at_front: bool, bytes: usize) {
        let old @ Header { start, end, count, .. } = self.header();
        assert!((1..=end - start).contains(&bytes));
        let size = end - start - bytes;
        if old.is_oversized_for(size) {
            let offset = if at_front { 0 } else { size };
            self.splice_seldom(offset..offset + bytes, 0, count - 1);
            return;
        }
        let start = if at_front { start + bytes } else { start };
        // SAFETY: it held bytes, so the block is allocated, and what is left is part of them.
        unsafe { self.set_header(Header { start, end: start + size, count: count - 1, ..old }) };
    }

    #[inline(never)]
    fn splice_seldom(&mut self, range: Range<usize>, gap_bytes: usize, count: usize) -> &mut [u8] {
        self.splice(range, gap_bytes, count)
    }

    /// The slow half of `splice`: one end is out of room, or the block has the wrong size.
    #[inline(never)]
    fn rearrange(&mut self, parts @ [before, gap_bytes, after]: [usize; 3], count: usize) {
        let old = self.header();
        let (size, floor) = (before + gap_bytes + after, header_bytes(old.capacity));
        let lead = before < after;
        match old.capacity.checked_sub(size.saturating_add(floor)) {
            Some(spare) if !old.is_oversized_for(size) => {
                // The other end keeps a little, or pushes at alternate ends would slide each time.
                let start = floor + if lead { spare - spare / 8 } else { spare / 8 };
                // SAFETY: `floor <= start <= floor + spare`, so `start + size <= capacity`.
                unsafe { self.slide(old, start, parts, count) };
            }
            _ => {
                let bytes = self.bytes();
                let after = &bytes[bytes.len() - after..];
                // What is written in one go is often never changed.
                let capacity =
                    if bytes.is_empty() { tight_capacity(size) } else { roomy_capacity(size) };
                *self = Self::assemble(capacity, [&bytes[..before], after], gap_bytes, count, lead);
            }
        }
    }

    /// Moves the first `before` and last `after` bytes so that they surround a gap, from `start`.
    ///
    /// # Safety
    /// `old` must be the current header and hold `before + after` bytes, and the result must fit
    /// between the header and the capacity.
    #[inline(always)]
    unsafe fn slide(&mut self, old: Header, start: usize, parts: [usize; 3], count: usize) {
        let [before, gap_bytes, after] = parts;
        let end = start + before + gap_bytes + after;
        let block = self.block.as_ptr();
        let shift = |from: usize, to: usize, bytes: usize| {
            if from != to && bytes != 0 {
                // SAFETY: the caller promises that both ranges are inside the block.
                unsafe { ptr::copy(block.add(from), block.add(to), bytes) };
            }
        };
        // In this order neither part overwrites the other before it has moved.
        if start <= old.start {
            shift(old.start, start, before);
            shift(old.end - after, end - after, after);
        } else {
            shift(old.end - after, end - after, after);
            shift(old.start, start, before);
        }
        // SAFETY: something fits after the header, so the block is allocated.
        unsafe { self.set_header(Header { start, end, count, ..old }) };
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        // SAFETY: the layout is empty, or the block came from `alloc` with it. The header holds
        // only offsets.
        self.block = unsafe { mover.block(self.block, layout(self.capacity())) };
    }

    pub fn shrink_to_fit(&mut self) {
        let size = self.bytes().len();
        if tight_capacity(size) < self.capacity() {
            *self = self.clone();
        }
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self::new()
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Self {
        Self::copy_of(self.bytes(), self.count())
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        let capacity = self.header().capacity;
        if capacity != 0 {
            // SAFETY: the block came from `alloc` with this layout.
            unsafe { dealloc(self.block.as_ptr(), layout(capacity)) };
        }
    }
}

fn layout(capacity: usize) -> Layout {
    Layout::from_size_align(capacity, align_of::<Wide>()).expect("a listpack fits in memory")
}

#[inline(always)]
fn header_bytes(capacity: usize) -> usize {
    NARROW_HEADER_BYTES + if capacity < usize::from(WIDE) { 0 } else { size_of::<Wide>() }
}

/// The smallest block for `size` bytes of content.
fn tight_capacity(size: usize) -> usize {
    capacity_for(size, |bytes| bytes.next_multiple_of(8))
}

/// Four sizes to each doubling cost little memory and make growth geometric. Huge blocks are whole
/// pages.
fn roomy_capacity(size: usize) -> usize {
    capacity_for(size, |bytes| bytes.next_multiple_of(((1 << bytes.ilog2()) / 4).clamp(16, 4096)))
}

fn capacity_for(size: usize, round: fn(usize) -> usize) -> usize {
    assert!(size < isize::MAX as usize, "a listpack fits in memory");
    if size == 0 { 0 } else { round(size + header_bytes(round(size + NARROW_HEADER_BYTES))) }
}
