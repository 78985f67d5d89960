//! Keeping the whole server within `maxmemory`, and its resident memory close to its data.

pub mod compaction;
mod plan;
mod rent;
mod rounds;
mod upkeep;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

pub use self::rounds::evict;
pub use self::upkeep::Upkeep;
use super::{Server, Task};
use crate::base::memory;
use crate::config::{EvictionPolicy, Settings};

type Gauge = Box<dyn Fn() -> usize + Send + Sync>;

#[derive(Default)]
pub struct State {
    gauge: OnceLock<Gauge>,
    /// A bit for each shard that has no key to evict.
    barren: Arc<AtomicU64>,
    /// What the eviction tasks that have yet to end are expected to free.
    promised_bytes: CachePadded<AtomicUsize>,
    board: CachePadded<Mutex<rounds::Board>>,
    rent: rent::Rent,
    pub compaction: CachePadded<Mutex<compaction::Progress>>,
}

impl Server {
    #[inline]
    pub fn memory(&self) -> &State {
        &self.memory
    }
}

impl State {
    /// Has `gauge` say what counts against the limit, in place of the allocator. Only the first call
    /// does anything.
    pub fn replace_gauge(&self, gauge: impl Fn() -> usize + Send + Sync + 'static) {
        let _ = self.gauge.set(Box::new(gauge));
    }

    /// Exact, and slow on a large machine.
    fn counted_bytes(&self) -> usize {
        self.gauge.get().map_or_else(memory::counted_bytes, |gauge| gauge())
    }

    /// Up to 1% of the limit too much.
    fn ceiling_bytes(&self, limit: usize) -> usize {
        self.gauge.get().map_or_else(|| memory::counted_ceiling_bytes(limit), |gauge| gauge())
    }

    /// Whether the ceiling is over the limit. It reads nothing that other threads keep writing.
    #[inline]
    fn may_exceed(&self, limit: usize) -> bool {
        limit != 0 && self.gauge.get().map_or_else(|| memory::may_exceed(limit), |it| it() > limit)
    }

    fn unpromised_bytes(&self, limit: usize) -> usize {
        self.ceiling_bytes(limit).saturating_sub(self.promised_bytes.load(Relaxed))
    }
}

/// Unless told otherwise, a replica keeps whatever its primary keeps.
#[inline]
fn keeps_to_limit(settings: &Settings) -> bool {
    settings.replicaof.is_none() || !settings.replica_ignore_maxmemory
}

#[inline]
fn evicts(settings: &Settings) -> bool {
    settings.maxmemory_bytes != 0
        && settings.maxmemory_policy != EvictionPolicy::NoEviction
        && keeps_to_limit(settings)
}

/// The tasks that go ahead of a turn's requests, each with the one shard that it needs. Usually
/// there are none. Every one must be run, even if its turn is withdrawn.
#[inline]
pub fn tasks_before_turn(server: &Server, settings: &Settings) -> Vec<(usize, Task)> {
    let (state, mut tasks) = (server.memory(), rounds::eviction_tasks(server, settings));
    if settings.maxmemory_bytes != 0 && state.gauge.get().is_none() && state.rent.is_due() {
        rent::collect(server, settings, &mut tasks);
    }
    tasks
}

/// Refuses a limit that nothing would enforce.
pub fn check_limit(settings: &Settings) -> Result<(), String> {
    if settings.maxmemory_bytes != 0 && memory::used_bytes() == 0 {
        return Err("maxmemory needs Sherd's allocator, which an embedded server lacks".into());
    }
    Ok(())
}

/// False in the usual state, in which [`is_exhausted`] need not be asked.
#[inline]
pub fn may_be_exhausted(server: &Server, settings: &Settings) -> bool {
    let is_barren = || server.memory().barren.load(SeqCst) == server.all_shards().0;
    settings.maxmemory_bytes != 0
        && keeps_to_limit(settings)
        && (!evicts(settings) || is_barren())
        && server.memory().may_exceed(settings.maxmemory_bytes)
}

/// Whether commands that take more memory are refused: it is over the limit, and no shard has
/// anything to evict.
#[inline]
pub fn is_exhausted(server: &Server, settings: &Settings) -> bool {
    may_be_exhausted(server, settings) && server.memory().counted_bytes() > settings.maxmemory_bytes
}
