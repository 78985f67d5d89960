//! The server's figures, in Prometheus's text format. No label needs escaping.

use std::fmt::{Display, Write};
use std::sync::atomic::Ordering::Relaxed;

use super::figures::{Figures, Shard};
use crate::base::{clock, memory, system};
use crate::commands::admin::info::total;
use crate::server::histogram::Cumulative;
use crate::server::report::value_of;
use crate::server::scripts::tally::Work;
use crate::server::stats::{CommandStats, Counter, LoopStats};
use crate::server::table::specs;
use crate::server::{Server, gate};

const HISTOGRAM: &str = "command_duration_seconds";
/// The histogram's bounds double, from 1 µs up to this.
const MAX_BOUND_US: u64 = 1 << 22;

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

/// A name, its help, and the field of `INFO` that has its value. One that `INFO` lacks is left out.
#[rustfmt::skip]
const REPORTED: &[(&str, &str, &str)] = &[
    ("snapshot_unsaved_changes", "Changes since the last snapshot.", "rdb_changes_since_last_save"),
    ("snapshot_in_progress", "1 while a snapshot is being saved.", "rdb_bgsave_in_progress"),
    ("snapshot_last_time_seconds", "Unix time of the last snapshot, or of start-up.", "rdb_last_save_time"),
    ("snapshot_last_ok", "0 if the last snapshot failed.", "rdb_last_bgsave_status"),
    ("snapshots_total", "Snapshots begun.", "rdb_saves"),
    ("aof_enabled", "1 with an append-only file.", "aof_enabled"),
    ("aof_size_bytes", "Size of that file.", "aof_current_size"),
    ("aof_queued_bytes", "What waits to be written to it.", "aof_buffer_length"),
    ("aof_last_write_ok", "0 while it cannot be written or synced.", "aof_last_write_status"),
    ("aof_rewrite_in_progress", "1 while it is being rewritten.", "aof_rewrite_in_progress"),
    ("aof_last_rewrite_ok", "0 if the last rewrite failed.", "aof_last_bgrewrite_status"),
    ("aof_rewrites_total", "Rewrites begun.", "aof_rewrites"),
    ("replica", "1 on a replica.", "role"),
    ("replication_offset_bytes", "Place in the stream of changes.", "master_repl_offset"),
    ("replication_backlog_bytes", "Changes kept for replicas that reconnect.", "repl_backlog_histlen"),
    ("connected_replicas", "Replicas of this server.", "connected_slaves"),
    ("full_syncs_total", "Full syncs served.", "sync_full"),
    ("partial_syncs_total", "Syncs served from the backlog.", "sync_partial_ok"),
    ("primary_link_up", "1 while a replica follows its primary.", "master_link_status"),
    ("primary_last_io_seconds", "Time since it last heard from it, or -1.", "master_last_io_seconds_ago"),
    ("cluster_ok", "1 while this node counts its cluster as up.", "cluster_state"),
    ("cluster_known_nodes", "Nodes that it knows.", "cluster_known_nodes"),
    ("cluster_size", "Primaries that have slots.", "cluster_size"),
    ("cluster_slots_assigned", "Slots that have an owner.", "cluster_slots_assigned"),
    ("cluster_slots_suspect", "Slots whose owner does not answer this node.", "cluster_slots_pfail"),
    ("cluster_slots_failed", "Slots whose owner has failed.", "cluster_slots_fail"),
    ("cluster_current_epoch", "Highest epoch heard of. It rises with each failover.", "cluster_current_epoch"),
    ("cluster_messages_sent_total", "Messages sent on the bus.", "cluster_stats_messages_sent"),
    ("cluster_messages_received_total", "Messages received on it.", "cluster_stats_messages_received"),
    ("cluster_link_overflows_total", "Links closed at cluster-link-sendbuf-limit.", "total_cluster_links_buffer_limit_exceeded"),
];

pub fn render(server: &Server, Figures { shards, report, .. }: &Figures) -> String {
    let mut text = Text::default();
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
    text.family(HISTOGRAM, "histogram", "Time that commands ran for, by the thread they ran on.");
    server.stats.iter().enumerate().for_each(|(index, stats)| text.histogram(index, stats));
    text.reported(report);
    text.0
}

fn used_commands(server: &Server) -> Vec<(&'static str, [u64; 4])> {
    let counters: [fn(&CommandStats) -> &Counter; 4] =
        [|row| &row.calls, |row| &row.ticks, |row| &row.rejected, |row| &row.failed];
    let counts = |id: usize| counters.map(|of| total(server, |stats| of(&stats.commands[id])));
    specs().iter().map(|spec| (spec.name, counts(spec.id))).filter(|row| row.1 != [0; 4]).collect()
}

fn kind(name: &str) -> &'static str {
    if name.ends_with("_total") { "counter" } else { "gauge" }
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

    fn reported(&mut self, report: &str) {
        for (name, help, field) in REPORTED {
            let value = match value_of(report, field) {
                None => continue,
                Some("ok" | "up" | "slave") => "1",
                Some("err" | "down" | "fail" | "master") => "0",
                Some(number) => number,
            };
            self.family(name, kind(name), help);
            self.sample(name, "", value);
        }
        let offset = value_of(report, "master_repl_offset").and_then(|it| it.parse::<u64>().ok());
        self.family("replica_lag_bytes", "gauge", "What each replica has yet to acknowledge.");
        let replicas = (0..).map_while(|index| value_of(report, &format!("slave{index}")));
        for (index, replica) in replicas.enumerate() {
            let own =
                replica.split(',').filter_map(|part| part.strip_prefix("offset=")).next_back();
            let lag =
                offset.unwrap_or(0).saturating_sub(own.and_then(|it| it.parse().ok()).unwrap_or(0));
            self.sample("replica_lag_bytes", format_args!("{{replica=\"{index}\"}}"), lag);
        }
    }

    fn table<T>(&mut self, rows: &[Row<T>], labelled: &[(String, &T)]) {
        for (name, help, value) in rows {
            self.family(name, kind(name), help);
            labelled.iter().for_each(|(labels, source)| self.sample(name, labels, value(source)));
        }
    }

    /// The loops count in ticks, whose length differs between machines. Each of their
    /// buckets goes under the first fixed bound that covers it, so that servers can be added up.
    fn histogram(&mut self, thread: usize, stats: &LoopStats) {
        let counts = Cumulative::of(stats.commands.iter().map(|row| &row.durations));
        let labels = format!("thread=\"{thread}\"");
        for bound_us in (0..=MAX_BOUND_US.ilog2()).map(|power| (1u64 << power) as f64) {
            let covered = counts.calls_within((bound_us * clock::ticks_per_us()) as u64);
            let suffix = format!("_bucket{{{labels},le=\"{}\"}}", bound_us / 1e6);
            self.sample(HISTOGRAM, suffix, covered);
        }
        let count = counts.calls();
        let ticks = stats.commands.iter().map(|row| row.ticks.get()).sum();
        self.sample(HISTOGRAM, format_args!("_bucket{{{labels},le=\"+Inf\"}}"), count);
        self.sample(HISTOGRAM, format_args!("_sum{{{labels}}}"), seconds(ticks));
        self.sample(HISTOGRAM, format_args!("_count{{{labels}}}"), count);
    }
}
