//! Running requests on borrowed keys. A thread puts each request's keys into an otherwise empty
//! shard of its own, so a handler cannot tell that they are on loan.

use super::execute::Executor;
use super::hub::Hub;
use super::key_loan::{Arrival, Errand, Return, Work};
use super::needs::Key;
use crate::base::clock;
use crate::base::probe::{self, Touch};
use crate::keyspace::{Lent, Shard, ShardSet};
use crate::server::Server;

/// Keys that have been used go back after this long, although more requests are ready.
const MAX_KEEP_US: u64 = 250;

pub struct Desk {
    /// `None` while it is held.
    shard: Option<Box<Shard>>,
    /// By shard, the keys that are to go back, and the shards that have any.
    returns: Vec<Vec<(Key, Lent)>>,
    owed: ShardSet,
    max_keep_ticks: u64,
}

impl Desk {
    pub fn new(server: &Server) -> Self {
        Self {
            shard: None,
            returns: (0..server.shard_count).map(|_| Vec::new()).collect(),
            owed: ShardSet::NONE,
            max_keep_ticks: (MAX_KEEP_US as f64 * clock::ticks_per_us()) as u64,
        }
    }

    /// Runs the requests whose keys have come, for a while. The caller must visit or wake the shards
    /// that this returns, to which keys have gone back, and then go on with the errand if it is left.
    pub fn run(
        &mut self,
        hub: &Hub,
        executor: &mut Executor,
        (loan, mut work): Errand,
        pump: &mut dyn FnMut(),
    ) -> (ShardSet, Option<Errand>) {
        let databases = executor.db.settings().databases;
        executor.db.hold(self.shard.take().unwrap_or_else(|| Box::new(Shard::desk(databases))));
        let mut repaid = ShardSet::NONE;
        let rest = loop {
            if !work.has_ready() {
                let Some((arrivals, resumed)) = loan.pool.collect(work) else { break None };
                work = resumed;
                probe::report(|| Touch::Handle(probe::address(&*work), 4 + 4 * arrivals.len()));
                prefetch(&arrivals);
                arrivals.into_iter().for_each(|arrival| work.receive(arrival));
            }
            self.run_ready(executor, &mut work, pump);
            repaid |= self.give_back(hub, executor, &mut work);
            if let Some(batch) = work.batch.take_if(|batch| batch.is_finished()) {
                hub.exchange.wake(hub.send_home(batch, executor));
                break None;
            } else if work.has_ready() {
                break Some((loan, work));
            }
        };
        executor.db.shard_mut(Shard::DESK).floor_ms = 0;
        self.shard = Some(executor.db.release(Shard::DESK));
        (repaid, rest)
    }

    fn run_ready(&mut self, executor: &mut Executor, work: &mut Work, pump: &mut dyn FnMut()) {
        if !work.has_ready() {
            return;
        }
        let mut batch = work.batch.take().expect("a request is left");
        executor.db.shard_mut(Shard::DESK).floor_ms = work.floor_ms;
        let mut sitting = executor.begin(&mut batch);
        let began_ticks = executor.local.last_ticks();
        while let Some(position) = work.next_ready() {
            work.for_each_key(position, |lent| executor.db.restore(lent));
            executor.run_out_of_turn(&mut sitting, &mut batch, position, pump);
            work.for_each_key(position, |lent| executor.db.lend_again(lent));
            debug_assert_eq!(executor.db.shard(Shard::DESK).total_keys(), 0, "a key was not named");
            work.finish(position, |key, lent| self.keep(key, lent));
            // The ticks only spare a look at the clock, which a simulator controls.
            let is_late = executor.local.last_ticks() > began_ticks + self.max_keep_ticks
                && executor.server.clock.now().monotonic_us > sitting.began_us + MAX_KEEP_US;
            #[cfg(test)]
            let is_late = is_late || executor.trace.cuts_short_after(position);
            if is_late {
                break;
            }
        }
        executor.end(sitting, &mut batch);
        work.batch = Some(batch);
    }

    fn keep(&mut self, key: Key, lent: Lent) {
        self.returns[usize::from(key.shard)].push((key, lent));
        self.owed |= ShardSet::one(key.shard.into());
    }

    fn give_back(&mut self, hub: &Hub, executor: &mut Executor, work: &mut Work) -> ShardSet {
        let desk = executor.db.shard_mut(Shard::DESK);
        work.floor_ms = work.floor_ms.max(desk.floor_ms);
        work.tally += desk.take_tally();
        for shard in self.owed.iter() {
            let keys: Vec<_> = self.returns[shard].drain(..).collect();
            let tally = std::mem::take(&mut work.tally).with_loans(keys.len());
            hub.exchange.give_back(shard, Return { keys, floor_ms: work.floor_ms, tally });
            self.returns[shard].shrink_to(64);
        }
        executor.local.stats.messages.add(self.owed.len() as u64);
        std::mem::take(&mut self.owed)
    }
}

/// Each step reads only what the one before it asked for.
fn prefetch(arrivals: &[Arrival]) {
    for step in 0..3 {
        arrivals.iter().for_each(|arrival| arrival.lent.prefetch(step));
    }
}
