//! Replication, in Redis's protocol: feeding replicas, and following a primary.
//!
//! Its state is in two parts, since a request runs some time before its turn commits.
//!
//! - [`Role`] is as of the requests that have run, and changes only with every shard held.
//! - [`Feed`] is as of the turns that have committed: the stream of changes, and who is sent it.
//!   Whatever changes the role changes the feed to match in `Ctx::at_commit`, which is exactly that
//!   request's place in the stream.
//!
//! A primary's stream is its journal. A replica's is its primary's, byte for byte, so offsets mean
//! the same on every server and any of them can take over.
//!
//! Locks are taken in this order: the role, the journal, the feed.

mod bookmark;
mod failover;
mod history;
mod introduction;
mod link;
mod primary;
mod report;
mod role;
mod standing;
mod state;
mod topology;

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use self::primary::Feed;
use self::role::Role;
use crate::base::os::thread::{self, JoinHandle, Thread};
use crate::base::os::{Instant, Mutex, mpsc};
use crate::config::PrimaryAddress;
use crate::formats::rdb::VersionHint;
use crate::formats::threads;
use crate::server::blocking::Waiter;
use crate::server::client::Client;
use crate::server::prelude::*;
use crate::server::{Bookmark, Feeder, Server};

pub use self::failover::FailoverRequest;
pub use self::introduction::{Introduction, SyncRequest};
pub use self::link::Connector;
pub use self::primary::wait::{DiskGoal, Goal, NO_LOCAL_LOG, WAIT_ON_REPLICA};
pub use self::state::{backlog_bytes, forget, info, reconfigure, service, state};
pub use self::topology::{Member, Node};

/// How often a thread that waits looks whether it still should.
const CHECK_PERIOD: Duration = Duration::from_millis(100);
/// How often each end of a link shows that it is alive.
const HEARTBEAT_PERIOD: Duration = Duration::from_secs(1);
/// A thread that is stuck resolving a name or connecting does not hold up the end for longer.
const MAX_JOIN_WAIT: Duration = Duration::from_secs(1);

pub struct Replication {
    server: Arc<Server>,
    connector: Option<Connector>,
    role: Mutex<Role>,
    feed: Mutex<Feed>,
    /// By dialect.
    version_hints: [VersionHint; 2],
    upkeep: OnceLock<Thread>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Replication {
    /// Call this before clients are accepted. `connector` is for `tls-replication`.
    pub fn install(server: &Arc<Server>, connector: Option<Connector>) -> io::Result<Arc<Self>> {
        let replication = Arc::new(Self {
            server: server.clone(),
            connector,
            role: Mutex::new(Role::new(server)),
            feed: Mutex::new(Feed::new(server)),
            version_hints: Default::default(),
            upkeep: OnceLock::new(),
            threads: Mutex::default(),
        });
        let owner = replication.clone();
        let upkeep = replication.spawn("sherd-upkeep", move || owner.keep_up())?;
        replication.upkeep.get_or_init(|| upkeep);
        replication.reconfigure();
        *state(server).running.write() = Some(replication.clone());
        *server.replicas.feeder.write() = Some(replication.clone());
        Ok(replication)
    }

    /// Connects to the configured primary, if any. Call this once the stored data is loaded, and
    /// before clients may change it.
    pub fn begin(self: &Arc<Self>) {
        self.return_to_bookmark();
        self.role.lock().link.iter().for_each(|link| link.start(self));
    }

    /// Lets go of a server whose loops have ended.
    pub fn finish(self: &Arc<Self>) {
        state(&self.server).running.write().take();
        self.server.replicas.feeder.write().take();
        self.stop_recording();
        let (threads, started) = (std::mem::take(&mut *self.threads.lock()), Instant::now());
        for handle in threads {
            handle.thread().unpark();
            while !handle.is_finished() && started.elapsed() < MAX_JOIN_WAIT {
                thread::sleep(Duration::from_millis(1));
            }
            if handle.is_finished() {
                // A thread that panicked has reported it.
                let _ = handle.join();
            }
        }
    }

    /// Starts a thread that [`Replication::finish`] waits for.
    fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<Thread> {
        let (handle, mut all) = (threads::spawn(name, work)?, self.threads.lock());
        let thread = handle.thread().clone();
        all.retain(|earlier| !earlier.is_finished());
        all.push(handle);
        Ok(thread)
    }

    fn wake_upkeep(&self) {
        self.upkeep.get().inspect(|thread| thread.unpark());
    }

    /// Runs a task with every shard held, and returns its result once it has committed, or `None`
    /// if the server stops first. This is for background threads.
    fn commit<T: Send + 'static>(
        self: &Arc<Self>,
        task: impl FnOnce(&Arc<Self>, &mut Ctx) -> T + Send + 'static,
    ) -> Option<T> {
        let ((sender, receiver), this) = (mpsc::sync_channel(1), self.clone());
        let task = move |ctx: &mut Ctx| {
            let result = task(&this, ctx);
            ctx.at_commit(move || drop(sender.send(result)));
        };
        self.server.engine.submit(self.server.all_shards(), Box::new(task));
        self.server.wait_for(&receiver)
    }

    /// Runs `action` at the running request's place in the stream.
    fn at_commit(
        self: &Arc<Self>,
        ctx: &mut Ctx,
        action: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) {
        let this = self.clone();
        ctx.at_commit(move || action(&this));
    }

    /// Follows another primary, or none. Every shard is held.
    pub fn change_primary(self: Arc<Self>, ctx: &mut Ctx, primary: Option<PrimaryAddress>) {
        self.change_role(ctx, primary);
    }

    /// Starts feeding the calling client, which has become a replica. Every shard is held.
    pub fn attach(self: Arc<Self>, ctx: &mut Ctx, request: SyncRequest) {
        if !request.introduction.snapshot_only {
            self.ensure_recording(ctx);
        }
        let client = ctx.client.clone();
        self.at_commit(ctx, move |this| this.admit(client, request));
    }

    /// A replica has applied the stream up to `offset`, and has it on disk up to `synced`.
    pub fn acknowledge(&self, client: &Client, offset: u64, synced: Option<u64>) {
        self.feed.lock().acknowledge(client, offset, synced);
    }

    pub fn forget(&self, client: &Client) {
        self.feed.lock().forget(client);
        self.wake_upkeep();
    }

    /// Replies to `WAIT` or `WAITAOF`, or leaves it waiting.
    pub fn wait(&self, ctx: &mut Ctx, args: Args, goal: Goal, timeout: Timeout) -> Result {
        let waits = self.feed.lock().wait(ctx, args, goal, timeout)?;
        if waits {
            self.wake_upkeep();
        }
        Ok(())
    }

    /// Ends a `WAIT` or `WAITAOF` as its timeout would, and says whether this is one.
    pub fn hasten_wait(&self, waiter: &Arc<Waiter>) -> bool {
        self.feed.lock().hasten_wait(waiter)
    }

    /// The settings have changed.
    pub fn reconfigure(&self) {
        self.feed.lock().reconfigure();
        self.wake_upkeep();
    }

    pub fn role(&self, out: &mut Reply) {
        report::role(self.role.lock().link.as_deref(), &self.feed.lock(), out);
    }

    pub fn info(&self, lines: &mut String) {
        report::info(&self.role.lock(), &self.feed.lock(), lines);
    }
}

impl Feeder for Replication {
    fn bookmark(self: Arc<Self>, ctx: &mut Ctx) -> mpsc::Receiver<Bookmark> {
        self.find_bookmark(ctx)
    }

    fn log_synced(&self) {
        self.feed.lock().end_waits();
    }

    fn await_replicas(&self, timeout: Duration, may_ask: bool) {
        self.drain(timeout, may_ask);
    }
}
