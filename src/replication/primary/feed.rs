//! The stream of changes as far as it has committed, and the replicas that it goes to.

use std::sync::Arc;

use super::spool::parcel;
use super::wait::Waits;
use super::{Replica, Stage, push};
use crate::base::os::Instant;
use crate::config::Settings;
use crate::replication::history::History;
use crate::server::client::Client;
use crate::server::{Server, gate};

/// Loops lock this, so nothing slow is done under the lock.
pub struct Feed {
    pub(super) server: Arc<Server>,
    pub settings: Arc<Settings>,
    pub history: History,
    pub replicas: Vec<Replica>,
    /// Whether the stream is this server's own. Nothing may be added to another's.
    pub is_primary: bool,
    /// Nothing may be added to the stream, as a replica is about to take it over.
    pub is_frozen: bool,
    pub(super) waits: Waits,
    /// Since when there has been no replica, or while there is one, no ping.
    pub(super) quiet_since: Instant,
    /// After a restart: how long the backlog is kept for replicas that have yet to come back.
    pub expects_replicas_until: Option<Instant>,
}

impl Feed {
    pub fn new(server: &Arc<Server>) -> Self {
        let settings = server.settings();
        Self {
            server: server.clone(),
            history: History::new(settings.repl_backlog_size_bytes),
            replicas: Vec::new(),
            is_primary: settings.replicaof.is_none(),
            is_frozen: false,
            waits: Waits::default(),
            quiet_since: Instant::now(),
            expects_replicas_until: None,
            settings,
        }
    }

    pub fn reconfigure(&mut self) {
        self.settings = self.server.settings();
        self.history.resize_backlog(self.settings.repl_backlog_size_bytes);
        self.update_gate();
    }

    pub fn lead(&mut self) {
        (self.is_primary, self.is_frozen) = (true, false);
        self.waits.note_write(self.history.offset);
        self.drop_replicas();
    }

    pub fn follow(&mut self) {
        self.is_primary = false;
        self.abandon_waits();
        self.drop_replicas();
    }

    /// They connect again, which is how they learn of a new history.
    pub fn drop_replicas(&mut self) {
        self.drop_replicas_if("the replication history has changed", |_| true);
        self.quiet_since = Instant::now();
    }

    pub(super) fn drop_replicas_if(&mut self, why: &str, test: impl Fn(&mut Replica) -> bool) {
        let count = self.replicas.len();
        for replica in self.replicas.extract_if(.., test) {
            log::warn!("Dropping replica {replica}: {why}");
            self.server.kill(&replica.client);
        }
        if self.replicas.len() < count {
            self.replicas_left();
        }
    }

    pub fn forget(&mut self, client: &Client) {
        if let Some(at) = self.replicas.iter().position(|replica| replica.client.id == client.id) {
            log::info!("The connection with replica {} has ended", self.replicas.remove(at));
            self.replicas_left();
        }
    }

    fn replicas_left(&mut self) {
        if self.replicas.is_empty() {
            (self.quiet_since, self.expects_replicas_until) = (Instant::now(), None);
        }
        self.update_gate();
    }

    pub(super) fn replica(&mut self, client: &Client) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client.id == client.id)
    }

    /// Takes this server's own writes.
    pub fn append_changes(&mut self, bytes: &[u8]) {
        self.append(bytes);
        self.waits.note_write(self.history.offset);
    }

    /// Takes whole commands and transactions.
    pub fn append(&mut self, bytes: &[u8]) {
        self.history.append(bytes);
        let mut shared = None;
        for replica in self.replicas.iter_mut().filter(|one| !one.introduction.snapshot_only) {
            match &mut replica.stage {
                Stage::Waiting => {}
                Stage::Syncing { held, .. } => held.append(bytes),
                Stage::Online => {
                    let shared = shared.get_or_insert_with(|| parcel(bytes));
                    push(&self.server, &replica.client, shared.clone());
                }
            }
        }
        self.enforce_limit();
    }

    pub(super) fn enforce_limit(&mut self) {
        let limit = self.settings.client_output_buffer_limit.replica;
        let why = "the writes held for it during its sync are over the output buffer limit";
        self.drop_replicas_if(why, |replica| replica.is_over(limit));
    }

    /// What a replica lacks that wants the byte at `next_offset`, if it can resume from there. With
    /// more than its output limit it would be cut off, and come back for the same, for ever.
    pub(super) fn missed(&self, id: &[u8], next_offset: i64) -> Option<[&[u8]; 2]> {
        let offset = u64::try_from(next_offset).ok()?.checked_sub(1)?;
        let limit_bytes = self.settings.client_output_buffer_limit.replica.hard_bytes;
        let fits =
            |[front, back]: &[&[u8]; 2]| !(1..=front.len() + back.len()).contains(&limit_bytes);
        self.history.since(id, offset).filter(fits)
    }

    pub fn acknowledge(&mut self, client: &Client, offset: u64, synced: Option<u64>) {
        if let Some(replica) = self.replica(client) {
            replica.acknowledge(offset);
            replica.synced = synced;
            self.update_gate();
            self.end_waits();
        }
    }

    /// `None` unless `min-replicas-to-write` is in force.
    pub fn healthy_replicas(&self) -> Option<usize> {
        let max_lag_seconds = self.settings.min_replicas_max_lag_seconds;
        let is_healthy = |one: &&Replica| one.is_online() && one.lag_seconds() <= max_lag_seconds;
        (self.settings.min_replicas_to_write != 0 && max_lag_seconds != 0)
            .then(|| self.replicas.iter().filter(is_healthy).count())
    }

    pub(super) fn update_gate(&self) {
        let needed = self.settings.min_replicas_to_write;
        let too_few = self.healthy_replicas().is_some_and(|count| count < needed);
        self.server.set_gate(gate::TOO_FEW_REPLICAS, too_few);
    }
}
