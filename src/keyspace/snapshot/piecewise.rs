//! Saving a large collection in pieces, so that its shard does not stall.
//!
//! The collection itself keeps what it held (see [`crate::collections::reading`]). This file keeps
//! track of where it is: under its key, or here once the key has let go of it.

use std::collections::VecDeque;

use crate::base::hash::hash;
use crate::collections::element::Element;
use crate::collections::hash::{Field, Hash};
use crate::collections::list::List;
use crate::collections::quicklist::Frozen;
use crate::collections::set::Set;
use crate::collections::table::Keyed;
use crate::collections::zset::{Scored, ZSet};
use crate::keyspace::catalog::Database;
use crate::keyspace::garbage::Doomed;
use crate::keyspace::{Entry, Garbage};

/// Bounds a step that passes mostly changed elements.
const MAX_ADVANCES_PER_STEP: usize = 512;

pub enum Item<'a> {
    Plain(Element<'a>),
    Scored(Scored<'a>),
    Field(Field<'a>),
}

/// Takes the items of one collection. Of a shard's collections, one at a time is flushed before
/// its end.
pub trait ItemSink: Send {
    fn save(&mut self, item: Item<'_>);

    /// Whether the present step has produced enough.
    fn is_full(&self) -> bool;

    fn flush(&mut self, last: bool);
}

/// A shard's collections that are being saved, in the order in which they will be finished.
#[derive(Default)]
pub struct Piecewise(VecDeque<Saving>);

struct Saving {
    /// The present number of the key's database.
    db: usize,
    key: Box<[u8]>,
    /// The entry, if it is no longer in that database.
    removed: Option<Doomed<Entry>>,
    list: Option<Frozen>,
    sink: Box<dyn ItemSink>,
}

impl Piecewise {
    /// Returns false for a value that can only be saved whole.
    pub fn begin(
        &mut self,
        db: usize,
        entry: &mut Entry,
        sink: impl FnOnce(&Entry) -> Box<dyn ItemSink>,
    ) -> bool {
        let list = entry.get_mut().and_then(List::freeze);
        let has_begun = list.is_some()
            || entry.get_mut().is_some_and(Hash::begin_reading)
            || entry.get_mut().is_some_and(Set::begin_reading)
            || entry.get_mut().is_some_and(ZSet::begin_reading);
        if has_begun {
            entry.set_being_saved(true);
            let (key, sink) = (entry.key().into(), sink(entry));
            self.0.push_back(Saving { db, key, removed: None, list, sink });
        }
        has_begun
    }

    /// Saves one piece, and says whether there was any to save.
    pub fn step(&mut self, databases: &mut [Database], garbage: &mut Vec<Garbage>) -> bool {
        let Some(Saving { db, key, removed, list, sink }) = self.0.front_mut() else {
            return false;
        };
        let entry = removed.as_deref_mut().unwrap_or_else(|| {
            let table = &mut databases[*db].table;
            table.at_mut(table.find(hash(key), key).expect("a removed entry is handed over"))
        });
        let mut has_more = true;
        for _ in 0..MAX_ADVANCES_PER_STEP {
            has_more = advance(entry, list, &mut **sink);
            if !has_more || sink.is_full() {
                break;
            }
        }
        sink.flush(!has_more);
        if !has_more {
            entry.set_being_saved(false);
            garbage.extend(removed.take().map(|entry| Box::new(entry) as Garbage));
            self.0.pop_front();
        }
        true
    }

    fn index_of(&self, db: usize, entry: &Entry) -> usize {
        let is_it = |it: &Saving| it.db == db && it.removed.is_none() && *it.key == *entry.key();
        self.0.iter().position(is_it).expect("the entry is being saved")
    }

    /// Takes over an entry that is being saved, and that has just left this database.
    #[cold]
    pub fn adopt(&mut self, db: usize, entry: Entry) {
        let index = self.index_of(db, &entry);
        self.0[index].removed = Some(Doomed::entry(entry));
    }

    /// Like [`Piecewise::adopt`], but saves all the rest at once and leaves the entry to the caller.
    #[cold]
    pub fn finish(&mut self, db: usize, entry: &mut Entry) {
        if let Some(mut saving) = self.0.remove(self.index_of(db, entry)) {
            while advance(entry, &mut saving.list, &mut *saving.sink) {}
            saving.sink.flush(true);
            entry.set_being_saved(false);
        }
    }

    /// Takes what is being saved out of a database that is being flushed.
    pub fn rescue(&mut self, db: usize, database: &mut Database) {
        for saving in self.0.iter_mut().filter(|it| it.db == db && it.removed.is_none()) {
            saving.removed =
                database.table.remove(hash(&saving.key), &saving.key).map(Doomed::entry);
        }
    }

    pub fn swap_databases(&mut self, first: usize, second: usize) {
        for saving in self.0.iter_mut().filter(|it| it.db == first || it.db == second) {
            saving.db = first + second - saving.db;
        }
    }
}

/// Saves a few items, and says whether any are left.
fn advance(entry: &mut Entry, list: &mut Option<Frozen>, sink: &mut dyn ItemSink) -> bool {
    if let Some(list) = list {
        list.read_on(|element| sink.save(Item::Plain(element)))
    } else if let Some(hash) = entry.get_mut::<Hash>() {
        hash.read_on(|field| sink.save(Item::Field(field)))
    } else if let Some(set) = entry.get_mut::<Set>() {
        set.read_on(|member| sink.save(Item::Plain(member)))
    } else {
        let zset = entry.get_mut::<ZSet>();
        zset.is_some_and(|zset| zset.read_on(|scored| sink.save(Item::Scored(scored))))
    }
}
