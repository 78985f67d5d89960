//! What the layers below replication know about this server's replicas.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use parking_lot::RwLock;

use super::context::Ctx;
use crate::base::os::mpsc;
use crate::config::Settings;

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

    /// Pauses writes until the replicas have them all, while [`Replicas::is_draining`].
    fn await_replicas(&self, timeout: Duration);
}

#[derive(Default)]
pub struct Replicas {
    pub feeder: RwLock<Option<Arc<dyn Feeder>>>,
    /// Changes only while every shard is held.
    pub count: AtomicUsize,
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
    /// wanted then. This is for background threads.
    pub fn drain(&self, settings: &Settings) -> bool {
        let timeout = Duration::from_secs(settings.shutdown_timeout_seconds);
        let is_needed = self.any() && settings.replicaof.is_none() && !timeout.is_zero();
        let Some(feeder) = self.feeder.read().clone().filter(|_| is_needed) else { return true };
        log::info!("Waiting for replicas before shutting down");
        self.draining.store(true, Relaxed);
        feeder.await_replicas(timeout);
        self.end_draining()
    }

    /// Has the clients in `WAITAOF` looked at again.
    pub fn log_synced(&self) {
        self.feeder.read().iter().for_each(|feeder| feeder.log_synced());
    }
}
