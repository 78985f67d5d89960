//! What the loops share.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;

use super::commit::Sequencer;
use super::exchange::{Exchange, Loan, Waker};
use super::links::Links;
use super::turn::Batch;
use crate::formats::journal::Journal;
use crate::keyspace::{Shard, ShardSet};
use crate::server::client::Delivery;
use crate::server::{Engine, Task};

/// An inbox holds at most one solo and one joint job for each turn in flight.
pub(super) enum Job {
    Solo(Box<Batch>),
    Joint(Arc<Loan<Box<Shard>, Box<Batch>>>),
}

pub(super) enum Mail {
    /// A batch of this loop's has run.
    Done(Box<Batch>),
    /// The turn with this flight number has committed, and its replies may leave.
    Released(usize),
    Deliveries(Vec<Delivery>),
    Task(ShardSet, Task),
    Nudge,
}

pub struct Hub {
    pub(super) exchange: Exchange<Box<Shard>, Job, Mail>,
    pub(super) links: Links,
    pub(super) sequencer: Sequencer,
    /// Each shard's `deadline_ms` as it was last put back, for its loop to set a timer by.
    deadlines_ms: Box<[CachePadded<AtomicU64>]>,
    is_closed: AtomicBool,
}

impl Hub {
    pub(super) fn new(wakers: Vec<Waker>, databases: usize, journal: Arc<Journal>) -> Self {
        let count = wakers.len();
        let shards = (0..count).map(|index| Box::new(Shard::new(index, databases)));
        Self {
            exchange: Exchange::new(shards.zip(wakers)),
            links: Links::new(count),
            sequencer: Sequencer::new(journal),
            deadlines_ms: (0..count).map(|_| AtomicU64::new(u64::MAX).into()).collect(),
            is_closed: AtomicBool::new(false),
        }
    }

    /// Says whether the shard has jobs waiting.
    #[must_use]
    pub(super) fn put_back(&self, shard: Box<Shard>) -> bool {
        let (index, deadline_ms) = (shard.index(), shard.deadline_ms());
        let published_ms = self.deadline_ms(index);
        if deadline_ms != published_ms {
            self.deadlines_ms[index].store(deadline_ms, SeqCst);
        }
        let more = self.exchange.put_back(index, shard);
        if deadline_ms < published_ms {
            self.exchange.wake(index);
        }
        more
    }

    pub(super) fn deadline_ms(&self, shard: usize) -> u64 {
        self.deadlines_ms[shard].load(SeqCst)
    }
}

impl Engine for Hub {
    fn submit(&self, shards: ShardSet, task: Task) {
        self.exchange.mail(shards.iter().next().unwrap_or(0), Mail::Task(shards, task));
        if self.is_closed.load(SeqCst) {
            self.exchange.clear();
        }
    }

    fn deliver(&self, delivery: Delivery) {
        self.exchange.mail(delivery.client.home, Mail::Deliveries(vec![delivery]));
    }

    fn release_replies(&self) {
        self.release_durable();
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
    use crate::engine::{Now, assemble};

    #[test]
    fn a_task_that_never_ran_does_not_keep_a_closed_server() {
        let wakers = (0..2).map(|_| Box::new(|| ()) as Waker).collect();
        let (server, mut loops) =
            assemble(Settings::default(), commands::names(), wakers, Now::default());
        let submit = || {
            let held = server.clone();
            server.engine.submit(server.all_shards(), Box::new(move |_| drop(held)));
        };
        // One task gets as far as a loan, one stays in the mail, and one comes too late.
        submit();
        let (origin, runner) = &mut loops[0];
        origin.receive();
        let _ = origin.submit(Now::default());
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
