//! A hash in what Redis calls its listpack encoding: one block of cells, in insertion order.
//!
//! ```text
//! shared names, if any | a value for each of their first few | name, value, name, value ...
//! ```
//!
//! Adding the next of the shared names only appends a value, so an object that is built a field at
//! a time needs one copy of its names, not one for each length. Any other new name is shown to the
//! [`Catalogue`], until that shows the hash to be a map, whose names no other hash has.

use std::iter;
use std::sync::Arc;

use smallvec::SmallVec;

use super::catalogue::{Catalogue, Shared};
use super::names::{self, Fingerprint};
use crate::base::memory::Mover;
use crate::collections::block::{self, Block};
use crate::collections::cell;
use crate::collections::element::Element;
use crate::collections::table::EvenAddress;

// The block's note is the number of fields, that of the shared names in use, and a flag.
const LEN_BITS: u32 = 21;
const SHARED_BITS: u32 = 10;
const ONE_SHARED: u32 = 1 << LEN_BITS;
const IS_MAP: u32 = 1 << (LEN_BITS + SHARED_BITS);
const MAX_LEN: usize = (1 << LEN_BITS) - 1;
const MAX_SHARED_LEN: usize = (1 << SHARED_BITS) - 1;
const MAX_SHARED_BYTES: usize = 64 << 10;
/// Redis ends a listpack here too, whatever the settings say.
const MAX_BYTES: usize = block::MAX_BYTES / 2;

#[derive(Clone, Default)]
#[repr(transparent)]
pub struct Small(Block<Arc<Shared>>);

// SAFETY: it is a block.
unsafe impl EvenAddress for Small {}

/// Where a field is or would be, until the next edit.
#[derive(Clone, Copy)]
pub enum Place {
    /// The offset of its value.
    At(usize),
    /// It is absent, and the next of the shared names.
    Next,
    Absent,
}

/// What has happened to the names that the block still shows.
#[derive(Clone, Copy)]
enum Change<'a> {
    /// This one is about to get a value.
    Added(Element<'a>),
    /// This shared one has lost its value.
    Removed(usize),
}

impl Small {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.note() as usize & MAX_LEN
    }

    /// How many fields have shared names.
    #[inline(always)]
    pub fn shared_len(&self) -> usize {
        (self.0.note() >> LEN_BITS) as usize & MAX_SHARED_LEN
    }

    #[cfg(test)]
    pub fn shared(&self) -> Option<&Arc<Shared>> {
        self.0.attachment()
    }

    /// With its part of the shared names.
    pub fn heap_bytes(&self) -> usize {
        let part = |names: &Arc<Shared>| names.heap_bytes() / Arc::strong_count(names);
        self.0.heap_bytes() + self.0.attachment().map_or(0, part)
    }

    #[inline(always)]
    pub fn prefetch(&self, step: u8) {
        self.0.prefetch(step);
    }

    pub fn relocate(&mut self, mover: &mut Mover) {
        self.0.relocate(mover);
    }

    /// Whether it could take another field of this size.
    #[inline(always)]
    pub fn has_room(&self, bytes: usize) -> bool {
        self.len() < MAX_LEN && self.0.bytes().len() + bytes <= MAX_BYTES
    }

    #[inline(always)]
    pub fn get(&self, place: Place) -> Option<Element<'_>> {
        let Place::At(offset) = place else { return None };
        Some(cell::read(self.0.bytes(), offset))
    }

    /// Here and below, names and values are in their packed form.
    #[inline(always)]
    pub fn find(&self, name: Element<'_>) -> Place {
        let (cells, shared) = (self.0.bytes(), self.shared_len());
        if let Some(names) = self.0.attachment() {
            let has_pairs = shared < self.len();
            if !has_pairs && shared < names.len() && names.get(shared) == name {
                return Place::Next;
            } else if let Some(index) = names.position(name, shared) {
                return Place::At(cell::skip(cells, 0, index));
            } else if !has_pairs {
                return Place::Absent;
            }
        }
        let pair = cell::find_pair(cells, cell::skip(cells, 0, shared), name);
        pair.map_or(Place::Absent, |pair| Place::At(pair + cell::size_of(name)))
    }

    /// Sets the field that `place` was found for.
    #[inline(always)]
    pub fn put(&mut self, place: Place, name: Element<'_>, value: Element<'_>) {
        let Place::At(offset) = place else { return self.push(place, name, value) };
        let old = offset..cell::after(self.0.bytes(), offset);
        cell::write(value, self.0.splice(old, cell::size_of(value), self.0.note()));
    }

    fn push(&mut self, place: Place, name: Element<'_>, value: Element<'_>) {
        let mut note = self.0.note();
        let is_known = || {
            let print = Fingerprint::default().then(names::mark(name));
            Catalogue::with(|it| it.has_seen(print)) == Some(true)
        };
        // Most maps are told by their first name, and that is worth a short cut.
        if note == 0 && !is_known() {
            note = IS_MAP;
        }
        let is_shared = matches!(place, Place::Next)
            || note & IS_MAP == 0 && self.share(Change::Added(name), &mut note);
        let (end, size) = (self.0.bytes().len(), cell::size_of(value));
        if is_shared {
            cell::write(value, self.0.splice(end..end, size, self.0.note() + ONE_SHARED + 1));
        } else {
            let out = self.0.splice(end..end, cell::size_of(name) + size, note + 1);
            cell::write(value, cell::write(name, out));
        }
    }

    pub fn remove(&mut self, name: Element<'_>) -> bool {
        let (cells, shared, mut note) = (self.0.bytes(), self.shared_len(), self.0.note());
        let Some(index) = self.0.attachment().and_then(|names| names.position(name, shared)) else {
            let pair = cell::find_pair(cells, cell::skip(cells, 0, shared), name);
            let Some(pair) = pair else { return false };
            if self.len() == shared + 1 {
                note &= !IS_MAP;
            }
            self.0.splice(pair..cell::skip(cells, pair, 2), 0, note - 1);
            return true;
        };
        let offset = cell::skip(cells, 0, index);
        self.0.splice(offset..cell::after(cells, offset), 0, note - ONE_SHARED - 1);
        let is_last = index > 0 && index + 1 == shared;
        if !is_last && (note & IS_MAP != 0 || !self.share(Change::Removed(index), &mut note)) {
            self.spell_out_from(index, note & IS_MAP);
        }
        true
    }

    /// Gives every field a shared name and says so, or else may mark `note` as that of a map.
    fn share(&mut self, change: Change<'_>, note: &mut u32) -> bool {
        let (shared, added, gap) = match change {
            Change::Added(name) => (self.shared_len(), Some(name), None),
            Change::Removed(index) => (self.shared_len() + 1, None, Some(index)),
        };
        let count = self.len() + usize::from(added.is_some());
        let (names, (kept, resumed)) =
            (self.0.attachment(), gap.map_or((shared, shared), |index| (index, index + 1)));
        let own_names = || self.pairs().map(|(name, _)| name).chain(added);

        let mut print = Fingerprint::default();
        let mut entrance = None;
        let mut add = |mark, is_kept: bool| {
            print = print.then(mark);
            entrance = entrance.or((!is_kept).then_some(print));
        };
        if let Some(names) = names {
            names.marks(0, kept).for_each(|mark| add(mark, true));
            names.marks(resumed, shared).for_each(|mark| add(mark, false));
        }
        own_names().for_each(|name| add(names::mark(name), false));
        let Some(entrance) = entrance else { return false };

        if count > MAX_SHARED_LEN || Catalogue::with(|it| it.has_seen(print)) != Some(true) {
            // Each hash of a new kind gets twice as far as the one before it.
            if (count - kept).is_power_of_two() || count > MAX_SHARED_LEN {
                *note |= IS_MAP;
            }
            return false;
        }
        let mut cells = SmallVec::<[u8; 512]>::new();
        if let Some(names) = names {
            cells.extend_from_slice(names.cells(0, kept));
            cells.extend_from_slice(names.cells(resumed, shared));
        }
        for name in own_names() {
            let (start, end) = (cells.len(), cells.len() + cell::size_of(name));
            if end > MAX_SHARED_BYTES {
                *note |= IS_MAP;
                return false;
            }
            cells.resize(end, 0);
            cell::write(name, &mut cells[start..]);
        }
        let found = Catalogue::with(|it| it.share((&cells, count), print, entrance)).flatten();
        found.map(|names| self.keep_only_values(names)).is_some()
    }

    fn keep_only_values(&mut self, names: Arc<Shared>) {
        if self.shared_len() == self.len()
            && let Some(old) = self.0.attachment_mut()
        {
            return *old = names;
        }
        let cells = self.0.bytes();
        let values = &cells[..cell::skip(cells, 0, self.shared_len())];
        let size = values.len() + self.pairs().map(|pair| cell::size_of(pair.1)).sum::<usize>();
        let mut block = Block::zeroed(Some(names), self.len() as u32 * (ONE_SHARED + 1), size);
        let (head, out) = block.bytes_mut().split_at_mut(values.len());
        head.copy_from_slice(values);
        self.pairs().fold(out, |out, (_, value)| cell::write(value, out));
        self.0 = block;
    }

    /// Gives their own names to the fields after the shared one that has just lost its value.
    fn spell_out_from(&mut self, index: usize, flag: u32) {
        let (cells, shared) = (self.0.bytes(), self.shared_len());
        let names = self.0.attachment().expect("the field had a shared name");
        let mut later_names = names.cells(index + 1, shared + 1);
        let note = (self.len() as u32 + index as u32 * ONE_SHARED) | flag;
        let size = cells.len() + later_names.len();
        let mut block = Block::zeroed((index > 0).then(|| names.clone()), note, size);
        let (values, mut rest) = cells.split_at(cell::skip(cells, 0, index));
        let (head, mut out) = block.bytes_mut().split_at_mut(values.len());
        head.copy_from_slice(values);
        while let Some(name) = cell::take(&mut later_names) {
            let value = cell::take(&mut rest).expect("a shared name in use has a value");
            out = cell::write(value, cell::write(name, out));
        }
        out.copy_from_slice(rest);
        self.0 = block;
    }

    /// The fields that have names of their own.
    #[inline(always)]
    fn pairs(&self) -> impl Iterator<Item = (Element<'_>, Element<'_>)> {
        let (cells, shared) = (self.0.bytes(), self.shared_len());
        let mut rest =
            if shared < self.len() { &cells[cell::skip(cells, 0, shared)..] } else { &[] };
        iter::from_fn(move || Some((cell::take(&mut rest)?, cell::take(&mut rest)?)))
    }

    /// As [`Small::iter`], in one tight loop.
    #[inline(always)]
    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(Element<'a>, Element<'a>)) {
        let mut rest = self.0.bytes();
        let mut names = self.0.attachment().map_or(&[][..], |it| it.cells(0, self.shared_len()));
        while let Some(name) = cell::take(&mut names).or_else(
            #[inline(always)]
            || cell::take(&mut rest),
        ) && let Some(value) = cell::take(&mut rest)
        {
            visit(name, value);
        }
    }

    /// Names and values.
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (Element<'_>, Element<'_>)> {
        let mut rest = self.0.bytes();
        let mut names = self.0.attachment().map_or(&[][..], |it| it.cells(0, self.shared_len()));
        iter::from_fn(move || {
            let name = cell::take(if names.is_empty() { &mut rest } else { &mut names })?;
            Some((name, cell::take(&mut rest)?))
        })
    }
}
