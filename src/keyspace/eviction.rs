//! Choosing and deleting keys when memory is short.

use super::{Entry, Event, Keyspace, Place};
use crate::collections::table::Keyed;
use crate::config::EvictionPolicy as Policy;

impl Keyspace {
    /// Evicts the best of a sample drawn from all the held shards, each in proportion to the keys
    /// that it could give up, and frees it at once. Says whether there was any key to evict.
    pub fn evict_one(&mut self) -> bool {
        let Some((db, key)) = self.choose_victim() else { return false };
        let selected = self.db();
        self.select(db);
        let mut place = Place::unchecked(self, &key);
        place.stats().evicted_keys += 1;
        place.drop_out(Event::EVICTED);
        self.select(selected);
        true
    }

    fn choose_victim(&self) -> Option<(usize, Vec<u8>)> {
        let policy = self.settings().maxmemory_policy;
        let samples = match policy {
            Policy::NoEviction => return None,
            Policy::AllKeysRandom | Policy::VolatileRandom => 1,
            // Redis makes up for small samples with a pool of earlier candidates.
            _ => self.settings().maxmemory_samples * 2,
        };
        let any = matches!(policy, Policy::AllKeysLru | Policy::AllKeysLfu | Policy::AllKeysRandom);
        let mut total = 0;
        let mut tables = Vec::new();
        for (db, database) in self.shards().flat_map(|shard| shard.databases.iter().enumerate()) {
            let candidates = if any { database.table.len() } else { database.volatile };
            if candidates > 0 {
                total += candidates;
                tables.push((total, db, &database.table));
            }
        }
        let sample = (0..if total == 0 { 0 } else { samples }).filter_map(|_| {
            let pick = fastrand::usize(..total);
            let (_, db, table) = tables[tables.partition_point(|table| table.0 <= pick)];
            let volatile = |entry: &Entry| entry.expiry_ms().is_some();
            Some((db, if any { table.random() } else { table.random_with_deadline(volatile) }?))
        });
        let (db, entry) = sample.max_by_key(|(_, entry)| self.expendability(policy, entry))?;
        Some((db, entry.key().to_vec()))
    }

    fn expendability(&self, policy: Policy, entry: &Entry) -> u64 {
        if policy == Policy::VolatileTtl {
            return u64::MAX - entry.expiry_ms().unwrap_or(u64::MAX);
        }
        let rarity = self.frequency(entry).map(|frequency| u64::from(u8::MAX - frequency));
        rarity.or(self.idle_seconds(entry)).unwrap_or(0)
    }
}
