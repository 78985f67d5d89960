//! Reading a collection as it was at one instant, a little at a time, while it goes on changing.
//!
//! A walk passes the elements in an order that no change disturbs. Before a place ahead of the walk
//! first changes, what it held is set aside. The walk skips that place, and the original is read
//! in its stead.

use std::collections::btree_map::{BTreeMap, Entry};

use smallvec::SmallVec;

use super::table::Record;
use crate::base::memory::Dead;

/// Enough for the walk to outrun clients that keep adding elements ahead of it.
const MAX_SKIPPED_AT_ONCE: usize = 64;

/// What is set aside. It is kept only for a snapshot, so it does not count against `maxmemory`.
pub trait Original {
    fn heap_bytes(&self) -> usize {
        0
    }
}

impl Original for f64 {}

impl Original for Record {
    fn heap_bytes(&self) -> usize {
        self.heap_bytes()
    }
}

fn bytes_of<T: Original>(position: &Position, original: &Option<T>) -> usize {
    let name_bytes = if position.name.spilled() { position.name.len() } else { 0 };
    size_of::<(Position, Option<T>)>() + name_bytes + original.as_ref().map_or(0, T::heap_bytes)
}

/// A place in the order of the walk.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// No element's is 0 or `u64::MAX`.
    pub order: u64,
    pub name: SmallVec<[u8; 24]>,
}

impl Position {
    pub fn new(order: u64, name: &[u8]) -> Self {
        Self { order, name: SmallVec::from_slice(name) }
    }

    pub fn end() -> Self {
        Self::new(u64::MAX, &[])
    }
}

/// Is shown each element that a walk passes: its order, its name and the rest of it.
pub type Passing<'a, T> = &'a mut dyn FnMut(u64, &[u8], &T);

/// A reading that may be under way. A copy of a collection is not being read.
pub struct Reading<T>(Option<Box<Progress<T>>>);

struct Progress<T> {
    /// The walk has been here, and everywhere before.
    passed: Position,
    /// What each changed place held. Those that have been passed are still to be read.
    originals: BTreeMap<Position, Option<T>>,
    /// Ends the reading without a chase after elements that keep being added.
    unread: usize,
    dead: Dead,
}

impl<T> Default for Reading<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Reading<T> {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl<T: Original> Reading<T> {
    pub fn of(len: usize) -> Self {
        let (passed, originals, dead) = Default::default();
        Self(Some(Box::new(Progress { passed, originals, unread: len, dead })))
    }

    #[inline(always)]
    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    /// Call this before a place changes, with what it holds.
    #[cold]
    pub fn set_aside(&mut self, order: u64, name: &[u8], original: impl FnOnce() -> Option<T>) {
        let position = Position::new(order, name);
        if let Some(progress) = self.0.as_mut().filter(|progress| position > progress.passed) {
            progress.originals.entry(position).or_insert_with_key(|position| {
                let original = original();
                progress.dead.add(bytes_of(position, &original));
                original
            });
        }
    }

    /// Call this in place of [`Reading::set_aside`] before a place is emptied.
    #[cold]
    pub fn vacate(&mut self, order: u64, name: &[u8], original: impl FnOnce() -> T) {
        let position = Position::new(order, name);
        if let Some(progress) = self.0.as_mut().filter(|progress| position > progress.passed) {
            match progress.originals.entry(position) {
                Entry::Vacant(place) => {
                    let original = Some(original());
                    progress.dead.add(bytes_of(place.key(), &original));
                    place.insert(original);
                }
                Entry::Occupied(place) if place.get().is_none() => {
                    progress.dead.sub(bytes_of(place.key(), place.get()));
                    place.remove();
                }
                Entry::Occupied(_) => {}
            }
        }
    }

    /// Visits a few elements at most, and says whether any are left. `walk` passes the next few
    /// after a position, and returns how far it got.
    pub fn advance(
        &mut self,
        mut visit: impl FnMut(&[u8], &T),
        mut walk: impl FnMut(&Position, Passing<T>) -> Position,
    ) -> bool {
        let Some(progress) = self.0.as_deref_mut() else { return false };
        let (unread, mut places) = (progress.unread, 0);
        while progress.unread == unread && places < MAX_SKIPPED_AT_ONCE {
            places += progress.go_on(&mut visit, &mut walk);
        }
        self.0.take_if(|progress| progress.unread == 0).is_none()
    }
}

impl<T: Original> Progress<T> {
    /// Reads one original or walks on, and returns the number of places that it dealt with.
    fn go_on(
        &mut self,
        mut visit: impl FnMut(&[u8], &T),
        walk: impl FnOnce(&Position, Passing<T>) -> Position,
    ) -> usize {
        let Self { passed, originals, unread, dead } = self;
        let mut visit = |name: &[u8], rest: &T| {
            *unread -= 1;
            visit(name, rest);
        };
        let mut places = 1;
        if let Some(first) = originals.first_entry().filter(|first| first.key() <= passed) {
            let (position, original) = first.remove_entry();
            dead.sub(bytes_of(&position, &original));
            original.inspect(|rest| visit(&position.name, rest));
        } else if *passed == Position::end() {
            *unread = 0;
        } else {
            let first_changed = originals.keys().next().map_or(u64::MAX, |first| first.order);
            *passed = walk(passed, &mut |order, name, rest| {
                places += 1;
                if order < first_changed || !originals.contains_key(&Position::new(order, name)) {
                    visit(name, rest);
                }
            });
        }
        places
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_element_that_came_and_went_leaves_nothing_behind() {
        let mut reading = Reading::of(1);
        reading.set_aside(7, b"new", || None);
        reading.vacate(7, b"new", || 1.0);
        reading.vacate(8, b"old", || 2.0);
        reading.set_aside(8, b"old", || None);
        reading.vacate(8, b"old", || 3.0);
        let progress = reading.0.unwrap();
        assert_eq!(progress.dead.bytes(), size_of::<(Position, Option<f64>)>());
        assert_eq!(Vec::from_iter(progress.originals.into_values()), [Some(2.0)]);
    }
}
