//! A full node that keeps once what all its elements have in common.
//!
//! Long lists tend to hold one kind of thing: identifiers, times, paths or documents. Unlike a
//! compressed node, this one is read in place. It becomes a listpack again when it is changed.

use std::ops::{ControlFlow, Range};

use smallvec::SmallVec;

use super::End;
use crate::base::memory::Mover;
use crate::collections::element::Element;
use crate::collections::listpack::Listpack;

/// Each form must save one part in so many. Tails take longer to make and to read.
const LEAST_SAVING_BY_COLUMNS: usize = 12;
const LEAST_SAVING_BY_TAILS: usize = 4;
/// So many rows are compared at a time, to make long runs for vector instructions.
const STRIP_ROWS: usize = 16;
/// An entry's size depends on no later byte.
const MAX_HEAD_BYTES: usize = 8;

type Scratch = SmallVec<[u8; 128]>;

#[derive(Clone)]
pub struct Factored {
    pub len: usize,
    /// That of the listpack.
    pub byte_len: usize,
    common: Box<[u8]>,
    rest: Rest,
}

#[derive(Clone)]
enum Rest {
    /// All entries have one size, and are the first, which is in `common`, but for these columns.
    Columns { varying: Range<usize>, cells: Box<[u8]> },
    /// Every string begins with `common`, and this has the rest of it. Integers are left whole.
    Tails { tails: Listpack, longest: usize },
}

/// Marks the places at which `a` and `b` differ.
#[inline]
fn mark_differences(marks: &mut [u8], a: &[u8], b: &[u8]) {
    marks.iter_mut().zip(a).zip(b).for_each(|((mark, a), b)| *mark |= a ^ b);
}

/// The span of the columns in which rows of `size` bytes differ, unless it is more than `most`.
fn varying_columns(rows: &[u8], size: usize, most: usize) -> Option<Range<usize>> {
    let span = |marks: &[u8]| {
        let end = marks.iter().rposition(|&mark| mark != 0).map_or(size, |last| last + 1);
        let start = marks.iter().position(|&mark| mark != 0).unwrap_or(size);
        (end - start <= most).then_some(start..end)
    };
    let (first, mut marks) = (&rows[..size], Scratch::from_elem(0, size));
    mark_differences(&mut marks, first, &rows[rows.len() - size..]);
    span(&marks)?;
    let (strip, later) = rows.split_at(rows.len().min(STRIP_ROWS * size));
    let mut strip_marks = vec![0; strip.len()];
    later.chunks(strip.len()).for_each(|other| mark_differences(&mut strip_marks, strip, other));
    mark_differences(&mut strip_marks, strip, &first.repeat(STRIP_ROWS));
    for row in strip_marks.chunks(size) {
        marks.iter_mut().zip(row).for_each(|(mark, other)| *mark |= other);
    }
    span(&marks)
}

/// As `copy_from_slice`, without a call for the few bytes that most cells have.
#[inline(always)]
fn copy_cell(to: &mut [u8], from: &[u8]) {
    let len = from.len();
    match len {
        0 => {}
        1 => to[0] = from[0],
        2..=4 => {
            to[len - 2..len].copy_from_slice(&from[len - 2..]);
            to[..2].copy_from_slice(&from[..2]);
        }
        5..=8 => {
            to[len - 4..len].copy_from_slice(&from[len - 4..]);
            to[..4].copy_from_slice(&from[..4]);
        }
        _ => to.copy_from_slice(from),
    }
}

fn by_columns(pack: &Listpack) -> Option<(&[u8], Rest)> {
    let (rows, size) = (pack.as_bytes(), pack.next(0));
    if rows.len() != size * pack.len() {
        return None;
    }
    let varying = varying_columns(rows, size, size - size.div_ceil(LEAST_SAVING_BY_COLUMNS))?;
    let is_entry = |row: usize| pack.next(row * size) == (row + 1) * size;
    if varying.start < MAX_HEAD_BYTES && !(1..pack.len()).all(is_entry) {
        return None;
    }
    let mut cells = vec![0; varying.len() * pack.len()].into_boxed_slice();
    for (cell, row) in cells.chunks_exact_mut(varying.len().max(1)).zip(rows.chunks_exact(size)) {
        copy_cell(cell, &row[varying.clone()]);
    }
    Some((&rows[..size], Rest::Columns { varying, cells }))
}

fn by_tails(pack: &Listpack) -> Option<(&[u8], Rest)> {
    let least = pack.byte_len().div_ceil(LEAST_SAVING_BY_TAILS * pack.len());
    let Some(Element::Bytes(mut prefix)) = pack.last() else { return None };
    for element in pack.iter() {
        if let Element::Bytes(text) = element
            && !text.starts_with(prefix)
        {
            prefix = &prefix[..prefix.iter().zip(text).take_while(|(a, b)| a == b).count()];
            if prefix.len() < least {
                return None;
            }
        }
    }
    let (mut tails, mut longest) = (Listpack::with_room(pack.byte_len(), false), 0);
    for mut element in pack.iter() {
        if let Element::Bytes(text) = &mut element {
            *text = &text[prefix.len()..];
            longest = longest.max(text.len());
        }
        tails.push(false, element);
    }
    tails.shrink_to_fit();
    Some((prefix, Rest::Tails { tails, longest }))
}

impl Factored {
    /// `None` if it would save too little.
    pub fn of(pack: &Listpack) -> Option<Self> {
        if pack.len() < 2 {
            return None;
        }
        let (common, rest) = by_columns(pack).or_else(|| by_tails(pack))?;
        let this = Self { len: pack.len(), byte_len: pack.byte_len(), common: common.into(), rest };
        (this.heap_bytes() < pack.byte_len()).then_some(this)
    }

    #[cold]
    pub fn expand(&self) -> Listpack {
        let Rest::Columns { varying, cells } = &self.rest else {
            let mut pack = Listpack::with_room(self.byte_len, false);
            self.for_each_in(0..self.len, |element| pack.push(false, element));
            return pack;
        };
        let mut rows = self.common.repeat(self.len);
        let cells = cells.chunks_exact(varying.len().max(1));
        for (cell, row) in cells.zip(rows.chunks_exact_mut(self.common.len())) {
            copy_cell(&mut row[varying.clone()], cell);
        }
        Listpack::from_bytes(&rows, self.len)
    }

    /// Puts together the elements at these indexes, which must exist, until `visit` breaks.
    #[inline(always)]
    pub fn scan<B>(
        &self,
        mut indexes: Range<usize>,
        from: End,
        mut visit: impl FnMut(Element<'_>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut scratch = Scratch::from_slice(&self.common);
        match &self.rest {
            Rest::Columns { varying, cells } => {
                let (row, Range { start, end }) = (&mut scratch[..], varying.clone());
                while let Some(index) = from.next(&mut indexes) {
                    copy_cell(&mut row[start..end], &cells[index * (end - start)..][..end - start]);
                    visit(Listpack::read_entry(row))?;
                }
            }
            Rest::Tails { tails, longest } => {
                scratch.resize(self.common.len() + longest, 0);
                let (text, prefix_len) = (&mut scratch[..], self.common.len());
                let mut unread = match from {
                    End::Head => tails.iter_from(tails.seek(indexes.start)),
                    End::Tail => tails.iter_between(0..tails.seek(indexes.end)),
                };
                while let Some(mut element) = indexes.next().and_then(|_| from.next(&mut unread)) {
                    if let Element::Bytes(tail) = element {
                        copy_cell(&mut text[prefix_len..][..tail.len()], tail);
                        element = Element::Bytes(&text[..prefix_len + tail.len()]);
                    }
                    visit(element)?;
                }
            }
        }
        ControlFlow::Continue(())
    }

    #[inline]
    pub fn for_each_in(&self, indexes: Range<usize>, mut visit: impl FnMut(Element<'_>)) {
        let _ = self.scan(
            indexes,
            End::Head,
            #[inline(always)]
            |element| {
                visit(element);
                ControlFlow::<()>::Continue(())
            },
        );
    }

    pub fn contains(&self, needle: Element<'_>) -> bool {
        match (&self.rest, needle) {
            (Rest::Tails { tails, .. }, Element::Int(_)) => tails.find(needle).is_some(),
            (Rest::Tails { tails, .. }, Element::Bytes(text)) => text
                .strip_prefix(&*self.common)
                .is_some_and(|tail| tails.find(Element::Bytes(tail)).is_some()),
            (Rest::Columns { .. }, _) if Listpack::entry_bytes(needle) != self.common.len() => {
                false
            }
            (Rest::Columns { varying, cells }, _) => {
                let mut alone = Listpack::new();
                alone.push_back(needle);
                let (row, wanted) = (alone.as_bytes(), &alone.as_bytes()[varying.clone()]);
                let is_wanted = |cell: &[u8]| cell.last() == wanted.last() && cell == wanted;
                row.starts_with(&self.common[..varying.start])
                    && row.ends_with(&self.common[varying.end..])
                    && (wanted.is_empty() || cells.chunks_exact(wanted.len()).any(is_wanted))
            }
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let rest = match &self.rest {
            Rest::Columns { cells, .. } => cells.len(),
            Rest::Tails { tails, .. } => tails.heap_bytes(),
        };
        size_of::<Self>() + self.common.len() + rest
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        mover.slice(&mut self.common);
        match &mut self.rest {
            Rest::Columns { cells, .. } => mover.slice(cells),
            Rest::Tails { tails, .. } => tails.relocate(mover),
        }
    }
}
