//! Becoming a primary or a replica, and recording changes only while somebody may want them.

use std::sync::Arc;

use super::Replication;
use super::failover::Failover;
use super::link::Link;
use crate::base::system::new_run_id;
use crate::config::{PrimaryAddress, Settings};
use crate::formats::journal::{Hold, JournalSink};
use crate::server::blocking::{self, Waiter};
use crate::server::client::Message;
use crate::server::host;
use crate::server::prelude::*;
use crate::server::transaction::Attachment;
use crate::server::{Bookmark, Server, gate};

const DEMOTED: Error = Error::new(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

pub struct Role {
    /// A replica's.
    pub link: Option<Arc<Link>>,
    /// How far a replica has come in a primary's stream.
    pub bookmark: Option<Bookmark>,
    /// A primary's last bookmark, after the shards' count of changes at that point.
    pub last_saved: Option<(u64, Bookmark)>,
    pub failover: Option<Failover>,
    /// A primary's, while it keeps a backlog.
    logging: Option<[Hold; 2]>,
}

impl Role {
    pub fn new(server: &Server) -> Self {
        let link = server.settings().replicaof.clone().map(Link::new);
        server.set_gate(gate::PRIMARY_DOWN, link.is_some());
        Self { link, bookmark: None, last_saved: None, failover: None, logging: None }
    }
}

impl JournalSink for Replication {
    fn append(&self, bytes: &[u8], _: u64) {
        self.feed.lock().append_changes(bytes);
    }

    fn feeds_replicas(&self) -> bool {
        true
    }
}

impl Replication {
    /// Every shard must be held.
    pub(super) fn change_role(self: &Arc<Self>, ctx: &mut Ctx, primary: Option<PrimaryAddress>) {
        let link = primary.clone().map(Link::new);
        let mut role = self.role.lock();
        std::mem::replace(&mut role.link, link.clone()).inspect(|old| old.cancel());
        self.server.set_gate(gate::PRIMARY_DOWN, link.is_some());
        drop(role);
        let settings = Settings { replicaof: primary, ..Settings::clone(ctx.db.settings()) };
        // What fails here has been logged, and is no reason to keep the old role.
        let _ = host::reconfigure(ctx.server, &settings);
        ctx.replace_settings(Arc::new(settings));
        match link {
            Some(link) => self.follow(ctx, link),
            None => self.lead(ctx),
        }
    }

    fn follow(self: &Arc<Self>, ctx: &mut Ctx, link: Arc<Link>) {
        log::info!("Now a replica of {link}");
        let clients: Vec<_> = self.server.clients.lock().values().cloned().collect();
        let waiters = clients.iter().filter_map(|client| client.waiter());
        // A wait for no key is ended by its own command.
        for waiter in waiters.filter(|waiter| !matches!(waiter.spec.keys, Keys::None)) {
            turn_away(ctx, &waiter);
        }
        let logging = self.role.lock().logging.take();
        self.at_commit(ctx, move |this| {
            this.stop_recording();
            drop(logging);
            this.feed.lock().follow();
            this.wake_upkeep();
            link.start(this);
        });
    }

    fn lead(self: &Arc<Self>, ctx: &mut Ctx) {
        log::info!("Now a primary");
        self.role.lock().bookmark = None;
        self.server.replicas.local_expiry.clear();
        // What the rest of a transaction changes is logged ahead of this, and so not recorded.
        let may_miss_changes = matches!(ctx.attachment, Attachment::Transaction(transaction)
            if transaction.queue.flags() & (WRITE | MAY_WRITE | READONLY) != 0);
        self.at_commit(ctx, move |this| {
            let mut feed = this.feed.lock();
            match may_miss_changes {
                true => feed.history.disown(),
                false => feed.history.branch(new_run_id()),
            }
            feed.lead();
        });
        self.ensure_recording(ctx);
    }

    /// Has a primary record its changes after this request. Every shard must be held.
    pub(super) fn ensure_recording(self: &Arc<Self>, ctx: &mut Ctx) {
        let mut role = self.role.lock();
        if role.link.is_none() && role.logging.is_none() {
            role.logging = Some(self.server.journal.hold_logging());
            self.at_commit(ctx, |this| {
                this.feed.lock().history.keep_backlog();
                this.server.journal.attach(this.clone());
                this.wake_upkeep();
            });
        }
    }

    /// Spares a primary without replicas the cost of recording. Every shard must be held.
    pub(super) fn release_backlog(self: &Arc<Self>, ctx: &mut Ctx) {
        let logging = self.role.lock().logging.take_if(|_| !self.server.replicas.any());
        if let Some(logging) = logging {
            log::info!("Freeing the replication backlog, as no replica has come back for it");
            self.at_commit(ctx, move |this| {
                this.stop_recording();
                drop(logging);
                this.feed.lock().history.disown();
            });
        }
    }

    pub(super) fn stop_recording(self: &Arc<Self>) {
        self.server.journal.detach(&(self.clone() as Arc<dyn JournalSink>));
    }
}

/// Ends a wait on a server that has become a replica, and the connection with it, so that the
/// client looks for the primary again.
pub fn turn_away(ctx: &mut Ctx, waiter: &Arc<Waiter>) {
    if blocking::fail(ctx, waiter, &DEMOTED) {
        ctx.deliver(&waiter.client, Message::CloseAfterReply);
    }
}
