//! A shard's databases, and which of them are in use, so that thousands of others cost nothing.

use std::ops::{Deref, DerefMut};

use super::entry::Entry;
use super::slots::SlotIndex;
use crate::collections::table::Table;

#[derive(Default)]
pub(super) struct Database {
    pub table: Table<Entry>,
    /// Only in a cluster.
    pub slots: Option<Box<SlotIndex>>,
}

impl Database {
    /// What it takes without its keys.
    pub fn table_bytes(&self) -> usize {
        self.table.heap_bytes() + self.slots.as_ref().map_or(0, |index| index.heap_bytes())
    }
}

/// A set of database numbers.
pub(super) struct Numbers(Box<[u64]>);

impl Numbers {
    #[inline]
    pub fn set(&mut self, db: usize, on: bool) {
        let word = &mut self.0[db / 64];
        *word = *word & !(1 << (db % 64)) | u64::from(on) << (db % 64);
    }

    /// Ascending.
    pub fn from(&self, first: usize) -> impl Iterator<Item = usize> + Clone {
        let words = self.0.iter().enumerate().skip(first / 64).filter(|(_, word)| **word != 0);
        let numbers = words.flat_map(|(index, &word)| {
            let rest = |bits: &u64| Some(bits & (bits - 1)).filter(|&rest| rest != 0);
            let lowest = move |bits: u64| index * 64 + bits.trailing_zeros() as usize;
            std::iter::successors(Some(word), rest).map(lowest)
        });
        numbers.skip_while(move |&db| db < first)
    }
}

pub(super) struct Catalog {
    all: Box<[Database]>,
    /// Those that have keys.
    pub occupied: Numbers,
    /// Those that have deadlines, and perhaps some that had.
    pub timed: Numbers,
}

impl Catalog {
    pub fn new(count: usize) -> Self {
        let none = || Numbers(vec![0; count.div_ceil(64)].into());
        let all = (0..count).map(|_| Database::default()).collect();
        Self { all, occupied: none(), timed: none() }
    }

    /// The tables that have keys, with their numbers.
    pub fn tables(&self) -> impl Iterator<Item = (usize, &Table<Entry>)> {
        self.occupied.from(0).map(|db| (db, &self.all[db].table))
    }

    pub fn take(&mut self, db: usize) -> Database {
        let database = std::mem::take(&mut self.all[db]);
        self.refile(db);
        database
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.all.swap(first, second);
        self.refile(first);
        self.refile(second);
    }

    pub fn refile(&mut self, db: usize) {
        let table = &self.all[db].table;
        self.occupied.set(db, !table.is_empty());
        self.timed.set(db, table.earliest_deadline() != u64::MAX);
    }
}

impl Deref for Catalog {
    type Target = [Database];

    #[inline(always)]
    fn deref(&self) -> &[Database] {
        &self.all
    }
}

impl DerefMut for Catalog {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Database] {
        &mut self.all
    }
}
