//! What a loop does of its own accord: removing its shard's expired keys, and shedding buffers.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::composer::Composer;
use super::connections::Connections;
use super::site::Site;
use crate::base::{clock, memory};
use crate::engine::draft::Draft;
use crate::keyspace::ShardSet;
use crate::server::context::Ctx;
use crate::server::watch::spikes;

/// The pause between steps of active expiry while they find little.
const SWEEP_INTERVAL_US: u64 = 50_000;
/// The wall clock may be set forward, so a loop with keys to expire looks at it this often.
const MAX_SWEEP_DELAY_MS: u64 = 1000;
const IDLE_BEFORE_TRIM_US: u64 = 150_000;

#[derive(Default)]
pub struct Chores {
    /// Active expiry's next step is no earlier than this. The step itself sets it.
    sweep_after_us: Arc<AtomicU64>,
    /// When the spare buffers are let go, unless another turn comes first.
    trim_at_us: Option<u64>,
}

impl Chores {
    pub fn note_turn(&mut self, site: &Site) {
        self.trim_at_us = Some(site.now.monotonic_us + IDLE_BEFORE_TRIM_US);
    }

    pub fn tick(
        &mut self,
        site: &mut Site,
        connections: &mut Connections,
        composer: &mut Composer,
    ) {
        let now_us = site.now.monotonic_us;
        if self.sweep_at_us(site).is_some_and(|at_us| at_us <= now_us) {
            let (shard, after_us) = (site.index, self.sweep_after_us.clone());
            after_us.store(u64::MAX, SeqCst);
            let due_ms = site.now.unix_ms;
            let task = move |ctx: &mut Ctx| {
                // A later command's parts on other shards may have run by then, at an earlier time.
                let now_ms = ctx.db.now_ms();
                ctx.db.set_now_ms(now_ms.min(due_ms));
                let pause_us = if sweep(ctx, shard) { 0 } else { SWEEP_INTERVAL_US };
                ctx.db.set_now_ms(now_ms);
                after_us.store(now_us + pause_us, SeqCst);
            };
            composer.add_task(site, ShardSet::one(shard), Box::new(task));
        }
        if self.trim_at_us.take_if(|at_us| *at_us <= now_us).is_some() && !composer.has_turn() {
            composer.draft = Draft::new(site.index, site.server().layout);
            connections.drop_spare_chunks();
            memory::flush_cache();
        }
    }

    fn sweep_at_us(&self, site: &Site) -> Option<u64> {
        let due_ms = site.hub.deadline_ms(site.index).checked_add(1)?;
        let delay_ms = due_ms.saturating_sub(site.now.unix_ms).min(MAX_SWEEP_DELAY_MS);
        let at_us = (site.now.monotonic_us + delay_ms * 1000).max(self.sweep_after_us.load(SeqCst));
        Some(at_us).filter(|&at_us| at_us != u64::MAX)
    }

    pub fn next_timer_us(&self, site: &Site) -> Option<u64> {
        self.sweep_at_us(site).into_iter().chain(self.trim_at_us).min()
    }
}

/// Says whether there is more to do.
fn sweep(ctx: &mut Ctx, shard: usize) -> bool {
    let (start_ticks, has_more) = (clock::ticks(), ctx.db.expire_some(shard));
    let ticks = clock::ticks().saturating_sub(start_ticks);
    ctx.local.stats.sweep_ticks.add(ticks);
    ctx.local.stats.unfinished_sweeps.add(has_more.into());
    spikes::note(ctx.server, ctx.db.settings(), "expire-cycle", clock::ticks_to_us(ticks));
    has_more
}
