//! A survey of the keys that take the most time and traffic.
//!
//! Each loop keeps its own tally, and drops the lighter half when that is full. So a key's figure
//! may be too low, by no more than what the keys that were dropped with it had.

use foldhash::HashMap;

use crate::base::system;
use crate::resp::Argv;
use crate::server::context::Ctx;
use crate::server::spec::KeyPositions;
use crate::server::table::Spec;
use crate::server::{Server, gate};

const MAX_KEYS_PER_TALLY: usize = 2048;
/// Longer keys are told apart by this much of them.
const MAX_KEY_BYTES: usize = 1024;

/// Time in ticks, and then traffic in bytes.
pub type Metrics<T> = [T; 2];

#[derive(Clone, Copy, Default)]
pub struct Plan {
    pub metrics: Metrics<bool>,
    pub count: usize,
    /// One command in this many is looked at.
    pub sample_ratio: u64,
    pub started_ms: u64,
    /// When it ends, or has ended.
    pub end_ms: u64,
}

#[derive(Clone, Copy)]
pub struct Survey {
    pub plan: Plan,
    /// The process's system and user time at the start, and at the end if it has ended.
    pub cpu_seconds: ((f64, f64), Option<(f64, f64)>),
}

#[derive(Default)]
pub struct Tally {
    plan: Plan,
    /// Of all commands, and of those that were looked at and had keys.
    pub all: Metrics<u64>,
    pub sampled: Metrics<u64>,
    pub keys: Metrics<HashMap<Box<[u8]>, u64>>,
}

/// Replaces any earlier survey. Every shard must be held.
pub fn restart(server: &Server, plan: Option<Plan>) {
    for stats in &server.stats {
        *stats.hot_keys.lock() = Tally { plan: plan.unwrap_or_default(), ..Tally::default() };
    }
    let survey = |plan| Survey { plan, cpu_seconds: (system::cpu_seconds(), None) };
    *server.watch.hot_keys.lock() = plan.map(survey);
    server.set_gate(gate::SURVEYED, plan.is_some());
}

/// Ends the survey if its time is up, or in any case. Says whether it was still running.
pub fn review(server: &Server, now_ms: u64, must_end: bool) -> bool {
    let mut survey = server.watch.hot_keys.lock();
    let running = survey.as_mut().filter(|survey| survey.cpu_seconds.1.is_none());
    let Some(Survey { plan, cpu_seconds }) = running else { return false };
    let is_running = now_ms < plan.end_ms;
    if must_end || !is_running {
        (plan.end_ms, cpu_seconds.1) = (plan.end_ms.min(now_ms), Some(system::cpu_seconds()));
        server.set_gate(gate::SURVEYED, false);
    }
    is_running
}

/// Shares a command's cost among its keys.
pub(super) fn note(ctx: &Ctx, spec: &Spec, argv: Argv<'_>, cost: Metrics<u64>) {
    let mut tally = ctx.local.stats.hot_keys.lock();
    let Tally { plan, all, sampled, keys } = &mut *tally;
    if ctx.db.now_ms() >= plan.end_ms {
        drop(tally);
        review(ctx.server, ctx.db.now_ms(), false);
        return;
    }
    let mut found = KeyPositions::default();
    if fastrand::u64(..plan.sample_ratio) == 0 {
        spec.find_keys(argv, &mut found);
    }
    for (metric, keys) in keys.iter_mut().enumerate() {
        all[metric] += cost[metric];
        for key in found.positions.iter().map(|&at| argv.at(at)).filter(|_| plan.metrics[metric]) {
            let share = cost[metric] / found.positions.len() as u64;
            sampled[metric] += share;
            add(keys, &key[..key.len().min(MAX_KEY_BYTES)], share);
        }
    }
}

fn add(keys: &mut HashMap<Box<[u8]>, u64>, key: &[u8], weight: u64) {
    if let Some(total) = keys.get_mut(key) {
        *total += weight;
        return;
    }
    if keys.len() == MAX_KEYS_PER_TALLY {
        let mut weights: Vec<_> = keys.values().copied().collect();
        let median = *weights.select_nth_unstable(MAX_KEYS_PER_TALLY / 2).1;
        keys.retain(|_, weight| *weight > median);
    }
    keys.insert(key.into(), weight);
}

/// The heaviest keys of all loops, the heaviest first.
pub fn top(server: &Server, metric: usize, count: usize) -> Vec<(Box<[u8]>, u64)> {
    let mut all = HashMap::<Box<[u8]>, u64>::default();
    for stats in &server.stats {
        for (key, weight) in &stats.hot_keys.lock().keys[metric] {
            *all.entry(key.clone()).or_default() += weight;
        }
    }
    let mut all = Vec::from_iter(all);
    all.sort_unstable_by(|one, other| other.1.cmp(&one.1).then_with(|| one.0.cmp(&other.0)));
    all.truncate(count);
    all
}
