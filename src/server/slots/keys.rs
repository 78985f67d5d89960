//! The keys of a slot. Every shard must be held.

use crate::collections::table::Keyed;
use crate::keyspace::{Keyspace, SLOTS, Slot, slot_of};

pub fn count_keys(db: &Keyspace, slot: Slot) -> usize {
    if db.settings().cluster_enabled { db.count_in_slot(slot) } else { keys(db, slot).count() }
}

/// Under `cluster-emulation` nothing is kept by slot, so this reads every key's name.
pub fn keys(db: &Keyspace, slot: Slot) -> Box<dyn Iterator<Item = &[u8]> + '_> {
    match db.settings().cluster_enabled {
        true => Box::new(db.keys_in_slot(slot)),
        false => Box::new(db.entries().map(Keyed::key).filter(move |key| slot_of(key) == slot)),
    }
}

/// Ascending. It is only for a cluster.
pub fn slots_with_keys(db: &Keyspace) -> Vec<Slot> {
    (0..SLOTS as Slot).filter(|&slot| db.count_in_slot(slot) > 0).collect()
}
