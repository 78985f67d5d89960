//! Eviction, in rounds of tasks that each hold one shard.
//!
//! A turn that begins with memory at the limit, after what earlier tasks have promised to free, is
//! given a round. Each task evicts its quota and surveys its shard for the next plan. The turn waits
//! for its tasks, which is what keeps writers from outrunning them.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::{evicts, plan};
use crate::base::clock;
use crate::base::memory;
use crate::config::{EvictionPolicy, Settings};
use crate::keyspace::{Quota, ShardSet, Survey};
use crate::server::context::Ctx;
use crate::server::watch::spikes;
use crate::server::{Server, Task, gate};

/// A round frees this much extra for each shard, to leave the next turns alone, but never more than
/// a 64th of the limit.
const HEADROOM_BYTES_PER_SHARD: usize = 256 * 1024;
const HEADROOMS_PER_LIMIT: usize = 64;
/// More are left to a further round, so that lowering the limit stalls nobody. The number doubles
/// with each round that loses ground.
const KEYS_PER_TASK: usize = 1024;

#[derive(Default)]
pub(super) struct Board {
    /// What the surveys were made under.
    policy: EvictionPolicy,
    surveys: Vec<Survey>,
    /// How many tasks of each shard have yet to end.
    pending: Vec<usize>,
    doublings: u32,
    /// How far memory was over the limit at the last round, if that was cut short.
    last_excess_bytes: Option<usize>,
}

/// One shard's part of a round.
struct Job {
    shard: usize,
    quota: Quota,
    promised_bytes: usize,
}

fn target_bytes(server: &Server, limit: usize) -> usize {
    limit - (limit / HEADROOMS_PER_LIMIT).min(HEADROOM_BYTES_PER_SHARD * server.shard_count)
}

#[inline]
pub(super) fn eviction_tasks(server: &Server, settings: &Settings) -> Vec<(usize, Task)> {
    if evicts(settings) && server.memory().may_exceed(settings.maxmemory_bytes) {
        plan_round(server, settings).into_iter().map(Job::into_task).collect()
    } else {
        Vec::new()
    }
}

/// Follows a change of settings with one round, at once. Every shard must be held.
pub fn evict(ctx: &mut Ctx) {
    let (server, settings) = (ctx.server, ctx.db.settings().clone());
    server.memory().barren.store(0, SeqCst);
    server.memory().rent.start_over();
    if evicts(&settings) && server.memory().may_exceed(settings.maxmemory_bytes) {
        (0..server.shard_count).for_each(|shard| survey(ctx, shard));
        plan_round(server, &settings).into_iter().for_each(|job| job.run(ctx));
    }
}

#[cold]
fn plan_round(server: &Server, settings: &Settings) -> Vec<Job> {
    let (state, limit) = (&server.memory(), settings.maxmemory_bytes);
    let is_idle = server.gates() & (gate::PAUSED | gate::LOADING | gate::BUSY) != 0
        || state.barren.load(SeqCst) == server.all_shards().0;
    if is_idle || state.unpromised_bytes(limit) <= limit {
        return Vec::new();
    }
    let mut board = state.board.lock();
    let (board, level) = (board.for_policy(server, settings), state.unpromised_bytes(limit));
    if level <= limit {
        return Vec::new();
    }
    let excess = || state.counted_bytes().saturating_sub(limit);
    board.doublings = match board.last_excess_bytes {
        Some(last) if excess() > last => (board.doublings + 1).min(20),
        Some(_) => board.doublings.saturating_sub(1),
        None => 0,
    };
    let max_keys = KEYS_PER_TASK << board.doublings;
    let bytes = level - target_bytes(server, limit);
    let shares = plan::share_out(&board.surveys, settings.eviction_samples(), bytes, max_keys);
    board.last_excess_bytes = shares.iter().any(|(quota, _)| quota.keys == max_keys).then(excess);

    let promised_bytes = shares.iter().map(|(_, bytes)| bytes).sum();
    state.promised_bytes.fetch_add(promised_bytes, Relaxed);
    let barren = state.barren.load(SeqCst);
    let job = |(shard, (quota, promised_bytes)): (usize, (Quota, usize))| {
        let needs_survey = board.pending[shard] == 0 && barren & 1 << shard == 0;
        (quota.keys > 0 || needs_survey).then(|| {
            board.pending[shard] += 1;
            Job { shard, quota, promised_bytes }
        })
    };
    shares.into_iter().enumerate().filter_map(job).collect()
}

impl Board {
    fn for_policy(&mut self, server: &Server, settings: &Settings) -> &mut Self {
        if self.policy != settings.maxmemory_policy || self.surveys.is_empty() {
            self.policy = settings.maxmemory_policy;
            self.surveys = vec![Survey::default(); server.shard_count];
            self.pending.resize(server.shard_count, 0);
        }
        self
    }
}

fn survey(ctx: &mut Ctx, shard: usize) {
    let state = &ctx.server.memory();
    let survey = ctx.db.survey(shard, &state.barren);
    state.board.lock().for_policy(ctx.server, ctx.db.settings()).surveys[shard] = survey;
}

impl Job {
    fn into_task(self) -> (usize, Task) {
        (self.shard, Box::new(|ctx| self.run(ctx)))
    }

    fn run(self, ctx: &mut Ctx) {
        let (server, settings) = (ctx.server, ctx.db.settings().clone());
        let (state, limit) = (&server.memory(), settings.maxmemory_bytes);
        let is_allowed = evicts(&settings) && server.gates() & (gate::PAUSED | gate::LOADING) == 0;
        if is_allowed {
            let target = target_bytes(server, limit);
            let start_ticks = clock::ticks();
            ctx.db.evict(self.shard, self.quota, || state.ceiling_bytes(limit) > target);
            let us = clock::ticks_to_us(clock::ticks().saturating_sub(start_ticks));
            spikes::note(server, &settings, "eviction-cycle", us);
            survey(ctx, self.shard);
            memory::report();
        }
        state.promised_bytes.fetch_sub(self.promised_bytes, Relaxed);
        let mut board = state.board.lock();
        board.pending[self.shard] -= 1;
        let is_last = board.pending.iter().all(|&pending| pending == 0);
        drop(board);
        // Without this, eviction would go on only while there are requests.
        if is_allowed && is_last {
            for (shard, task) in eviction_tasks(server, &settings) {
                server.engine.submit(ShardSet::one(shard), task);
            }
        }
    }
}
