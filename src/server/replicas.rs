//! What the layers below replication know about this server's replicas.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use parking_lot::RwLock;

use super::context::Ctx;
use super::local_expiry::LocalExpiry;
use super::{Server, WriteHold};
use crate::base::os::mpsc;

/// A point of a replication stream, which a snapshot of the data at that point keeps.
#[derive(Clone, Debug)]
pub struct Bookmark {
    pub id: String,
    pub offset: u64,
    /// The database that the stream has selected.
    pub db: usize,
}

impl Bookmark {
    pub const ID_BYTES: usize = 40;

    pub fn parse_id(text: &[u8]) -> Option<String> {
        let is_valid = text.len() == Self::ID_BYTES && text.iter().all(u8::is_ascii_alphanumeric);
        is_valid.then(|| String::from_utf8_lossy(text).into_owned())
    }
}

/// What storage asks of whatever feeds the replicas.
pub trait Feeder: Send + Sync {
    /// The point of the stream that the data is at, if it is in one. That comes at once if it is
    /// known, and on a primary again at the commit. Every shard must be held.
    fn bookmark(self: Arc<Self>, ctx: &mut Ctx) -> mpsc::Receiver<Bookmark>;

    /// More of the append-only file is on disk.
    fn log_synced(&self);

    /// Waits until the replicas have all writes, which are paused, while [`Replicas::is_draining`].
    /// Unless it `may_ask` them, which adds to the stream, it waits for their regular reports.
    fn await_replicas(&self, timeout: Duration, may_ask: bool);
}

#[derive(Default)]
pub struct Replicas {
    pub feeder: RwLock<Option<Arc<dyn Feeder>>>,
    /// Changes only while every shard is held.
    pub count: AtomicUsize,
    pub local_expiry: LocalExpiry,
    draining: AtomicBool,
}

impl Replicas {
    pub fn any(&self) -> bool {
        self.count.load(Relaxed) != 0
    }

    /// Whether a shutdown is waiting for replicas.
    pub fn is_draining(&self) -> bool {
        self.draining.load(Relaxed)
    }

    /// Says whether there was such a wait.
    pub fn end_draining(&self) -> bool {
        self.draining.swap(false, Relaxed)
    }

    /// Gives replicas up to `shutdown-timeout` to catch up, and says whether the shutdown is still
    /// wanted then. Writes wait for as long as `hold` is kept. This is for background threads.
    pub fn drain(&self, server: &Arc<Server>, hold: &mut Option<WriteHold>) -> bool {
        let settings = server.settings();
        let timeout = Duration::from_secs(settings.shutdown_timeout_seconds);
        let is_needed = self.any() && settings.replicaof.is_none() && !timeout.is_zero();
        let Some(feeder) = self.feeder.read().clone().filter(|_| is_needed) else { return true };
        log::info!("Waiting for replicas before shutting down");
        self.draining.store(true, Relaxed);
        let may_ask = !server.is_paused();
        *hold = Some(server.hold_writes());
        feeder.await_replicas(timeout, may_ask);
        self.end_draining()
    }

    /// Has the clients in `WAITAOF` looked at again.
    pub fn log_synced(&self) {
        self.feeder.read().iter().for_each(|feeder| feeder.log_synced());
    }
}
