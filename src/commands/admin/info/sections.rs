//! The sections of `INFO` that tell how things stand.

use std::env::consts::{ARCH, OS};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::{clock, memory, system};
use crate::commands::prelude::*;
use crate::server::client::{Client, state};
use crate::server::report::field;
use crate::server::scripts;

/// The keys of a database that each shard looks at to estimate `avg_ttl`.
const TTL_SAMPLE_KEYS: usize = 128;

pub fn server(ctx: &Ctx, lines: &mut String) {
    let (settings, now_us) = (ctx.db.settings(), clock::unix_us());
    let uptime_seconds = (now_us / 1000).saturating_sub(ctx.server.started_ms) / 1000;
    let one_line = |path: Option<&Path>| {
        path.map(|path| path.to_string_lossy().replace(['\r', '\n'], " ")).unwrap_or_default()
    };
    field(lines, "redis_version", settings.redis_version);
    field(lines, "server_name", "sherd");
    field(lines, "sherd_version", env!("CARGO_PKG_VERSION"));
    field(lines, "redis_mode", "standalone");
    field(lines, "os", format_args!("{OS} {ARCH}"));
    field(lines, "arch_bits", usize::BITS);
    field(lines, "multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    field(lines, "process_id", std::process::id());
    field(lines, "run_id", &ctx.server.run_id);
    field(lines, "tcp_port", if settings.port == 0 { settings.tls_port } else { settings.port });
    field(lines, "server_time_usec", now_us);
    field(lines, "uptime_in_seconds", uptime_seconds);
    field(lines, "uptime_in_days", uptime_seconds / 86_400);
    field(lines, "executable", one_line(std::env::current_exe().ok().as_deref()));
    field(lines, "config_file", one_line(settings.config_file.as_deref()));
    let zone = String::from_utf8_lossy(settings.availability_zone.as_deref().unwrap_or_default());
    field(lines, "availability_zone", zone.replace(['\r', '\n'], " "));
    field(lines, "threads", ctx.server.shard_count);
}

pub fn clients(ctx: &Ctx, lines: &mut String) {
    let clients = ctx.server.clients.lock();
    let count = |test: fn(&Client) -> bool| clients.values().filter(|client| test(client)).count();
    let watched = || clients.values().map(|client| client.activity.watched_keys.load(Relaxed));
    field(lines, "connected_clients", count(|client| !client.is(state::REPLICA)));
    field(lines, "cluster_connections", 0);
    field(lines, "maxclients", ctx.db.settings().maxclients);
    field(lines, "blocked_clients", ctx.server.blocked_clients.load(Relaxed));
    field(lines, "tracking_clients", crate::server::tracking::client_count(ctx.server));
    field(lines, "pubsub_clients", count(|client| client.is(state::SUBSCRIBED)));
    field(lines, "watching_clients", watched().filter(|&keys| keys != 0).count());
    let (watched_keys, awaited_keys) = ctx.db.interest_counts();
    field(lines, "total_watched_keys", watched_keys);
    field(lines, "total_blocking_keys", awaited_keys);
    field(lines, "total_blocking_keys_on_nokey", ctx.db.keys_awaited_for_removal());
}

pub fn memory(ctx: &Ctx, lines: &mut String) {
    let (settings, used, peak) = (ctx.db.settings(), memory::used_bytes(), memory::peak_bytes());
    let resident = system::resident_bytes();
    let sizes = [
        ("used_memory", Some(used)),
        ("used_memory_rss", resident),
        ("used_memory_peak", Some(peak)),
        ("total_system_memory", system::system_memory_bytes()),
        ("maxmemory", Some(settings.maxmemory_bytes)),
    ];
    for (name, bytes) in sizes.into_iter().filter_map(|(name, bytes)| Some((name, bytes?))) {
        field(lines, name, bytes);
        field(lines, format_args!("{name}_human"), human(bytes));
    }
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
    scripts::info(ctx, lines);
}

fn human(bytes: usize) -> String {
    match (bytes.max(1).ilog2() / 10).min(5) {
        0 => format!("{bytes}B"),
        power => {
            let unit = ['K', 'M', 'G', 'T', 'P'][power as usize - 1];
            format!("{:.2}{unit}", bytes as f64 / (1u64 << (10 * power)) as f64)
        }
    }
}

pub fn cpu(_: &Ctx, lines: &mut String) {
    let (system, user) = system::cpu_seconds();
    field(lines, "used_cpu_sys", format_args!("{system:.6}"));
    field(lines, "used_cpu_user", format_args!("{user:.6}"));
    // The server starts no child process, not even for a snapshot.
    field(lines, "used_cpu_sys_children", "0.000000");
    field(lines, "used_cpu_user_children", "0.000000");
}

pub fn keyspace(ctx: &Ctx, lines: &mut String) {
    for db in 0..ctx.db.settings().databases {
        let counts = ctx.db.shards().map(|shard| shard.key_counts(db));
        let (keys, expires) = counts.fold((0, 0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        if keys != 0 {
            let ttl_ms = if expires == 0 { 0 } else { average_ttl_ms(ctx, db) };
            let value = format_args!("keys={keys},expires={expires},avg_ttl={ttl_ms}");
            field(lines, format_args!("db{db}"), value);
        }
    }
}

/// As in Redis, this comes from a sample, and is 0 if that has no key that expires.
fn average_ttl_ms(ctx: &Ctx, db: usize) -> u128 {
    let sample = ctx.db.shards().flat_map(|shard| shard.entries(db).take(TTL_SAMPLE_KEYS));
    let ttls = sample.filter_map(|entry| entry.expiry_ms()?.checked_sub(ctx.db.now_ms()));
    let (sum, count) = ttls.fold((0, 0), |(sum, count), ttl| (sum + u128::from(ttl), count + 1));
    sum / count.max(1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_are_written_for_people() {
        let sizes = [0, 1023, 1024, 1_572_864, 1 << 40, usize::MAX].map(super::human);
        assert_eq!(sizes, ["0B", "1023B", "1.00K", "1.50M", "1.00T", "16384.00P"]);
    }
}
