//! Whether a well-formed request may run now, and Redis's error if not.

use std::sync::Arc;

use super::client::{Client, state};
use super::context::{Caller, Ctx};
use super::error::{Error, Result};
use super::spec::Flags;
use super::spec::flag::*;
use super::table::Spec;
use super::{Server, gate, memory, permission};
use crate::config::Settings;
use crate::resp::Argv;

pub const OUT_OF_MEMORY: Error =
    Error::new("OOM command not allowed when used memory > 'maxmemory'.");
pub const READ_ONLY: Error = Error::new("READONLY You can't write against a read only replica.");
pub const TOO_FEW_REPLICAS: Error = Error::new("NOREPLICAS Not enough good replicas to write.");
pub const PRIMARY_DOWN: Error =
    Error::new("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");
const IS_LOADING: Error = Error::new("LOADING Redis is loading the dataset in memory");

/// The flags that allow a command somewhere. A transaction has one only if all its commands do.
pub const PERMISSIVE: Flags = LOADING | STALE;

/// True when [`check`] would pass any command, which is the usual state.
#[inline]
pub fn is_open(server: &Server, settings: &Settings, client_state: u32) -> bool {
    use state::{ASKING, MONITOR, REPLICA, RESTRICTED, SUBSCRIBED, UNAUTHENTICATED};
    client_state & (UNAUTHENTICATED | RESTRICTED | SUBSCRIBED | REPLICA | MONITOR | ASKING) == 0
        && server.gates() & !gate::OBSERVED == 0
        && settings.replicaof.is_none()
        && !memory::may_be_exhausted(server, settings)
}

/// `flags` are the command's own, or for `EXEC` those of its transaction.
pub fn check(ctx: &Ctx, spec: &'static Spec, flags: Flags, argv: Argv<'_>) -> Result {
    check_identity(ctx, spec, argv).and_then(|()| check_state(ctx, spec, flags))
}

/// The first part of [`check`]. A cluster's redirections come between the two.
#[inline]
pub fn check_identity(ctx: &Ctx, spec: &'static Spec, argv: Argv<'_>) -> Result {
    if ctx.client.is(state::UNAUTHENTICATED) && !spec.has(NO_AUTH) {
        return Err(Error::new("NOAUTH Authentication required."));
    }
    check_access(ctx, ctx.client, spec, argv)
}

#[inline]
pub fn check_state(ctx: &Ctx, spec: &'static Spec, flags: Flags) -> Result {
    let (server, settings, client) = (&**ctx.server, &**ctx.db.settings(), ctx.client);
    if let Some(primary) =
        settings.replicaof.as_ref().filter(|_| client.is(state::FOLLOWS_REDIRECTS))
        && !settings.cluster_enabled
        && (flags & WRITE != 0 || flags & READONLY != 0 && !client.is(state::READS_REPLICA))
    {
        return Err(Error::from_text(format!("REDIRECT {}:{}", primary.host, primary.port)));
    }
    if flags & GROWS != 0 && memory::is_exhausted(server, settings) {
        return Err(OUT_OF_MEMORY);
    }
    if flags & WRITE != 0 || spec.name == "ping" {
        check_disk(server, settings)?;
    }
    if flags & WRITE != 0 {
        check_replication(server, settings)?;
    }
    if client.state() & (state::SUBSCRIBED | state::RESP3) == state::SUBSCRIBED
        && !spec.has(WHILE_SUBSCRIBED)
    {
        return Err(Error::from_text(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET \
             are allowed in this context",
            spec.name
        )));
    }
    check_gates(server, settings, flags)?;
    if client.is(state::REPLICA | state::MONITOR) && flags & (WRITE | READONLY | MAY_WRITE) != 0 {
        return Err(Error::new("ERR Replica can't interact with the keyspace"));
    }
    Ok(())
}

fn check_gates(server: &Server, settings: &Settings, flags: Flags) -> Result {
    let gates = server.gates();
    if gates & gate::PRIMARY_DOWN != 0 && !settings.replica_serve_stale_data && flags & STALE == 0 {
        Err(PRIMARY_DOWN)
    } else if gates & gate::LOADING != 0 && flags & LOADING == 0 {
        Err(IS_LOADING)
    } else if gates & gate::BUSY != 0 && flags & ALLOW_BUSY == 0 {
        Err(server.busy_error())
    } else {
        Ok(())
    }
}

#[inline]
pub fn check_access(
    ctx: &Ctx,
    client: &Arc<Client>,
    spec: &'static Spec,
    argv: Argv<'_>,
) -> Result {
    if client.is(state::RESTRICTED) && !spec.has(NO_AUTH) {
        permission::check(ctx, spec, argv)
    } else {
        Ok(())
    }
}

/// A replica goes on, since it must do what its primary says.
pub fn check_disk(server: &Server, settings: &Settings) -> Result {
    match server.gates() & gate::DISK_FAILED != 0 && settings.replicaof.is_none() {
        true => Err(server.disk_error.lock().clone()),
        false => Ok(()),
    }
}

/// Whether this server's role allows a client's write.
pub fn check_replication(server: &Server, settings: &Settings) -> Result {
    match settings.replicaof {
        // A failover may yet be undone, so its writes go on waiting.
        Some(_) if settings.replica_read_only && !server.holds_writes() => Err(READ_ONLY),
        None if server.gates() & gate::TOO_FEW_REPLICAS != 0 => Err(TOO_FEW_REPLICAS),
        _ => Ok(()),
    }
}

/// What may have changed for a command since it was queued or began to wait.
pub fn check_again(ctx: &Ctx, spec: &'static Spec, argv: Argv<'_>) -> Result {
    if ctx.local.caller == Caller::Server {
        return Ok(());
    }
    check_access(ctx, ctx.client, spec, argv)?;
    let settings = ctx.db.settings();
    let read_only = settings.replicaof.is_some() && settings.replica_read_only;
    if read_only && spec.has(WRITE) { Err(READ_ONLY) } else { Ok(()) }
}

/// Whether `CLIENT PAUSE` holds a command back.
pub fn is_paused(server: &Server, client: &Client, flags: Flags) -> bool {
    let gates = server.gates();
    !client.is(state::REPLICA)
        && (gates & gate::PAUSE_ALL != 0
            || gates & gate::PAUSE_WRITES != 0 && flags & (WRITE | MAY_WRITE) != 0)
}
