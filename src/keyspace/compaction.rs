//! A pass over a shard that moves its blocks out of sparse spans, in bounded steps. No command can
//! tell, and anything may happen between two steps: at worst a block waits for the next pass.

use super::Shard;
use crate::base::hash::hash;
use crate::base::memory::Mover;
use crate::collections::table::Keyed;

/// What drives a pass. Each has its own place in the shard, so that neither sets the other back.
#[derive(Clone, Copy)]
pub enum Pacer {
    Clock,
    Writers,
}

#[derive(Default)]
pub(super) struct Pass {
    db: usize,
    cursor: u64,
    /// The collections that a step has left unfinished: database, key and cursor.
    large: Vec<(usize, Box<[u8]>, u64)>,
    /// After the keys, where it stands in a cluster's index of slots.
    in_slots: (usize, u64),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Compacted {
    /// Keys of which something was moved, and the others that were looked at.
    pub moved_keys: u64,
    pub kept_keys: u64,
    /// The pass has ended, and the next step starts another.
    pub is_done: bool,
}

impl Shard {
    pub fn restart_compaction(&mut self, pacer: Pacer) {
        self.compaction[pacer as usize] = Pass::default();
    }

    /// Goes on until the mover is spent.
    pub fn compact(&mut self, pacer: Pacer, mover: &mut Mover) -> Compacted {
        let (pass, mut outcome) = (&mut self.compaction[pacer as usize], Compacted::default());
        while !mover.is_spent() {
            if let Some((db, key, cursor)) = pass.large.last_mut() {
                let table = &mut self.databases[*db].table;
                let slot = table.find(hash(key), key);
                *cursor = slot.map_or(0, |slot| table.at_mut(slot).relocate(*cursor, mover));
                pass.large.pop_if(|(.., cursor)| *cursor == 0);
                continue;
            }
            let Some(db) = self.databases.occupied.from(pass.db).next() else {
                let index = self.databases[0].slots.as_mut();
                if let Some(next) = index.and_then(|index| index.relocate(pass.in_slots, mover)) {
                    pass.in_slots = next;
                    break;
                }
                *pass = Pass::default();
                return Compacted { is_done: true, ..outcome };
            };
            let cursor = if db == pass.db { pass.cursor } else { 0 };
            pass.cursor = self.databases[db].table.relocate(cursor, mover, |entry, mover| {
                let moved = mover.moved;
                match entry.relocate(0, mover) {
                    0 => {}
                    cursor => pass.large.push((db, entry.key().into(), cursor)),
                }
                outcome.moved_keys += u64::from(mover.moved != moved);
                outcome.kept_keys += u64::from(mover.moved == moved);
            });
            pass.db = db + usize::from(pass.cursor == 0);
        }
        outcome
    }
}
