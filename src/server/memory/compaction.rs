//! Steps of compaction, and their statistics. [`super::Upkeep`] and [`super::rent`] pace them.

use crate::base::clock;
use crate::base::memory::Mover;
use crate::keyspace::{Compacted, Pacer, ShardSet};
use crate::server::context::Ctx;

/// In looks at a block, each of which may miss the cache.
pub const STEP_WORK: usize = 2048;

#[derive(Default)]
pub struct Progress {
    /// The shards that the present pass has yet to finish, and those with a step on its way.
    pub(super) unfinished: ShardSet,
    pub(super) stepping: ShardSet,
    pub(super) last_step_ticks: u64,
    pub(super) moved_bytes: usize,
    /// The percentage of each shard's time that the present pass may take. 0 between passes.
    pub effort: u64,
    /// How long the present pass has lasted.
    pub pass_us: u64,
    pub totals: Totals,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub moved_blocks: u64,
    pub kept_blocks: u64,
    pub moved_keys: u64,
    pub kept_keys: u64,
    pub us: u64,
}

/// One step on a shard that is held.
pub fn step(ctx: &mut Ctx, shard: usize, pacer: Pacer, mover: &mut Mover) -> Compacted {
    let start = clock::ticks();
    let outcome = ctx.db.shard_mut(shard).compact(pacer, mover);
    let mut progress = ctx.server.memory().compaction.lock();
    progress.last_step_ticks = clock::ticks().saturating_sub(start);
    progress.moved_bytes += mover.moved_bytes;
    let totals = &mut progress.totals;
    totals.moved_blocks += mover.moved;
    totals.kept_blocks += mover.kept;
    totals.moved_keys += outcome.moved_keys;
    totals.kept_keys += outcome.kept_keys;
    outcome
}
