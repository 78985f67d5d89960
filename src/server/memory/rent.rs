//! Under `maxmemory`, writers pay for the pages that they make resident, as they pay for eviction.
//!
//! Resident memory grows only when the allocator takes new pages, so it is reviewed by that count,
//! and never by the clock. Past a *ceiling* of an eighth over the limit, free pages are released at
//! once. If that is not enough, the turn waits for a stretch of compaction. A whole pass, which
//! leaves spans seven eighths full, is paid for by the time memory has grown another sixteenth.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::compaction::{self, STEP_WORK};
use crate::base::memory::{self, Mover, Usage};
use crate::config::Settings;
use crate::keyspace::{Pacer, ShardSet};
use crate::server::context::Ctx;
use crate::server::{Server, Task, gate};

const MARGINS_PER_LIMIT: usize = 8;
const MIN_MARGIN_BYTES: usize = 2 << 20;
/// How many bytes compaction goes over for each byte of growth.
const PACE: usize = 16;
/// The growth between two reviews at the ceiling, and the least number of reviews below it.
const STEP_BYTES_PER_SHARD: usize = 32 * 1024;
const REVIEWS_PER_LIMIT: usize = 32;

#[derive(Default)]
pub(super) struct Rent {
    /// The allocator's growth at which the next review is due.
    due_bytes: CachePadded<AtomicUsize>,
    pass: Mutex<Pass>,
}

/// Keys of all shards lie side by side in a span, so they make one pass together.
#[derive(Default)]
struct Pass {
    unfinished: ShardSet,
    pending_tasks: usize,
}

impl Rent {
    #[inline]
    pub(super) fn is_due(&self) -> bool {
        memory::grown_bytes() > self.due_bytes.load(Relaxed)
    }

    /// Forgives the growth so far, since the limit may have changed.
    pub(super) fn start_over(&self) {
        self.due_bytes.store(memory::grown_bytes(), Relaxed);
    }
}

/// What is allocated beyond the limit is for eviction to deal with, or is exempt.
fn ceiling_bytes(limit: usize, usage: &Usage) -> usize {
    limit.max(usage.allocated).saturating_add(MIN_MARGIN_BYTES.max(limit / MARGINS_PER_LIMIT))
}

/// Releases the free pages that are above the ceiling, and returns what the allocator then holds.
fn release_excess(limit: usize) -> Usage {
    let mut usage = memory::usage();
    let excess = usage.resident.saturating_sub(ceiling_bytes(limit, &usage));
    usage.resident = usage.resident.saturating_sub(memory::release_spare(excess));
    usage
}

/// Adds the tasks that the growth since the last review has to pay for.
#[cold]
pub(super) fn collect(server: &Server, settings: &Settings, tasks: &mut Vec<(usize, Task)>) {
    let (rent, limit) = (&server.memory().rent, settings.maxmemory_bytes);
    let (grown, step) = (memory::grown_bytes(), STEP_BYTES_PER_SHARD * server.shard_count);
    let postpone = |due| (due < grown).then_some(grown + step);
    let Ok(due) = rent.due_bytes.fetch_update(Relaxed, Relaxed, postpone) else { return };
    let usage = release_excess(limit);
    if let Some(room) = ceiling_bytes(limit, &usage).checked_sub(usage.resident) {
        rent.due_bytes.fetch_max(grown + room.min(limit / REVIEWS_PER_LIMIT), Relaxed);
    } else if settings.activedefrag
        && usage.holes >= settings.active_defrag_ignore_bytes
        && server.gates() & (gate::LOADING | gate::BUSY) == 0
    {
        let mut pass = rent.pass.lock();
        if pass.unfinished.is_empty() {
            pass.unfinished = server.all_shards();
        }
        pass.pending_tasks += pass.unfinished.len();
        let bytes = (grown - due + step).saturating_mul(PACE) / pass.unfinished.len();
        let task = |shard| -> Task { Box::new(move |ctx| pay(ctx, shard, bytes, limit)) };
        tasks.extend(pass.unfinished.iter().map(|shard| (shard, task(shard))));
    }
}

/// Takes a shard's pass over about this many bytes, or to its end.
fn pay(ctx: &mut Ctx, shard: usize, mut bytes: usize, limit: usize) {
    let (rent, mut is_done) = (&ctx.server.memory().rent, false);
    while bytes > 0 && !is_done {
        let mut mover = Mover::new(STEP_WORK);
        is_done = compaction::step(ctx, shard, Pacer::Writers, &mut mover).is_done;
        bytes = bytes.saturating_sub(mover.seen_bytes);
    }
    let mut pass = rent.pass.lock();
    pass.unfinished.0 &= !(u64::from(is_done) << shard);
    pass.pending_tasks -= 1;
    let is_last = pass.pending_tasks == 0;
    drop(pass);
    // Writers would otherwise take the emptied pages, which is not growth, and so pay nothing.
    if is_last {
        release_excess(limit);
    }
}
