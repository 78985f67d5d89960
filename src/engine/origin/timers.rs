//! Everything that happens because time has passed. With nothing due, a loop sleeps for good.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::Origin;
use super::connection::Phase;
use crate::engine::Now;
use crate::engine::draft::Draft;
use crate::engine::turn::Run;
use crate::keyspace::ShardSet;
use crate::resp::Reply;
use crate::server::blocking::{self, Waiter};
use crate::server::client::state;
use crate::server::context::Ctx;
use crate::server::gate;

/// The pause between steps of active expiry while they find little.
const SWEEP_INTERVAL_MS: u64 = 50;
pub(super) const IDLE_BEFORE_TRIM_US: u64 = 150_000;
const REVIEW_INTERVAL_US: u64 = 1_000_000;
/// More timeouts than this are left to the next turn.
const MAX_TIMEOUTS_PER_TURN: usize = 1024;

impl Origin {
    pub(super) fn set_time(&mut self, now: Now) {
        self.now = now;
    }

    /// Sets the time, and adds whatever is due to the turn.
    pub fn tick(&mut self, now: Now) {
        self.set_time(now);
        let now_us = now.monotonic_us;
        for _ in 0..MAX_TIMEOUTS_PER_TURN {
            let Some(&(_, slot)) = self.timeouts.first().filter(|first| first.0 <= now_us) else {
                break;
            };
            self.timeouts.pop_first();
            self.time_out(slot);
        }
        if self.sweep_at_ms() <= now.unix_ms {
            self.sweep();
        }
        if self.review_at_us.take_if(|at_us| *at_us <= now_us).is_some() {
            self.review();
        }
        if self.trim_at_us.take_if(|at_us| *at_us <= now_us).is_some() && !self.has_turn() {
            self.draft = Draft::new(self.index, self.server().shard_count);
            (self.spare_turns, self.spare_chunks) = Default::default();
        }
        self.leases.purge(&self.hub.links, now_us);
        if self.pause_end_us().is_some_and(|end_us| end_us <= now_us) {
            self.server().set_gate(gate::PAUSED, false);
        }
    }

    /// When [`Origin::tick`] next has something to do, on the monotonic clock.
    pub fn next_timer_us(&self) -> Option<u64> {
        let sweep_in_ms = Some(self.sweep_at_ms()).filter(|&at_ms| at_ms != u64::MAX);
        let sweep_at_us = sweep_in_ms.map(|at_ms| {
            // The wall clock may be set forward meanwhile, so look at it again each minute.
            self.now.monotonic_us + at_ms.saturating_sub(self.now.unix_ms).min(60_000) * 1000
        });
        let timeout_at_us = self.timeouts.first().map(|first| first.0);
        [
            timeout_at_us,
            sweep_at_us,
            self.review_at_us,
            self.trim_at_us,
            self.leases.purge_at_us(),
            self.pause_end_us(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub(super) fn begin_wait(&mut self, run: &Run, waiter: Arc<Waiter>) {
        let (slot, skipped) = (run.client.slot, run.skipped);
        let timeout_us = waiter.timeout.ms.saturating_mul(1000);
        let timeout_at_us =
            (timeout_us != 0).then(|| self.now.monotonic_us.saturating_add(timeout_us));
        self.timeouts.extend(timeout_at_us.map(|at_us| (at_us, slot)));
        self.connections[slot].phase = Phase::Blocked { waiter, timeout_at_us, skipped };
    }

    /// A timeout is an ordered step like any other, so a push either comes before it or after.
    fn time_out(&mut self, slot: usize) {
        if let Phase::Blocked { waiter, .. } = &self.connections[slot].phase {
            let (shards, waiter) = (waiter.shards, waiter.clone());
            let task = move |ctx: &mut Ctx| _ = blocking::finish(ctx, &waiter, Reply::null_array);
            self.add_task(shards, Box::new(task));
        }
    }

    fn sweep_at_ms(&self) -> u64 {
        self.hub.deadline_ms(self.index).saturating_add(1).max(self.sweep_after_ms.load(SeqCst))
    }

    fn sweep(&mut self) {
        let (shard, after_ms) = (self.index, self.sweep_after_ms.clone());
        after_ms.store(u64::MAX, SeqCst);
        let started_ms = self.now.unix_ms;
        let task = move |ctx: &mut Ctx| {
            let pause_ms = if ctx.db.expire_some(shard) { 0 } else { SWEEP_INTERVAL_MS };
            after_ms.store(started_ms + pause_ms, SeqCst);
        };
        self.add_task(ShardSet::one(shard), Box::new(task));
    }

    fn pause_end_us(&self) -> Option<u64> {
        (self.server().gates() & gate::PAUSED != 0).then(|| self.server().pause_end_us.load(SeqCst))
    }

    /// The settings or the gates have changed.
    pub(super) fn reconsider(&mut self) {
        self.executor.refresh(self.now.unix_ms);
        self.schedule_review();
        for slot in std::mem::take(&mut self.paused) {
            if self.connections.get(slot).is_some_and(|found| matches!(found.phase, Phase::Paused))
            {
                self.end_phase(slot);
                self.call_attention(slot);
            }
        }
        self.withdraw_flights();
    }

    pub(super) fn schedule_review(&mut self) {
        if self.settings().timeout_seconds != 0 {
            self.review_soon();
        }
    }

    pub(super) fn review_soon(&mut self) {
        self.review_at_us.get_or_insert(self.now.monotonic_us + REVIEW_INTERVAL_US);
    }

    /// Closes the connections that have been idle, or over their soft limit, for too long.
    fn review(&mut self) {
        let timeout_seconds = self.settings().timeout_seconds;
        for slot in self.connections.iter().map(|(slot, _)| slot).collect::<Vec<_>>() {
            let connection = &self.connections[slot];
            let client = &connection.client;
            let idle_ms =
                self.now.unix_ms.saturating_sub(client.activity.last_active_ms.load(Relaxed));
            let may_idle = !matches!(connection.phase, Phase::Idle)
                || client.is(state::SUBSCRIBED | state::MONITOR | state::REPLICA);
            if timeout_seconds != 0 && !may_idle && idle_ms > timeout_seconds * 1000 {
                client.set(state::CLOSED, true);
                self.call_attention(slot);
            } else if connection.is_over_soft_limit() {
                self.output_grew(slot);
            }
        }
        if !self.connections.is_empty() {
            self.schedule_review();
        }
    }
}
