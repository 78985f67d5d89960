//! Snapshots and the append-only file, as a running server takes, keeps and loads them.
//!
//! Replication uses two parts of this.
//!
//! - To send the data, call [`start_snapshot`] in a task or command that holds every shard. The
//!   snapshot is of that instant. Only one runs at a time: on [`Refusal::Busy`], try again later.
//! - To take in a primary's data, call [`load_aside`] on a background thread, and then [`swap_in`]
//!   in a task that holds every shard. Nothing changes unless both succeed.

mod faults;
mod info;
mod load;
mod received;
mod reload;
pub mod replay;
pub mod rewrite;
pub mod save;
pub mod schedule;
pub mod shutdown;
mod snapshot;
mod state;
pub mod target;
mod writer;

use std::sync::Arc;

use crate::config::Settings;
use crate::server::Server;
use crate::server::context::Ctx;

pub use faults::check_log;
pub use info::{info, unwritten_bytes};
pub use load::{is_loading_little, take_loaded_bookmark};
pub use received::{OldData, Received, end_loading, load_aside, make_room, swap_in};
pub use reload::reload;
pub use save::after_flush_all;
pub use shutdown::shut_down;
pub use snapshot::{Done, Refusal, SnapshotRequest, Target, start_snapshot};
pub use state::{HasStorage, Purpose};
pub use writer::synced_offset;

/// Runs once on the starting thread, with the loops running, connections being accepted and
/// `gate::LOADING` set. It loads the data. The caller then clears the gate.
pub fn start(server: &Arc<Server>) -> std::result::Result<(), String> {
    let started = save::claim_for_save_points(server, &server.settings())
        .and_then(|()| load::at_start(server))
        .and_then(|()| schedule::start(server).map_err(|error| error.to_string()));
    // Stopping interrupts the load, which is no fault of the files.
    if server.is_stopping() { Ok(()) } else { started }
}

/// Runs on the starting thread after the loops have ended.
pub fn finish(server: &Server) {
    server.storage().writer.end();
    server.storage().close();
}

/// Applies changed settings, which are already in place. On an error the old ones are put back.
pub fn reconfigure(ctx: &mut Ctx, old: &Settings) -> std::result::Result<(), String> {
    let new = ctx.db.settings().clone();
    let moved = (&new.dir, &new.dbfilename) != (&old.dir, &old.dbfilename);
    let status = ctx.server.storage().status();
    if !status.is_loaded && (moved || new.appendonly != old.appendonly) {
        return Err("the data is being loaded".into());
    }
    if status.store.as_ref().is_some_and(|(dir, _)| *dir != new.dir) {
        return Err("dir cannot change while appendonly is on".into());
    }
    drop(status);
    let store = new.appendonly.then(|| rewrite::open_store(ctx.server, &new)).transpose()?;
    if moved || new.save.is_empty() != old.save.is_empty() {
        save::claim_for_save_points(ctx.server, &new)?;
    }
    if new.dir != old.dir {
        // A log that has only just been switched off still goes to the old place.
        rewrite::stop(ctx);
    }
    let mut status = ctx.server.storage().status();
    status.store = store.map(|store| (new.dir.clone(), store));
    if !new.appendonly {
        (status.log_error, status.sync_error) = (None, None);
    }
    drop(status);
    faults::update_gate(ctx.server);
    if new.appendonly != old.appendonly {
        schedule::soon(ctx.server);
    }
    Ok(())
}
