//! Which leaf holds each member.
//!
//! An item is half of a member's hash and the number of its leaf. The table can so be rebuilt
//! without reading a member, and an item changes only when its member moves to another leaf. Two
//! members of one leaf may have equal items, and either item then serves for either member.

use std::num::NonZeroU64;

use smallvec::SmallVec;

use super::arena::Id;
use crate::base::hash::hash;
use crate::base::memory::Mover;
use crate::collections::table::{Hashed, Slot, Table};

/// The half of a member's hash that is kept.
pub type Point = u32;

#[inline(always)]
pub fn point_of(member: &[u8]) -> Point {
    let point = (hash(member) >> 32) as Point;
    // Tests need the collisions that otherwise take millions of members.
    if cfg!(test) && member.starts_with(b"twin") { point & 0xc000_0100 } else { point }
}

/// A table takes bits from both ends of a hash.
#[inline(always)]
fn widen(point: Point) -> u64 {
    u64::from(point) << 32 | u64::from(point)
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Item(NonZeroU64);

impl Item {
    #[inline(always)]
    fn new(point: Point, leaf: Id) -> Self {
        let word = NonZeroU64::new(u64::from(point) << 32 | u64::from(!leaf));
        Self(word.expect("memory runs out before leaf numbers do"))
    }

    #[inline(always)]
    fn point(self) -> Point {
        (self.0.get() >> 32) as Point
    }

    #[inline(always)]
    fn leaf(self) -> Id {
        !(self.0.get() as Id)
    }
}

impl Hashed for Item {
    #[inline(always)]
    fn key_hash(&self) -> u64 {
        widen(self.point())
    }

    #[inline(always)]
    fn prefetch_key(&self) {}
}

#[derive(Clone, Default)]
pub struct Index(Table<Item>);

impl Index {
    pub fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        self.0.relocate(cursor, mover, |_, _| ())
    }

    #[inline(always)]
    pub fn prefetch(&self, point: Point) {
        self.0.prefetch_bucket(widen(point));
    }

    /// The leaf that a search would try first.
    #[inline(always)]
    pub fn guess(&self, point: Point) -> Option<Id> {
        self.0.guess(widen(point)).map(|item| item.leaf())
    }

    /// Tries the leaves that have a member with this point, until one is accepted.
    #[inline(always)]
    pub fn search(&self, point: Point, mut accept: impl FnMut(Id) -> bool) -> Option<Slot> {
        self.0.find_by(
            widen(point),
            #[inline(always)]
            |item| item.point() == point && accept(item.leaf()),
        )
    }

    /// The slot of a member that is in `leaf`.
    #[inline]
    pub fn slot(&self, point: Point, leaf: Id) -> Slot {
        let wanted = Item::new(point, leaf);
        self.0.find_by(widen(point), |item| *item == wanted).expect("every member has an item")
    }

    #[inline]
    pub fn insert(&mut self, point: Point, leaf: Id) {
        self.0.insert_new(widen(point), Item::new(point, leaf));
    }

    #[inline]
    pub fn redirect(&mut self, slot: Slot, point: Point, leaf: Id) {
        *self.0.at_mut(slot) = Item::new(point, leaf);
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot, point: Point) {
        self.0.remove_at(slot, widen(point));
    }

    /// One step of `Table::scan`. Equal items are visited as one.
    pub fn scan(&self, cursor: u64, mut visit: impl FnMut(Point, Id)) -> u64 {
        let mut seen = SmallVec::<[Item; 32]>::new();
        self.0.scan(cursor, |&item| {
            if !seen.contains(&item) {
                seen.push(item);
                visit(item.point(), item.leaf());
            }
        })
    }
}
