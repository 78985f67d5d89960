//! The sections of `INFO` that add up what the loops and shards have counted.

use std::sync::atomic::Ordering::Relaxed;

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::base::clock;
use crate::commands::prelude::*;
use crate::keyspace::ShardStats;
use crate::replication;
use crate::server::client_memory;
use crate::server::report::field;
use crate::server::stats::{Counter, LoopStats};
use crate::server::subscriptions::Scope;
use crate::server::table::specs;
use crate::server::{Server, denials, tracking};
use crate::storage::target;

/// A rate over a shorter time would be mostly noise.
const MIN_RATE_WINDOW_US: u64 = 100_000;

/// Sherd does not fork, has no threads just for I/O, and does not resize reply buffers.
const NEVER_HAPPENING: [&str; 8] = [
    "latest_fork_usec",
    "total_forks",
    "io_threaded_reads_processed",
    "io_threaded_writes_processed",
    "io_threaded_total_prefetch_batches",
    "io_threaded_total_prefetch_entries",
    "reply_buffer_shrinks",
    "reply_buffer_expands",
];

/// How fast some counters grow. An idle server has no timer to sample them by, so these are
/// averages since the previous `INFO`.
pub struct Rates<const N: usize = 7> {
    /// When the counters were last zero, on the monotonic clock.
    pub(super) counted_since_us: u64,
    sampled_us: u64,
    totals: [u64; N],
    per_second: [f64; N],
}

impl<const N: usize> Default for Rates<N> {
    fn default() -> Self {
        let now_us = clock::monotonic_us();
        Self { counted_since_us: now_us, sampled_us: now_us, totals: [0; N], per_second: [0.0; N] }
    }
}

impl<const N: usize> Rates<N> {
    fn update(&mut self, totals: [u64; N], now_us: u64) -> [f64; N] {
        let window_us = now_us.saturating_sub(self.sampled_us);
        if window_us >= MIN_RATE_WINDOW_US {
            let growth = |at: usize| totals[at].saturating_sub(self.totals[at]) as f64;
            self.per_second = std::array::from_fn(|at| growth(at) * 1e6 / window_us as f64);
            (self.sampled_us, self.totals) = (now_us, totals);
        }
        self.per_second
    }
}

/// One counter, over all the loops.
pub fn total(server: &Server, counter: impl Fn(&LoopStats) -> &Counter) -> u64 {
    server.stats.iter().map(|stats| counter(stats).get()).sum()
}

pub fn stats(ctx: &Ctx, lines: &mut String) {
    let server = ctx.server;
    let loops = |counter: fn(&LoopStats) -> &Counter| total(server, counter);
    let shards = |count: fn(&ShardStats) -> u64| ctx.db.shards().map(|s| count(&s.stats)).sum();
    let calls = server.stats.iter().flat_map(|stats| &stats.commands).map(|row| row.calls.get());
    let (sync, pass_us) =
        (&replication::state(server).stats, clock::ticks_to_us(loops(|s| &s.pass_ticks)));
    let totals = [
        calls.sum(),
        loops(|s| &s.input_bytes),
        loops(|s| &s.output_bytes),
        sync.input_bytes.load(Relaxed),
        loops(|s| &s.replica_bytes),
        loops(|s| &s.passes),
        pass_us,
    ];
    let command_ticks = server.stats.iter().flat_map(|s| &s.commands).map(|row| row.ticks.get());
    let restore = specs().iter().find(|spec| spec.name == "restore").map_or(0, |spec| spec.id);
    let [ops, input, output, from_primary, to_replicas, passes, busy_us] =
        server.service::<Mutex<Rates>>().lock().update(totals, clock::monotonic_us());
    let excess = server.watch.excess.lock();
    let over_limit_us = (excess.total_us, excess.current_us);
    drop(excess);
    let counts = [
        ("total_connections_received", loops(|s| &s.connections_received)),
        ("total_commands_processed", totals[0]),
        ("instantaneous_ops_per_sec", ops.round() as u64),
        ("total_net_input_bytes", totals[1]),
        ("total_net_output_bytes", totals[2]),
        ("total_net_repl_output_bytes", totals[4]),
        ("eventloop_cycles", totals[5]),
        ("eventloop_duration_sum", pass_us),
        ("eventloop_duration_cmd_sum", clock::ticks_to_us(command_ticks.sum())),
        ("instantaneous_eventloop_cycles_per_sec", passes.round() as u64),
        ("instantaneous_eventloop_duration_usec", (busy_us / passes) as u64),
        ("expire_cycle_cpu_milliseconds", clock::ticks_to_us(loops(|s| &s.sweep_ticks)) / 1000),
        ("expired_time_cap_reached_count", loops(|s| &s.unfinished_sweeps)),
        ("slave_expires_tracked_keys", server.replicas.local_expiry.key_count() as u64),
        // Every payload is checked.
        ("dump_payload_sanitizations", total(server, |stats| &stats.commands[restore].calls)),
        ("total_eviction_exceeded_time", over_limit_us.0 / 1000),
        ("current_eviction_exceeded_time", over_limit_us.1 / 1000),
        ("rejected_connections", loops(|s| &s.connections_rejected)),
        ("expired_keys", shards(|s| s.expired_keys)),
        ("expired_fields", shards(|s| s.expired_fields)),
        ("evicted_keys", shards(|s| s.evicted_keys)),
        ("evicted_clients", ctx.server.service::<client_memory::Tally>().evicted.load(Relaxed)),
        ("keyspace_hits", shards(|s| s.hits)),
        ("keyspace_misses", shards(|s| s.misses)),
        ("pubsub_channels", server.subscriptions.read().topics(Scope::Channel).len() as u64),
        ("pubsub_patterns", server.subscriptions.read().topics(Scope::Pattern).len() as u64),
        ("pubsubshard_channels", server.subscriptions.read().topics(Scope::Shard).len() as u64),
        ("migrate_cached_sockets", target::idle_count(server) as u64),
        ("total_error_replies", loops(|s| &s.error_replies)),
        ("total_reads_processed", loops(|s| &s.reads)),
        ("total_writes_processed", loops(|s| &s.writes)),
        ("client_query_buffer_limit_disconnections", loops(|s| &s.query_limit_disconnections)),
        ("client_output_buffer_limit_disconnections", loops(|s| &s.output_limit_disconnections)),
        ("total_thread_messages", loops(|s| &s.messages)),
        ("total_inbox_locks", loops(|s| &s.inboxes)),
        ("exclusive_requests", loops(|s| &s.exclusive_requests)),
        ("exclusive_usec", clock::ticks_to_us(loops(|s| &s.exclusive_ticks))),
    ];
    counts.iter().for_each(|(name, count)| field(lines, name, count));
    sync.info(server, lines);
    field(lines, "instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0));
    field(lines, "instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0));
    super::allocator::stats(ctx, lines);
    field(lines, "instantaneous_input_repl_kbps", format_args!("{:.2}", from_primary / 1024.0));
    field(lines, "instantaneous_output_repl_kbps", format_args!("{:.2}", to_replicas / 1024.0));
    field(lines, "expired_stale_perc", format_args!("{:.2}", super::sections::stale_percent(ctx)));
    NEVER_HAPPENING.iter().for_each(|name| field(lines, name, 0));
    tracking::info(server, lines);
    denials::info(ctx, lines);
}

pub fn commands(ctx: &Ctx, lines: &mut String) {
    for spec in specs() {
        let calls = total(ctx.server, |stats| &stats.commands[spec.id].calls);
        let rejected = total(ctx.server, |stats| &stats.commands[spec.id].rejected);
        let failed = total(ctx.server, |stats| &stats.commands[spec.id].failed);
        if calls + rejected + failed == 0 {
            continue;
        }
        let us = clock::ticks_to_us(total(ctx.server, |stats| &stats.commands[spec.id].ticks));
        let us_per_call = us as f64 / calls.max(1) as f64;
        let value = format!(
            "calls={calls},usec={us},usec_per_call={us_per_call:.2},rejected_calls={rejected},\
             failed_calls={failed}"
        );
        field(lines, format_args!("cmdstat_{}", spec.name), value);
    }
}

pub fn errors(ctx: &Ctx, lines: &mut String) {
    let mut counts = BTreeMap::<String, u64>::new();
    for stats in &ctx.server.stats {
        for (code, count) in stats.errors.lock().iter() {
            *counts.entry(code.clone()).or_default() += count;
        }
    }
    for (code, count) in counts {
        field(lines, format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_covers_the_time_since_the_last_sample() {
        let mut rates = Rates::<3>::default();
        let start_us = rates.sampled_us;
        assert_eq!(rates.update([10, 20, 30], start_us + 500_000), [20.0, 40.0, 60.0]);
        assert_eq!(rates.update([99, 99, 99], start_us + 500_001), [20.0, 40.0, 60.0]);
        assert_eq!(rates.update([12, 20, 30], start_us + 2_500_000), [1.0, 0.0, 0.0]);
    }
}
