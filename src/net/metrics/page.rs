//! The server's figures, in Prometheus's text format. No label needs escaping.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use crate::base::{clock, memory, system};
use crate::commands::admin::info::shards::{self, ShardFigures};
use crate::commands::admin::info::total;
use crate::server::context::Ctx;
use crate::server::scripts::tally::Work;
use crate::server::stats::{CommandStats, Counter, LoopStats};
use crate::server::table::specs;
use crate::server::{Server, gate};

/// A long command or script holds the shards, and a scrape does not wait that out.
const MAX_SHARD_WAIT: Duration = Duration::from_secs(2);
const HISTOGRAM: &str = "command_duration_seconds";
/// The histogram's bounds double, from 1 µs up to this.
const MAX_BOUND_US: u64 = 1 << 22;

/// A shard's figures, and then its hits, misses, expired keys and evicted keys.
type Shard = (ShardFigures, [u64; 4]);
/// A name, its help, and how to read its value.
type Row<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const SERVER: &[Row<Server>] = &[
    ("start_time_seconds", "Unix time of start-up.", |s| s.started_ms as f64 / 1e3),
    ("loading", "1 while stored data is being loaded.", |s| f64::from(s.gates() & gate::LOADING != 0)),
    ("connected_clients", "Open connections.", |s| s.clients.lock().len() as f64),
    ("blocked_clients", "Clients in a blocking command.", |s| s.blocked_clients.load(Relaxed) as f64),
    ("max_clients", "The maxclients setting.", |s| s.settings().maxclients as f64),
    ("connections_received_total", "Connections accepted.", |s| total(s, |l| &l.connections_received) as f64),
    ("connections_rejected_total", "Connections refused.", |s| total(s, |l| &l.connections_rejected) as f64),
    ("query_limit_disconnections_total", "Clients closed for too much input.", |s| total(s, |l| &l.query_limit_disconnections) as f64),
    ("output_limit_disconnections_total", "Clients closed for too much unread output.", |s| total(s, |l| &l.output_limit_disconnections) as f64),
    ("net_input_bytes_total", "Bytes read from clients.", |s| total(s, |l| &l.input_bytes) as f64),
    ("net_output_bytes_total", "Bytes written to clients.", |s| total(s, |l| &l.output_bytes) as f64),
    ("error_replies_total", "Replies that were errors.", |s| total(s, |l| &l.error_replies) as f64),
    ("exclusive_requests_total", "Requests run with every shard held.", |s| total(s, |l| &l.exclusive_requests) as f64),
    ("exclusive_seconds_total", "Time spent in those requests.", |s| seconds(total(s, |l| &l.exclusive_ticks))),
    ("exclusive_scripts_total", "Runs of any script that needed every shard.", |s| s.scripts.tally.lock().total.calls as f64),
    ("exclusive_scripts_seconds_total", "Time spent in those runs.", |s| seconds(s.scripts.tally.lock().total.ticks)),
    ("memory_used_bytes", "Memory allocated.", |_| memory::used_bytes() as f64),
    ("memory_resident_bytes", "Memory that the process has in RAM.", |_| system::resident_bytes().map_or(f64::NAN, |bytes| bytes as f64)),
    ("memory_max_bytes", "The maxmemory setting.", |s| s.settings().maxmemory_bytes as f64),
    ("cpu_system_seconds_total", "Processor time in the kernel.", |_| system::cpu_seconds().0),
    ("cpu_user_seconds_total", "Processor time outside the kernel.", |_| system::cpu_seconds().1),
];

#[rustfmt::skip]
const SHARD: &[Row<Shard>] = &[
    ("shard_keys", "Keys in all databases.", |s| s.0.keys as f64),
    ("shard_memory_bytes", "Memory of keys and values, estimated from a sample.", |s| s.0.memory_bytes as f64),
    ("shard_requests_total", "Requests run.", |s| s.0.requests as f64),
    ("shard_cross_requests_total", "Requests run with other shards held too.", |s| s.0.cross_shard_requests as f64),
    ("shard_cross_share", "Share of such requests so far.", |s| s.0.cross_shard_share()),
    ("shard_busy_seconds_total", "Time spent running requests.", |s| s.0.busy_us as f64 / 1e6),
    ("shard_load", "Share of the time so far spent running requests.", |s| s.0.load),
    ("shard_hits_total", "Reads that found their key.", |s| s.1[0] as f64),
    ("shard_misses_total", "Reads that did not find their key.", |s| s.1[1] as f64),
    ("shard_expired_keys_total", "Keys that expired.", |s| s.1[2] as f64),
    ("shard_evicted_keys_total", "Keys evicted at maxmemory.", |s| s.1[3] as f64),
];

/// Over a command's calls, ticks, refusals and failures.
#[rustfmt::skip]
const COMMAND: &[Row<[u64; 4]>] = &[
    ("commands_total", "Calls.", |c| c[0] as f64),
    ("commands_seconds_total", "Time spent in those calls.", |c| seconds(c[1])),
    ("commands_rejected_total", "Requests refused before they ran.", |c| c[2] as f64),
    ("commands_failed_total", "Calls that ended in an error.", |c| c[3] as f64),
];

#[rustfmt::skip]
const SCRIPT: &[Row<Work>] = &[
    ("exclusive_script_calls_total", "Runs that needed every shard, for the costliest scripts.", |w| w.calls as f64),
    ("exclusive_script_seconds_total", "Time spent in those runs.", |w| seconds(w.ticks)),
];

pub struct Page {
    server: Arc<Server>,
    /// A question to the shards that timed out. No other is queued behind it.
    unanswered: Option<Receiver<Vec<Shard>>>,
}

impl Page {
    pub fn new(server: Arc<Server>) -> Self {
        Self { server, unanswered: None }
    }

    /// `None` if the shards do not answer in time.
    pub fn render(&mut self) -> Option<String> {
        let shards = self.ask_shards()?;
        let (server, mut text) = (&*self.server, Text::default());
        text.family("build_info", "gauge", "The version, as a label.");
        text.sample("build_info", concat!("{version=\"", env!("CARGO_PKG_VERSION"), "\"}"), 1);
        text.table(SERVER, &[(String::new(), server)]);
        let label = |shard: &Shard| format!("{{shard=\"{}\"}}", shard.0.index);
        text.table(SHARD, &Vec::from_iter(shards.iter().map(|shard| (label(shard), shard))));
        let commands = used_commands(server);
        let label = |name| format!("{{command=\"{name}\"}}");
        let commands = commands.iter().map(|(name, counts)| (label(name), counts));
        text.table(COMMAND, &Vec::from_iter(commands));
        let scripts = server.scripts.tally.lock().rows();
        let scripts = scripts.iter().map(|(name, work)| (format!("{{script=\"{name}\"}}"), work));
        text.table(SCRIPT, &Vec::from_iter(scripts));
        text.family(
            HISTOGRAM,
            "histogram",
            "Time that commands ran for, by the thread they ran on.",
        );
        server.stats.iter().enumerate().for_each(|(index, stats)| text.histogram(index, stats));
        Some(text.0)
    }

    fn ask_shards(&mut self) -> Option<Vec<Shard>> {
        self.unanswered.take_if(|answer| answer.try_recv().is_ok());
        if self.unanswered.is_some() {
            return None;
        }
        let (sender, answer) = mpsc::sync_channel(1);
        let task = move |ctx: &mut Ctx| {
            let stats = ctx.db.shards().map(|shard| &shard.stats);
            let counts = stats.map(|it| [it.hits, it.misses, it.expired_keys, it.evicted_keys]);
            let _ = sender.send(shards::figures(ctx).into_iter().zip(counts).collect());
        };
        self.server.engine.submit(self.server.all_shards(), Box::new(task));
        let shards = answer.recv_timeout(MAX_SHARD_WAIT).ok();
        self.unanswered = shards.is_none().then_some(answer);
        shards
    }
}

fn used_commands(server: &Server) -> Vec<(&'static str, [u64; 4])> {
    let counters: [fn(&CommandStats) -> &Counter; 4] =
        [|row| &row.calls, |row| &row.ticks, |row| &row.rejected, |row| &row.failed];
    let counts = |id: usize| counters.map(|of| total(server, |stats| of(&stats.commands[id])));
    specs().iter().map(|spec| (spec.name, counts(spec.id))).filter(|row| row.1 != [0; 4]).collect()
}

fn seconds(ticks: u64) -> f64 {
    ticks as f64 / clock::ticks_per_us() / 1e6
}

#[derive(Default)]
struct Text(String);

impl Text {
    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP sherd_{name} {help}\n# TYPE sherd_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: impl Display, value: impl Display) {
        let _ = writeln!(self.0, "sherd_{name}{labels} {value}");
    }

    fn table<T>(&mut self, rows: &[Row<T>], labelled: &[(String, &T)]) {
        for (name, help, value) in rows {
            self.family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
            labelled.iter().for_each(|(labels, source)| self.sample(name, labels, value(source)));
        }
    }

    /// The loops count by powers of two of a tick, whose length differs between machines. Each such
    /// bucket goes under the first fixed bound that covers it, so that servers can be added up.
    fn histogram(&mut self, thread: usize, stats: &LoopStats) {
        let counts = stats.latency.each_ref().map(Counter::get);
        let labels = format!("thread=\"{thread}\"");
        for bound_us in (0..=MAX_BOUND_US.ilog2()).map(|power| (1u64 << power) as f64) {
            let covered = ((bound_us * clock::ticks_per_us()) as u64).max(1).ilog2() as usize;
            let suffix = format!("_bucket{{{labels},le=\"{}\"}}", bound_us / 1e6);
            self.sample(HISTOGRAM, suffix, counts[..covered].iter().sum::<u64>());
        }
        let count: u64 = counts.iter().sum();
        let ticks = stats.commands.iter().map(|row| row.ticks.get()).sum();
        self.sample(HISTOGRAM, format_args!("_bucket{{{labels},le=\"+Inf\"}}"), count);
        self.sample(HISTOGRAM, format_args!("_sum{{{labels}}}"), seconds(ticks));
        self.sample(HISTOGRAM, format_args!("_count{{{labels}}}"), count);
    }
}
