//! A shard's part in eviction: describing its keys, and giving up the least valued of them.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::{Entry, Event, Keyspace, Place, Shard};
use crate::collections::table::{Keyed, Table};
use crate::config::EvictionPolicy as Policy;
use crate::resp::ArgBuf;

/// Redis makes up for small samples with a pool of earlier candidates. Taking several victims from
/// one large sample does the same, and needs no state that could go stale.
const VICTIMS_PER_SAMPLE: usize = 16;
/// A key's part of its table.
const SLOT_BYTES: usize = 12;

/// What a shard could give up. A key's *rank* is its worth under the policy, in a unit that is the
/// same on every shard and at any time.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub candidates: usize,
    /// Those of a sample of the candidates, ascending.
    pub ranks: Vec<u64>,
    /// The mean size of the lowest of them.
    pub victim_bytes: usize,
}

/// How many keys a shard is to give up, and from what lowest fraction of its candidates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Quota {
    pub keys: usize,
    pub fraction: f64,
    /// Other shards still have keys up to this rank, so this one stops when it runs out of those.
    pub max_rank: u64,
}

/// A shard's bit in a set of those that have no candidate. It is cleared by whatever makes one.
pub(super) struct Barren {
    shards: Arc<AtomicU64>,
    lacks_only_volatile: bool,
}

impl Shard {
    /// Follows the arrival of a key, or of an expiry time.
    #[inline]
    pub(super) fn note_candidate(&mut self, is_volatile: bool) {
        if let Some(barren) = self.barren.take_if(|it| is_volatile || !it.lacks_only_volatile) {
            barren.shards.fetch_and(!(1 << self.index), SeqCst);
        }
    }
}

impl Keyspace {
    /// If the shard has no candidate, its bit in `barren` is set until it has one.
    pub fn survey(&mut self, shard: usize, barren: &Arc<AtomicU64>) -> Survey {
        let policy = self.settings().maxmemory_policy;
        let (candidates, sample) = self.sample(shard, self.sample_len());
        let lowest = &sample[..sample.len().min(VICTIMS_PER_SAMPLE)];
        let bytes: usize = lowest.iter().map(|(.., entry)| entry.size_bytes() + SLOT_BYTES).sum();
        let survey = Survey {
            candidates,
            ranks: sample.iter().map(|(rank, ..)| *rank).collect(),
            victim_bytes: bytes / lowest.len().max(1),
        };
        if candidates == 0 {
            barren.fetch_or(1 << shard, SeqCst);
            self.shard_mut(shard).barren =
                Some(Barren { shards: barren.clone(), lacks_only_volatile: policy.is_volatile() });
        }
        survey
    }

    /// Evicts up to the quota, for as long as `is_needed`.
    pub fn evict(&mut self, shard: usize, quota: Quota, is_needed: impl Fn() -> bool) {
        let (selected, mut left, mut keys) = (self.db(), quota.keys, ArgBuf::default());
        while left > 0 && is_needed() {
            // Some keys are drawn twice, so that a sample may yield fewer than this. The first yields one.
            let (_, mut sample) = self.sample(shard, self.sample_len());
            let share = ((sample.len() as f64 * quota.fraction).round() as usize).max(1);
            let low = sample.partition_point(|&(rank, ..)| rank <= quota.max_rank);
            sample.truncate(share.min(low).max(usize::from(left == quota.keys)));
            keys.clear();
            let databases = sample.iter().map(|&(_, db, entry)| {
                keys.push(entry.key());
                db
            });
            let databases = Vec::from_iter(databases);
            if databases.is_empty() {
                break;
            }
            for (db, key) in databases.into_iter().zip(keys.argv().iter()) {
                if left == 0 || !is_needed() {
                    break;
                }
                self.select(db);
                let mut place = Place::unchecked(self, key);
                if let Some(entry) = place.drop_out(Event::EVICTED) {
                    place.stats().evicted_keys += 1;
                    place.discard(entry);
                    left -= 1;
                }
            }
        }
        self.select(selected);
    }

    fn sample_len(&self) -> usize {
        self.settings().eviction_samples() * VICTIMS_PER_SAMPLE
    }

    /// The number of the shard's candidates, and a fair draw of them by ascending rank, with their
    /// ranks and databases.
    fn sample(&self, shard: usize, len: usize) -> (usize, Vec<(u64, usize, &Entry)>) {
        let policy = self.settings().maxmemory_policy;
        let count = if policy.is_volatile() { Table::volatile_len } else { Table::len };
        let draw = if policy.is_volatile() { Table::random_volatile } else { Table::random };
        let (catalog, mut total, mut tables) = (&self.shard(shard).databases, 0, Vec::new());
        for db in if policy.is_volatile() { &catalog.timed } else { &catalog.occupied }.from(0) {
            total += count(&catalog[db].table);
            tables.push((total, db));
        }
        let sample = (0..if total == 0 { 0 } else { len }).filter_map(|_| {
            let pick = fastrand::usize(..total);
            let (_, db) = tables[tables.partition_point(|table| table.0 <= pick)];
            Some((0, db, draw(&catalog[db].table).inspect(|entry| entry.prefetch())?))
        });
        let mut sample = Vec::from_iter(sample);
        sample.iter_mut().for_each(|(rank, _, entry)| *rank = self.rank(policy, entry));
        sample.sort_unstable_by_key(|(rank, ..)| *rank);
        (total, sample)
    }

    fn rank(&self, policy: Policy, entry: &Entry) -> u64 {
        match policy {
            Policy::VolatileTtl => entry.expiry_ms().unwrap_or(u64::MAX),
            _ if policy.is_random() => 0,
            _ => match self.frequency(entry) {
                Some(frequency) => frequency.into(),
                None => {
                    (self.now_ms() / 1000).saturating_sub(self.idle_seconds(entry).unwrap_or(0))
                }
            },
        }
    }
}
