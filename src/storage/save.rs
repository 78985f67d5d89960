//! Keeping the snapshot that `dbfilename` names.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::snapshot::{self, Refusal, SnapshotRequest, Target};
use super::state::{HasStorage, Purpose};
use super::{faults, schedule};
use crate::base::clock;
use crate::base::os::fs;
use crate::config::Settings;
use crate::formats::files::{self, Claim};
use crate::server::Server;
use crate::server::context::Caller;
use crate::server::prelude::*;

/// With save points, `FLUSHALL` empties the snapshot too, so that a crash does not undo it.
pub fn after_flush_all(ctx: &mut Ctx) {
    let status = ctx.server.storage().status();
    status.cancel(Purpose::Save);
    let saves = status.is_loaded && !ctx.db.settings().save.is_empty();
    drop(status);
    // Half of a transaction must not be saved.
    if saves && (ctx.local.caller != Caller::Client || save_now(ctx).is_err()) {
        ctx.server.storage().status().save.scheduled = true;
        schedule::soon(ctx.server);
    }
}

pub fn path(settings: &Settings) -> PathBuf {
    settings.dir.join(&settings.dbfilename)
}

/// Whether there is a snapshot at that path, which is the directory's own if `dbfilename` is empty.
pub fn exists(settings: &Settings) -> io::Result<bool> {
    Ok(!settings.dbfilename.is_empty() && fs::exists(path(settings))?)
}

/// How many changes have been made since start-up. Every shard must be held.
pub fn changes(ctx: &Ctx) -> u64 {
    ctx.db.shards().map(|shard| shard.changes).sum()
}

/// Only another server's claim is an error: a directory that cannot be written fails the save.
fn claim(server: &Server, path: &Path) -> io::Result<Option<Arc<Claim>>> {
    let has_no_name = path.as_os_str().as_encoded_bytes().ends_with(b"/");
    if has_no_name {
        return Ok(None);
    }
    match server.storage().claims.get(path, || Claim::take(path)) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Err(error),
        claim => Ok(claim.ok()),
    }
}

/// A server with save points keeps its claim on the file. Any other has it only while it saves.
pub fn claim_for_save_points(server: &Server, new: &Settings) -> std::result::Result<(), String> {
    let claim = if new.save.is_empty() { Ok(None) } else { claim(server, &path(new)) };
    let claim = claim.map_err(|error| error.to_string())?;
    let _released = std::mem::replace(&mut server.storage().status().claim, claim);
    Ok(())
}

/// One try at replacing the snapshot.
struct Attempt {
    path: PathBuf,
    /// The claim makes a fixed name safe, and so a crash's leftover is overwritten next time.
    temporary: PathBuf,
    started_ms: u64,
    changes: u64,
}

impl Attempt {
    fn new(ctx: &Ctx, prefix: &str) -> Self {
        let settings = ctx.db.settings();
        let save = &mut ctx.server.storage().status().save;
        (save.scheduled, save.attempts) = (false, save.attempts + 1);
        Self {
            path: path(settings),
            temporary: settings.dir.join(format!("{prefix}-{}", settings.dbfilename)),
            started_ms: clock::unix_ms(),
            changes: changes(ctx),
        }
    }

    fn install(&self) -> io::Result<()> {
        files::install(&self.temporary, &self.path).inspect_err(|_| files::discard(&self.temporary))
    }

    fn report(&self, server: &Server, result: &io::Result<()>) {
        let mut status = server.storage().status();
        match result {
            Ok(()) => {
                (status.last_save_ms, status.saved_changes) = (clock::unix_ms(), self.changes)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => return,
            Err(_) => {}
        }
        status.save.ended(self.started_ms, result.is_ok());
        drop(status);
        faults::update_gate(server);
        match result {
            Ok(()) => log::info!("DB saved on disk"),
            Err(error) => log::warn!("Cannot save {}: {error}", self.path.display()),
        }
    }
}

/// Saves while every shard is held, in place of any save in the background.
pub fn save_now(ctx: &mut Ctx) -> io::Result<()> {
    // Stopping may have cut off a script that this was waiting behind.
    if ctx.server.is_stopping() {
        return Err(ErrorKind::Interrupted.into());
    }
    let (server, attempt) = (ctx.server, Attempt::new(ctx, "temp"));
    server.storage().status().cancel(Purpose::Save);
    let result = claim(server, &attempt.path).and_then(|_claim| {
        snapshot::write_now(ctx, &attempt.temporary, Purpose::Save)?;
        let _alone = server.storage().installing.lock();
        attempt.install()
    });
    match &result {
        // As in Redis, the caller hears of the failure, and writes go on.
        Err(error) => log::warn!("Cannot save {}: {error}", attempt.path.display()),
        Ok(()) => attempt.report(server, &result),
    }
    result
}

/// Makes a synced snapshot of the data as it is now the saved one, and says whether that worked.
/// Every shard must be held, and any save in the background be cancelled.
pub(super) fn adopt(ctx: &Ctx, snapshot: &Path) -> bool {
    let attempt = Attempt { temporary: snapshot.into(), ..Attempt::new(ctx, "") };
    let result = claim(ctx.server, &attempt.path).and_then(|_claim| {
        let _alone = ctx.server.storage().installing.lock();
        attempt.install()
    });
    attempt.report(ctx.server, &result);
    result.is_ok()
}

/// Starts a save in the background. Every shard must be held, and no snapshot be running.
pub fn start(ctx: &mut Ctx) -> io::Result<()> {
    let (server, attempt) = (ctx.server, Arc::new(Attempt::new(ctx, "temp-bg")));
    let started = claim(server, &attempt.path).and_then(|claim| {
        let (path, attempt) = (attempt.temporary.clone(), attempt.clone());
        let done = Box::new(move |server: &Arc<Server>, written: io::Result<u64>| {
            let _held = (claim, server.storage().installing.lock());
            if written.is_ok() && snapshot::is_cancelled(server) {
                files::discard(&attempt.temporary);
            } else {
                attempt.report(server, &written.and_then(|_| attempt.install()));
            }
        });
        let request = SnapshotRequest { target: Target::File(path), dialect: None, done };
        let refused = |refusal: Refusal| io::Error::other(refusal.to_string());
        snapshot::start(ctx, Purpose::Save, request).map_err(refused)
    });
    match &started {
        Ok(()) => log::info!("Background saving started"),
        Err(_) => attempt.report(server, &started),
    }
    started
}
