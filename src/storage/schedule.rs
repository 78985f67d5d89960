//! Deciding when to save, to rewrite and to sync.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::state::{HasStorage, LogPhase, Status};
use super::{faults, rewrite, save, target, writer};
use crate::base::clock;
use crate::base::os::{Instant, thread};
use crate::config::{AppendFsync, SavePoint, Settings};
use crate::server::Server;
use crate::server::context::Ctx;

const TICK: Duration = Duration::from_millis(100);
/// Of the `everysec` sync, and of counting changes, which takes every shard.
const SLOW_TICK: Duration = Duration::from_secs(1);
const MAX_SAVE_RETRY_MS: u64 = 5_000;
const MAX_REWRITE_RETRY_MS: u64 = 60_000;
/// A replica takes writes even while its disk fails. Beyond this they are left to a rewrite.
const MAX_UNWRITTEN_BYTES: usize = 64 << 20;

/// Starts the thread that keeps time.
pub fn start(server: &Arc<Server>) -> io::Result<()> {
    let owner = server.clone();
    server.storage().spawn("schedule", move || keep_time(&owner))
}

/// Has whatever is due started, between two requests.
pub fn soon(server: &Server) {
    server.engine.submit(server.all_shards(), Box::new(start_what_is_due));
}

fn keep_time(server: &Server) {
    let (asking, mut last_slow_tick) = (Arc::new(AtomicBool::new(false)), Instant::now());
    while !server.is_stopping() {
        thread::park_timeout(TICK);
        let is_slow_tick = last_slow_tick.elapsed() >= SLOW_TICK;
        if is_slow_tick {
            last_slow_tick = Instant::now();
            sync(server);
            target::close_unused(server);
        }
        let (overflows, settings) = (overflows(server), server.settings());
        let status = server.storage().status();
        let may_be_due = is_rewrite_due(server, &settings, &status)
            || is_slow_tick && is_save_due(&settings, &status, u64::MAX);
        let worth_asking = overflows || may_be_due && status.running.is_none();
        drop(status);
        // A long script holds the shards, and tasks must not pile up behind it.
        if worth_asking && !asking.swap(true, SeqCst) {
            let asking = asking.clone();
            let task = move |ctx: &mut Ctx| {
                asking.store(false, SeqCst);
                start_what_is_due(ctx);
            };
            server.engine.submit(server.all_shards(), Box::new(task));
        }
    }
}

fn sync(server: &Server) {
    // Under `always`, this catches what was written under another policy or during a rewrite.
    let policies = [AppendFsync::EverySec, AppendFsync::Always];
    if policies.into_iter().any(|policy| writer::must_sync(server, policy))
        && let Err(error) = server.storage().writer.sync(server)
    {
        faults::report_failed_sync(server, &error);
    }
}

fn overflows(server: &Server) -> bool {
    let writer = &server.storage().writer;
    writer.is_stuck() && writer.queued_bytes() > MAX_UNWRITTEN_BYTES
}

fn start_what_is_due(ctx: &mut Ctx) {
    let (server, settings) = (ctx.server, ctx.db.settings().clone());
    if !settings.appendonly || overflows(server) {
        rewrite::stop(ctx);
    }
    let status = server.storage().status();
    if !status.is_loaded || status.running.is_some() || server.is_stopping() {
        return;
    }
    let unsaved = save::changes(ctx).saturating_sub(status.saved_changes);
    let (rewrites, saves) =
        (is_rewrite_due(server, &settings, &status), is_save_due(&settings, &status, unsaved));
    // Frequent rewrites must not keep a save waiting, nor the reverse: each job takes its turn.
    let rewrite_first = status.log != LogPhase::On || status.rewrite.ended_before(&status.save);
    drop(status);
    if rewrites && (rewrite_first || !saves) {
        rewrite::start(ctx);
    } else if saves {
        // A failure is in the log and the status.
        let _ = save::start(ctx);
    }
}

fn is_save_due(settings: &Settings, status: &Status, unsaved_changes: u64) -> bool {
    let elapsed_seconds = clock::unix_ms().saturating_sub(status.last_save_ms) / 1000;
    let is_met =
        |point: &SavePoint| elapsed_seconds >= point.seconds && unsaved_changes >= point.changes;
    // Writes are refused after a failure, so no save point might ever be met again.
    let retries = status.save.failures_in_a_row > 0 && !settings.save.is_empty();
    status.save.scheduled
        || (retries || settings.save.iter().any(is_met)) && status.save.may_retry(MAX_SAVE_RETRY_MS)
}

fn is_rewrite_due(server: &Server, settings: &Settings, status: &Status) -> bool {
    let writer = &server.storage().writer;
    let size_bytes = writer.size_bytes.load(Relaxed);
    let growth_percent =
        size_bytes.saturating_sub(status.base_bytes) * 100 / status.base_bytes.max(1);
    let has_grown = size_bytes > settings.auto_aof_rewrite_min_size_bytes as u64
        && (1..=growth_percent).contains(&settings.auto_aof_rewrite_percentage)
        && !writer.is_stuck();
    let is_needed = status.log != LogPhase::On || status.sync_error.is_some() || has_grown;
    status.rewrite.scheduled
        || settings.appendonly && is_needed && status.rewrite.may_retry(MAX_REWRITE_RETRY_MS)
}
