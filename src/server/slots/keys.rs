//! The keys of a slot. Every shard must be held.

use crate::collections::table::Keyed;
use crate::keyspace::{Keyspace, Slot, slot_of};

pub fn count_keys(db: &Keyspace, slot: Slot) -> usize {
    keys(db, slot).count()
}

pub fn keys(db: &Keyspace, slot: Slot) -> impl Iterator<Item = &[u8]> {
    db.entries().map(Keyed::key).filter(move |key| slot_of(key) == slot)
}

/// Ascending.
pub fn slots_with_keys(db: &Keyspace) -> Vec<Slot> {
    let slots = db.entries().map(|entry| slot_of(entry.key()));
    slots.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}
