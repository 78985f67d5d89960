//! Starting, stopping and rewriting the append-only file.
//!
//! A rewrite takes a snapshot and, at the same point of the order, sends the journal to a new
//! increment. Once the snapshot is on disk, those two replace all the earlier parts. Switching the
//! log on is a rewrite whose increment stays out of the manifest until then.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::faults;
use super::snapshot::{self, SnapshotRequest, Target};
use super::state::{HasStorage, LogPhase, Purpose, SharedStore};
use super::writer::Item;
use crate::base::clock;
use crate::base::os::{Mutex, mpsc};
use crate::config::Settings;
use crate::formats::aof::Store;
use crate::formats::files;
use crate::server::Server;
use crate::server::prelude::*;

const WRITER_CHECK_PERIOD: Duration = Duration::from_millis(50);

pub fn open_store(
    server: &Server,
    settings: &Settings,
) -> std::result::Result<SharedStore, String> {
    let directory = settings.dir.join(&settings.appenddirname);
    let open = || Store::open(&directory, &settings.appendfilename).map(Mutex::new);
    let store = server.storage().stores.get(&directory, open);
    store.map_err(|error| format!("cannot open {}: {error}", directory.display()))
}

/// Where a new base is written.
pub fn temporary_path(settings: &Settings) -> PathBuf {
    let name = format!("temp-{}.base", settings.appendfilename);
    settings.dir.join(&settings.appenddirname).join(name)
}

/// Has the journal go to the file that `opening` names, from this request on.
pub fn follow(ctx: &mut Ctx, opening: Item, phase: LogPhase) {
    let server = ctx.server.clone();
    let mut status = ctx.server.storage().status();
    status.log = phase;
    status.logging.get_or_insert_with(|| server.journal.hold_logging());
    drop(status);
    ctx.local.refresh(ctx.server, ctx.db);
    ctx.at_commit(move || server.storage().writer.follow(&server, opening));
}

/// Ends the log after this request. While `appendonly` is on, a rewrite then starts it afresh.
/// Every shard must be held.
pub fn stop(ctx: &mut Ctx) {
    let server = ctx.server.clone();
    let mut status = ctx.server.storage().status();
    if std::mem::take(&mut status.log) != LogPhase::Off {
        status.cancel(Purpose::Rewrite);
        let logging = status.logging.take();
        drop(status);
        ctx.at_commit(move || {
            server.storage().writer.leave(&server);
            drop(logging);
        });
    }
}

/// Says whether a rewrite has started. Every shard must be held, and no snapshot be running.
pub fn start(ctx: &mut Ctx) -> bool {
    let (server, started_ms) = (ctx.server, clock::unix_ms());
    let mut status = server.storage().status();
    (status.rewrite.scheduled, status.rewrite.attempts) = (false, status.rewrite.attempts + 1);
    let is_broken = status.sync_error.is_some() || server.storage().writer.is_stuck();
    drop(status);
    // What cannot be appended or synced will be in the new base.
    if is_broken || !ctx.db.settings().appendonly {
        stop(ctx);
    }
    let started = begin(ctx, started_ms);
    match &started {
        Ok(()) => log::info!("Background append only file rewriting started"),
        Err(cause) => report_failure(server, started_ms, cause),
    }
    started.is_ok()
}

fn begin(ctx: &mut Ctx, started_ms: u64) -> std::result::Result<(), String> {
    let (server, logs) = (ctx.server, ctx.db.settings().appendonly);
    let store = open_store(server, ctx.db.settings())?;
    if logs {
        server.storage().writer.prepare(server).map_err(|error| error.to_string())?;
    }
    let (path, (outcome, rotated)) = (temporary_path(ctx.db.settings()), mpsc::channel());
    let (rotated, failed_syncs) = (logs.then_some(rotated), server.storage().status().failed_syncs);
    let rewrite =
        Rewrite { store: store.clone(), path: path.clone(), rotated, started_ms, failed_syncs };
    let done = Box::new(move |server: &Arc<Server>, written| rewrite.end(server, written));
    let request = SnapshotRequest { target: Target::File(path), dialect: None, done };
    snapshot::start(ctx, Purpose::Rewrite, request).map_err(|refusal| refusal.to_string())?;
    if logs {
        let continues = server.storage().status().log == LogPhase::On;
        let phase = if continues { LogPhase::On } else { LogPhase::Starting };
        follow(ctx, Item::Rotate { store, continues, outcome }, phase);
    }
    Ok(())
}

fn report_failure(server: &Server, started_ms: u64, cause: &str) {
    log::warn!("Cannot rewrite the append-only file: {cause}");
    server.storage().status().rewrite.ended(started_ms, false);
}

struct Rewrite {
    store: SharedStore,
    path: PathBuf,
    /// Tells whether the increment that follows the snapshot was started, if one is wanted.
    rotated: Option<mpsc::Receiver<io::Result<()>>>,
    started_ms: u64,
    /// The status's count at the snapshot's instant.
    failed_syncs: u64,
}

impl Rewrite {
    fn end(self, server: &Server, written: io::Result<u64>) {
        let rebased =
            written.and_then(|_| self.await_rotation(server)).and_then(|()| self.rebase(server));
        match rebased {
            Ok(replaced) => {
                self.report_success(server);
                replaced.iter().for_each(|path| files::discard(path));
            }
            Err(error) => {
                files::discard(&self.path);
                if error.kind() != ErrorKind::Interrupted {
                    report_failure(server, self.started_ms, &error.to_string());
                }
            }
        }
    }

    fn rebase(&self, server: &Server) -> io::Result<Vec<PathBuf>> {
        let mut store = self.store.lock();
        // A primary's snapshot may have become the base meanwhile.
        match snapshot::is_cancelled(server) {
            true => Err(ErrorKind::Interrupted.into()),
            false => store.rebase(&self.path, self.rotated.is_some()),
        }
    }

    fn await_rotation(&self, server: &Server) -> io::Result<()> {
        let Some(rotated) = &self.rotated else { return Ok(()) };
        let writer = &server.storage().writer;
        while !snapshot::is_cancelled(server) {
            match rotated.recv_timeout(WRITER_CHECK_PERIOD) {
                Ok(outcome) => return outcome,
                Err(mpsc::RecvTimeoutError::Timeout)
                    if writer.is_closing() || !writer.is_stuck() => {}
                Err(_) => return Err(io::Error::other("the log cannot be written")),
            }
        }
        Err(ErrorKind::Interrupted.into())
    }

    fn report_success(&self, server: &Server) {
        let (writer, size_bytes) = (&server.storage().writer, self.store.lock().size_bytes());
        writer.size_bytes.store(size_bytes, Relaxed);
        let mut status = server.storage().status();
        status.base_bytes = size_bytes;
        status.rewrite.ended(self.started_ms, true);
        if status.log == LogPhase::Starting {
            status.log = LogPhase::On;
        }
        if status.failed_syncs == self.failed_syncs {
            status.sync_error = None;
        }
        status.log_error.take_if(|_| !writer.is_stuck());
        drop(status);
        faults::update_gate(server);
        log::info!("Background AOF rewrite finished successfully");
    }
}
