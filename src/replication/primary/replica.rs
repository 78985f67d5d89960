//! What a primary knows of one replica.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::snapshot::Snapshot;
use super::spool::Spool;
use crate::base::clock;
use crate::base::os::Instant;
use crate::config::OutputBufferLimit;
use crate::replication::Introduction;
use crate::server::client::Client;

pub enum Stage {
    /// For a snapshot to start.
    Waiting,
    /// Its own thread takes `snapshot`. `held` is the stream since the snapshot's instant, which
    /// must follow the snapshot.
    Syncing {
        snapshot: Option<Snapshot>,
        held: Spool,
    },
    Online,
}

/// How far a replica has been sent its data.
#[derive(Clone, Copy, PartialEq)]
pub enum Transfer {
    Pending,
    Begun,
    Done,
}

pub struct Replica {
    pub client: Arc<Client>,
    pub introduction: Introduction,
    /// It came with `PSYNC`, so it acknowledges what it has applied.
    pub acknowledges: bool,
    pub stage: Stage,
    pub transfer: Transfer,
    pub acknowledged: Option<u64>,
    /// How much of the stream its append-only file has on disk.
    pub synced: Option<u64>,
    /// When it last acknowledged, or went online.
    acknowledged_at: Instant,
    over_soft_limit_since: Option<Instant>,
}

impl Replica {
    pub fn new(client: Arc<Client>, introduction: Introduction, acknowledges: bool) -> Self {
        Self {
            client,
            introduction,
            acknowledges,
            stage: Stage::Waiting,
            transfer: Transfer::Pending,
            acknowledged: None,
            synced: None,
            acknowledged_at: Instant::now(),
            over_soft_limit_since: None,
        }
    }

    pub fn host(&self) -> &str {
        let address = &self.client.endpoint.address;
        let host = address.rsplit_once(':').map_or(&address[..], |(host, _)| host);
        self.introduction.host.as_deref().unwrap_or(host.trim_matches(['[', ']']))
    }

    pub fn is_online(&self) -> bool {
        self.transfer == Transfer::Done
    }

    /// The writes that were held back may still have to follow.
    pub fn end_transfer(&mut self) {
        (self.transfer, self.acknowledged_at) = (Transfer::Done, Instant::now());
    }

    pub fn go_online(&mut self) {
        self.stage = Stage::Online;
        self.end_transfer();
    }

    pub fn acknowledge(&mut self, offset: u64) {
        self.acknowledged = self.acknowledged.max(Some(offset));
        self.acknowledged_at = Instant::now();
    }

    pub fn lag_seconds(&self) -> u64 {
        if self.is_online() { self.acknowledged_at.elapsed().as_secs() } else { 0 }
    }

    /// A replica that is loading a snapshot acknowledges nothing, but sends empty lines.
    pub fn has_timed_out(&self, timeout_seconds: u64) -> bool {
        let last_active_ms = self.client.activity.last_active_ms.load(Relaxed);
        let silent_seconds = clock::unix_ms().saturating_sub(last_active_ms) / 1000;
        self.acknowledges && self.lag_seconds().min(silent_seconds) > timeout_seconds
    }

    fn held_bytes(&self) -> usize {
        if let Stage::Syncing { held, .. } = &self.stage { held.len() } else { 0 }
    }

    /// Checks what is held back. The connection's own loop checks the rest.
    pub fn is_over(&mut self, limit: OutputBufferLimit) -> bool {
        let held_bytes = self.held_bytes();
        let (since, is_over) = (&mut self.over_soft_limit_since, 1..=held_bytes);
        *since = is_over.contains(&limit.soft_bytes).then(|| since.unwrap_or_else(Instant::now));
        is_over.contains(&limit.hard_bytes)
            || since.is_some_and(|since| since.elapsed().as_secs() > limit.soft_seconds)
    }
}

impl fmt::Display for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host(), self.introduction.port)
    }
}
