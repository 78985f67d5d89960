//! What happens to the feed because time has passed. With nothing due, its thread sleeps for good.

use std::sync::Arc;
use std::time::Duration;

use super::Feed;
use crate::base::os::{Instant, thread};
use crate::replication::{CHECK_PERIOD, Replication};
use crate::server::context::Ctx;
use crate::server::local_expiry;

const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";

impl Replication {
    pub(in crate::replication) fn keep_up(self: &Arc<Self>) {
        while !self.server.is_stopping() {
            let mut feed = self.feed.lock();
            feed.tick();
            let (now, release_at) = (Instant::now(), feed.release_backlog_at());
            let is_writable_replica = !feed.is_primary && !feed.settings.replica_read_only;
            let expires_keys = is_writable_replica || !self.server.replicas.local_expiry.is_empty();
            let is_busy = expires_keys || !(feed.replicas.is_empty() && feed.waits.is_empty());
            let times =
                [is_busy.then(|| now + CHECK_PERIOD), feed.waits.next_deadline(), release_at];
            drop(feed);
            if expires_keys && !self.server.is_paused() {
                local_expiry::expire_due(&self.server);
            }
            if release_at.is_some_and(|at| at <= now) {
                let mut feed = self.feed.lock();
                (feed.quiet_since, feed.expects_replicas_until) = (now, None);
                drop(feed);
                let this = self.clone();
                let task = move |ctx: &mut Ctx| this.release_backlog(ctx);
                self.server.engine.submit(self.server.all_shards(), Box::new(task));
            }
            match times.into_iter().flatten().min() {
                Some(at) => thread::park_timeout(at.saturating_duration_since(now)),
                None => thread::park(),
            }
        }
    }
}

impl Feed {
    fn tick(&mut self) {
        let timeout_seconds = self.settings.repl_timeout_seconds;
        self.drop_replicas_if("it has timed out", |replica| replica.has_timed_out(timeout_seconds));
        self.enforce_limit();
        self.update_gate();
        self.end_waits();
        if !self.waits.is_empty() {
            self.ask_for_offsets_unless_paused();
        }
        let is_due =
            self.quiet_since.elapsed().as_secs() >= self.settings.repl_ping_replica_period_seconds;
        let is_heard = self.replicas.iter().any(|replica| !replica.introduction.snapshot_only);
        if self.is_primary && is_heard && is_due && !self.is_frozen {
            self.quiet_since = Instant::now();
            self.append(PING);
        }
    }

    /// A replica keeps its backlog, since it may yet be promoted.
    fn release_backlog_at(&self) -> Option<Instant> {
        let ttl_seconds = self.settings.repl_backlog_ttl_seconds;
        let is_unused = self.replicas.is_empty() && self.history.backlog_bytes().is_some();
        let release_at = self.quiet_since.checked_add(Duration::from_secs(ttl_seconds));
        let release_at = release_at.into_iter().chain(self.expects_replicas_until).min();
        release_at.filter(|_| self.is_primary && is_unused && ttl_seconds != 0)
    }
}
