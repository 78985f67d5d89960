//! A sequence of field names that many hashes share.

use crate::base::hash::hash;
use crate::collections::cell;
use crate::collections::element::Element;

const CACHE_LINE_BYTES: usize = 64;

/// Distinct names in their packed form, which never change. A hash may use only the first few.
pub struct Names {
    cells: Vec<u8>,
    /// Each name's [`mark`], and where its cell ends.
    index: Vec<(u32, u32)>,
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
        let mut names = Self { cells: in_whole_lines(cells.len()), index: in_whole_lines(count) };
        names.cells.extend_from_slice(cells);
        let mut rest = cells;
        while let Some(name) = cell::take(&mut rest) {
            names.index.push((mark(name), (cells.len() - rest.len()) as u32));
        }
        names
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn heap_bytes(&self) -> usize {
        self.cells.capacity() + self.index.capacity() * size_of::<(u32, u32)>()
    }

    #[inline(always)]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |before| self.index[before].1 as usize)
    }

    /// The cells of the names from `start` to `end`.
    #[inline(always)]
    pub fn cells(&self, start: usize, end: usize) -> &[u8] {
        &self.cells[self.start(start)..self.start(end)]
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Element<'_> {
        cell::read(&self.cells, self.start(index))
    }

    /// Where `name` is, if it is among the first `count`.
    #[inline(always)]
    pub fn position(&self, name: Element<'_>, count: usize) -> Option<usize> {
        let wanted = mark(name);
        let mut marks = self.index[..count].iter().enumerate();
        marks.position(|(index, &(mark, _))| mark == wanted && self.get(index) == name)
    }

    #[inline]
    pub fn marks(&self, start: usize, end: usize) -> impl Iterator<Item = u32> {
        self.index[start..end].iter().map(|&(mark, _)| mark)
    }

    /// The fingerprints of the first name, the first two, and so on.
    pub fn prefixes(&self) -> impl Iterator<Item = Fingerprint> {
        self.marks(0, self.len()).scan(Fingerprint::default(), |print, mark| {
            *print = print.then(mark);
            Some(*print)
        })
    }
}
