//! What the loops share.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;

use super::batch::Batch;
use super::exchange::{Cargo, Exchange, ShardLoan, Waker};
use super::execute::Executor;
use super::key_loan::{Errand, KeyLoan, Return};
use super::links::Links;
use super::queues::Queues;
use super::sequencer::Sequencer;
use crate::formats::journal::Journal;
use crate::keyspace::{Shard, ShardSet};
use crate::server::Units;
use crate::server::client::Delivery;
use crate::server::{Engine, Server, Task, gate};

/// A shard, with what waits for its keys.
pub(super) struct Station {
    pub shard: Box<Shard>,
    pub queues: Box<Queues>,
}

/// An inbox holds at most one solo batch and one loan for each turn in flight.
pub(super) enum Job {
    Solo(Box<Batch>),
    /// With the shard's part of the keys that the loan wants.
    LendKeys(Arc<KeyLoan>, Range<usize>),
    LendShard(Arc<ShardLoan<Station, Box<Batch>>>),
}

impl Job {
    pub fn may_take_long(&self) -> bool {
        self.needs_whole_shard() || matches!(self, Self::Solo(batch) if batch.may_never_end)
    }

    pub fn needs_whole_shard(&self) -> bool {
        match self {
            Self::Solo(batch) => batch.needs_whole_shards,
            Self::LendKeys(..) => false,
            Self::LendShard(_) => true,
        }
    }
}

pub(super) enum Mail {
    /// A batch of this loop's has run.
    Done(Box<Batch>),
    /// The turn with this flight number has committed, and its replies may leave.
    Released(usize),
    Deliveries(Vec<Delivery>),
    Task(ShardSet, Task),
    FencedTask(Task),
    Units(Arc<dyn Units>),
    /// By this loop, which wants to hear when all that was admitted before has been ordered.
    FenceRaised(usize),
    FenceHeeded,
    /// By this loop. See `origin::roll_call`.
    RollCall(usize),
    RollAnswer,
    Nudge,
}

/// The server's one fence, which is up while this lives. See `origin::holds`.
pub(super) struct Fence(Arc<Server>);

impl Fence {
    /// Fails if it is up already. Its fall nudges every loop.
    pub fn raise(server: &Arc<Server>) -> Option<Self> {
        server.take_gate(gate::FENCED).then(|| Self(server.clone()))
    }
}

impl Drop for Fence {
    fn drop(&mut self) {
        self.0.set_gate(gate::FENCED, false);
    }
}

pub(super) struct Traffic;

impl Cargo for Traffic {
    type Shard = Station;
    type Job = Job;
    type Return = Return;
    type Errand = Errand;
    type Mail = Mail;
}

pub struct Hub {
    pub(super) exchange: Exchange<Traffic>,
    pub(super) links: Links,
    pub(super) sequencer: Sequencer,
    #[cfg(test)]
    pub(super) trace: super::simulation::Trace,
    /// Until when clients are expected to subscribe, on the monotonic clock.
    pub(super) subscribed_until_us: CachePadded<AtomicU64>,
    /// Each shard's `deadline_ms` as it was last put back, for its loop to set a timer by.
    deadlines_ms: Box<[CachePadded<AtomicU64>]>,
    /// The shards that were being saved when they were last put back.
    saving: CachePadded<AtomicU64>,
    is_closed: AtomicBool,
}

impl Hub {
    pub(super) fn new(wakers: Vec<Waker>, databases: usize, journal: Arc<Journal>) -> Self {
        let count = wakers.len();
        let station = |index| Station {
            shard: Box::new(Shard::new(index, databases)),
            queues: Box::default(),
        };
        Self {
            exchange: Exchange::new((0..count).map(station).zip(wakers)),
            links: Links::new(count),
            sequencer: Sequencer::new(journal, count),
            #[cfg(test)]
            trace: Default::default(),
            deadlines_ms: (0..count).map(|_| AtomicU64::new(u64::MAX).into()).collect(),
            subscribed_until_us: CachePadded::default(),
            saving: CachePadded::default(),
            is_closed: AtomicBool::new(false),
        }
    }

    /// Says whether the shard has more to do.
    #[must_use]
    pub(super) fn put_back(&self, station: Station) -> bool {
        let (index, deadline_ms) = (station.shard.index(), station.shard.deadline_ms());
        let published_ms = self.deadline_ms(index);
        if deadline_ms != published_ms {
            self.deadlines_ms[index].store(deadline_ms, SeqCst);
        }
        if station.shard.is_being_saved() != self.saving().contains(index) {
            self.saving.fetch_xor(ShardSet::one(index).0, SeqCst);
        }
        let is_stalled = station.queues.stalled.is_some();
        let more = self.exchange.put_back(index, station, is_stalled);
        if deadline_ms < published_ms {
            self.exchange.wake(index);
        }
        more
    }

    pub(super) fn deadline_ms(&self, shard: usize) -> u64 {
        self.deadlines_ms[shard].load(SeqCst)
    }

    pub(super) fn saving(&self) -> ShardSet {
        ShardSet(self.saving.load(SeqCst))
    }

    /// For a batch all of whose requests have run. The caller must wake the loop that this returns.
    #[must_use]
    pub(super) fn send_home(&self, mut batch: Box<Batch>, executor: &mut Executor) -> usize {
        let origin = batch.origin;
        batch.finish(&mut executor.spare_replies);
        executor.local.stats.messages.add(1);
        self.exchange.mail_quietly(origin, Mail::Done(batch));
        origin
    }

    fn post(&self, to: usize, mail: Mail) {
        self.exchange.mail(to, mail);
        if self.is_closed.load(SeqCst) {
            self.exchange.clear();
        }
    }
}

impl Engine for Hub {
    fn submit(&self, shards: ShardSet, task: Task) {
        self.post(shards.iter().next().unwrap_or(0), Mail::Task(shards, task));
    }

    fn submit_fenced(&self, task: Task) {
        self.post(0, Mail::FencedTask(task));
    }

    fn submit_units(&self, units: Arc<dyn Units>) {
        self.post(0, Mail::Units(units));
    }

    fn deliver(&self, delivery: Delivery) {
        self.exchange.mail(delivery.client.home(), Mail::Deliveries(vec![delivery]));
    }

    fn release_replies(&self) {
        self.sequencer.release_durable(&self.exchange);
    }

    fn nudge(&self) {
        (0..self.deadlines_ms.len()).for_each(|index| self.exchange.mail(index, Mail::Nudge));
    }

    fn close(&self) {
        self.is_closed.store(true, SeqCst);
        self.exchange.clear();
        self.sequencer.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands;
    use crate::config::Settings;
    use crate::engine::assemble;
    use crate::server::clock::SystemClock;

    #[test]
    fn a_task_that_never_ran_does_not_keep_a_closed_server() {
        let wakers = (0..2).map(|_| Box::new(|| ()) as Waker).collect();
        let (server, mut loops) =
            assemble(Settings::default(), commands::names(), wakers, Arc::new(SystemClock));
        let submit = || {
            let held = server.clone();
            server.engine.submit(server.all_shards(), Box::new(move |_| drop(held)));
        };
        // One task gets as far as a loan, one stays in the mail, and one comes too late.
        submit();
        let (origin, runner) = &mut loops[0];
        origin.receive();
        let _ = origin.submit();
        runner.run(ShardSet::NONE, &mut || ());
        submit();
        drop(loops);
        assert_eq!(Arc::strong_count(&server), 3);
        server.engine.close();
        assert_eq!(Arc::strong_count(&server), 1);
        submit();
        assert_eq!(Arc::strong_count(&server), 1);
    }
}
