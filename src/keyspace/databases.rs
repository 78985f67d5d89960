//! Operations on whole databases, across the held shards.

use super::catalog::Database;
use super::garbage::Doomed;
use super::{Entry, Keyspace};
use crate::base::hash::hash;
use crate::collections::table::{CURSOR_BITS, Keyed};

/// How often `RANDOMKEY` tries again on a replica, where expired keys cannot be cleared away.
const MAX_HIDDEN_DRAWS: usize = 100;

impl Keyspace {
    /// The number of keys in the selected database, including expired ones not yet removed.
    pub fn key_count(&self) -> usize {
        self.shards().map(|shard| shard.key_counts(self.db()).0).sum()
    }

    /// The live entries of the selected database.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.shards().flat_map(|shard| shard.entries(self.db())).filter(|entry| self.is_live(entry))
    }

    /// Visits a few entries, expired ones included, and returns the cursor to go on from, or 0 at
    /// the end. Every shard must be held. A cursor is a shard's number above a position in its
    /// table, which keeps it below 2^50.
    pub fn scan(&self, cursor: u64, visit: impl FnMut(&Entry)) -> u64 {
        let table = |shard: usize| &self.shard(shard).databases[self.db()].table;
        let shard = (cursor >> CURSOR_BITS) as usize;
        if shard >= self.shard_count() {
            return 0;
        }
        match table(shard).scan(cursor & ((1 << CURSOR_BITS) - 1), visit) {
            0 => (shard + 1..self.shard_count())
                .find(|&next| !table(next).is_empty())
                .map_or(0, |next| (next as u64) << CURSOR_BITS),
            position => (shard as u64) << CURSOR_BITS | position,
        }
    }

    pub fn random_key(&mut self) -> Option<Vec<u8>> {
        let mut hidden_draws = 0;
        loop {
            let before = self.key_count();
            let mut pick = fastrand::usize(..before.max(1));
            let table =
                self.shards().map(|shard| &shard.databases[self.db()].table).find(|table| {
                    let here = pick < table.len();
                    pick = pick.saturating_sub(table.len());
                    here
                })?;
            let key = table.random()?.key().to_vec();
            if self.find(&key).is_some() || hidden_draws == MAX_HIDDEN_DRAWS {
                return Some(key);
            }
            hidden_draws += usize::from(self.key_count() == before);
        }
    }

    /// Empties a database, and counts as a change even if it was empty. With `lazily`, the memory
    /// is freed in the background.
    pub fn flush(&mut self, db: usize, lazily: bool) {
        self.effects.changes += 1;
        self.effects.touched.everything = self.effects.touched.is_on;
        for index in self.held().iter() {
            self.disturb(index, db, db);
            let (shard, effects, _) = self.parts(index);
            let database = shard.databases.take(db);
            shard.changes += database.table.len() as u64;
            match shard.offer_to_snapshot(db, database) {
                Some(database) if lazily && !database.table.is_empty() => {
                    effects.throw_away(Doomed::database(database));
                }
                _ => {}
            }
        }
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.effects.changes += 1;
        self.effects.touched.everything = self.effects.touched.is_on;
        for index in self.held().iter() {
            if first != second {
                self.disturb(index, first, second);
                self.disturb(index, second, first);
            }
            let shard = self.shard_mut(index);
            shard.changes += u64::from(index == 0);
            shard.databases.swap(first, second);
            shard.swap_in_snapshot(first, second);
        }
    }

    /// Tells the watchers and waiters of `db` whose key is in it or in `other` that it changes.
    pub(super) fn disturb(&mut self, shard: usize, db: usize, other: usize) {
        let (shard, effects, _) = self.parts(shard);
        let holds = |database: &Database, key: &[u8]| database.table.get(hash(key), key).is_some();
        let exists =
            |key: &&[u8]| holds(&shard.databases[db], key) || holds(&shard.databases[other], key);
        let interest = &shard.interest[db];
        interest.watched_keys().filter(exists).for_each(|key| interest.trip_watchers(key));
        effects.ready.extend(interest.awaited_keys().filter(exists).map(|key| (db, key.into())));
    }
}
