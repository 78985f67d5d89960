//! Taking a key out of its shard, with all that belongs to it, and putting it back.

use std::ops::AddAssign;

use smallvec::SmallVec;

use super::interest::KeyInterest;
use super::snapshot::Piecewise;
use super::value::{ValueRef, for_collection};
use super::{Entry, Keyspace, Place, Shard, ShardSet, ShardStats};
use crate::collections::Collection;
use crate::collections::table::Keyed;

pub type KeyName = SmallVec<[u8; 24]>;

/// A key away from its shard. It need not exist.
pub struct Lent {
    name: KeyName,
    db: usize,
    entry: Option<Entry>,
    savings: Option<Box<Piecewise>>,
    interest: Option<Box<KeyInterest>>,
}

impl Lent {
    /// The entry, and then two steps into a collection.
    #[inline]
    pub fn prefetch(&self, step: u8) {
        match &self.entry {
            Some(entry) if step == 0 => entry.prefetch(),
            Some(entry) => {
                for_collection!(entry.value(), _ => (), all => all.prefetch(None, step - 1))
            }
            None => {}
        }
    }
}

/// What requests on borrowed keys have counted, which some shard must keep.
#[derive(Default)]
pub struct ShardTally {
    changes: u64,
    stats: ShardStats,
}

impl ShardTally {
    pub fn with_loans(mut self, keys: usize) -> Self {
        self.stats.joint_requests += keys as u64;
        self
    }
}

impl AddAssign for ShardTally {
    fn add_assign(&mut self, other: Self) {
        self.changes += other.changes;
        self.stats += other.stats;
    }
}

impl Shard {
    /// The index under which a desk is held.
    pub const DESK: usize = 0;

    /// A shard that takes any key, for running requests on borrowed ones.
    pub fn desk(databases: usize) -> Self {
        let mut desk = Self { is_desk: true, ..Self::new(Self::DESK, databases) };
        desk.databases.iter_mut().for_each(|database| database.table.use_as_scratch());
        desk
    }

    /// A desk's requests are counted by the shards that lent their keys.
    pub fn take_tally(&mut self) -> ShardTally {
        let stats = ShardStats { solo_requests: 0, ..std::mem::take(&mut self.stats) };
        ShardTally { changes: std::mem::take(&mut self.changes), stats }
    }

    pub fn add_tally(&mut self, tally: ShardTally, floor_ms: u64) {
        self.changes += tally.changes;
        self.stats += tally.stats;
        self.floor_ms = self.floor_ms.max(floor_ms);
    }
}

impl Keyspace {
    /// Nothing may look for the key until it has been restored, and no snapshot may start.
    #[inline]
    pub fn lend(&mut self, db: usize, name: &[u8]) -> Lent {
        let mut lent = Lent {
            name: KeyName::from_slice(name),
            db,
            entry: None,
            savings: None,
            interest: None,
        };
        self.lend_again(&mut lent);
        lent
    }

    /// For a key that has been restored.
    #[inline]
    pub fn lend_again(&mut self, lent: &mut Lent) {
        self.select(lent.db);
        let mut place = Place::unchecked(self, &lent.name);
        place.preserve();
        lent.entry = place.detach();
        lent.savings = place.release_savings(lent.entry.as_ref());
        lent.interest = place.shard.interest[lent.db].take(&lent.name);
    }

    /// Moves what belongs to the key into the shard. This is no change, and announces nothing.
    #[inline]
    pub fn restore(&mut self, lent: &mut Lent) {
        self.select(lent.db);
        let mut place = Place::unchecked(self, &lent.name);
        if let Some(entry) = lent.entry.take() {
            let access = entry.access();
            place.install(entry);
            place.entry_mut().into_iter().for_each(|entry| entry.set_access(access));
        }
        if let Some(savings) = lent.savings.take() {
            place.resume_savings(*savings);
        }
        if let Some(interest) = lent.interest.take() {
            place.shard.interest[lent.db].put(&lent.name, *interest);
        }
    }

    pub(super) fn is_desk(&self) -> bool {
        self.held().sole().is_some_and(|index| self.shard(index).is_desk)
    }

    /// Whether a waiter on these shards can be served. On a desk it waits for one key only, since
    /// keys with other waiters are linked, and never lent.
    pub fn reaches(&self, shards: ShardSet) -> bool {
        self.is_desk() || self.held().covers(shards)
    }
}
