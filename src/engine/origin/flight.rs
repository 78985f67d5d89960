//! A turn from being ordered to being committed.

use std::sync::Arc;

use super::Origin;
use super::timers::IDLE_BEFORE_TRIM_US;
use crate::engine::Now;
use crate::engine::commit::Commit;
use crate::engine::exchange::Loan;
use crate::engine::hub::Job;
use crate::engine::turn::{Batch, Batches, JOINT, LOCAL, Turn};
use crate::formats::journal::Hold;
use crate::keyspace::ShardSet;
use crate::server::context::Outcome;

/// A batch this small costs less to run than to hand over, so its origin runs it if it can.
const MAX_REQUESTS_ALWAYS_BORROWED: usize = 16;
/// Up to this size, running a batch costs less than waking its shard's loop.
const MAX_REQUESTS_BORROWED_FROM_SLEEPER: usize = 256;
const MAX_SPARE_TURNS: usize = 4;

pub(super) struct Flight {
    pub turn: Arc<Turn>,
    pub batches: Box<Batches>,
    /// The shards whose own batches are still out, and those of the joint batch if it is.
    solo: ShardSet,
    joint: ShardSet,
    /// Its place in the order of commits, if that is being kept.
    number: Option<u64>,
    /// What it leaves for this loop's connections, by request.
    pub outcomes: Vec<(u32, Outcome)>,
    /// Its clients have been answered early, because a script is busy.
    pub withdrawn: bool,
    _hold: Option<Hold>,
}

impl Flight {
    pub fn awaited(&self) -> ShardSet {
        self.solo | self.joint
    }

    /// It awaits a shard, or else needs none and awaits only its place among the commits.
    pub fn may_wait_for_script(&self) -> bool {
        !self.awaited().is_empty() || self.number.is_some() && self.batches.used() == [LOCAL]
    }
}

impl Origin {
    /// Gives the turn its place in the order. `now` must be read after its requests were received.
    /// Returns the shards that the caller must pass to `Runner::run`.
    #[must_use]
    pub fn submit(&mut self, now: Now) -> ShardSet {
        self.set_time(now);
        if self.draft.turn.runs.is_empty() {
            return ShardSet::NONE;
        }
        let (hub, mut shards) = (&*self.hub, self.draft.shards());
        let mut locks = hub.exchange.lock(shards.iter());
        if !shards.is_empty() && hub.links.version() != self.draft.links_version {
            drop(locks);
            self.draft.escalate();
            shards = self.draft.shards();
            locks = hub.exchange.lock(shards.iter());
        }
        self.draft.turn.now_ms = locks.stamp(now.unix_ms);
        // Turns that need no shard would pile up behind a busy script, so they pass it.
        let is_in_sequence = !shards.is_empty()
            || self.draft.batches.iter().any(|batch| !batch.outcomes.is_empty())
                && !self.server().is_script_busy();
        let number = if is_in_sequence { hub.sequencer.take_number() } else { None };

        let (id, joint) = (self.flights.vacant_key(), self.draft.joint_shards());
        let (spare_turn, spare_batches) = self.spare_turns.pop().unwrap_or_default();
        let (turn, mut batches) = self.draft.finish(spare_turn, spare_batches);
        let turn = Arc::new(turn);
        let mut take = |lane| {
            let mut batch = batches.take(lane)?;
            (batch.turn, batch.origin, batch.flight) = (Some(turn.clone()), self.index, id);
            batch.report_use();
            Some(batch)
        };
        let (mut solo, mut small, mut large) = (ShardSet::NONE, joint, ShardSet::NONE);
        for (shard, batch) in shards.iter().filter_map(|shard| Some((shard, take(shard)?))) {
            solo |= ShardSet::one(shard);
            match batch.requests.len() {
                ..=MAX_REQUESTS_ALWAYS_BORROWED => small |= ShardSet::one(shard),
                count if count > MAX_REQUESTS_BORROWED_FROM_SLEEPER => {
                    large |= ShardSet::one(shard)
                }
                _ => {}
            }
            hub.exchange.send(&locks, shard, Job::Solo(batch));
        }
        if let Some(batch) = take(JOINT) {
            let loan = Arc::new(Loan::new(joint.len(), batch));
            joint
                .iter()
                .for_each(|shard| hub.exchange.send(&locks, shard, Job::Joint(loan.clone())));
        }
        drop(locks);

        self.stats().locks.add(shards.len() as u64);
        self.stats().messages.add((solo.len() + joint.len()) as u64);
        let (outcomes, _hold) = (Vec::new(), self.draft.hold.take());
        self.flights.insert(Flight {
            turn,
            batches,
            solo,
            joint,
            number,
            outcomes,
            withdrawn: false,
            _hold,
        });
        self.landed.extend(shards.is_empty().then_some(id));
        self.withdraw_flights();
        self.choose_runners(shards, small, large)
    }

    /// Leaves each shard to its own loop, unless running it here is cheaper.
    fn choose_runners(&self, shards: ShardSet, small: ShardSet, large: ShardSet) -> ShardSet {
        let exchange = &self.hub.exchange;
        large.iter().for_each(|shard| exchange.wake(shard));
        let borrowed = |&shard: &usize| small.contains(shard) || exchange.is_sleeping(shard);
        shards.iter().filter(|&shard| !large.contains(shard)).filter(borrowed).collect()
    }

    /// The shards that have yet to answer. A loop with nothing else to do may run them itself.
    pub fn awaited(&self) -> ShardSet {
        self.flights.iter().fold(ShardSet::NONE, |shards, (_, flight)| shards | flight.awaited())
    }

    pub(super) fn batch_done(&mut self, batch: Box<Batch>) {
        batch.report_use();
        let id = batch.flight;
        let flight = &mut self.flights[id];
        match batch.lane {
            JOINT => flight.joint = ShardSet::NONE,
            shard => flight.solo.0 &= !(1 << shard),
        }
        debug_assert_ne!(batch.lane, LOCAL);
        flight.batches.put(batch);
        if flight.awaited().is_empty() {
            self.commit(id);
        }
    }

    /// Lets out what a turn that has run leaves behind, its replies last.
    pub(super) fn commit(&mut self, id: usize) {
        let Flight { turn, batches, outcomes, number, .. } = &mut self.flights[id];
        let is_plain =
            batches.iter().all(|batch| batch.outcomes.is_empty() && batch.logged.is_empty());
        let commit = (!is_plain).then(|| Commit::gather(turn, batches, self.index, outcomes));
        match *number {
            Some(number) => {
                self.hub.commit_in_order(number, commit.unwrap_or_default(), (self.index, id));
            }
            None => {
                commit.into_iter().for_each(|commit| self.hub.commit_now(commit));
                self.retire(id);
            }
        }
    }

    pub(super) fn retire(&mut self, id: usize) {
        let mut flight = self.flights.remove(id);
        self.answer(&mut flight);
        self.trim_at_us = Some(self.now.monotonic_us + IDLE_BEFORE_TRIM_US);
        let Flight { turn, mut batches, .. } = flight;
        batches.retain(&mut self.draft.spares, |_| false);
        self.draft.spares.truncate(MAX_SPARE_TURNS * (self.executor.server.shard_count + 2));
        if let Some(mut turn) = Arc::into_inner(turn)
            && self.spare_turns.len() < MAX_SPARE_TURNS
        {
            turn.recycle();
            self.spare_turns.push((turn, batches));
        }
    }
}
