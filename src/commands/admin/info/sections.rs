//! The sections of `INFO` that tell how things stand.

use std::env::consts::{ARCH, OS};
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::base::{clock, system};
use crate::commands::prelude::*;
use crate::config::Settings;
use crate::keyspace::Shard;
use crate::server::client::{Activity, Client, state};
use crate::server::report::field;
use crate::server::tracking;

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
    // As from a Redis that was built from a release's archive, and not by GCC.
    field(lines, "redis_git_sha1", "00000000");
    field(lines, "redis_git_dirty", 0);
    field(lines, "gcc_version", "0.0.0");
    let build = sha1_smol::Sha1::from([env!("CARGO_PKG_VERSION"), OS, ARCH].concat());
    field(lines, "redis_build_id", &build.digest().to_string()[..16]);
    field(
        lines,
        "redis_mode",
        if settings.answers_as_cluster() { "cluster" } else { "standalone" },
    );
    field(lines, "os", format_args!("{OS} {ARCH}"));
    field(lines, "arch_bits", usize::BITS);
    field(lines, "multiplexing_api", if cfg!(target_os = "linux") { "epoll" } else { "kqueue" });
    field(lines, "process_id", std::process::id());
    field(lines, "process_supervised", supervisor(settings));
    field(lines, "monotonic_clock", "POSIX clock_gettime");
    field(lines, "run_id", &ctx.server.run_id);
    field(lines, "tcp_port", if settings.port == 0 { settings.tls_port } else { settings.port });
    field(lines, "server_time_usec", now_us);
    field(lines, "uptime_in_seconds", uptime_seconds);
    field(lines, "uptime_in_days", uptime_seconds / 86_400);
    for (_, hz) in settings.get(&[b"hz"]) {
        ["hz", "configured_hz"].iter().for_each(|name| field(lines, name, hz.escape_ascii()));
    }
    field(lines, "lru_clock", now_us / 1_000_000 % (1 << 24));
    field(lines, "executable", one_line(std::env::current_exe().ok().as_deref()));
    field(lines, "config_file", one_line(settings.config_file.as_deref()));
    let zone = String::from_utf8_lossy(settings.availability_zone.as_deref().unwrap_or_default());
    field(lines, "availability_zone", zone.replace(['\r', '\n'], " "));
    field(lines, "threads", ctx.server.shard_count);
    field(lines, "io_threads_active", 0);
    let bind = String::from_iter(settings.bind.iter().map(|address| {
        format!("bind={}{},", if address.optional { "-" } else { "" }, address.host.escape_debug())
    }));
    let on_port = |name, port| (port != 0).then(|| format!("name={name},{bind}port={port}"));
    let unix = settings
        .unixsocket
        .as_deref()
        .map(|path| format!("name=unix,bind={}", one_line(Some(path))));
    let listeners = [on_port("tcp", settings.port), unix, on_port("tls", settings.tls_port)];
    for (index, listener) in listeners.into_iter().enumerate() {
        listener.inspect(|listener| field(lines, format_args!("listener{index}"), listener));
    }
}

fn supervisor(settings: &Settings) -> &'static str {
    let managers = [("upstart", "UPSTART_JOB"), ("systemd", "NOTIFY_SOCKET")];
    let is_used = |(name, variable): &(&str, &str)| {
        [*name, "auto"].contains(&settings.supervised.name())
            && std::env::var_os(variable).is_some()
    };
    managers.into_iter().find(is_used).map_or("no", |manager| manager.0)
}

pub fn clients(ctx: &Ctx, lines: &mut String) {
    let clients = ctx.server.clients.lock();
    let count = |test: fn(&Client) -> bool| clients.values().filter(|client| test(client)).count();
    let watched = || clients.values().map(|client| client.activity.watched_keys.load(Relaxed));
    field(lines, "connected_clients", count(|client| !client.is(state::REPLICA)));
    field(lines, "cluster_connections", crate::cluster::Gauges::totals(ctx.server).0);
    field(lines, "maxclients", ctx.db.settings().maxclients);
    let largest = |buffer: fn(&Activity) -> &AtomicUsize| {
        clients.values().map(|client| buffer(&client.activity).load(Relaxed)).max().unwrap_or(0)
    };
    field(lines, "client_recent_max_input_buffer", largest(|it| &it.input_bytes));
    field(lines, "client_recent_max_output_buffer", largest(|it| &it.output_bytes));
    let may_time_out = |client: &Client| client.waiter().is_some_and(|it| it.timeout.ms != 0);
    field(lines, "clients_in_timeout_table", count(may_time_out));
    field(lines, "blocked_clients", ctx.server.blocked_clients.load(Relaxed));
    field(lines, "tracking_clients", tracking::client_count(ctx.server));
    field(lines, "pubsub_clients", count(|client| client.is(state::SUBSCRIBED)));
    field(lines, "watching_clients", watched().filter(|&keys| keys != 0).count());
    let (watched_keys, awaited_keys) = ctx.db.interest_counts();
    field(lines, "total_watched_keys", watched_keys);
    field(lines, "total_blocking_keys", awaited_keys);
    field(lines, "total_blocking_keys_on_nokey", ctx.db.keys_awaited_for_removal());
}

pub fn cpu(_: &Ctx, lines: &mut String) {
    let (system, user) = system::cpu_seconds();
    field(lines, "used_cpu_sys", format_args!("{system:.6}"));
    field(lines, "used_cpu_user", format_args!("{user:.6}"));
    // The server starts no child process, not even for a snapshot.
    field(lines, "used_cpu_sys_children", "0.000000");
    field(lines, "used_cpu_user_children", "0.000000");
    if let Some((system, user)) = system::main_thread_cpu_seconds() {
        field(lines, "used_cpu_sys_main_thread", format_args!("{system:.6}"));
        field(lines, "used_cpu_user_main_thread", format_args!("{user:.6}"));
    }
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

/// Of the keys with an expiry time in a sample, the share whose time has passed.
pub fn stale_percent(ctx: &Ctx) -> f64 {
    let times = ctx.db.shards().flat_map(Shard::some_expiry_times_ms);
    let count = |(stale, all), at_ms| (stale + u32::from(at_ms < ctx.db.now_ms()), all + 1);
    let (stale, all) = times.fold((0, 0), count);
    100.0 * f64::from(stale) / f64::from(all.max(1u32))
}

/// As in Redis, this comes from a sample, and is 0 if that has no key that expires.
fn average_ttl_ms(ctx: &Ctx, db: usize) -> u128 {
    let sample = ctx.db.shards().flat_map(|shard| shard.entries(db).take(TTL_SAMPLE_KEYS));
    let ttls = sample.filter_map(|entry| entry.expiry_ms()?.checked_sub(ctx.db.now_ms()));
    let (sum, count) = ttls.fold((0, 0), |(sum, count), ttl| (sum + u128::from(ttl), count + 1));
    sum / count.max(1)
}

pub fn cluster(ctx: &Ctx, lines: &mut String) {
    field(lines, "cluster_enabled", u8::from(ctx.db.settings().answers_as_cluster()));
}
