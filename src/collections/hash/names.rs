//! A sequence of field names that many hashes share.

use crate::base::hash::hash;
use crate::collections::cell;
use crate::collections::element::Element;

const CACHE_LINE_BYTES: usize = 64;

/// Distinct names in their packed form, which never change. A hash may use only the first few.
pub struct Names {
    cells: Vec<u8>,
    marks: Vec<u32>,
    /// Where each cell starts, and where the last ends.
    starts: Vec<u32>,
}

/// A hash of one name.
#[inline(always)]
pub fn mark(name: Element<'_>) -> u32 {
    match name {
        Element::Bytes(bytes) => hash(bytes) as u32,
        Element::Int(value) => hash(&value.to_le_bytes()) as u32,
    }
}

/// A hash of a sequence of names, which is built up from their marks.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Fingerprint(pub u64);

impl Fingerprint {
    #[inline(always)]
    pub fn then(self, mark: u32) -> Self {
        Self((self.0.rotate_left(29) ^ u64::from(mark)).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }
}

/// A block of whole cache lines has no neighbours in them that other threads write.
fn in_whole_lines<T>(len: usize) -> Vec<T> {
    Vec::with_capacity(len.next_multiple_of(CACHE_LINE_BYTES / size_of::<T>()))
}

impl Names {
    pub fn new(cells: &[u8], count: usize) -> Self {
        let (marks, starts) = (in_whole_lines(count), in_whole_lines(count + 1));
        let mut names = Self { cells: in_whole_lines(cells.len()), marks, starts };
        names.cells.extend_from_slice(cells);
        names.starts.push(0);
        let mut rest = cells;
        while let Some(name) = cell::take(&mut rest) {
            names.marks.push(mark(name));
            names.starts.push((cells.len() - rest.len()) as u32);
        }
        names
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.marks.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.cells.capacity() + (self.marks.capacity() + self.starts.capacity()) * size_of::<u32>()
    }

    /// The cells of the names from `start` to `end`.
    #[inline(always)]
    pub fn cells(&self, start: usize, end: usize) -> &[u8] {
        &self.cells[self.starts[start] as usize..self.starts[end] as usize]
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Element<'_> {
        cell::read(&self.cells, self.starts[index] as usize)
    }

    /// Where `name` is, if it is among the first `count`.
    #[inline(always)]
    pub fn position(&self, name: Element<'_>, count: usize) -> Option<usize> {
        let (wanted, mut index) = (mark(name), 0);
        loop {
            index += self.marks[index..count].iter().position(|&mark| mark == wanted)?;
            if self.get(index) == name {
                return Some(index);
            }
            index += 1;
        }
    }

    #[inline]
    pub fn marks(&self, start: usize, end: usize) -> impl Iterator<Item = u32> {
        self.marks[start..end].iter().copied()
    }

    /// The fingerprints of the first name, the first two, and so on.
    pub fn prefixes(&self) -> impl Iterator<Item = Fingerprint> {
        self.marks(0, self.len()).scan(Fingerprint::default(), |print, mark| {
            *print = print.then(mark);
            Some(*print)
        })
    }
}
