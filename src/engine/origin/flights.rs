//! A loop's turns, from being ordered to being committed.

use std::sync::Arc;

use foldhash::HashMap;
use slab::Slab;

use super::ordering::{Place, take_place};
use super::site::Site;
use crate::engine::batch::{Batch, Batches, JOINT, LOCAL, Lane};
use crate::engine::commit::Commit;
use crate::engine::draft::Draft;
use crate::engine::exchange::ShardLoan;
use crate::engine::hub::{Fence, Job};
use crate::engine::key_loan::Plan;
use crate::engine::turn::Turn;
use crate::formats::journal::Hold;
use crate::keyspace::ShardSet;
use crate::server::context::Outcome;

/// With this many turns in flight, a loop reads no more.
const MAX_FLIGHTS: usize = 64;
/// A batch this small costs less to run than to hand over, so its origin runs it if it can.
const MAX_REQUESTS_ALWAYS_BORROWED: usize = 16;
/// Up to this size, running a batch costs less than waking its shard's loop.
const MAX_REQUESTS_BORROWED_FROM_SLEEPER: usize = 256;

pub struct Flight {
    pub turn: Arc<Turn>,
    pub batches: Box<Batches>,
    /// What it leaves for this loop's connections, by request.
    pub outcomes: Vec<(u32, Outcome)>,
    /// The runs that have been answered early, because a script is busy.
    pub answered_runs: Vec<usize>,
    /// The shards whose own batches are still out, and those of the joint batch if it is.
    solo: ShardSet,
    joint: ShardSet,
    /// Its number in the sequencer, if it has entered that.
    number: Option<u64>,
    fence: Option<Fence>,
    _hold: Option<Hold>,
}

impl Flight {
    pub fn awaited(&self) -> ShardSet {
        self.solo | self.joint
    }

    pub fn awaits(&self, lane: Lane) -> bool {
        match lane {
            LOCAL => false,
            JOINT => !self.joint.is_empty(),
            shard => self.solo.contains(shard),
        }
    }

    pub fn is_in_sequence(&self) -> bool {
        self.number.is_some()
    }
}

#[derive(Default)]
pub struct Flights {
    all: Slab<Flight>,
    /// Those that needed no shard.
    landed: Vec<usize>,
    /// For planning loans of keys.
    scratch: HashMap<u64, u32>,
}

impl Flights {
    pub fn has_room(&self) -> bool {
        self.all.len() < MAX_FLIGHTS
    }

    pub fn has_landed(&self) -> bool {
        !self.landed.is_empty()
    }

    pub fn awaited(&self) -> ShardSet {
        self.all.iter().fold(ShardSet::NONE, |shards, (_, flight)| shards | flight.awaited())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Flight> {
        self.all.iter_mut().map(|(_, flight)| flight)
    }

    /// Gives the turn its place in the order. Returns the shards that this loop should run.
    pub fn launch(&mut self, site: &Site, draft: &mut Draft) -> ShardSet {
        let (hub, id) = (&*site.hub, self.all.vacant_key());
        let mut plan = self.plan_loan(site, draft);
        let Place { solo_tickets, joint_tickets, number } = take_place(site, draft, &mut plan);
        let (solo, joint) = (draft.solo_shards(), draft.joint_shards());
        let (turn, mut batches) = draft.finish();
        let (turn, shards) = (Arc::new(turn), solo | joint);
        let mut take = |lane| {
            let mut batch = batches.take(lane).expect("the lane is in use");
            (batch.turn, batch.origin, batch.flight) = (Some(turn.clone()), site.index, id);
            batch.report_use();
            batch
        };
        let (mut small, mut large) = (joint, ShardSet::NONE);
        for ticket in solo_tickets {
            let batch = take(ticket.shard);
            if batch.requests.len() <= MAX_REQUESTS_ALWAYS_BORROWED {
                small |= ShardSet::one(ticket.shard);
            } else if batch.requests.len() > MAX_REQUESTS_BORROWED_FROM_SLEEPER {
                large |= ShardSet::one(ticket.shard);
            }
            hub.exchange.send(ticket, Job::Solo(batch));
        }
        if let Some(plan) = plan {
            let loan = plan.into_loan(take(JOINT), joint.len());
            for ticket in joint_tickets {
                let keys = loan.part_of(ticket.shard);
                hub.exchange.send(ticket, Job::LendKeys(loan.clone(), keys));
            }
        } else if !joint.is_empty() {
            let loan = Arc::new(ShardLoan::new(joint.len(), take(JOINT)));
            for ticket in joint_tickets {
                hub.exchange.send(ticket, Job::LendShard(loan.clone()));
            }
        }

        site.stats().inboxes.add(shards.len() as u64);
        site.stats().messages.add((solo.len() + joint.len()) as u64);
        self.all.insert(Flight {
            turn,
            batches,
            outcomes: Vec::new(),
            answered_runs: Vec::new(),
            solo,
            joint,
            number,
            fence: draft.fence.take(),
            _hold: draft.hold.take(),
        });
        self.landed.extend(shards.is_empty().then_some(id));

        // Each shard is left to its own loop, unless running it here is cheaper.
        large.iter().for_each(|shard| _ = hub.exchange.wake(shard));
        let is_borrowed = |&shard: &usize| small.contains(shard) || hub.exchange.is_sleeping(shard);
        shards.iter().filter(|&shard| !large.contains(shard)).filter(is_borrowed).collect()
    }

    /// Without a plan, the joint batch borrows whole shards. A shard that is being saved would have
    /// to finish saving a large value before it could lend it.
    fn plan_loan(&mut self, site: &Site, draft: &Draft) -> Option<Plan> {
        let joint = draft.joint_shards();
        if joint.is_empty() || site.hub.saving().0 & joint.0 != 0 {
            return None;
        }
        let batch = Some(draft.batches.get(JOINT)).filter(|batch| !batch.needs_whole_shards)?;
        Plan::new(&draft.turn, batch, site.server().layout, &mut self.scratch)
    }

    /// Returns the batch's flight if that can now be answered.
    pub fn take_back(&mut self, site: &Site, batch: Box<Batch>) -> Option<usize> {
        batch.report_use();
        debug_assert_ne!(batch.lane, LOCAL);
        if batch.lane != site.index {
            batch.prefetch_replies();
        }
        let (id, lane) = (batch.flight, batch.lane);
        let flight = &mut self.all[id];
        flight.batches.put(batch);
        match lane {
            JOINT => flight.joint = ShardSet::NONE,
            shard => flight.solo.0 &= !(1 << shard),
        }
        if flight.awaited().is_empty() { self.commit(site, id) } else { None }
    }

    /// Commits a flight that needed no shard, and returns it if it can now be answered.
    pub fn commit_landed(&mut self, site: &Site) -> Option<usize> {
        self.landed.pop().and_then(|id| self.commit(site, id))
    }

    /// Lets out what a turn that has run leaves behind. One in the sequencer comes back by mail.
    fn commit(&mut self, site: &Site, id: usize) -> Option<usize> {
        let (hub, Flight { turn, batches, outcomes, number, fence, .. }) =
            (&site.hub, &mut self.all[id]);
        *fence = None;
        let is_plain =
            batches.iter().all(|batch| batch.outcomes.is_empty() && batch.logged.is_empty());
        let commit = (!is_plain).then(|| Commit::gather(turn, batches, site.index, outcomes));
        if let Some(number) = *number {
            let commit = commit.unwrap_or_default().releasing(site.index, id);
            hub.sequencer.commit(number, commit, &hub.exchange);
            return None;
        }
        commit.into_iter().for_each(|commit| hub.sequencer.commit_now(commit, &hub.exchange));
        Some(id)
    }

    pub fn remove(&mut self, id: usize) -> Flight {
        self.all.remove(id)
    }
}
