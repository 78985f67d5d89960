//! Sorted integers in one allocation, all as wide as the widest needs.

use crate::base::memory::Mover;
use crate::collections::table::{Keyed, Record};

/// The record's key is the width in bytes, and its value the little-endian integers.
#[derive(Clone)]
pub struct IntSet(Option<Record>);

fn width_of(value: i64) -> usize {
    match value {
        -0x8000..0x8000 => 2,
        -0x8000_0000..0x8000_0000 => 4,
        _ => 8,
    }
}

#[inline]
fn decode(bytes: &[u8]) -> i64 {
    match *bytes {
        [a, b] => i16::from_le_bytes([a, b]).into(),
        [a, b, c, d] => i32::from_le_bytes([a, b, c, d]).into(),
        _ => i64::from_le_bytes(bytes.try_into().expect("a width is 2, 4 or 8")),
    }
}

fn search<const WIDTH: usize>(bytes: &[u8], value: i64) -> Result<usize, usize> {
    bytes.as_chunks::<WIDTH>().0.binary_search_by_key(&value, |bytes| decode(bytes))
}

impl IntSet {
    pub const EMPTY: Self = Self(None);

    /// The width and the integers.
    #[inline]
    fn parts(&self) -> (usize, &[u8]) {
        self.0.as_ref().map_or((2, &[]), |record| (record.key()[0].into(), record.value()))
    }

    pub fn len(&self) -> usize {
        let (width, bytes) = self.parts();
        bytes.len() >> width.trailing_zeros()
    }

    pub fn heap_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, Record::heap_bytes)
    }

    pub fn prefetch(&self) {
        self.0.iter().for_each(Record::prefetch);
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        self.0.iter_mut().for_each(|record| record.relocate(mover));
    }

    pub fn get(&self, index: usize) -> i64 {
        let (width, bytes) = self.parts();
        decode(&bytes[index * width..][..width])
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> {
        let (width, bytes) = self.parts();
        bytes.chunks_exact(width).map(decode)
    }

    /// The index of `value`, or the index that it would have.
    pub fn search(&self, value: i64) -> Result<usize, usize> {
        match self.parts() {
            (2, bytes) => search::<2>(bytes, value),
            (4, bytes) => search::<4>(bytes, value),
            (_, bytes) => search::<8>(bytes, value),
        }
    }

    pub fn insert(&mut self, value: i64) -> bool {
        let Err(index) = self.search(value) else { return false };
        let old_width = self.parts().0;
        let width = old_width.max(width_of(value));
        let record = self.0.take_if(|_| width == old_width).unwrap_or_else(|| {
            let widened = self.iter().flat_map(|old| old.to_le_bytes().into_iter().take(width));
            Record::new(&[width as u8], &widened.collect::<Vec<_>>())
        });
        self.0 = Some(record.spliced(index * width..index * width, &value.to_le_bytes()[..width]));
        true
    }

    pub fn remove_at(&mut self, index: usize) {
        let width = self.parts().0;
        self.0 = self.0.take().map(|old| old.spliced(index * width..(index + 1) * width, &[]));
    }
}
