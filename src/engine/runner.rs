//! Taking shards, running their inboxes, and putting them back.

use std::ops::Range;
use std::sync::Arc;

use super::batch::Batch;
use super::desk::Desk;
use super::exchange::ShardLoan;
use super::execute::Executor;
use super::hub::{Hub, Job, Station};
use super::key_loan::{Arrival, Errand, KeyLoan, Return};
use super::queues::{Granted, Queues};
use crate::keyspace::{Garbage, ShardSet};
use crate::server::Server;

/// After this many jobs of one shard, or this many errands, a loop goes back to its sockets.
const MAX_JOBS_PER_VISIT: usize = 16;
const MAX_ERRANDS_PER_RUN: usize = 8;

/// See `Ctx::pump`.
type Pump<'a> = &'a mut dyn FnMut();

pub struct Runner {
    index: usize,
    hub: Arc<Hub>,
    executor: Executor,
    desk: Desk,
    /// A loan to which this thread has brought keys. Any further ones are offered to all.
    errand: Option<Errand>,
    arrivals: Vec<Arrival>,
    /// The loops that batches have gone back to. Waking one takes as long as many batches do, so it
    /// waits until the shard is free for others to run.
    unwoken: ShardSet,
    /// Errands have been offered, so this loop or another that sleeps is woken with them.
    helper: Option<usize>,
    /// How many cores the loops share, if they are more than that.
    scarce_cores: Option<usize>,
}

impl Runner {
    pub(super) fn new(index: usize, hub: &Arc<Hub>, server: &Arc<Server>) -> Self {
        let (executor, desk) = (Executor::new(index, hub, server), Desk::new(server));
        let (errand, arrivals, unwoken, helper, scarce_cores) = Default::default();
        Self {
            index,
            hub: hub.clone(),
            executor,
            desk,
            errand,
            arrivals,
            unwoken,
            helper,
            scarce_cores,
        }
    }

    /// A loop that is woken for an errand while every core is in use only takes one from another.
    /// Two may always be awake, so that one slow errand holds up no other.
    pub fn set_cores(&mut self, cores: usize) {
        self.scarce_cores =
            Some(cores.max(2)).filter(|&cores| cores < self.executor.server.shard_count);
    }

    /// Runs the loop's own shard, those of `others` that nobody else is running, and what follows.
    pub fn run(&mut self, others: ShardSet, pump: Pump) {
        self.visit(self.index, MAX_JOBS_PER_VISIT, pump);
        let mut shards = ShardSet(others.0 & !ShardSet::one(self.index).0);
        for _ in 0..MAX_ERRANDS_PER_RUN {
            shards.iter().for_each(|shard| self.visit(shard, MAX_JOBS_PER_VISIT, pump));
            let Some(repaid) = self.run_errand(pump) else { return };
            shards = repaid;
        }
        shards.iter().for_each(|shard| self.visit(shard, MAX_JOBS_PER_VISIT, pump));
        // No loop sleeps while an errand is on offer, so at the latest this one comes back to it.
        self.errand.take().into_iter().for_each(|errand| self.hub.exchange.offer(errand));
    }

    /// Runs what is ready of one loan of keys, if there is any. The caller must visit or wake the
    /// shards that this returns.
    pub fn run_errand(&mut self, pump: Pump) -> Option<ShardSet> {
        let errand = self.errand.take().or_else(|| self.hub.exchange.next_errand())?;
        let repaid;
        (repaid, self.errand) = self.desk.run(&self.hub, &mut self.executor, errand, pump);
        Some(repaid)
    }

    /// Whether something is left for [`Runner::run_errand`].
    pub fn has_errand(&self) -> bool {
        self.errand.is_some()
    }

    /// Runs up to `max_jobs` from a shard's inbox, unless somebody else has the shard.
    pub fn visit(&mut self, index: usize, max_jobs: usize, pump: Pump) {
        let Some(Station { shard, mut queues }) = self.hub.exchange.take(index) else { return };
        self.executor.db.hold(shard);
        for _ in 0..max_jobs {
            while !queues.is_clear()
                && let Some(keys) = self.hub.exchange.next_return(index)
            {
                self.take_back(index, keys, &mut queues, pump);
            }
            let job = queues.stalled.take().or_else(|| self.hub.exchange.next_job(index));
            if job.as_ref().is_some_and(Job::may_take_long) {
                self.wake_others();
            }
            match job {
                None => break,
                Some(job) if !queues.is_clear() && job.needs_whole_shard() => {
                    queues.stalled = Some(job);
                    break;
                }
                Some(Job::Solo(batch)) => self.run_solo(batch, &mut queues, pump),
                Some(Job::LendKeys(loan, keys)) => self.lend_keys(index, loan, keys, &mut queues),
                Some(Job::LendShard(loan)) => match self.lend_shard(index, &loan, queues, pump) {
                    Some(own) => queues = own,
                    None => return,
                },
            }
        }
        self.put_back(index, queues);
        self.wake_others();
    }

    fn send_home(&mut self, batch: Box<Batch>) {
        self.unwoken |= ShardSet::one(self.hub.send_home(batch, &mut self.executor));
    }

    fn wake_others(&mut self) {
        std::mem::take(&mut self.unwoken).iter().for_each(|to| _ = self.hub.exchange.wake(to));
        let (exchange, cores) = (&self.hub.exchange, self.scarce_cores);
        let has_room = |_: &usize| cores.is_none_or(|cores| exchange.awake_count() < cores);
        self.helper.take().filter(has_room).into_iter().for_each(|first| exchange.wake_any(first));
    }

    fn put_back(&mut self, index: usize, queues: Box<Queues>) {
        if self.hub.put_back(Station { shard: self.executor.db.release(index), queues }) {
            self.hub.exchange.wake(index);
        }
    }

    fn run_solo(&mut self, mut batch: Box<Batch>, queues: &mut Queues, pump: Pump) {
        if queues.is_clear() {
            self.executor.run_batch(&mut batch, pump);
        } else {
            self.executor.run_batch_but(&mut batch, pump, |at, keys| queues.park(at, keys));
        }
        match batch.is_finished() {
            true => self.send_home(batch),
            false => _ = queues.batches.insert(batch),
        }
    }

    /// Gives the shard's queues back if this thread was the one to run the batch.
    fn lend_shard(
        &mut self,
        index: usize,
        loan: &ShardLoan<Station, Box<Batch>>,
        queues: Box<Queues>,
        pump: Pump,
    ) -> Option<Box<Queues>> {
        let db = &mut self.executor.db;
        let (stations, mut batch) = loan.lend(Station { shard: db.release(index), queues })?;
        let hold = |Station { shard, queues }| {
            let index = shard.index();
            db.hold(shard);
            (index, queues)
        };
        let mut others: Vec<_> = stations.into_iter().map(hold).collect();
        let own = others.pop();
        self.executor.run_batch(&mut batch, pump);
        others.into_iter().for_each(|(index, queues)| self.put_back(index, queues));
        self.send_home(batch);
        own.map(|(_, queues)| queues)
    }

    fn lend_keys(
        &mut self,
        shard: usize,
        loan: Arc<KeyLoan>,
        keys: Range<usize>,
        queues: &mut Queues,
    ) {
        self.executor.report_use(keys.len());
        for step in 0..2 {
            for key in loan.wanted[keys.clone()].iter().map(|wanted| wanted.key) {
                self.executor.db.prefetch(shard, key.db.into(), key.hash, None, step);
            }
        }
        for index in keys.filter(|&index| queues.take_for(&loan, index)) {
            self.lend_key(shard, &loan, index);
        }
        self.deposit(loan, true);
    }

    fn lend_key(&mut self, shard: usize, loan: &KeyLoan, index: usize) {
        let (db, wanted) = (&mut self.executor.db, &loan.wanted[index]);
        let lent = db.lend(wanted.key.db.into(), &wanted.name);
        self.arrivals.push(Arrival { slot: wanted.slot, floor_ms: db.shard(shard).floor_ms, lent });
    }

    fn deposit(&mut self, loan: Arc<KeyLoan>, is_first: bool) {
        let Some(work) = loan.pool.deposit(self.arrivals.drain(..), is_first) else { return };
        match self.errand {
            None => self.errand = Some((loan, work)),
            Some(_) => {
                self.helper = work.batch.as_ref().map(|batch| batch.origin);
                self.hub.exchange.offer((loan, work));
            }
        }
    }

    /// Puts keys back in the table, and goes on with what waited for them.
    fn take_back(&mut self, shard: usize, returned: Return, queues: &mut Queues, pump: Pump) {
        self.executor.report_use(returned.keys.len());
        let db = &mut self.executor.db;
        db.shard_mut(shard).add_tally(returned.tally, returned.floor_ms);
        for (key, lent) in &returned.keys {
            db.prefetch(shard, key.db.into(), key.hash, None, 0);
            lent.prefetch(0);
        }
        for (key, mut lent) in returned.keys {
            db.restore(&mut lent);
            queues.release(key.id());
        }
        while let Some(granted) = queues.next_granted() {
            match granted {
                Granted::Loan(loan, index) => {
                    self.lend_key(shard, &loan, index);
                    self.deposit(loan, false);
                }
                Granted::Request(parked) => {
                    let batch = &mut queues.batches[parked.batch];
                    if batch.may_never_end {
                        self.wake_others();
                    }
                    self.executor.run_parked(batch, parked.position, pump);
                    if batch.is_finished() {
                        self.send_home(queues.batches.remove(parked.batch));
                    }
                    parked.ids.iter().for_each(|&id| queues.release(id));
                }
            }
        }
    }

    /// Large values that were deleted, for the caller to free away from the loop.
    pub fn take_garbage(&mut self) -> Option<Vec<Garbage>> {
        let garbage = &mut self.executor.db.effects.garbage;
        (!garbage.is_empty()).then(|| std::mem::take(garbage))
    }
}
