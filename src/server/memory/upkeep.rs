//! What a background thread does for memory: it gives free pages back, and paces compaction.

use super::compaction::{self, STEP_WORK};
use crate::base::clock;
use crate::base::memory::{self, Mover, Usage};
use crate::config::Settings;
use crate::keyspace::{Pacer, ShardSet};
use crate::server::context::Ctx;
use crate::server::{Server, gate};

const REVIEW_INTERVAL_US: u64 = 200_000;
const MIN_STEP_INTERVAL_US: u64 = 200;
/// A step's work is bounded. One that seems to take longer has lost its core, and the pause after
/// it should not be up to a hundred times as long as that.
const MAX_STEP_US: u64 = 2000;

#[derive(Default)]
pub struct Upkeep {
    review_at_us: u64,
    pass: Option<Pass>,
    /// Holes that the last pass could do nothing about.
    stubborn_bytes: usize,
}

struct Pass {
    ticked_us: u64,
    holes_at_start: usize,
    unstarted: ShardSet,
}

impl Upkeep {
    /// Does what is due, and returns when to call again, on the monotonic clock.
    pub fn tick(&mut self, server: &Server, now_us: u64) -> u64 {
        if self.review_at_us <= now_us {
            let settings = server.settings();
            memory::watch(settings.maxmemory_bytes);
            memory::release_idle();
            let limit = settings.maxmemory_bytes;
            let is_over = limit != 0 && server.memory().counted_bytes() > limit;
            server.watch.excess.lock().note(is_over, now_us);
            self.review_at_us = now_us + REVIEW_INTERVAL_US;
            self.review(server, &settings, memory::usage(), now_us);
        }
        self.step(server, now_us).map_or(self.review_at_us, |at_us| at_us.min(self.review_at_us))
    }

    /// Ends, starts or hastens a pass.
    fn review(&mut self, server: &Server, settings: &Settings, usage: Usage, now_us: u64) {
        let mut progress = server.memory().compaction.lock();
        let is_allowed = settings.activedefrag && server.gates() & gate::LOADING == 0;
        let is_over = progress.stepping.is_empty() && progress.unfinished.is_empty();
        if let Some(pass) = self.pass.take_if(|_| is_over || !is_allowed) {
            let was_futile = is_over && progress.moved_bytes <= usage.allocated / 256;
            self.stubborn_bytes = if was_futile { pass.holes_at_start } else { 0 };
            (progress.effort, progress.pass_us) = (0, 0);
        }
        self.stubborn_bytes = self.stubborn_bytes.min(usage.holes);
        let has_news = usage.holes - self.stubborn_bytes > self.stubborn_bytes / 4;
        let Some(effort) = effort(settings, usage).filter(|_| is_allowed) else { return };
        if self.pass.is_none() && has_news {
            let unstarted = server.all_shards();
            self.pass = Some(Pass { ticked_us: now_us, holes_at_start: usage.holes, unstarted });
            (progress.unfinished, progress.moved_bytes) = (unstarted, 0);
        }
        if self.pass.is_some() {
            progress.effort = progress.effort.max(effort).min(settings.active_defrag_cycle_max);
        }
    }

    /// Gives a step to each shard that waits for one, and returns when the next are due.
    fn step(&mut self, server: &Server, now_us: u64) -> Option<u64> {
        let (pass, mut progress) = (self.pass.as_mut()?, server.memory().compaction.lock());
        let step_us = clock::ticks_to_us(progress.last_step_ticks).min(MAX_STEP_US);
        let interval_us = (step_us * 100 / progress.effort.max(1)).max(MIN_STEP_INTERVAL_US);
        if progress.unfinished.is_empty() {
            return None;
        } else if now_us < pass.ticked_us + interval_us {
            return Some(pass.ticked_us + interval_us);
        }
        let elapsed_us = now_us - std::mem::replace(&mut pass.ticked_us, now_us);
        progress.pass_us += elapsed_us;
        progress.totals.us += elapsed_us;
        let shards = ShardSet(progress.unfinished.0 & !progress.stepping.0);
        progress.stepping |= shards;
        drop(progress);
        for shard in shards.iter() {
            let is_first = pass.unstarted.0 & 1 << shard != 0;
            server
                .engine
                .submit(ShardSet::one(shard), Box::new(move |ctx| run(ctx, shard, is_first)));
        }
        pass.unstarted.0 &= !shards.0;
        Some(now_us + interval_us)
    }
}

fn run(ctx: &mut Ctx, shard: usize, is_first: bool) {
    if is_first {
        ctx.db.shard_mut(shard).restart_compaction(Pacer::Clock);
    }
    let outcome = compaction::step(ctx, shard, Pacer::Clock, &mut Mover::new(STEP_WORK));
    let mut progress = ctx.server.memory().compaction.lock();
    progress.stepping.0 &= !(1 << shard);
    progress.unfinished.0 &= !(u64::from(outcome.is_done) << shard);
}

/// The percentage of time that these holes are worth, if any.
fn effort(settings: &Settings, usage: Usage) -> Option<u64> {
    let percent = (usage.holes as u64).saturating_mul(100) / usage.allocated.max(1) as u64;
    let (lower, upper) =
        (settings.active_defrag_threshold_lower, settings.active_defrag_threshold_upper);
    let (least, most) = (settings.active_defrag_cycle_min, settings.active_defrag_cycle_max);
    (percent >= lower && usage.holes >= settings.active_defrag_ignore_bytes).then(|| {
        let rise =
            most.saturating_sub(least) * (percent - lower) / upper.saturating_sub(lower).max(1);
        (least + rise).min(most)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn effort_rises_from_the_lower_threshold_to_the_upper() {
        let at = |allocated: usize, holes: usize| {
            let usage =
                Usage { allocated: allocated << 20, holes: holes << 20, ..Usage::default() };
            effort(&Settings::default(), usage)
        };
        assert_eq!([at(100, 9), at(1, 1)], [None, None]);
        assert_eq!([at(100, 10), at(100, 55), at(100, 100), at(1, 900)], [1, 13, 25, 25].map(Some));
    }
}
