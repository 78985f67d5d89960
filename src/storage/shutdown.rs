//! Stopping the server without losing an acknowledged write.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::state::{HasStorage, LogPhase, Purpose};
use super::{rewrite, save};
use crate::base::os::thread;
pub use crate::config::ShutdownOptions as Options;
use crate::server::prelude::*;
use crate::server::{Server, blocking};

const BASE_CHECK_PERIOD: Duration = Duration::from_millis(20);
const FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

/// Stops for the calling client, which gets a reply only if that fails.
pub fn request(ctx: &mut Ctx, args: Args, options: Options) {
    let (server, waiter) = (ctx.server.clone(), ctx.suspend(args));
    log::warn!("User requested shutdown...");
    let may_wait = server.replicas.any() && !server.is_script_busy();
    if options.no_save && (options.now || !may_wait) && skips_files(&server, options) {
        server.stop();
        return;
    }
    let work = move || {
        let unsaved_stops = &server.unsaved_stops;
        unsaved_stops.fetch_add(options.no_save.into(), Relaxed);
        if !stop(&server, options) {
            unsaved_stops.fetch_sub(options.no_save.into(), Relaxed);
            let fail = move |ctx: &mut Ctx| _ = blocking::fail(ctx, &waiter, &FAILED);
            server.engine.submit(server.all_shards(), Box::new(fail));
        }
    };
    if let Err(error) = ctx.server.storage().spawn("shutdown", work) {
        log::warn!("Cannot shut down: {error}");
        ctx.server.kill(ctx.client);
    }
}

/// What a termination signal does, on a background thread: save as `options` say, then stop. As in
/// Redis, a server that cannot save goes on.
pub fn shut_down(server: &Arc<Server>, options: Options) {
    server.unsaved_stops.fetch_add(options.no_save.into(), Relaxed);
    if !stop(server, options) {
        server.unsaved_stops.fetch_sub(options.no_save.into(), Relaxed);
    }
}

/// Says whether the server is stopping.
fn stop(server: &Arc<Server>, options: Options) -> bool {
    let mut hold = None;
    if !options.now && !server.replicas.drain(server, &mut hold) {
        return false;
    }
    let settings = server.settings();
    let saves = !options.no_save && (options.save || !settings.save.is_empty());
    if skips_files(server, options) || !(saves || settings.appendonly) {
        server.stop();
        return true;
    }
    let log_is_whole = !settings.appendonly || options.force || complete_log(server);
    // The last save cannot wait for a commit, so a primary learns its offset beforehand.
    let feeder = server.replicas.feeder.read().clone();
    if let Some(feeder) = feeder.filter(|_| saves)
        && let Some(bookmarks) = server.ask(server.all_shards(), |ctx| feeder.bookmark(ctx))
    {
        while server.wait_for(&bookmarks).is_some() {}
    }
    let last_task = move |ctx: &mut Ctx| {
        let saved = !saves || save::save_now(ctx).is_ok();
        let stops = log_is_whole && saved || options.force;
        if stops {
            // Requests that are already in the order still run, and the snapshot lacks them.
            // Logging them is what keeps their replies back.
            let server = ctx.server.clone();
            server.storage().status().logging = Some(server.journal.hold_logging());
            ctx.at_commit(move || server.stop());
        }
        stops
    };
    let stops = server.ask(server.all_shards(), last_task).unwrap_or(true);
    if !stops && !server.is_stopping() {
        log::warn!("The data cannot be saved, so the server goes on. SHUTDOWN FORCE stops it.");
    }
    stops
}

/// Whether to stop without touching the files. `NOSAVE` spares the snapshot, but does not give up a
/// log whose base is still to be written, unless a busy script leaves no other way.
fn skips_files(server: &Server, options: Options) -> bool {
    let (logs, status) = (server.settings().appendonly, server.storage().status());
    let lacks_base = logs && status.log != LogPhase::On;
    let may_wait = !options.force && !server.is_script_busy();
    !status.is_loaded || options.no_save && !(lacks_base && may_wait)
}

/// Waits for a log that is being started, tries one rewrite of a log that is still incomplete
/// after that, and says whether the log then holds everything.
fn complete_log(server: &Server) -> bool {
    let is_whole = |server: &Server| {
        let status = server.storage().status();
        status.log == LogPhase::On && status.log_error.is_none() && status.sync_error.is_none()
    };
    let mut tried = false;
    while !is_whole(server) && !server.is_stopping() {
        let status = server.storage().status();
        status.cancel(Purpose::Save);
        let is_idle = status.running.is_none();
        drop(status);
        if is_idle && tried {
            break;
        } else if is_idle {
            let attempt = |ctx: &mut Ctx| {
                let is_idle = ctx.server.storage().status().running.is_none();
                is_idle && rewrite::start(ctx)
            };
            server.ask(server.all_shards(), attempt);
            tried = true;
        }
        thread::sleep(BASE_CHECK_PERIOD);
    }
    is_whole(server)
}
