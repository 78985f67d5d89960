//! What a server keeps about replication whether or not its threads run, and how commands find it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, RwLock};

use super::Replication;
use super::introduction::Introductions;
use crate::config::Settings;
use crate::server::Server;
use crate::server::client::Client;
use crate::server::prelude::*;
use crate::server::report::field;
use crate::storage::replay;

#[derive(Default)]
pub struct State {
    pub(super) running: RwLock<Option<Arc<Replication>>>,
    pub stats: SyncStats,
    pub introductions: Mutex<Introductions>,
}

pub fn state(server: &Server) -> &State {
    server.service()
}

#[derive(Default)]
pub struct SyncStats {
    pub full: AtomicU64,
    pub partial: AtomicU64,
    pub partial_refused: AtomicU64,
    /// From primaries.
    pub input_bytes: AtomicU64,
}

impl SyncStats {
    fn by_name<'a>(&'a self, server: &'a Server) -> [(&'a str, &'a AtomicU64); 5] {
        [
            ("total_net_repl_input_bytes", &self.input_bytes),
            ("sync_full", &self.full),
            ("sync_partial_ok", &self.partial),
            ("sync_partial_err", &self.partial_refused),
            ("unexpected_error_replies", replay::failure_count(server)),
        ]
    }

    pub fn info(&self, server: &Server, lines: &mut String) {
        self.by_name(server)
            .iter()
            .for_each(|(name, count)| field(lines, name, count.load(Relaxed)));
    }

    pub fn reset(&self, server: &Server) {
        self.by_name(server).iter().for_each(|(_, count)| count.store(0, Relaxed));
    }
}

/// An engine that is driven without sockets has no service.
pub fn service(ctx: &Ctx) -> Result<Arc<Replication>> {
    let service = state(ctx.server).running.read().clone();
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

/// How much of the stream is kept for replicas to resume from.
pub fn backlog_bytes(ctx: &Ctx) -> usize {
    service(ctx).ok().and_then(|service| service.feed.lock().history.backlog_bytes()).unwrap_or(0)
}

/// Called when a replica's connection has closed. Every shard is held.
pub fn forget(ctx: &mut Ctx, client: &Arc<Client>) {
    ctx.server.replicas.count.fetch_sub(1, Relaxed);
    service(ctx).iter().for_each(|service| service.forget(client));
}
