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

/// A rate over a shorter time would be mostly noise.
const MIN_RATE_WINDOW_US: u64 = 100_000;

/// Commands, input bytes and output bytes per second. An idle server has no timer to sample them
/// by, so they are averages since the previous `INFO`.
pub struct Rates {
    /// When the counters were last zero, on the monotonic clock.
    pub(super) counted_since_us: u64,
    sampled_us: u64,
    totals: [u64; 3],
    per_second: [f64; 3],
}

impl Default for Rates {
    fn default() -> Self {
        let now_us = clock::monotonic_us();
        Self { counted_since_us: now_us, sampled_us: now_us, totals: [0; 3], per_second: [0.0; 3] }
    }
}

impl Rates {
    fn update(&mut self, totals: [u64; 3], now_us: u64) -> [f64; 3] {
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
    let totals = [calls.sum(), loops(|s| &s.input_bytes), loops(|s| &s.output_bytes)];
    let [ops, input, output] =
        server.service::<Mutex<Rates>>().lock().update(totals, clock::monotonic_us());
    let counts = [
        ("total_connections_received", loops(|s| &s.connections_received)),
        ("total_commands_processed", totals[0]),
        ("instantaneous_ops_per_sec", ops.round() as u64),
        ("total_net_input_bytes", totals[1]),
        ("total_net_output_bytes", totals[2]),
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
        // `MIGRATE` closes its connection before it replies.
        ("migrate_cached_sockets", 0),
        ("total_error_replies", loops(|s| &s.error_replies)),
        ("total_reads_processed", loops(|s| &s.reads)),
        ("total_writes_processed", loops(|s| &s.writes)),
        ("client_query_buffer_limit_disconnections", loops(|s| &s.query_limit_disconnections)),
        ("client_output_buffer_limit_disconnections", loops(|s| &s.output_limit_disconnections)),
        ("total_thread_messages", loops(|s| &s.messages)),
        ("total_inbox_locks", loops(|s| &s.locks)),
        ("exclusive_requests", loops(|s| &s.exclusive_requests)),
        ("exclusive_usec", clock::ticks_to_us(loops(|s| &s.exclusive_ticks))),
    ];
    counts.iter().for_each(|(name, count)| field(lines, name, count));
    replication::state(&server).stats.info(server, lines);
    field(lines, "instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0));
    field(lines, "instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0));
    super::allocator::stats(ctx, lines);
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
        let mut rates = Rates::default();
        let start_us = rates.sampled_us;
        assert_eq!(rates.update([10, 20, 30], start_us + 500_000), [20.0, 40.0, 60.0]);
        assert_eq!(rates.update([99, 99, 99], start_us + 500_001), [20.0, 40.0, 60.0]);
        assert_eq!(rates.update([12, 20, 30], start_us + 2_500_000), [1.0, 0.0, 0.0]);
    }
}
