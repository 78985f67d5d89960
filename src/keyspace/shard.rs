//! One shard's keys, in every database.

use super::catalog::Catalog;
use super::compaction::Pass;
use super::entry::Entry;
use super::eviction::Barren;
use super::interest::Interest;
use super::snapshot::Snapshot;

pub struct Shard {
    pub(super) index: usize,
    pub(super) databases: Catalog,
    /// By database number, since watchers and waiters stay put when databases are swapped.
    pub(super) interest: Vec<Interest>,
    pub(super) snapshot: Option<Snapshot>,
    pub(super) parity: bool,
    /// No key or field of this shard expires before this.
    pub(super) deadline_ms: u64,
    /// The database that active expiry goes on with.
    pub(super) sweep_database: usize,
    pub(super) barren: Option<Barren>,
    pub(super) compaction: [Pass; 2],
    /// It holds borrowed keys, of any shard.
    pub(super) is_desk: bool,
    /// No request runs here at an earlier time, unless the clock has been set back.
    pub floor_ms: u64,
    /// Changes since start-up, which save points count.
    pub changes: u64,
    pub stats: ShardStats,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ShardStats {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
    /// Requests run on this shard alone, and those that borrowed it or one of its keys.
    pub solo_requests: u64,
    pub joint_requests: u64,
    pub busy_ticks: u64,
}

impl std::ops::AddAssign for ShardStats {
    fn add_assign(&mut self, other: Self) {
        self.hits += other.hits;
        self.misses += other.misses;
        self.expired_keys += other.expired_keys;
        self.expired_fields += other.expired_fields;
        self.evicted_keys += other.evicted_keys;
        self.solo_requests += other.solo_requests;
        self.joint_requests += other.joint_requests;
        self.busy_ticks += other.busy_ticks;
    }
}

impl Shard {
    pub fn new(index: usize, databases: usize) -> Self {
        Self {
            index,
            databases: Catalog::new(databases),
            interest: (0..databases).map(|_| Interest::default()).collect(),
            snapshot: None,
            parity: false,
            deadline_ms: u64::MAX,
            sweep_database: 0,
            barren: None,
            compaction: Default::default(),
            is_desk: false,
            floor_ms: 0,
            changes: 0,
            stats: ShardStats::default(),
        }
    }

    pub fn index(&self) -> usize {
        self.index
    }

    pub fn is_being_saved(&self) -> bool {
        self.snapshot.is_some()
    }

    /// Active expiry has nothing to do here until after this time.
    pub fn deadline_ms(&self) -> u64 {
        self.deadline_ms
    }

    /// How many keys a database has here, and how many of them have an expiry time.
    pub fn key_counts(&self, db: usize) -> (usize, usize) {
        (self.databases[db].table.len(), self.databases[db].table.volatile_len())
    }

    /// What the tables of keys take, without the keys.
    pub fn table_bytes(&self) -> usize {
        self.databases.tables().map(|(db, _)| self.databases[db].table_bytes()).sum()
    }

    /// A table is in the order of its keys' hashes, so its first keys are a fair sample.
    pub fn some_expiry_times_ms(&self) -> impl Iterator<Item = u64> {
        let entries = self.databases.tables().flat_map(|(db, _)| self.entries(db).take(32));
        entries.filter_map(Entry::expiry_ms)
    }

    pub fn total_keys(&self) -> usize {
        self.databases.tables().map(|(_, table)| table.len()).sum()
    }

    /// The entries of a database, expired ones included.
    pub fn entries(&self, db: usize) -> impl Iterator<Item = &Entry> {
        self.databases[db].table.iter()
    }
}
