//! Which keys have a waiter that names other keys too.
//!
//! Such a waiter is served right after the command that changes its key, as in Redis, so that
//! command has to hold the shards of the waiter's other keys as well. Routing learns of them here.
//! Keys are known by a few bits of their hash, and a false match only costs a needless loan.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::keyspace::ShardSet;

const BUCKETS: usize = 1 << 15;
/// A worker that blocks again and again keeps its link, which spares the other loops the change.
const LINGER_US: u64 = 200_000;

/// The keys of one blocking command.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Link {
    sources: SmallVec<[u16; 4]>,
    destination: Option<u16>,
    shards: ShardSet,
}

fn bucket(hash: u64) -> u16 {
    (hash as usize % BUCKETS) as u16
}

impl Link {
    /// With `moves`, the last hash is that of a key that the waiter writes to.
    pub fn new(hashes: impl Iterator<Item = u64>, moves: bool, shards: ShardSet) -> Self {
        let mut sources: SmallVec<_> = hashes.map(bucket).collect();
        let destination = if moves { sources.pop() } else { None };
        Self { sources, destination, shards }
    }

    fn ends(&self) -> impl Iterator<Item = (u16, bool)> {
        self.sources.iter().map(|&at| (at, true)).chain(self.destination.map(|at| (at, false)))
    }
}

pub struct Links {
    /// By bucket, the shards of the links that name it.
    shards: Box<[AtomicU64]>,
    /// By bucket, how many links wait on it and how many write to it.
    uses: Mutex<HashMap<u16, (usize, usize)>>,
    live: AtomicUsize,
    /// How many of the live ones have several shards.
    spanning: AtomicUsize,
    /// Buckets that one link writes to and another waits on. A chain may lead to any shard.
    chains: AtomicUsize,
    version: AtomicU64,
    all: ShardSet,
}

impl Links {
    pub fn new(shard_count: usize) -> Self {
        // One shard is always held whole, and needs no links.
        let buckets = if shard_count == 1 { 0 } else { BUCKETS };
        Self {
            shards: (0..buckets).map(|_| AtomicU64::new(0)).collect(),
            uses: Mutex::default(),
            live: AtomicUsize::new(0),
            spanning: AtomicUsize::new(0),
            chains: AtomicUsize::new(0),
            version: AtomicU64::new(0),
            all: ShardSet::all(shard_count),
        }
    }

    /// Grows with each new link. A turn that was routed at another version than the one it finds
    /// as it is ordered may have missed a waiter that is ordered before it.
    pub fn version(&self) -> u64 {
        self.version.load(SeqCst)
    }

    /// The shards that a command on this key must hold for its waiters' sake.
    #[inline]
    pub fn shards_for(&self, hash: u64) -> ShardSet {
        if self.live.load(SeqCst) == 0 {
            return ShardSet::NONE;
        }
        let shards = ShardSet(self.shards[usize::from(bucket(hash))].load(SeqCst));
        if shards.is_empty() || self.chains.load(SeqCst) == 0 { shards } else { self.all }
    }

    /// The shards that a request must hold for the waiters' sake if it may change any key.
    pub fn shards_for_any(&self) -> ShardSet {
        if self.spanning.load(SeqCst) == 0 { ShardSet::NONE } else { self.all }
    }

    /// Returns the version before.
    fn add(&self, link: &Link) -> u64 {
        let mut uses = self.uses.lock();
        for (at, waits) in link.ends() {
            self.count(uses.entry(at).or_default(), waits, 1);
            self.shards[usize::from(at)].fetch_or(link.shards.0, SeqCst);
        }
        self.spanning.fetch_add(usize::from(link.shards.len() > 1), SeqCst);
        self.live.fetch_add(1, SeqCst);
        self.version.fetch_add(1, SeqCst)
    }

    fn remove(&self, link: &Link) {
        let mut uses = self.uses.lock();
        for (at, waits) in link.ends() {
            let counts = uses.entry(at).or_default();
            self.count(counts, waits, -1);
            if *counts == (0, 0) {
                uses.remove(&at);
                self.shards[usize::from(at)].store(0, SeqCst);
            }
        }
        self.spanning.fetch_sub(usize::from(link.shards.len() > 1), SeqCst);
        self.live.fetch_sub(1, SeqCst);
    }

    fn count(&self, counts: &mut (usize, usize), waits: bool, change: isize) {
        let is_chain = |counts: &(usize, usize)| counts.0 > 0 && counts.1 > 0;
        let was_chain = is_chain(counts);
        let count = if waits { &mut counts.0 } else { &mut counts.1 };
        *count = count.wrapping_add_signed(change);
        match (was_chain, is_chain(counts)) {
            (false, true) => self.chains.fetch_add(1, SeqCst),
            (true, false) => self.chains.fetch_sub(1, SeqCst),
            _ => 0,
        };
    }
}

/// The links that one loop's clients use, or used a moment ago.
#[derive(Default)]
pub struct Leases {
    users: HashMap<Link, usize>,
    purge_at_us: Option<u64>,
}

impl Leases {
    /// If the link is new, returns the version before it.
    pub fn acquire(&mut self, links: &Links, link: &Link) -> Option<u64> {
        if let Some(users) = self.users.get_mut(link) {
            *users += 1;
            return None;
        }
        self.users.insert(link.clone(), 1);
        Some(links.add(link))
    }

    pub fn release(&mut self, link: &Link, now_us: u64) {
        if let Some(users) = self.users.get_mut(link) {
            *users -= 1;
            self.purge_at_us.get_or_insert(now_us + LINGER_US);
        }
    }

    pub fn purge_at_us(&self) -> Option<u64> {
        self.purge_at_us
    }

    pub fn purge(&mut self, links: &Links, now_us: u64) {
        if self.purge_at_us.take_if(|at_us| *at_us <= now_us).is_some() {
            self.users.extract_if(|_, users| *users == 0).for_each(|(link, _)| links.remove(&link));
        }
    }
}
