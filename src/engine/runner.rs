//! Taking shards, running their inboxes, and putting them back.

use std::sync::Arc;

use super::execute::Executor;
use super::hub::{Hub, Job, Mail};
use super::turn::Batch;
use crate::keyspace::{Garbage, Shard, ShardSet};
use crate::server::Server;

/// After this many jobs a loop goes back to its sockets.
const MAX_JOBS_PER_VISIT: usize = 16;

pub struct Runner {
    index: usize,
    hub: Arc<Hub>,
    executor: Executor,
}

impl Runner {
    pub(super) fn new(index: usize, hub: &Arc<Hub>, server: &Arc<Server>) -> Self {
        Self { index, hub: hub.clone(), executor: Executor::new(index, server) }
    }

    /// Runs the loop's own shard, and those of `others` that nobody else is running. See
    /// `Ctx::pump` for `pump`.
    pub fn run(&mut self, others: ShardSet, pump: &mut dyn FnMut()) {
        let others = others.iter().filter(|&shard| shard != self.index).collect::<ShardSet>();
        for shard in [self.index].into_iter().chain(others.iter()) {
            self.visit(shard, MAX_JOBS_PER_VISIT, pump);
        }
    }

    /// Runs up to `max_jobs` from a shard's inbox, and says whether the shard could be taken.
    pub fn visit(&mut self, index: usize, max_jobs: usize, pump: &mut dyn FnMut()) -> bool {
        let Some(mut shard) = self.hub.exchange.take(index) else { return false };
        for _ in 0..max_jobs {
            match self.hub.exchange.next_job(index) {
                None => break,
                Some(Job::Solo(batch)) => {
                    self.executor.db.hold(shard);
                    shard = self.run_batch(batch, index, pump);
                }
                Some(Job::Joint(loan)) => {
                    let Some((shards, batch)) = loan.lend(shard) else { return true };
                    shards.into_iter().for_each(|lent| self.executor.db.hold(lent));
                    shard = self.run_batch(batch, index, pump);
                }
            }
        }
        self.put_back(shard);
        true
    }

    /// Puts back every shard that the batch ran on but `keep`, and sends the batch home.
    fn run_batch(
        &mut self,
        mut batch: Box<Batch>,
        keep: usize,
        pump: &mut dyn FnMut(),
    ) -> Box<Shard> {
        self.executor.run_batch(&mut batch, pump);
        for index in self.executor.db.held().iter().filter(|&index| index != keep) {
            let shard = self.executor.db.release(index);
            self.put_back(shard);
        }
        self.executor.local.stats.messages.add(1);
        self.hub.exchange.mail(batch.origin, Mail::Done(batch));
        self.executor.db.release(keep)
    }

    fn put_back(&self, shard: Box<Shard>) {
        let index = shard.index();
        if self.hub.put_back(shard) {
            self.hub.exchange.wake(index);
        }
    }

    /// Large values that were deleted, for the caller to free away from the loop.
    pub fn take_garbage(&mut self) -> Option<Vec<Garbage>> {
        let garbage = &mut self.executor.db.effects.garbage;
        (!garbage.is_empty()).then(|| std::mem::take(garbage))
    }
}
