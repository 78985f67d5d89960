//! One loop's connections, and their requests from parsing to reply.
//!
//! A connection has at most one run of requests in flight, and is not read from meanwhile. That
//! keeps its replies in order, and bounds the inboxes.

mod busy;
mod connection;
mod dispatch;
mod flight;
mod intake;
mod lookahead;
mod replies;
mod timers;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use slab::Slab;

use self::connection::Connection;
use self::flight::Flight;
use super::Now;
use super::draft::{Draft, Needs};
use super::execute::{Executor, perform};
use super::hub::{Hub, Mail};
use super::links::Leases;
use super::output::SpareChunks;
use super::turn::{Batches, LOCAL, Request, Run, Turn};
use crate::config::Settings;
use crate::keyspace::ShardSet;
use crate::server::client::Client;
use crate::server::context::Ctx;
use crate::server::stats::LoopStats;
use crate::server::table::Spec;
use crate::server::{Server, Task, memory};

pub use self::connection::Next;

/// A turn is sent once it has this many requests for each shard. That is enough to hide the cost
/// of a message, and little enough to stay in the cache.
const TURN_REQUESTS_PER_SHARD: usize = 128;
const TURN_INPUT_BYTES: usize = 256 * 1024;
/// With this many turns in flight, a loop reads no more.
const MAX_FLIGHTS: usize = 64;

pub struct Origin {
    index: usize,
    hub: Arc<Hub>,
    now: Now,
    /// Runs what needs no shard.
    executor: Executor,
    /// The client that tasks run as.
    internal: Arc<Client>,
    connections: Slab<Connection>,
    /// Connections that the caller should look at: see [`Origin::next_step`].
    attention: VecDeque<usize>,
    draft: Draft,
    flights: Slab<Flight>,
    /// Flights that needed no shard.
    landed: Vec<usize>,
    spare_turns: Vec<(Turn, Box<Batches>)>,
    spare_chunks: SpareChunks,
    leases: Leases,
    /// When each blocked connection times out.
    timeouts: BTreeSet<(u64, usize)>,
    paused: Vec<usize>,
    /// Active expiry's next step is no earlier than this. The step itself sets it.
    sweep_after_ms: Arc<AtomicU64>,
    /// When connections are next checked for being idle or over their soft limit.
    review_at_us: Option<u64>,
    /// When the spare buffers are let go, unless another turn comes first.
    trim_at_us: Option<u64>,
    /// The last command's name as it was spelled, and its row.
    last_name: (Vec<u8>, Option<&'static Spec>),
}

impl Origin {
    pub(super) fn new(index: usize, hub: &Arc<Hub>, server: &Arc<Server>, now: Now) -> Self {
        Self {
            index,
            hub: hub.clone(),
            now,
            executor: Executor::new(index, server),
            internal: Client::internal(0),
            connections: Slab::new(),
            attention: VecDeque::new(),
            draft: Draft::new(index, server.shard_count),
            flights: Slab::new(),
            landed: Vec::new(),
            spare_turns: Vec::new(),
            spare_chunks: SpareChunks::default(),
            leases: Leases::default(),
            timeouts: BTreeSet::new(),
            paused: Vec::new(),
            sweep_after_ms: Arc::default(),
            review_at_us: None,
            trim_at_us: None,
            last_name: (Vec::new(), None),
        }
    }

    pub fn server(&self) -> &Arc<Server> {
        &self.executor.server
    }

    pub fn settings(&self) -> &Settings {
        self.executor.db.settings()
    }

    pub fn stats(&self) -> &LoopStats {
        &self.executor.local.stats
    }

    /// Whether there is anything to submit.
    pub fn has_turn(&self) -> bool {
        !self.draft.turn.runs.is_empty()
    }

    /// Whether the turn should be submitted before another connection is served. A connection that
    /// was just served and still has requests to run was left out of it, and should open the next.
    pub fn is_turn_full(&self) -> bool {
        self.draft.sealed
            || self.draft.filled >= TURN_INPUT_BYTES
            || self.draft.turn.requests.len() >= TURN_REQUESTS_PER_SHARD * self.server().shard_count
    }

    /// Whether connections may be served. A busy script holds every flight up, but its refusals
    /// and `SCRIPT KILL` need no shard.
    pub fn has_room(&self) -> bool {
        self.flights.len() < MAX_FLIGHTS || self.server().is_script_busy()
    }

    /// Says whether the loop may sleep until [`Origin::next_timer_us`], which must be asked
    /// afterwards. Either way, follow with [`Origin::awake`].
    pub fn prepare_to_sleep(&self) -> bool {
        !self.has_turn()
            && self.landed.is_empty()
            && self.attention.is_empty()
            && self.hub.exchange.prepare_to_sleep(self.index)
    }

    pub fn awake(&self) {
        self.hub.exchange.awake(self.index);
    }

    /// Handles all that other loops have sent, and everything that has finished.
    pub fn receive(&mut self) {
        while self.receive_one() {}
    }

    /// Says whether there was anything to handle. A flight that needed no shard lands last, so
    /// that its replies follow any message that was published before it was read.
    pub fn receive_one(&mut self) -> bool {
        match self.hub.exchange.next_mail(self.index) {
            Some(Mail::Done(batch)) => self.batch_done(batch),
            Some(Mail::Released(flight)) => self.retire(flight),
            Some(Mail::Deliveries(deliveries)) => {
                deliveries.into_iter().for_each(|delivery| self.deliver(delivery));
            }
            Some(Mail::Task(shards, task)) => {
                if shards == self.server().all_shards() {
                    self.hold_order();
                }
                self.add_task(shards, task);
            }
            Some(Mail::Nudge) => self.reconsider(),
            None => match self.landed.pop() {
                Some(flight) => self.commit(flight),
                None => return false,
            },
        }
        true
    }

    fn hold_order(&mut self) {
        self.draft.hold.get_or_insert_with(|| self.executor.server.journal.hold_order());
    }

    /// Starts a run, and with the first one the turn.
    fn begin_run(&mut self, run: Run) {
        if self.draft.turn.runs.is_empty() {
            self.draft.links_version = self.hub.links.version();
            self.executor.refresh(self.now.unix_ms);
            if memory::needs_eviction(self.settings()) && !self.server().is_script_busy() {
                self.draft.turn.runs.push(Run::new(self.internal.clone()));
                self.route_task(self.server().all_shards(), Box::new(memory::evict));
            }
        }
        let first = self.draft.turn.requests.len();
        self.draft.turn.runs.push(Run { requests: first..first, ..run });
    }

    /// Adds a task to the turn, between connections' runs.
    fn add_task(&mut self, shards: ShardSet, task: Task) {
        self.begin_run(Run::new(self.internal.clone()));
        self.route_task(shards, task);
    }

    fn route_task(&mut self, shards: ShardSet, task: Task) {
        let request = self.draft.task_request(task);
        if shards.is_empty() {
            self.run_here(request, perform);
        } else {
            self.draft.route(
                request,
                &Needs { whole: shards, ..Needs::default() },
                &self.hub.links,
            );
        }
    }

    /// Runs a request that needs no shard.
    fn run_here(&mut self, request: Request, body: impl FnOnce(&mut Ctx, &Turn, &Request)) {
        let index = self.draft.push(request, LOCAL);
        let (turn, batch) = (&self.draft.turn, self.draft.batches.get_mut(LOCAL));
        self.executor.local.restart_clock();
        let body = |ctx: &mut Ctx| body(ctx, turn, &turn.requests[index as usize]);
        self.executor.with_context(turn, index, batch, &mut || (), body);
    }
}
