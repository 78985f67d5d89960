//! Reading a shard as it was at one instant, while it goes on changing.
//!
//! Starting a snapshot flips the shard's parity, which marks every entry as unsaved. An entry is
//! given to the sink, and marked saved, when the walk reaches it or just before it first changes.
//! New entries are born saved. A large value is only begun then, and follows in pieces.
//!
//! Going the other way, a snapshot is loaded into shards of its own, which then replace the data.

mod piecewise;
#[cfg(test)]
mod tests;
mod text;

use std::ops::Range;

pub(super) use self::piecewise::Piecewise;
pub use self::piecewise::{Item, ItemSink};
use super::catalog::Database;
use super::garbage::Doomed;
use super::shard::Shard;
use super::{Entry, Keyspace, Place};
use crate::base::hash::hash;
use crate::collections::table::Keyed;
use crate::resp::ArgBuf;

pub trait SnapshotSink: Send {
    /// Takes each entry once, in no particular order, with its database at the snapshot's instant.
    fn save(&mut self, db: usize, entry: &Entry);

    /// Whether the entry is too large to be saved at once.
    fn wants_pieces(&self, entry: &Entry) -> bool;

    /// Takes an entry in place of [`SnapshotSink::save`]. Its items go to the result later.
    fn begin(&mut self, db: usize, entry: &Entry) -> Box<dyn ItemSink>;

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
/// Stands for the present number of a database that has been flushed.
const FLUSHED: usize = usize::MAX;

#[derive(Default)]
pub(super) struct Snapshot {
    /// A shard that had finished has none, and only goes on with values that have moved to it.
    sink: Option<Box<dyn SnapshotSink>>,
    /// By present database number. `None` once nothing in it is unsaved.
    walks: Vec<Option<Walk>>,
    /// Databases that were flushed before their walk ended.
    flushed: Vec<(Walk, Doomed<Database>)>,
    piecewise: Piecewise,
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
        self.snapshot = Some(Snapshot { sink: Some(sink), walks, ..Snapshot::default() });
    }

    /// Saves a bounded part of what is left. Flushed databases that are finished go to `garbage`.
    pub fn step_snapshot(&mut self, garbage: &mut Vec<super::Garbage>) -> SnapshotProgress {
        let Some(Snapshot { sink, walks, flushed, piecewise }) = &mut self.snapshot else {
            return SnapshotProgress::Done;
        };
        let Some(sink) = sink else {
            if piecewise.step(&mut self.databases, garbage) {
                return SnapshotProgress::More;
            }
            self.snapshot = None;
            return SnapshotProgress::Done;
        };
        let mut keys = ArgBuf::default();
        for _ in 0..MAX_SCANS_PER_STEP {
            if piecewise.step(&mut self.databases, garbage) || sink.is_full() {
                break;
            }
            if let Some((walk, database)) = flushed.last_mut() {
                let save =
                    |then, entry: &mut Entry| save(&mut **sink, piecewise, (then, FLUSHED), entry);
                let has_ended = walk.advance(database, &mut keys, save);
                piecewise.rescue(FLUSHED, database);
                if has_ended {
                    garbage.push(Box::new(flushed.pop()));
                }
            } else if let Some(db) = walks.iter().position(Option::is_some) {
                let save =
                    |then, entry: &mut Entry| save(&mut **sink, piecewise, (then, db), entry);
                walks[db].take_if(|walk| walk.advance(&mut self.databases[db], &mut keys, save));
            } else {
                sink.flush(true);
                self.snapshot = None;
                return SnapshotProgress::Done;
            }
        }
        sink.flush(false);
        SnapshotProgress::More
    }

    /// Starts fetching the place of a key that is about to be loaded.
    #[inline]
    pub fn expect_key(&self, db: usize, key: &[u8]) {
        self.databases[db].table.prefetch_bucket(hash(key));
    }

    /// Gives back a database that is being flushed, unless the snapshot still needs it.
    pub(super) fn offer_to_snapshot(
        &mut self,
        db: usize,
        mut database: Database,
    ) -> Option<Database> {
        let Some(snapshot) = &mut self.snapshot else { return Some(database) };
        snapshot.piecewise.rescue(db, &mut database);
        let Some(walk) = snapshot.walks[db].take() else { return Some(database) };
        snapshot.flushed.push((walk, Doomed::database(database)));
        None
    }

    pub(super) fn swap_in_snapshot(&mut self, first: usize, second: usize) {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.walks.swap(first, second);
            snapshot.piecewise.swap_databases(first, second);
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
            shard.note_candidate(true);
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
        keys: &mut ArgBuf,
        mut save: impl FnMut(usize, &mut Entry),
    ) -> bool {
        let parity = self.parity;
        keys.clear();
        self.cursor = database.table.scan(self.cursor, |entry| {
            if entry.parity() != parity {
                keys.push(entry.key());
            }
        });
        for key in keys.argv().iter() {
            if let Some(slot) = database.table.find(hash(key), key) {
                let entry = database.table.at_mut(slot);
                save(self.db, entry);
                entry.set_parity(parity);
            }
        }
        self.cursor == 0
    }
}

/// The entry's database had the first number at the snapshot's instant, and has the second now.
fn save(
    sink: &mut dyn SnapshotSink,
    piecewise: &mut Piecewise,
    (then, now): (usize, usize),
    entry: &mut Entry,
) {
    if !(sink.wants_pieces(entry) && piecewise.begin(now, entry, |entry| sink.begin(then, entry))) {
        sink.save(then, entry);
    }
}

impl Place<'_> {
    /// Saves the entry first, if a running snapshot still needs it.
    #[inline(always)]
    pub(super) fn preserve(&mut self) {
        if self.shard.snapshot.is_some() {
            self.aside(|place| place.preserve_now());
        }
    }

    fn preserve_now(&mut self) {
        let (shard, db) = (&mut *self.shard, self.state.db);
        let (Some(snapshot), Some(slot)) = (&mut shard.snapshot, self.slot) else { return };
        let entry = shard.databases[db].table.at_mut(slot);
        if entry.parity() != shard.parity {
            let walk_and_sink = snapshot.walks[db].zip(snapshot.sink.as_deref_mut());
            let (walk, sink) = walk_and_sink.expect("a database with an unsaved entry has a walk");
            save(sink, &mut snapshot.piecewise, (walk.db, db), entry);
            entry.set_parity(shard.parity);
        }
    }

    /// For a detached entry that is being saved, and that nobody else wants.
    pub(super) fn leave_to_snapshot(&mut self, entry: Entry) {
        if let Some(snapshot) = &mut self.shard.snapshot {
            snapshot.piecewise.adopt(self.state.db, entry);
        }
    }

    /// For a detached entry whose value goes elsewhere. A desk takes no steps, so it also gives up
    /// the values that were deleted on it.
    #[inline]
    pub(super) fn release_savings(&mut self, entry: Option<&Entry>) -> Option<Box<Piecewise>> {
        let (is_desk, piecewise) =
            (self.shard.is_desk, &mut self.shard.snapshot.as_mut()?.piecewise);
        let released = piecewise.release(self.state.db, entry, is_desk);
        if is_desk && piecewise.is_empty() {
            self.shard.snapshot = None;
        }
        (!released.is_empty()).then(|| Box::new(released))
    }

    /// For the key that has got such a value.
    #[cold]
    pub(super) fn resume_savings(&mut self, released: Piecewise) {
        let (shard, db) = (&mut *self.shard, self.state.db);
        let databases = shard.databases.len();
        let entry = self.slot.map(|slot| shard.databases[db].table.at_mut(slot));
        let snapshot = shard.snapshot.get_or_insert_default();
        snapshot.walks.resize(databases, None);
        snapshot.piecewise.resume(released, (!shard.is_desk).then_some(shard.index), db, entry);
    }

    /// Call this before these bytes of the key's string are edited.
    #[inline(always)]
    pub(super) fn preserve_bytes(&mut self, bytes: impl Iterator<Item = Range<usize>>) {
        let (shard, db) = (&mut *self.shard, self.state.db);
        let (Some(snapshot), Some(slot)) = (&mut shard.snapshot, self.slot) else { return };
        let entry = shard.databases[db].table.at_mut(slot);
        if entry.is_being_saved() {
            snapshot.piecewise.set_aside(db, entry, bytes);
        }
    }
}
