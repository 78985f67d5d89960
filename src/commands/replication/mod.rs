//! The commands of replication. They check their arguments, and leave the work to a [`Service`],
//! which lives in the layer above.

mod handshake;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

pub use handshake::{Introduction, SyncRequest};
use parking_lot::{Mutex, RwLock};

use super::admin::info::field;
use super::client::Client;
use super::prelude::*;
use super::server::Server;
use super::spec::Flags;
use crate::base::integer::parse_i64;
use crate::config::{PrimaryAddress, Settings, host_name};

const CHANGES_ROLE: Flags = OPERATOR | STALE | ALL_SHARDS | FEEDS;
const SYNCS: Flags = OPERATOR | NO_MULTI | ALL_SHARDS | FEEDS | SESSION;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("replicaof", 3, CHANGES_ROLE, Keys::None, replicaof, "Follows a primary, or with NO ONE becomes one."),
    command("slaveof", 3, CHANGES_ROLE, Keys::None, replicaof, "Is the older name of REPLICAOF."),
    command("role", 1, NO_SCRIPT | LOADING | STALE | FAST | ALL_SHARDS, Keys::None, role, "Describes this server's part in replication."),
    // `SESSION` keeps it out of the turn of the writes before it, so those are in the log by then.
    command("wait", 3, BLOCKING | SESSION, Keys::None, wait, "Waits until some replicas have the writes made so far."),
    command("waitaof", 4, BLOCKING | SESSION, Keys::None, waitaof, "Waits until the writes made so far are on disk, here or on some replicas."),
    command("psync", -3, SYNCS, Keys::None, handshake::psync, "Makes this connection a replica, resuming where it can."),
    command("sync", 1, SYNCS, Keys::None, handshake::sync, "Sends a snapshot, then every change."),
    command("replconf", -1, OPERATOR | LOADING | STALE | ALLOW_BUSY, Keys::None, handshake::replconf, "Describes a replica to its primary."),
    command("failover", -1, OPERATOR | STALE, Keys::None, failover, "Unsupported: use Sentinel, or CLIENT PAUSE, WAIT and REPLICAOF."),
];

pub const WAIT_ON_REPLICA: Error = Error::new(
    "ERR WAIT cannot be used with replica instances. Please also note that if a replica is \
     configured to be writable (which is not the default) writes to replicas are just local and \
     are not propagated.",
);

pub const NO_LOCAL_LOG: Error =
    Error::new("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

/// What a client waits for.
#[derive(Clone, Copy)]
pub struct Goal {
    pub replicas: usize,
    /// With this, only writes that are on disk count.
    pub disk: Option<DiskGoal>,
}

#[derive(Clone, Copy)]
pub struct DiskGoal {
    /// Whether this server's own log must have the writes.
    pub local: bool,
    /// Where they end in the journal.
    pub journal_offset: u64,
}

pub trait Service: Send + Sync {
    /// Follows another primary, or none. Every shard is held.
    fn change_primary(self: Arc<Self>, ctx: &mut Ctx, primary: Option<PrimaryAddress>);

    /// Starts feeding the calling client, which has become a replica. Every shard is held.
    fn attach(self: Arc<Self>, ctx: &mut Ctx, request: SyncRequest);

    /// A replica has applied the stream up to `offset`, and has it on disk up to `synced`.
    fn acknowledge(&self, client: &Client, offset: u64, synced: Option<u64>);

    /// More of the append-only file is on disk.
    fn log_synced(&self);

    fn forget(&self, client: &Client);

    /// Replies to `WAIT` or `WAITAOF`, or leaves it waiting.
    fn wait(&self, ctx: &mut Ctx, args: Args, goal: Goal, timeout: Timeout) -> Result;

    /// Pauses writes until the replicas have them all, while [`State::is_draining`].
    fn await_replicas(&self, timeout: Duration);

    /// The settings have changed.
    fn reconfigure(&self);

    fn role(&self, out: &mut Reply);

    fn info(&self, lines: &mut String);
}

#[derive(Default)]
pub struct State {
    pub service: RwLock<Option<Arc<dyn Service>>>,
    pub stats: SyncStats,
    /// Changes only while every shard is held.
    replica_count: AtomicUsize,
    draining: AtomicBool,
    introductions: Mutex<handshake::Introductions>,
}

impl State {
    pub fn has_replicas(&self) -> bool {
        self.replica_count.load(Relaxed) != 0
    }

    /// Whether a shutdown is waiting for replicas.
    pub fn is_draining(&self) -> bool {
        self.draining.load(Relaxed)
    }

    /// Says whether there was such a wait.
    pub fn end_draining(&self) -> bool {
        self.draining.swap(false, Relaxed)
    }
}

/// Gives replicas up to `shutdown-timeout` to catch up, and says whether the shutdown is still
/// wanted then. This is for background threads.
pub fn drain(server: &Server) -> bool {
    let (state, settings) = (&server.replication, server.settings());
    let timeout = Duration::from_secs(settings.shutdown_timeout_seconds);
    let is_needed = state.has_replicas() && settings.replicaof.is_none() && !timeout.is_zero();
    let Some(service) = state.service.read().clone().filter(|_| is_needed) else { return true };
    log::info!("Waiting for replicas before shutting down");
    state.draining.store(true, Relaxed);
    service.await_replicas(timeout);
    state.end_draining()
}

/// Has the clients in `WAITAOF` looked at again.
pub fn log_synced(server: &Server) {
    server.replication.service.read().iter().for_each(|service| service.log_synced());
}

#[derive(Default)]
pub struct SyncStats {
    pub full: AtomicU64,
    pub partial: AtomicU64,
    pub partial_refused: AtomicU64,
    /// Commands from a primary that could not be applied.
    pub apply_errors: AtomicU64,
}

impl SyncStats {
    fn by_name(&self) -> [(&str, &AtomicU64); 4] {
        [
            ("sync_full", &self.full),
            ("sync_partial_ok", &self.partial),
            ("sync_partial_err", &self.partial_refused),
            ("unexpected_error_replies", &self.apply_errors),
        ]
    }

    pub fn info(&self, lines: &mut String) {
        self.by_name().iter().for_each(|(name, count)| field(lines, name, count.load(Relaxed)));
    }

    pub fn reset(&self) {
        self.by_name().iter().for_each(|(_, count)| count.store(0, Relaxed));
    }
}

/// An engine that is driven without sockets has no service.
fn service(ctx: &Ctx) -> Result<Arc<dyn Service>> {
    let service = ctx.server.replication.service.read().clone();
    service.ok_or(Error::new("ERR replication is not running"))
}

/// Applies changed settings, which are already in place. On an error the old ones are put back.
pub fn reconfigure(ctx: &mut Ctx, _old: &Settings) -> std::result::Result<(), String> {
    service(ctx).iter().for_each(|service| service.reconfigure());
    Ok(())
}

/// Adds `name:value` lines to `INFO`. Every shard is held.
pub fn info(ctx: &Ctx, lines: &mut String) {
    service(ctx).iter().for_each(|service| service.info(lines));
}

/// Called when a replica's connection has closed. Every shard is held.
pub fn forget(ctx: &mut Ctx, client: &Arc<Client>) {
    ctx.server.replication.replica_count.fetch_sub(1, Relaxed);
    service(ctx).iter().for_each(|service| service.forget(client));
}

/// REPLICAOF host port | NO ONE
fn replicaof(ctx: &mut Ctx, mut args: Args) -> Result {
    let (host, port) = (args.next()?, args.next()?);
    let primary = if is(host, "no") && is(port, "one") {
        None
    } else {
        let port = parse_i64(port).and_then(|port| port.try_into().ok());
        Some(PrimaryAddress {
            port: port.ok_or(Error::new("ERR Invalid master port"))?,
            host: host_name(host).map_err(|_| Error::new("ERR Invalid master host"))?,
        })
    };
    let identity = |address: &PrimaryAddress| (address.host.to_ascii_lowercase(), address.port);
    if primary.as_ref().map(identity) != ctx.db.settings().replicaof.as_ref().map(identity) {
        service(ctx)?.change_primary(ctx, primary);
    } else if primary.is_some() {
        ctx.out.simple("OK Already connected to specified master");
        return Ok(());
    }
    ctx.out.ok();
    Ok(())
}

/// ROLE
fn role(ctx: &mut Ctx, _: Args) -> Result {
    service(ctx)?.role(ctx.out);
    Ok(())
}

/// WAIT replicas milliseconds
fn wait(ctx: &mut Ctx, mut args: Args) -> Result {
    if ctx.db.settings().replicaof.is_some() {
        return Err(WAIT_ON_REPLICA);
    }
    let replicas = usize::try_from(args.i64()?).unwrap_or(0);
    let timeout = Timeout::parse_ms(args.next()?, ctx.db.now_ms())?;
    service(ctx)?.wait(ctx, args, Goal { replicas, disk: None }, timeout)
}

/// FAILOVER [option ...]
fn failover(_: &mut Ctx, _: Args) -> Result {
    Err(Error::new("ERR FAILOVER is unsupported by Sherd"))
}

/// WAITAOF local replicas milliseconds
fn waitaof(ctx: &mut Ctx, mut args: Args) -> Result {
    let local = args.i64_in(0..=1)? == 1;
    let replicas = usize::try_from(args.i64()?).or(Err(Error::NOT_POSITIVE))?;
    let timeout = Timeout::parse_ms(args.next()?, ctx.db.now_ms())?;
    if ctx.db.settings().replicaof.is_some() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. Please also note that writes to \
             replicas are just local and are not propagated.",
        ));
    } else if local && !ctx.db.settings().appendonly {
        return Err(NO_LOCAL_LOG);
    }
    let disk = Some(DiskGoal { local, journal_offset: ctx.server.journal.offset() });
    service(ctx)?.wait(ctx, args, Goal { replicas, disk }, timeout)
}
