//! Saving a large value in pieces, so that its shard does not stall.
//!
//! Most collections themselves keep what they held (see [`crate::collections::reading`]). This file
//! keeps track of where a value is: under a key, or here once the key has let go of it. When a value
//! gets another key or is lent, and so may leave the shard, its [`Saving`] goes with it.

use std::collections::VecDeque;
use std::ops::Range;

use super::text::Pages;
use crate::base::hash::hash;
use crate::collections::element::Element;
use crate::collections::hash::{Field, Hash};
use crate::collections::list::List;
use crate::collections::quicklist::Frozen;
use crate::collections::set::Set;
use crate::collections::stream::{Part, Stream};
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
    Stream(Part<'a>),
    /// The next bytes of a string.
    Text(&'a [u8]),
}

/// Takes the items of one value.
pub trait ItemSink: Send {
    fn save(&mut self, item: Item<'_>);

    /// Whether the present step has produced enough.
    fn is_full(&self) -> bool;

    /// Ends a step.
    fn flush(&mut self, last: bool);

    /// The rest will come from the steps of this shard, even if they had ended.
    fn move_to(&mut self, shard: usize);
}

/// A shard's values that are being saved, in the order in which they will be finished.
#[derive(Default)]
pub struct Piecewise(VecDeque<Saving>);

struct Saving {
    /// The present number of the key's database.
    db: usize,
    key: Box<[u8]>,
    /// The entry, if it is no longer in that database.
    removed: Option<Doomed<Entry>>,
    source: Source,
    sink: Box<dyn ItemSink>,
    has_flushed: bool,
}

/// What knows the value as it was.
enum Source {
    Collection,
    List(Frozen),
    String(Pages),
}

impl Source {
    fn of(entry: &mut Entry) -> Option<Self> {
        if let Some(text) = entry.raw() {
            return Some(Self::String(Pages::of(text)));
        } else if let Some(list) = entry.get_mut::<List>() {
            return list.freeze().map(Self::List);
        }
        let has_begun = entry.get_mut().is_some_and(Hash::begin_reading)
            || entry.get_mut().is_some_and(Set::begin_reading)
            || entry.get_mut().is_some_and(ZSet::begin_reading)
            || entry.get_mut().map(Stream::begin_reading).is_some();
        has_begun.then_some(Self::Collection)
    }

    /// Saves a few items, and says whether any may be left.
    fn advance(&mut self, entry: &mut Entry, sink: &mut dyn ItemSink) -> bool {
        if let Self::List(list) = self {
            list.read_on(|element| sink.save(Item::Plain(element)))
        } else if let (Self::String(pages), Some(text)) = (self, entry.raw()) {
            pages.read_on(text, |page| sink.save(Item::Text(page)))
        } else if let Some(hash) = entry.get_mut::<Hash>() {
            hash.read_on(|field| sink.save(Item::Field(field)))
        } else if let Some(set) = entry.get_mut::<Set>() {
            set.read_on(|member| sink.save(Item::Plain(member)))
        } else if let Some(zset) = entry.get_mut::<ZSet>() {
            zset.read_on(|scored| sink.save(Item::Scored(scored)))
        } else {
            let stream = entry.get_mut::<Stream>();
            stream.is_some_and(|stream| stream.read_on(|part| sink.save(Item::Stream(part))))
        }
    }
}

impl Piecewise {
    /// Returns false for a value that can only be saved whole.
    pub fn begin(
        &mut self,
        db: usize,
        entry: &mut Entry,
        sink: impl FnOnce(&Entry) -> Box<dyn ItemSink>,
    ) -> bool {
        let Some(source) = Source::of(entry) else { return false };
        entry.set_being_saved(true);
        let (key, sink) = (entry.key().into(), sink(entry));
        self.0.push_back(Saving { db, key, removed: None, source, sink, has_flushed: false });
        true
    }

    /// Saves one piece, and says whether there was any to save.
    pub fn step(&mut self, databases: &mut [Database], garbage: &mut Vec<Garbage>) -> bool {
        let Some(Saving { db, key, removed, source, sink, has_flushed }) = self.0.front_mut()
        else {
            return false;
        };
        let entry = removed.as_deref_mut().unwrap_or_else(|| {
            let table = &mut databases[*db].table;
            table.at_mut(table.find(hash(key), key).expect("a removed entry is handed over"))
        });
        let mut has_more = true;
        for _ in 0..MAX_ADVANCES_PER_STEP {
            has_more = source.advance(entry, &mut **sink);
            if !has_more || sink.is_full() {
                break;
            }
        }
        sink.flush(!has_more);
        *has_flushed = true;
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

    /// Gives up the saving of an entry that has left this database with its value, and if so asked
    /// those of the entries that it has adopted.
    #[cold]
    pub fn release(&mut self, db: usize, entry: Option<&Entry>, with_adopted: bool) -> Self {
        let own = entry.filter(|entry| entry.is_being_saved()).map(|it| self.index_of(db, it));
        let mut released = VecDeque::from_iter(own.and_then(|index| self.0.remove(index)));
        while with_adopted && let Some(index) = self.0.iter().position(|it| it.removed.is_some()) {
            released.extend(self.0.remove(index));
        }
        Self(released)
    }

    /// Goes on with what another released, whose value is now in `entry`. `shard` is the one whose
    /// steps will save it, if any will.
    #[cold]
    pub fn resume(
        &mut self,
        released: Self,
        shard: Option<usize>,
        db: usize,
        mut entry: Option<&mut Entry>,
    ) {
        for mut saving in released.0 {
            if saving.removed.is_none() {
                let entry = entry.take().expect("the value came with its saving");
                entry.set_being_saved(true);
                (saving.db, saving.key) = (db, entry.key().into());
            }
            shard.inspect(|&shard| saving.sink.move_to(shard));
            // Whatever else is sent has to wait for the rest of one that is partly written.
            self.0.insert(if saving.has_flushed { 0 } else { self.0.len() }, saving);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Call this before these bytes of a string that is being saved change.
    #[cold]
    pub fn set_aside(
        &mut self,
        db: usize,
        entry: &mut Entry,
        bytes: impl Iterator<Item = Range<usize>>,
    ) {
        let index = self.index_of(db, entry);
        if let (Source::String(pages), Some(text)) = (&mut self.0[index].source, entry.raw()) {
            bytes.for_each(|bytes| pages.set_aside(text, bytes));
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
