//! The figures that show a hot or a full shard.

use parking_lot::Mutex;

use super::Rates;
use crate::base::clock;
use crate::commands::prelude::*;
use crate::keyspace::Shard;
use crate::server::Server;
use crate::server::report::field;

/// The keys of a database that each shard weighs to estimate its memory.
const MEMORY_SAMPLE_KEYS: usize = 64;

/// The counts run from start-up or the last `CONFIG RESETSTAT`.
#[derive(Clone, Copy, Debug)]
pub struct ShardFigures {
    pub index: usize,
    pub keys: usize,
    /// What its keys and values take, estimated from a sample.
    pub memory_bytes: usize,
    pub requests: u64,
    /// The requests that ran with other shards held too.
    pub cross_shard_requests: u64,
    /// Time spent running requests.
    pub busy_us: u64,
    /// That time's share of all the time, from 0 to 1.
    pub load: f64,
}

impl ShardFigures {
    /// From 0 to 1.
    pub fn cross_shard_share(&self) -> f64 {
        self.cross_shard_requests as f64 / self.requests.max(1) as f64
    }
}

pub fn counted_since_us(server: &Server) -> u64 {
    server.service::<Mutex<Rates>>().lock().counted_since_us
}

/// The figures of each shard that is held.
pub fn figures(ctx: &Ctx) -> Vec<ShardFigures> {
    let elapsed_us = clock::monotonic_us().saturating_sub(counted_since_us(ctx.server)).max(1);
    let of_shard = |shard: &Shard| {
        let busy_us = clock::ticks_to_us(shard.stats.busy_ticks);
        ShardFigures {
            index: shard.index(),
            keys: shard.total_keys(),
            memory_bytes: (0..ctx.db.settings().databases).map(|db| memory_bytes(shard, db)).sum(),
            requests: shard.stats.solo_requests + shard.stats.joint_requests,
            cross_shard_requests: shard.stats.joint_requests,
            busy_us,
            load: (busy_us as f64 / elapsed_us as f64).min(1.0),
        }
    };
    ctx.db.shards().map(of_shard).collect()
}

/// A table is in the order of its keys' hashes, so its first keys are a fair sample.
fn memory_bytes(shard: &Shard, db: usize) -> usize {
    let keys = shard.key_counts(db).0;
    let sampled = keys.min(MEMORY_SAMPLE_KEYS);
    let bytes: usize = shard.entries(db).take(sampled).map(|entry| entry.size_bytes()).sum();
    (bytes as f64 * keys as f64 / sampled.max(1) as f64) as usize
}

pub(super) fn section(ctx: &Ctx, lines: &mut String) {
    for shard in figures(ctx) {
        let ShardFigures { index, keys, memory_bytes, requests, busy_us, load, .. } = shard;
        let value = format!(
            "keys={keys},estimated_memory={memory_bytes},requests={requests},busy_usec={busy_us},\
             load={load:.4},cross_shard_share={:.4}",
            shard.cross_shard_share()
        );
        field(lines, format_args!("shard{index}"), value);
    }
}
