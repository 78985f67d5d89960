//! What the loops share.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_utils::CachePadded;

use super::commit::Sequencer;
use super::exchange::{Exchange, Loan, Waker};
use super::links::Links;
use super::turn::Batch;
use crate::commands::client::Delivery;
use crate::commands::server::{Engine, Task};
use crate::keyspace::{Shard, ShardSet};
use crate::persist::journal::Journal;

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
}
