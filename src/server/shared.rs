//! The state that all threads share.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};

use super::client::{Client, Delivery, Message, state};
use super::clock::Clock;
use super::context::Ctx;
use super::denials::Denials;
use super::monitor::Monitors;
use super::pause::Pause;
use super::replicas::Replicas;
use super::stats::LoopStats;
use super::subscriptions::Registry;
use super::table::{Names, Spec};
use super::tracking::Tracking;
use super::watch::Watch;
use super::{Error, memory, scripts, slots};
use crate::access;
use crate::base::os::mpsc;
use crate::base::system;
use crate::config::Settings;
use crate::formats::journal::Journal;
use crate::keyspace::{Layout, ShardSet};
use crate::resp::Argv;

/// Work of the server's own. It takes its place in the order like a command, and its reply is
/// dropped.
pub type Task = Box<dyn FnOnce(&mut Ctx) + Send>;

/// Work of the server's own that is routed by key, and takes one place in the order. A unit is what
/// runs as one: a command or a transaction.
#[allow(clippy::len_without_is_empty, reason = "nobody asks that")]
pub trait Units: Send + Sync {
    fn len(&self) -> usize;

    /// Shows a unit's commands, each with its database. A unit that shows none gets every shard.
    fn commands(&self, unit: usize, visit: &mut dyn FnMut(usize, &'static Spec, Argv));

    /// Runs a unit as a task, with its commands' keys held. Others may be running meanwhile.
    fn run(&self, unit: usize, ctx: &mut Ctx);

    /// Called once all have run, at the commit, and in the order of submission.
    fn committed(&self);
}

/// What commands and background threads ask of the event loops.
pub trait Engine: Send + Sync {
    /// Runs `task` with `shards` held. Tasks for the same set of shards run in the order given.
    fn submit(&self, shards: ShardSet, task: Task);

    /// Runs `task` with every shard held, after all that has been admitted and before any more is.
    fn submit_fenced(&self, task: Task);

    /// Orders them all at once, after those that were submitted before.
    fn submit_units(&self, units: Arc<dyn Units>);

    /// Sends at once. A command uses [`Ctx::deliver`] instead, which keeps to the order.
    fn deliver(&self, delivery: Delivery);

    /// Lets out the replies that waited for [`Journal::set_durable`].
    fn release_replies(&self);

    /// Has every loop look again at the settings, the gates and whether to stop.
    fn nudge(&self);

    /// Drops the data and all unfinished work, and any task that comes later. A task may hold the
    /// server, which would then never be freed. The loops must have ended.
    fn close(&self);
}

/// Conditions under which commands are refused, held or shown to monitors.
pub mod gate {
    pub const LOADING: u32 = 1 << 0;
    /// A script has run too long. `Server::busy_error` has the reply.
    pub const BUSY: u32 = 1 << 1;
    pub const PAUSE_WRITES: u32 = 1 << 2;
    pub const PAUSE_ALL: u32 = 1 << 3;
    pub const PAUSED: u32 = PAUSE_WRITES | PAUSE_ALL;
    /// Persistence is failing. `Server::disk_error` has the reply.
    pub const DISK_FAILED: u32 = 1 << 4;
    pub const TOO_FEW_REPLICAS: u32 = 1 << 5;
    /// This is a replica, and its link to the primary is down.
    pub const PRIMARY_DOWN: u32 = 1 << 6;
    pub const MONITORED: u32 = 1 << 8;
    /// A `FENCED` request is on its way, and no other is admitted until it has run.
    pub const FENCED: u32 = 1 << 9;
    /// Some client tracks keys, and some does so by their prefixes.
    pub const TRACKED: u32 = 1 << 10;
    pub const BROADCAST: u32 = 1 << 11;
    /// `HOTKEYS` is counting.
    pub const SURVEYED: u32 = 1 << 12;
    /// Those that keep nobody out.
    pub const OBSERVED: u32 = MONITORED | TRACKED | BROADCAST | SURVEYED;
}

const MAX_SERVICES: usize = 8;

pub struct Server {
    pub shard_count: usize,
    pub layout: Layout,
    pub started_ms: u64,
    /// The memory in use when it was put together.
    pub startup_bytes: usize,
    pub clock: Arc<dyn Clock>,
    pub names: Names,
    pub engine: Arc<dyn Engine>,
    pub journal: Arc<Journal>,
    /// By loop.
    pub stats: Box<[Arc<LoopStats>]>,
    pub clients: Mutex<BTreeMap<u64, Arc<Client>>>,
    pub blocked_clients: AtomicUsize,
    pub busy_error: Mutex<Error>,
    pub disk_error: Mutex<Error>,
    pub(super) pause: Pause,
    /// It runs inside another program, whose process it must leave alone.
    pub is_embedded: AtomicBool,
    /// How many `SHUTDOWN NOSAVE` commands wait for replicas or for the log.
    pub unsaved_stops: AtomicU64,
    /// Tells this run of the server from every other.
    pub run_id: String,
    pub acl: access::State,
    pub denials: Mutex<Denials>,
    pub monitors: RwLock<Monitors>,
    pub watch: Watch,
    pub subscriptions: RwLock<Registry>,
    pub(super) memory: memory::State,
    pub tracking: Tracking,
    pub replicas: Replicas,
    pub scripts: scripts::State,
    pub(super) slots: slots::State,
    services: [OnceLock<Box<dyn Any + Send + Sync>>; MAX_SERVICES],
    settings: Mutex<Arc<Settings>>,
    settings_version: AtomicU64,
    gates: AtomicU32,
    last_client_id: AtomicU64,
    stopping: AtomicBool,
}

impl Server {
    pub fn new(
        settings: Settings,
        names: Names,
        shard_count: usize,
        (engine, journal): (Arc<dyn Engine>, Arc<Journal>),
        clock: Arc<dyn Clock>,
    ) -> Self {
        Self {
            shard_count,
            layout: Layout::new(shard_count, &settings),
            started_ms: clock.now().unix_ms,
            clock,
            names,
            engine,
            journal,
            stats: (0..shard_count).map(|_| Arc::new(LoopStats::new())).collect(),
            clients: Mutex::default(),
            blocked_clients: AtomicUsize::new(0),
            busy_error: Mutex::new(Error::new("BUSY")),
            disk_error: Mutex::new(Error::new("MISCONF")),
            pause: Pause::default(),
            is_embedded: AtomicBool::new(false),
            unsaved_stops: AtomicU64::new(0),
            run_id: system::new_run_id(),
            acl: access::State::default(),
            denials: Mutex::default(),
            monitors: RwLock::default(),
            watch: Watch::default(),
            subscriptions: RwLock::default(),
            memory: memory::State::default(),
            tracking: Tracking::default(),
            replicas: Replicas::default(),
            scripts: scripts::State::default(),
            slots: slots::State::default(),
            services: Default::default(),
            settings: Mutex::new(Arc::new(settings)),
            settings_version: AtomicU64::new(1),
            gates: AtomicU32::new(0),
            last_client_id: AtomicU64::new(0),
            stopping: AtomicBool::new(false),
            startup_bytes: crate::base::memory::used_bytes(),
        }
    }

    /// The state that a layer above keeps for this server, which is made on first use. Finding it
    /// takes a short search, so it is not for the path of every command.
    pub fn service<T: Any + Default + Send + Sync>(&self) -> &T {
        let mut states =
            self.services.iter().map(|slot| slot.get_or_init(|| Box::new(T::default())));
        states.find_map(|state| state.downcast_ref()).expect("there is a slot for each service")
    }

    /// For background threads. A command has `ctx.db.settings()`.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.lock().clone()
    }

    #[inline]
    pub fn settings_version(&self) -> u64 {
        self.settings_version.load(Acquire)
    }

    /// Once the loops run, use [`Ctx::replace_settings`].
    pub fn store_settings(&self, settings: Arc<Settings>) {
        *self.settings.lock() = settings;
        self.outdate_settings();
        self.engine.nudge();
    }

    /// Has each thread fetch the settings and the slot map again, before it runs anything.
    pub(super) fn outdate_settings(&self) {
        self.settings_version.fetch_add(1, Release);
    }

    #[inline]
    pub fn gates(&self) -> u32 {
        self.gates.load(Acquire)
    }

    #[inline]
    pub fn is_script_busy(&self) -> bool {
        self.gates() & gate::BUSY != 0
    }

    pub fn busy_error(&self) -> Error {
        self.busy_error.lock().clone()
    }

    pub fn set_gate(&self, bits: u32, on: bool) {
        let old = match on {
            true => self.gates.fetch_or(bits, Release),
            false => self.gates.fetch_and(!bits, Release),
        };
        if old & bits != if on { bits } else { 0 } {
            self.engine.nudge();
        }
    }

    /// Sets a gate that only one may have set at a time, and says whether it was clear.
    pub fn take_gate(&self, bit: u32) -> bool {
        self.gates.fetch_or(bit, AcqRel) & bit == 0
    }

    pub fn last_client_id(&self) -> u64 {
        self.last_client_id.load(Relaxed)
    }

    pub fn next_client_id(&self) -> u64 {
        self.last_client_id.fetch_add(1, Relaxed) + 1
    }

    /// Closes a connection without writing anything more to it.
    pub fn kill(&self, client: &Arc<Client>) {
        client.set(state::CLOSED, true);
        self.clients.lock().remove(&client.id);
        self.engine.deliver(Delivery { client: client.clone(), message: Message::Close });
    }

    pub fn all_shards(&self) -> ShardSet {
        ShardSet::all(self.shard_count)
    }

    /// Runs a task and waits for its result, which is `None` if the server stops first. This is for
    /// background threads: on a loop it would deadlock.
    pub fn ask<T: Send + 'static>(
        &self,
        shards: ShardSet,
        task: impl FnOnce(&mut Ctx) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = mpsc::sync_channel(1);
        self.engine.submit(shards, Box::new(move |ctx| drop(sender.send(task(ctx)))));
        self.wait_for(&receiver)
    }

    /// The next message, or `None` if the server stops first.
    pub fn wait_for<T>(&self, receiver: &mpsc::Receiver<T>) -> Option<T> {
        loop {
            match receiver.recv_timeout(std::time::Duration::from_millis(50)) {
                Err(mpsc::RecvTimeoutError::Timeout) if !self.is_stopping() => {}
                result => return result.ok(),
            }
        }
    }

    /// Ends the loops. Background threads notice through [`Server::is_stopping`].
    pub fn stop(&self) {
        self.journal.seal();
        self.stopping.store(true, Release);
        self.engine.nudge();
    }

    /// For a busy script: what a `SHUTDOWN NOSAVE` waits for cannot happen while the script runs.
    pub fn hasten_unsaved_stop(&self) {
        if self.unsaved_stops.load(Relaxed) > 0 {
            self.stop();
        }
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Acquire)
    }
}
