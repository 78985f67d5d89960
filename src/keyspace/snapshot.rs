//! Reading a shard as it was at one instant, while it goes on changing.
//!
//! Starting a snapshot flips the shard's parity, which marks every entry as unsaved. An entry is
//! given to the sink, and marked saved, when the walk reaches it or just before it first changes.
//! New entries are born saved. Nothing is copied.
//!
//! Going the other way, a snapshot is loaded into shards of its own, which then replace the data.

use super::shard::{Database, Shard};
use super::{Entry, Keyspace, Place};
use crate::base::hash::hash;
use crate::collections::table::Keyed;
use crate::resp::ArgBuf;

pub trait SnapshotSink: Send {
    /// Takes each entry once, in no particular order, with its database at the snapshot's instant.
    fn save(&mut self, db: usize, entry: &Entry);

    /// Whether the present step has produced enough.
    fn is_full(&self) -> bool;

    /// Ends a step. After the last, the sink is dropped.
    fn flush(&mut self, last: bool);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SnapshotProgress {
    More,
    Done,
}

/// Bounds a step that finds little left to save.
const MAX_SCANS_PER_STEP: usize = 512;

pub(super) struct Snapshot {
    sink: Box<dyn SnapshotSink>,
    /// By present database number. `None` once nothing in it is unsaved.
    walks: Vec<Option<Walk>>,
    /// Databases that were flushed before their walk ended.
    flushed: Vec<(Walk, Database)>,
}

#[derive(Clone, Copy)]
struct Walk {
    /// The database's number at the snapshot's instant.
    db: usize,
    cursor: u64,
    /// The mark of a saved entry. The shard's own changes when its data is replaced.
    parity: bool,
}

impl Shard {
    /// The previous snapshot must have been stepped to its end, even if it was given up.
    pub fn begin_snapshot(&mut self, sink: Box<dyn SnapshotSink>) {
        assert!(self.snapshot.is_none(), "one snapshot at a time");
        self.parity = !self.parity;
        let walk = |(db, database): (usize, &Database)| {
            (!database.table.is_empty()).then_some(Walk { db, cursor: 0, parity: self.parity })
        };
        let walks = self.databases.iter().enumerate().map(walk).collect();
        self.snapshot = Some(Snapshot { sink, walks, flushed: Vec::new() });
    }

    /// Saves a bounded part of what is left. Flushed databases that are finished go to `garbage`.
    pub fn step_snapshot(&mut self, garbage: &mut Vec<super::Garbage>) -> SnapshotProgress {
        let Some(snapshot) = &mut self.snapshot else { return SnapshotProgress::Done };
        let mut keys = ArgBuf::default();
        for _ in 0..MAX_SCANS_PER_STEP {
            let sink = &mut *snapshot.sink;
            if sink.is_full() {
                break;
            }
            if let Some((walk, database)) = snapshot.flushed.last_mut() {
                if walk.advance(database, sink, &mut keys) {
                    garbage.push(Box::new(snapshot.flushed.pop()));
                }
            } else if let Some(db) = snapshot.walks.iter().position(Option::is_some) {
                let database = &mut self.databases[db];
                snapshot.walks[db].take_if(|walk| walk.advance(database, sink, &mut keys));
            } else {
                sink.flush(true);
                self.snapshot = None;
                return SnapshotProgress::Done;
            }
        }
        snapshot.sink.flush(false);
        SnapshotProgress::More
    }

    /// Starts fetching the place of a key that is about to be loaded.
    #[inline]
    pub fn expect_key(&self, db: usize, key: &[u8]) {
        self.databases[db].table.prefetch_bucket(hash(key));
    }

    /// Gives back a database that is being flushed, unless the snapshot still needs it.
    pub(super) fn offer_to_snapshot(&mut self, db: usize, database: Database) -> Option<Database> {
        let Some(snapshot) = &mut self.snapshot else { return Some(database) };
        let Some(walk) = snapshot.walks[db].take() else { return Some(database) };
        snapshot.flushed.push((walk, database));
        None
    }

    pub(super) fn swap_in_snapshot(&mut self, first: usize, second: usize) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.walks.swap(first, second);
        }
    }
}

impl Keyspace {
    /// Replaces all the data with that of `loaded`, and tells watchers and waiters. A running
    /// snapshot still gets the old data. Every shard must be held.
    pub fn replace_data(&mut self, loaded: Vec<Shard>) {
        let databases = 0..self.settings().databases;
        databases.clone().for_each(|db| self.flush(db, true));
        for new in loaded {
            let (index, keys) = (new.index, new.total_keys());
            let shard = self.shard_mut(index);
            shard.changes += keys as u64;
            shard.databases = new.databases;
            shard.parity = new.parity;
            shard.deadline_ms = new.deadline_ms;
            databases.clone().for_each(|db| self.disturb(index, db, db));
        }
    }
}

impl Walk {
    /// Says whether the walk has ended.
    fn advance(
        &mut self,
        database: &mut Database,
        sink: &mut dyn SnapshotSink,
        keys: &mut ArgBuf,
    ) -> bool {
        let parity = self.parity;
        keys.clear();
        self.cursor = database.table.scan(self.cursor, |entry| {
            if entry.parity() != parity {
                sink.save(self.db, entry);
                keys.push(entry.key());
            }
        });
        for key in keys.argv().iter() {
            if let Some(slot) = database.table.find(hash(key), key) {
                database.table.at_mut(slot).set_parity(parity);
            }
        }
        self.cursor == 0
    }
}

impl Place<'_> {
    /// Saves the entry first, if a running snapshot still needs it.
    #[inline(always)]
    pub(super) fn preserve(&mut self) {
        if self.shard.snapshot.is_some() {
            self.preserve_now();
        }
    }

    fn preserve_now(&mut self) {
        let (shard, db) = (&mut *self.shard, self.state.db);
        let (Some(snapshot), Some(slot)) = (&mut shard.snapshot, self.slot) else { return };
        let entry = shard.databases[db].table.at_mut(slot);
        if entry.parity() != shard.parity {
            let walk = snapshot.walks[db].expect("a database with an unsaved entry has a walk");
            snapshot.sink.save(walk.db, entry);
            entry.set_parity(shard.parity);
        }
    }
}
