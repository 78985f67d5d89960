//! Choosing and deleting keys when memory is short.

use std::cmp::Reverse;
use std::ptr;

use super::{Entry, Event, Keyspace, Place};
use crate::collections::table::Keyed;
use crate::config::EvictionPolicy as Policy;

/// Redis makes up for small samples with a pool of earlier candidates. Taking several victims from
/// one large sample does the same, and needs no state that could go stale.
const VICTIMS_PER_SAMPLE: usize = 16;

impl Keyspace {
    /// Evicts keys, and frees each at once, while `is_needed` says so of the count so far and there
    /// are any to evict. Returns that count.
    pub fn evict_while(&mut self, is_needed: impl Fn(usize) -> bool) -> usize {
        let (selected, mut evicted, mut victims) = (self.db(), 0, Vec::new());
        while is_needed(evicted) {
            if victims.is_empty() {
                victims = self.choose_victims();
            }
            let Some((db, key)) = victims.pop() else { break };
            self.select(db);
            let mut place = Place::unchecked(self, &key);
            place.stats().evicted_keys += 1;
            if let Some(mut entry) = place.drop_out(Event::EVICTED) {
                place.finish_saving(&mut entry);
            }
            evicted += 1;
        }
        self.select(selected);
        evicted
    }

    /// The best of a sample, each once and the very best last. The sample is drawn from all the held
    /// shards, each in proportion to the keys that it could give up.
    fn choose_victims(&self) -> Vec<(usize, Vec<u8>)> {
        let policy = self.settings().maxmemory_policy;
        let is_random = matches!(policy, Policy::AllKeysRandom | Policy::VolatileRandom);
        let samples = if is_random { 1 } else { self.settings().maxmemory_samples };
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
        let has_any = total > 0 && policy != Policy::NoEviction;
        let draws = if has_any { samples * VICTIMS_PER_SAMPLE } else { 0 };
        let sample = (0..draws).filter_map(|_| {
            let pick = fastrand::usize(..total);
            let (_, db, table) = tables[tables.partition_point(|table| table.0 <= pick)];
            let volatile = |entry: &Entry| entry.expiry_ms().is_some();
            Some((db, if any { table.random() } else { table.random_with_deadline(volatile) }?))
        });
        let mut sample = Vec::from_iter(sample);
        if !is_random {
            sample.sort_by_cached_key(|(_, entry)| Reverse(self.expendability(policy, entry)));
        }
        sample.truncate(VICTIMS_PER_SAMPLE);
        let is_first = |&at: &usize| !sample[..at].iter().any(|seen| ptr::eq(seen.1, sample[at].1));
        let distinct = (0..sample.len()).rev().filter(is_first).map(|at| sample[at]);
        distinct.map(|(db, entry)| (db, entry.key().to_vec())).collect()
    }

    fn expendability(&self, policy: Policy, entry: &Entry) -> u64 {
        if policy == Policy::VolatileTtl {
            return u64::MAX - entry.expiry_ms().unwrap_or(u64::MAX);
        }
        let rarity = self.frequency(entry).map(|frequency| u64::from(u8::MAX - frequency));
        rarity.or(self.idle_seconds(entry)).unwrap_or(0)
    }
}
