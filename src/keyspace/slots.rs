//! Which keys each of a cluster's slots has.
//!
//! The keys stay in their shard's one table, so nothing else need know of slots. Beside it, each
//! slot has a table of its keys' hashes, which lead back to them. Only a new key or a deleted one
//! changes that.

use std::num::NonZeroU64;

use super::catalog::Database;
use super::routing::{Layout, SLOTS, Slot, slot_of};
use super::view::State;
use super::{Entry, Event, Keyspace, Place, Shard};
use crate::base::cpu::prefetch;
use crate::base::memory::Mover;
use crate::collections::table::{Hashed, Keyed, Table};
use crate::resp::ArgBuf;

/// Changes are made this many at a time, so that their cache misses overlap.
const MAX_PENDING: usize = 32;

/// A key's hash. If two keys of a slot share one, both count, and each is listed as the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Mark(NonZeroU64);

impl Mark {
    fn of(hash: u64) -> Self {
        Self(NonZeroU64::new(hash).unwrap_or(NonZeroU64::MIN))
    }
}

impl Hashed for Mark {
    #[inline(always)]
    fn key_hash(&self) -> u64 {
        self.0.get()
    }

    fn prefetch_key(&self) {}
}

struct Change {
    mark: Mark,
    position: usize,
    is_new: bool,
}

pub(super) struct SlotIndex {
    /// By a slot's position among those of its shard.
    tables: Box<[Table<Mark>]>,
    /// What those have on the heap.
    table_bytes: usize,
    pending: Vec<Change>,
}

impl SlotIndex {
    fn new(layout: Layout) -> Self {
        let tables = (0..SLOTS.div_ceil(layout.shard_count())).map(|_| Table::new()).collect();
        Self { tables, table_bytes: 0, pending: Vec::with_capacity(MAX_PENDING) }
    }

    fn catch_up(&mut self) {
        let Self { tables, table_bytes, pending } = self;
        pending.iter().for_each(|it| tables[it.position].prefetch_bucket(it.mark.key_hash()));
        for Change { mark, position, is_new } in pending.drain(..) {
            let (table, hash) = (&mut tables[position], mark.key_hash());
            *table_bytes -= table.heap_bytes();
            if is_new {
                table.insert_new(hash, mark);
            } else if let Some(found) = table.find_by(hash, |other| *other == mark) {
                table.remove_at(found, hash);
            }
            *table_bytes += table.heap_bytes();
        }
    }

    fn pending_at(&self, position: usize) -> impl Iterator<Item = &Change> {
        self.pending.iter().filter(move |change| change.position == position)
    }

    fn count(&self, position: usize) -> usize {
        let apply = |count, change: &Change| if change.is_new { count + 1 } else { count - 1 };
        self.pending_at(position).fold(self.tables[position].len(), apply)
    }

    /// Those of the slot's keys, and perhaps of a few that have gone.
    fn marks(&self, position: usize) -> impl Iterator<Item = Mark> {
        let table = &self.tables[position];
        let is_listed = |mark: &Mark| table.find_by(mark.key_hash(), |it| it == mark).is_some();
        let mut recent: Vec<_> = self.pending_at(position).map(|change| change.mark).collect();
        recent.retain(|mark| !is_listed(mark));
        recent.sort_unstable();
        recent.dedup();
        table.iter().copied().chain(recent)
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.tables) + self.table_bytes
    }

    /// Compaction, from a table and a cursor in it until the mover is spent. Gives where to go on.
    pub fn relocate(&mut self, from: (usize, u64), mover: &mut Mover) -> Option<(usize, u64)> {
        let (mut position, mut cursor) = from;
        while !mover.is_spent() {
            let table = self.tables.get_mut(position)?;
            self.table_bytes -= table.heap_bytes();
            cursor = table.relocate(cursor, mover, |_, _| {});
            self.table_bytes += table.heap_bytes();
            position += usize::from(cursor == 0);
            mover.spend(1);
        }
        Some((position, cursor))
    }
}

impl Shard {
    /// Follows a key's coming or going, in a cluster. A borrowed key is in no slot meanwhile.
    #[inline(never)]
    pub(super) fn note_in_slot(&mut self, state: &State, key: &[u8], hash: u64, is_new: bool) {
        if self.is_desk {
            return;
        }
        let (layout, slots) = (state.layout, &mut self.databases[state.db].slots);
        let index = slots.get_or_insert_with(|| Box::new(SlotIndex::new(layout)));
        let position = layout.position_of(slot_of(key));
        prefetch(&raw const index.tables[position]);
        index.pending.push(Change { mark: Mark::of(hash), position, is_new });
        if index.pending.len() == MAX_PENDING {
            index.catch_up();
        }
    }
}

/// These are for a cluster, and need the slot's shard. They take in keys that have expired.
impl Keyspace {
    fn home_of(&self, slot: Slot) -> (&Database, usize) {
        let layout = self.state.layout;
        (&self.shard(layout.shard_of_slot(slot)).databases[self.db()], layout.position_of(slot))
    }

    pub fn count_in_slot(&self, slot: Slot) -> usize {
        let (database, position) = self.home_of(slot);
        database.slots.as_ref().map_or(0, |index| index.count(position))
    }

    pub fn keys_in_slot(&self, slot: Slot) -> impl Iterator<Item = &[u8]> {
        let (Database { table, slots }, position) = self.home_of(slot);
        slots.iter().flat_map(move |index| index.marks(position)).filter_map(move |mark| {
            let is_it = |entry: &Entry| Mark::of(entry.key_hash()) == mark;
            let found = table.find_by(mark.key_hash(), |it| is_it(it) && slot_of(it.key()) == slot);
            found.map(|found| table.at(found).key())
        })
    }

    /// Deletes a slot's keys on the server's own account, and logs that.
    pub fn empty_slot(&mut self, slot: Slot) {
        const KEYS_AT_A_TIME: usize = 1024;
        loop {
            let keys: ArgBuf = self.keys_in_slot(slot).take(KEYS_AT_A_TIME).collect();
            if keys.argv().is_empty() {
                return;
            }
            for key in keys.argv().iter() {
                let mut place = Place::unchecked(self, key);
                if let Some(entry) = place.drop_out(Event::SILENT) {
                    place.discard(entry);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::Arc;

    use super::*;
    use crate::collections::table::STEPS;
    use crate::config::Settings;
    use crate::keyspace::{Pacer, Ttl};

    fn keyspace(shards: usize) -> Keyspace {
        let settings = Settings { cluster_enabled: true, ..Settings::default() };
        let mut keyspace = Keyspace::new(shards, Arc::new(settings));
        (0..shards).for_each(|index| keyspace.hold(Box::new(Shard::new(index, 1))));
        keyspace
    }

    fn set(keyspace: &mut Keyspace, key: &str) {
        keyspace.open(key.as_bytes()).set_string(b"v", Ttl::Clear, Event::SILENT);
    }

    #[test]
    fn a_slot_lists_exactly_its_keys_through_any_changes() {
        let (mut rng, mut keyspace) = (fastrand::Rng::with_seed(1), keyspace(3));
        let mut model = [(); 5].map(|()| BTreeSet::new());
        for step in 0..6000 {
            let tag = rng.usize(..model.len());
            let (key, slot) =
                (format!("{{{tag}}}{}", rng.u8(..40)), slot_of(tag.to_string().as_bytes()));
            match rng.u16(..1000) {
                0 => (keyspace.flush(0, false), model.fill(BTreeSet::new())).0,
                1..5 => (keyspace.empty_slot(slot), model[tag].clear()).0,
                5..100 => {
                    let mut lent = keyspace.lend(0, key.as_bytes());
                    keyspace.restore(&mut lent);
                }
                100..500 => {
                    keyspace.open(key.as_bytes()).remove(Event::DEL);
                    model[tag].remove(key.as_bytes());
                }
                _ => {
                    set(&mut keyspace, &key);
                    model[tag].insert(key.into_bytes());
                }
            }
            if step % 1000 == 0 {
                for shard in 0..3 {
                    let shard = keyspace.shard_mut(shard);
                    while !shard.compact(Pacer::Clock, &mut Mover::everything(2000)).is_done {}
                }
            }
            let mut listed: Vec<_> = keyspace.keys_in_slot(slot).collect();
            listed.sort_unstable();
            assert!(listed.iter().eq(&model[tag]), "at step {step}");
            assert_eq!(keyspace.count_in_slot(slot), model[tag].len());
        }
    }

    #[test]
    fn listing_looks_at_no_more_than_it_lists() {
        let mut keyspace = keyspace(1);
        (0..40_000).for_each(|n| set(&mut keyspace, &format!("{{large}}{n}")));
        set(&mut keyspace, "{small}");
        STEPS.set(0);
        assert_eq!(keyspace.keys_in_slot(slot_of(b"small")).count(), 1);
        assert!(STEPS.get() < 4, "{} segments", STEPS.get());
        // This is how a slot is moved.
        for left in (1..=400).rev() {
            assert_eq!(keyspace.count_in_slot(slot_of(b"large")), left * 100);
            STEPS.set(0);
            let keys = keyspace.keys_in_slot(slot_of(b"large")).take(100);
            let keys: Vec<_> = keys.map(Vec::from).collect();
            assert!(STEPS.get() < 12, "{} segments", STEPS.get());
            keys.iter().for_each(|key| assert!(keyspace.open(key).remove(Event::DEL)));
        }
        assert_eq!(keyspace.key_count(), 1);
    }
}
