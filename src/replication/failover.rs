//! `FAILOVER`: a primary pauses writes, waits for a replica to have them all, and swaps roles with it.
//!
//! It becomes that replica's replica first, and its `PSYNC ... FAILOVER` then promotes the other. So
//! there are never two primaries.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::Replication;
use super::primary::{Feed, Replica};
use crate::base::os::{Instant, thread};
use crate::config::PrimaryAddress;
use crate::server::WriteHold;
use crate::server::prelude::*;

const POLL_PERIOD: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct FailoverRequest {
    /// A host and port, as a replica announces them.
    pub target: Option<(String, i64)>,
    pub timeout: Option<Duration>,
    /// At the timeout, swap roles all the same.
    pub force: bool,
}

impl FailoverRequest {
    fn allows(&self, replica: &Replica) -> bool {
        let is_it = |(host, port): &(String, i64)| {
            host.eq_ignore_ascii_case(replica.host()) && *port == replica.introduction.port
        };
        self.target.as_ref().is_none_or(is_it)
    }

    fn check(&self, feed: &Feed) -> Result {
        let replica = feed.replicas.iter().find(|replica| self.allows(replica));
        Err(Error::new(match (&self.target, replica) {
            _ if feed.replicas.is_empty() => "ERR FAILOVER requires connected replicas.",
            _ if self.force && (self.timeout.is_none() || self.target.is_none()) => {
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
            }
            (Some(_), None) => "ERR FAILOVER target HOST and PORT is not a replica.",
            (Some(_), Some(replica)) if !replica.is_online() => {
                "ERR FAILOVER target replica is not online."
            }
            _ => return Ok(()),
        }))
    }
}

pub struct Failover {
    is_over: Arc<AtomicBool>,
    _writes: WriteHold,
}

impl Drop for Failover {
    fn drop(&mut self) {
        self.is_over.store(true, SeqCst);
    }
}

impl Replication {
    pub fn is_failing_over(&self) -> bool {
        self.role.lock().failover.is_some()
    }

    /// This is for a `FENCED` command that holds every shard.
    pub fn start_failover(self: &Arc<Self>, ctx: &mut Ctx, request: FailoverRequest) -> Result {
        let mut role = self.role.lock();
        if role.failover.is_some() {
            return Err(Error::new("ERR FAILOVER already in progress."));
        } else if role.link.is_some() {
            return Err(Error::new("ERR FAILOVER is not valid when server is a replica."));
        }
        request.check(&self.feed.lock())?;
        let (is_over, this) = (Arc::new(AtomicBool::new(false)), self.clone());
        let (has_committed, told_over) = (Arc::new(AtomicBool::new(false)), is_over.clone());
        let committed = has_committed.clone();
        self.spawn("sherd-failover", move || {
            this.await_successor(&request, &committed, &told_over)
        })
        .map_err(|error| Error::from_text(format!("ERR FAILOVER cannot start: {error}")))?;
        log::info!("Failover requested: writes are paused");
        role.failover = Some(Failover { is_over, _writes: self.server.hold_writes() });
        self.at_commit(ctx, move |this| {
            this.feed.lock().ask_for_offsets();
            has_committed.store(true, SeqCst);
        });
        Ok(())
    }

    /// Says whether there was one. Every shard must be held.
    pub fn abort_failover(self: &Arc<Self>, ctx: &mut Ctx, why: &str) -> bool {
        let mut role = self.role.lock();
        let (Some(_failover), has_stepped_down) = (role.failover.take(), role.link.is_some())
        else {
            return false;
        };
        drop(role);
        log::warn!("The failover is aborted: {why}");
        if has_stepped_down {
            self.change_role(ctx, None);
        }
        self.at_commit(ctx, |this| this.feed.lock().is_frozen = false);
        true
    }

    /// For `PSYNC ... FAILOVER`. Every shard must be held.
    pub fn take_over(self: &Arc<Self>, ctx: &mut Ctx, id: &[u8]) -> Result {
        if self.role.lock().link.is_none() {
            return Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master."));
        } else if !id.eq_ignore_ascii_case(self.feed.lock().history.id.as_bytes()) {
            return Err(Error::new("ERR PSYNC FAILOVER replid must match my replid."));
        }
        self.change_role(ctx, None);
        Ok(())
    }

    fn await_successor(
        self: &Arc<Self>,
        request: &FailoverRequest,
        has_committed: &AtomicBool,
        is_over: &Arc<AtomicBool>,
    ) {
        let started = Instant::now();
        let successor = loop {
            thread::sleep(POLL_PERIOD);
            let mut feed = self.feed.lock();
            if is_over.load(SeqCst) || self.server.is_stopping() {
                return;
            } else if !has_committed.load(SeqCst) {
                continue;
            }
            let has_all = |one: &&Replica| one.acknowledged == Some(feed.history.offset);
            let ready = feed.replicas.iter().filter(has_all).find(|one| request.allows(one));
            let ready = ready.map(|one| (one.host().to_owned(), one.introduction.port));
            if ready.is_some() || request.timeout.is_some_and(|limit| started.elapsed() >= limit) {
                // Even a ping would put this server ahead of its successor.
                feed.is_frozen = true;
                break ready.or(request.target.clone().filter(|_| request.force));
            }
        };
        let address =
            |(host, port): (_, i64)| Some(PrimaryAddress { host, port: port.try_into().ok()? });
        let (successor, is_over) = (successor.and_then(address), is_over.clone());
        self.commit(move |this, ctx| match successor {
            _ if is_over.load(SeqCst) => {}
            Some(address) => this.change_role(ctx, Some(address)),
            None => _ = this.abort_failover(ctx, "no replica has caught up in time"),
        });
    }
}
