//! The section of `INFO` on memory.

use crate::base::{memory, system};
use crate::commands::prelude::*;
use crate::keyspace::Shard;
use crate::server::client::state;
use crate::server::report::{field, size_fields};
use crate::server::{client_memory, scripts};
use crate::{replication, storage};

pub fn section(ctx: &Ctx, lines: &mut String) {
    let (settings, used, peak) = (ctx.db.settings(), memory::used_bytes(), memory::peak_bytes());
    let resident = system::resident_bytes();
    let sizes = [
        ("used_memory", Some(used)),
        ("used_memory_rss", resident),
        ("used_memory_peak", Some(peak)),
        ("total_system_memory", system::system_memory_bytes()),
        ("maxmemory", Some(settings.maxmemory_bytes)),
    ];
    for (name, bytes) in sizes {
        bytes.inspect(|&bytes| size_fields(lines, name, bytes));
    }
    field(lines, "used_memory_peak_perc", percent(used, peak));
    field(lines, "maxmemory_policy", settings.maxmemory_policy.name());
    // Nothing is counted in a program that embeds the server and has its own allocator.
    if let Some(resident) = resident.filter(|_| used != 0) {
        let ratio = resident as f64 / used as f64;
        field(lines, "mem_fragmentation_ratio", format_args!("{ratio:.2}"));
        field(lines, "mem_fragmentation_bytes", resident as i64 - used as i64);
    }
    field(lines, "mem_not_counted_for_evict", memory::exempt_bytes());
    field(lines, "mem_allocator", if used == 0 { "unknown" } else { "sherd" });
    super::allocator::memory(ctx, lines);
    let script_bytes = scripts::info(ctx, lines);
    let tables: usize = ctx.db.shards().map(Shard::table_bytes).sum();
    let startup = ctx.server.startup_bytes;
    let overhead = (startup + buffers(ctx, lines) + script_bytes + tables).min(used);
    field(lines, "used_memory_startup", startup);
    field(lines, "used_memory_overhead", overhead);
    field(lines, "used_memory_dataset", used - overhead);
    field(
        lines,
        "used_memory_dataset_perc",
        percent(used - overhead, used.saturating_sub(startup)),
    );
    field(lines, "mem_cluster_links", crate::cluster::Gauges::totals(ctx.server).1);
    // A table is rebuilt a segment at a time, never beside a copy.
    field(lines, "mem_overhead_db_hashtable_rehashing", 0);
}

/// Returns their sum.
fn buffers(ctx: &Ctx, lines: &mut String) -> usize {
    let (mut normal, mut replicas) = (0, 0);
    for client in ctx.server.clients.lock().values() {
        *(if client.is(state::REPLICA) { &mut replicas } else { &mut normal }) +=
            size_of_val(&**client) + client_memory::held_bytes(client);
    }
    let (backlog, log) = (replication::backlog_bytes(ctx), storage::unwritten_bytes(ctx.server));
    field(lines, "mem_replication_backlog", backlog);
    field(lines, "mem_total_replication_buffers", backlog + replicas);
    field(lines, "mem_clients_slaves", replicas);
    field(lines, "mem_clients_normal", normal);
    field(lines, "mem_aof_buffer", log);
    backlog + replicas + normal + log
}

fn percent(part: usize, whole: usize) -> String {
    format!("{:.2}%", part as f64 * 100.0 / whole.max(1) as f64)
}
