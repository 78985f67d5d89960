//! Bytes behind one thin pointer, in an allocation that is no larger than they need.
//!
//! ```text
//! length and a flag (4 bytes) | note (4) | a `T`, if the flag says so | the bytes | padding
//! ```
//!
//! Invariant: the pointer is to [`UNALLOCATED`], or owns an allocation of `header.layout()` that
//! is initialised up to the padding. The size follows from the length, so it needs no field.

use std::alloc::{self, Layout};
use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::slice;

use super::table::EvenAddress;
use crate::base::cpu::{prefetch, prefetch_all};
use crate::base::memory::Mover;

/// No block may be asked to hold more.
pub const MAX_BYTES: usize = ATTACHED as usize - 1;
const ATTACHED: u32 = 1 << 31;
const WORD_BYTES: usize = 8;
/// Larger blocks have eight sizes to each doubling, so that few edits move them.
const MAX_EXACT_BYTES: usize = 256;
/// Past this the processor's own prefetcher has caught up.
const MAX_PREFETCH_BYTES: usize = 512;

#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Header {
    len_and_flag: u32,
    note: u32,
}

/// The header of every block without an allocation. It is never written.
static UNALLOCATED: Header = Header { len_and_flag: 0, note: 0 };

impl Header {
    #[inline(always)]
    fn len(self) -> usize {
        (self.len_and_flag & !ATTACHED) as usize
    }

    #[inline(always)]
    fn is_attached(self) -> bool {
        self.len_and_flag & ATTACHED != 0
    }

    /// Where the bytes begin.
    #[inline(always)]
    fn start(self) -> usize {
        WORD_BYTES * (1 + usize::from(self.is_attached()))
    }

    #[inline(always)]
    fn with(self, len: usize, note: u32) -> Self {
        assert!(len <= MAX_BYTES);
        Self { len_and_flag: self.len_and_flag & ATTACHED | len as u32, note }
    }

    #[inline(always)]
    fn size(self) -> usize {
        let size = self.start() + self.len();
        let step = if size <= MAX_EXACT_BYTES { WORD_BYTES } else { 1 << (size.ilog2() - 3) };
        (size + step - 1) & !(step - 1)
    }

    #[inline(always)]
    fn layout(self) -> Layout {
        Layout::from_size_align(self.size(), WORD_BYTES).expect("a block is below 4 GiB")
    }

    /// A new allocation that holds only this header.
    #[inline(always)]
    fn allocate(self) -> NonNull<Self> {
        let layout = self.layout();
        // SAFETY: the layout is not empty, and begins with aligned room for a header.
        unsafe {
            let base = NonNull::new(alloc::alloc(layout).cast::<Self>())
                .unwrap_or_else(|| alloc::handle_alloc_error(layout));
            base.write(self);
            base
        }
    }
}

/// It may have a word attached, which costs the others nothing, and has 32 bits for its owner.
pub struct Block<T = usize>(NonNull<Header>, PhantomData<T>);

// SAFETY: a block owns its bytes and its `T` as a `Box` would.
unsafe impl<T: Send> Send for Block<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Block<T> {}
// SAFETY: it is the address of an aligned header.
unsafe impl<T> EvenAddress for Block<T> {}

impl<T> Block<T> {
    /// A block of `len` zeroes.
    pub fn zeroed(attachment: Option<T>, note: u32, len: usize) -> Self {
        const { assert!(size_of::<T>() <= WORD_BYTES && align_of::<T>() <= WORD_BYTES) };
        let flag = if attachment.is_some() { ATTACHED } else { 0 };
        let header = Header { len_and_flag: flag, note }.with(len, note);
        let base = header.allocate();
        // SAFETY: the allocation has aligned room for any attachment, and then for the bytes.
        unsafe {
            if let Some(attachment) = attachment {
                base.add(1).cast().write(attachment);
            }
            base.cast::<u8>().add(header.start()).write_bytes(0, len);
        }
        Self(base, PhantomData)
    }

    #[inline(always)]
    fn header(&self) -> Header {
        // SAFETY: by the invariant.
        unsafe { self.0.read() }
    }

    #[inline(always)]
    fn is_allocated(&self) -> bool {
        !ptr::eq(self.0.as_ptr(), &UNALLOCATED)
    }

    #[inline(always)]
    pub fn attachment(&self) -> Option<&T> {
        // SAFETY: the flag says that a `T` follows the header.
        self.header().is_attached().then(|| unsafe { self.0.add(1).cast().as_ref() })
    }

    #[inline(always)]
    pub fn attachment_mut(&mut self) -> Option<&mut T> {
        // SAFETY: as in `attachment`, and `self` is borrowed exclusively.
        self.header().is_attached().then(|| unsafe { self.0.add(1).cast().as_mut() })
    }

    #[inline(always)]
    pub fn note(&self) -> u32 {
        self.header().note
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        let header = self.header();
        // SAFETY: by the invariant. Without an allocation this is empty, at the header's end.
        unsafe {
            slice::from_raw_parts(self.0.byte_add(header.start()).cast().as_ptr(), header.len())
        }
    }

    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let header = self.header();
        // SAFETY: as in `bytes`, and `self` is borrowed exclusively.
        unsafe {
            slice::from_raw_parts_mut(self.0.byte_add(header.start()).cast().as_ptr(), header.len())
        }
    }

    /// Replaces `range` with a gap for the caller to fill, and sets the note.
    #[inline(always)]
    pub fn splice(&mut self, range: Range<usize>, gap_bytes: usize, note: u32) -> &mut [u8] {
        if range.len() != gap_bytes || note != self.note() {
            self.move_rest(range.clone(), gap_bytes, note);
        }
        &mut self.bytes_mut()[range.start..][..gap_bytes]
    }

    fn move_rest(&mut self, range: Range<usize>, gap_bytes: usize, note: u32) {
        let old = self.header();
        assert!(range.start <= range.end && range.end <= old.len() && gap_bytes <= MAX_BYTES);
        let (gap, rest_bytes) = (old.start() + range.start, old.len() - range.end);
        let new = old.with(range.start + gap_bytes + rest_bytes, note);
        let (from, is_allocated) = (self.0.cast::<u8>(), self.is_allocated());
        let stays = is_allocated && new.size() == old.size();
        let to = if stays { from } else { new.allocate().cast() };
        // SAFETY: each source is an initialised part of the old block, and each target lies in an
        // allocation of the new layout, of which they fill all but the padding. A `T` may move, and
        // is not dropped with the old allocation.
        unsafe {
            if !stays && gap > WORD_BYTES {
                to.add(WORD_BYTES).copy_from_nonoverlapping(from.add(WORD_BYTES), gap - WORD_BYTES);
            }
            if rest_bytes > 0 {
                to.add(gap + gap_bytes).copy_from(from.add(old.start() + range.end), rest_bytes);
            }
            if gap_bytes > 0 {
                to.add(gap).write_bytes(0, gap_bytes);
            }
            if !stays && is_allocated {
                alloc::dealloc(from.as_ptr(), old.layout());
            }
            self.0 = to.cast();
            self.0.write(new);
        }
    }

    pub fn heap_bytes(&self) -> usize {
        if self.is_allocated() { self.header().size() } else { 0 }
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        if self.is_allocated() {
            // SAFETY: this is the allocation's layout, nothing else points into it, and a `T` may move.
            self.0 = unsafe { mover.block(self.0.cast(), self.header().layout()) }.cast();
        }
    }

    /// Prepares for a scan from the front, in the steps of `Collection::prefetch`.
    #[inline]
    pub fn prefetch(&self, step: u8) {
        if step == 0 {
            prefetch(self.0.as_ptr());
            prefetch(self.0.as_ptr().wrapping_byte_add(63));
        } else if step == 1 {
            let bytes = self.bytes();
            prefetch_all(&bytes[..bytes.len().min(MAX_PREFETCH_BYTES)]);
        }
    }
}

impl<T> Default for Block<T> {
    fn default() -> Self {
        Self(NonNull::from(&UNALLOCATED), PhantomData)
    }
}

impl<T: Clone> Clone for Block<T> {
    fn clone(&self) -> Self {
        if !self.is_allocated() {
            return Self::default();
        }
        let mut copy = Self::zeroed(self.attachment().cloned(), self.note(), self.bytes().len());
        copy.bytes_mut().copy_from_slice(self.bytes());
        copy
    }
}

impl<T> Drop for Block<T> {
    #[inline]
    fn drop(&mut self) {
        if self.is_allocated() {
            let header = self.header();
            // SAFETY: the flag says whether there is a `T`, and this is the allocation's layout.
            unsafe {
                if header.is_attached() {
                    self.0.add(1).cast::<T>().drop_in_place();
                }
                alloc::dealloc(self.0.as_ptr().cast(), header.layout());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn agrees_with_a_vector_and_drops_its_attachment_once() {
        let (mut rng, attachment) = (fastrand::Rng::with_seed(1), Arc::new(()));
        for round in 0..40 {
            let attached = || Block::zeroed(Some(attachment.clone()), 0, 0);
            let mut block = if round % 2 == 0 { Block::default() } else { attached() };
            let mut model = Vec::new();
            for _ in 0..200 {
                let (start, note) = (rng.usize(..=model.len()), rng.u32(..2));
                let range = start..rng.usize(start..=model.len().min(start + 10 * round));
                let gap = vec![rng.u8(..); rng.usize(..=8 * round)];
                block.splice(range.clone(), gap.len(), note).copy_from_slice(&gap);
                model.splice(range, gap);
                match rng.u8(..20) {
                    0 => block = block.clone(),
                    1 => block.relocate(&mut Mover::everything(1)),
                    _ => {}
                }
                assert_eq!((block.bytes(), block.note()), (&model[..], note));
                assert!(block.heap_bytes() < 24 + model.len() * 9 / 8 + 2);
                assert_eq!(block.attachment().is_some(), round % 2 == 1);
                assert_eq!(Arc::strong_count(&attachment), 1 + round % 2);
            }
        }
    }
}
