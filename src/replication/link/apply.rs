//! What the primary's batches mean for this server's role and for its own replicas.

use std::fmt;
use std::sync::Arc;

use super::Link;
use crate::replication::Replication;
use crate::server::context::Ctx;
use crate::server::gate;
use crate::storage::replay::{Batch, Source};

pub struct PrimaryStream {
    pub replication: Arc<Replication>,
    pub link: Arc<Link>,
}

impl Source for PrimaryStream {
    /// As in Redis, a pause holds the primary like any client.
    fn holds_back(&self, batch: &Batch) -> bool {
        let pauses = if batch.unit_count() > 0 { gate::PAUSED } else { gate::PAUSE_ALL };
        let (server, gates) = (&self.replication.server, self.replication.server.gates());
        let awaits_disk = batch.unit_count() > 0
            && gates & gate::DISK_FAILED != 0
            && !server.settings().replica_ignore_disk_write_errors;
        gates & pauses != 0 || awaits_disk || self.link.is_over(&self.replication)
    }

    fn begin(&self, batch: &Batch) {
        if let Some(bookmark) = &mut self.replication.role.lock().bookmark {
            (bookmark.offset, bookmark.db) = (batch.end.offset, batch.end.db);
        }
    }

    fn commit(&self, batch: &Batch) {
        let mut feed = self.replication.feed.lock();
        batch.bytes().for_each(|bytes| feed.append(bytes));
    }

    fn fail(&self, ctx: &mut Ctx) {
        give_up_stream(&self.replication, ctx);
    }
}

/// Makes the next sync a full one, here and for this server's replicas. Every shard must be held.
pub fn give_up_stream(replication: &Arc<Replication>, ctx: &mut Ctx) {
    ctx.server.set_gate(gate::PRIMARY_DOWN, true);
    replication.role.lock().bookmark = None;
    replication.at_commit(ctx, |this| {
        let mut feed = this.feed.lock();
        feed.history.disown();
        feed.drop_replicas();
    });
}

impl fmt::Display for PrimaryStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the primary {}", self.link)
    }
}
