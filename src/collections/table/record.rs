//! A table item of one allocation: a key, a value and perhaps an expiry time.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::slice;

use super::Keyed;
use crate::base::cpu::prefetch;
use crate::base::memory::Mover;

/// First bytes that announce a header of wide lengths, and one with an expiry time after them.
/// Any lower first byte is the key's length, and the value's is the second.
const LONG: u8 = 0xfe;
const EXPIRING: u8 = 0xff;

const WIDE_BYTES: usize = 6;
const SHORT_HEADER: usize = 2;
const LONG_HEADER: usize = 1 + 2 * WIDE_BYTES;
const EXPIRING_HEADER: usize = LONG_HEADER + 8;

/// Owns a `Box<[u8]>` of header, key and value, whose length the header gives.
pub struct Record(NonNull<u8>);

// SAFETY: a record owns its bytes alone, as the box that it was made from did.
unsafe impl Send for Record {}
// SAFETY: nothing is changed through a shared reference.
unsafe impl Sync for Record {}

impl Record {
    #[inline]
    pub fn new(key: &[u8], value: &[u8]) -> Self {
        Self::with_expiry(key, value, None)
    }

    #[inline]
    pub fn with_expiry(key: &[u8], value: &[u8], expiry_ms: Option<u64>) -> Self {
        Self::assemble(key, [value], expiry_ms)
    }

    /// A copy in which `bytes` stand in place of this range of the value.
    pub fn spliced(&self, range: Range<usize>, bytes: &[u8]) -> Self {
        let value = self.value();
        let parts = [&value[..range.start], bytes, &value[range.end..]];
        Self::assemble(self.key(), parts, self.expiry_ms())
    }

    #[inline(always)]
    fn assemble<const N: usize>(key: &[u8], value: [&[u8]; N], expiry_ms: Option<u64>) -> Self {
        let value_len: usize = value.iter().map(|part| part.len()).sum();
        let join = |header: &[u8]| {
            let mut bytes = Vec::with_capacity(header.len() + key.len() + value_len);
            bytes.extend_from_slice(header);
            bytes.extend_from_slice(key);
            value.iter().for_each(|part| bytes.extend_from_slice(part));
            Self::own(bytes.into_boxed_slice())
        };
        if let (Ok(key_len @ ..LONG), Ok(value_len), None) =
            (u8::try_from(key.len()), u8::try_from(value_len), expiry_ms)
        {
            return join(&[key_len, value_len]);
        }
        let mut header = [LONG; EXPIRING_HEADER];
        for (field, len) in header[1..].chunks_exact_mut(WIDE_BYTES).zip([key.len(), value_len]) {
            assert!((len as u64) >> (8 * WIDE_BYTES) == 0, "no string is 256 TB long");
            field.copy_from_slice(&(len as u64).to_le_bytes()[..WIDE_BYTES]);
        }
        let Some(expiry_ms) = expiry_ms else { return join(&header[..LONG_HEADER]) };
        header[0] = EXPIRING;
        header[LONG_HEADER..].copy_from_slice(&expiry_ms.to_le_bytes());
        join(&header)
    }

    #[inline(always)]
    fn own(bytes: Box<[u8]>) -> Self {
        Self(NonNull::from(Box::leak(bytes)).cast())
    }

    /// # Safety
    /// The range must lie within the allocation.
    #[inline(always)]
    unsafe fn part(&self, start: usize, len: usize) -> &[u8] {
        // SAFETY: the caller vouches for the range, and every byte was written by `assemble`.
        unsafe { slice::from_raw_parts(self.0.as_ptr().add(start), len) }
    }

    /// The lengths of the header, the key and the value.
    #[inline(always)]
    fn lengths(&self) -> (usize, usize, usize) {
        // SAFETY: no header is shorter.
        let short = unsafe { self.part(0, SHORT_HEADER) };
        if short[0] < LONG {
            return (SHORT_HEADER, short[0].into(), short[1].into());
        }
        // SAFETY: the first byte says that the header is at least this long.
        let (key, value) = unsafe { self.part(1, 2 * WIDE_BYTES) }.split_at(WIDE_BYTES);
        let header = if short[0] == LONG { LONG_HEADER } else { EXPIRING_HEADER };
        (header, little_endian(key) as usize, little_endian(value) as usize)
    }

    #[inline]
    pub fn value(&self) -> &[u8] {
        let (header, key, value) = self.lengths();
        // SAFETY: the header describes the allocation.
        unsafe { self.part(header + key, value) }
    }

    #[inline]
    pub fn value_mut(&mut self) -> &mut [u8] {
        let (header, key, value) = self.lengths();
        // SAFETY: the header describes the allocation, and `self` is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.0.as_ptr().add(header + key), value) }
    }

    #[inline]
    pub fn expiry_ms(&self) -> Option<u64> {
        // SAFETY: a header of this length ends with the time.
        let read = || little_endian(unsafe { self.part(LONG_HEADER, 8) });
        (self.lengths().0 == EXPIRING_HEADER).then(read)
    }

    #[inline]
    pub fn heap_bytes(&self) -> usize {
        let (header, key, value) = self.lengths();
        header + key + value
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        let layout = Layout::array::<u8>(self.heap_bytes()).expect("the box has this layout");
        // SAFETY: this is the box that `own` leaked, and nothing else points into it.
        self.0 = unsafe { mover.block(self.0, layout) };
    }
}

#[inline(always)]
fn little_endian(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..bytes.len()].copy_from_slice(bytes);
    u64::from_le_bytes(word)
}

impl Keyed for Record {
    #[inline]
    fn key(&self) -> &[u8] {
        let (header, key, _) = self.lengths();
        // SAFETY: the header describes the allocation.
        unsafe { self.part(header, key) }
    }

    #[inline]
    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        // SAFETY: this is the whole allocation.
        Self::own(unsafe { self.part(0, self.heap_bytes()) }.into())
    }
}

impl Drop for Record {
    #[inline]
    fn drop(&mut self) {
        let bytes = ptr::slice_from_raw_parts_mut(self.0.as_ptr(), self.heap_bytes());
        // SAFETY: this is the box that `own` leaked, and it is not used again.
        drop(unsafe { Box::from_raw(bytes) });
    }
}
