//! The `Persistence` section of `INFO`.

use std::sync::atomic::Ordering::Relaxed;

use super::save;
use super::state::{HasStorage, Job, LogPhase, Purpose, Running, Status};
use crate::base::clock;
use crate::server::context::Ctx;
use crate::server::report::field;
use crate::server::{Server, gate};

/// Sherd saves without forking, so the kernel copies no page for it.
const FOR_FORKS: [&str; 7] = [
    "current_cow_peak",
    "current_cow_size",
    "current_cow_size_age",
    "rdb_last_cow_size",
    "aof_last_cow_size",
    "module_fork_in_progress",
    "module_fork_last_cow_size",
];

/// Adds `name:value` lines to `INFO`. Every shard is held.
pub fn info(ctx: &Ctx, lines: &mut String) {
    let status = ctx.server.storage().status();
    let is_loading = ctx.server.gates() & gate::LOADING != 0;
    let running = status.running.as_deref();
    let (saved, total) =
        running.map_or((0, 0), |one| (one.saved_keys.load(Relaxed), one.total_keys));
    field(lines, "loading", u8::from(is_loading));
    field(lines, "async_loading", 0);
    FOR_FORKS.iter().for_each(|name| field(lines, name, 0));
    field(lines, "current_fork_perc", percent(saved, total));
    field(lines, "current_save_keys_processed", saved);
    field(lines, "current_save_keys_total", total);
    snapshots(ctx, &status, lines);
    log(ctx, &status, lines);
    if is_loading {
        loading(ctx, &status, lines);
    }
}

/// What waits to be written to the append-only file.
pub fn unwritten_bytes(server: &Server) -> usize {
    server.storage().writer.queued_bytes()
}

fn snapshots(ctx: &Ctx, status: &Status, lines: &mut String) {
    let running = status.running(Purpose::Save).or(status.running(Purpose::Replica));
    let unsaved = save::changes(ctx).saturating_sub(status.saved_changes);
    field(lines, "rdb_changes_since_last_save", unsaved);
    field(lines, "rdb_bgsave_in_progress", u8::from(running.is_some()));
    field(lines, "rdb_last_save_time", status.last_save_ms.max(ctx.server.started_ms) / 1000);
    field(lines, "rdb_last_bgsave_status", verdict(status.save.failures_in_a_row == 0));
    field(lines, "rdb_last_bgsave_time_sec", last_seconds(&status.save));
    field(lines, "rdb_current_bgsave_time_sec", current_seconds(running));
    field(lines, "rdb_saves", status.save.attempts);
    field(lines, "rdb_last_load_keys_expired", status.load.expired_keys);
    field(lines, "rdb_last_load_keys_loaded", status.load.keys);
}

fn log(ctx: &Ctx, status: &Status, lines: &mut String) {
    let (enabled, running) = (ctx.db.settings().appendonly, status.running(Purpose::Rewrite));
    let lacks_base = enabled && status.is_loaded && status.log != LogPhase::On;
    let is_scheduled = status.rewrite.scheduled || lacks_base && running.is_none();
    let is_sound = !enabled || status.log_error.is_none() && status.sync_error.is_none();
    field(lines, "aof_enabled", u8::from(enabled));
    field(lines, "aof_rewrite_in_progress", u8::from(running.is_some()));
    field(lines, "aof_rewrite_scheduled", u8::from(is_scheduled));
    field(lines, "aof_last_rewrite_time_sec", last_seconds(&status.rewrite));
    field(lines, "aof_current_rewrite_time_sec", current_seconds(running));
    field(lines, "aof_last_bgrewrite_status", verdict(status.rewrite.failures_in_a_row == 0));
    field(lines, "aof_rewrites", status.rewrite.attempts);
    field(lines, "aof_rewrites_consecutive_failures", status.rewrite.failures_in_a_row);
    field(lines, "aof_last_write_status", verdict(is_sound));
    if enabled {
        let writer = &ctx.server.storage().writer;
        field(lines, "aof_current_size", writer.size_bytes.load(Relaxed));
        field(lines, "aof_base_size", status.base_bytes);
        field(lines, "aof_pending_rewrite", u8::from(is_scheduled));
        field(lines, "aof_buffer_length", writer.queued_bytes());
    }
}

fn loading(ctx: &Ctx, status: &Status, lines: &mut String) {
    let (load, loaded_bytes) = (&status.load, ctx.server.storage().loaded_bytes.load(Relaxed));
    let started_ms = load.started_ms.max(ctx.server.started_ms);
    let ms_per_byte =
        clock::unix_ms().saturating_sub(started_ms) as f64 / loaded_bytes.max(1) as f64;
    let left_ms = load.total_bytes.saturating_sub(loaded_bytes) as f64 * ms_per_byte;
    field(lines, "loading_start_time", started_ms / 1000);
    field(lines, "loading_total_bytes", load.total_bytes);
    field(lines, "loading_loaded_bytes", loaded_bytes);
    field(lines, "loading_loaded_perc", percent(loaded_bytes, load.total_bytes));
    field(lines, "loading_eta_seconds", if loaded_bytes == 0 { 1 } else { left_ms as u64 / 1000 });
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}", part as f64 * 100.0 / whole.max(1) as f64)
}

fn verdict(is_sound: bool) -> &'static str {
    if is_sound { "ok" } else { "err" }
}

fn last_seconds(job: &Job) -> i64 {
    job.last_duration_ms.map_or(-1, |ms| (ms / 1000) as i64)
}

fn current_seconds(running: Option<&Running>) -> i64 {
    running.map_or(-1, |one| (clock::unix_ms().saturating_sub(one.started_ms) / 1000) as i64)
}
