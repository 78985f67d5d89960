//! Asking for a batch's keys a few requests ahead, so that their cache misses overlap.

use super::batch::{Batch, KeyUse};
use super::turn::Turn;
use crate::base::cpu::prefetch;
use crate::keyspace::{Keyspace, PREFETCH_STEPS};

/// How many keys take each prefetch step together. A prefetch waits for its address to be
/// translated, and only those that are issued close together wait at the same time.
const PREFETCH_GROUP: usize = 8;
const MAX_PREFETCHED_REQUESTS: usize = 128;

/// Keeps each prefetch step a group of keys ahead of the next.
pub struct Prefetcher {
    /// The keys before this one have had every step.
    ready: usize,
    next: [usize; PREFETCH_STEPS as usize],
    /// The most that any key takes.
    steps: u8,
}

/// For a batch that another core has put together. Each request is three misses deep.
pub fn prefetch_requests(turn: &Turn, batch: &Batch) {
    let requests = batch.requests.iter().take(MAX_PREFETCHED_REQUESTS);
    let requests = requests.map(|&index| &turn.requests[index as usize]);
    requests.clone().for_each(|request| prefetch(request));
    for request in requests.clone() {
        prefetch(turn.spans.as_ptr().wrapping_add(request.spans.start as usize));
        prefetch(&raw const turn.run_of(request).fate);
    }
    for request in requests {
        turn.run_of(request).client.prefetch_state();
        for argument in turn.argv(request).iter().skip(1).take(2) {
            prefetch(argument.as_ptr());
            prefetch(argument.as_ptr_range().end);
        }
    }
}

impl Prefetcher {
    #[inline]
    pub fn new(batch: &Batch) -> Self {
        let steps = if batch.keys.len() > 1 { batch.prefetch_steps } else { 0 };
        Self { ready: if steps == 0 { usize::MAX } else { 0 }, next: [0; _], steps }
    }

    #[inline(always)]
    pub fn advance(&mut self, db: &mut Keyspace, turn: &Turn, keys: &[KeyUse], request: u32) {
        if keys.get(self.ready).is_some_and(|key| key.request <= request) {
            self.advance_group(db, turn, keys, request);
        }
    }

    fn advance_group(&mut self, db: &mut Keyspace, turn: &Turn, keys: &[KeyUse], request: u32) {
        let KeyUse { shard, db: number, hash, .. } = keys[self.ready];
        while keys.get(self.ready).is_some_and(|key| key.request <= request) {
            self.ready += PREFETCH_GROUP;
        }
        self.step::<0>(db, turn, keys);
        self.step::<1>(db, turn, keys);
        if self.steps > 2 {
            self.step::<2>(db, turn, keys);
            self.step::<3>(db, turn, keys);
            self.step::<4>(db, turn, keys);
        }
        if self.ready % (4 * PREFETCH_GROUP) == PREFETCH_GROUP {
            db.sample_entry(shard.into(), number.into(), hash);
        }
    }

    #[inline(always)]
    fn step<const STEP: u8>(&mut self, db: &Keyspace, turn: &Turn, keys: &[KeyUse]) {
        let lead = usize::from(self.steps.saturating_sub(STEP)) * PREFETCH_GROUP;
        let end = keys.len().min(self.ready + lead);
        let start = std::mem::replace(&mut self.next[usize::from(STEP)], end);
        for key in keys[start..end].iter().filter(|key| STEP < key.steps) {
            let request = (STEP >= 2).then(|| &turn.requests[key.request as usize]);
            let member = request.and_then(|it| it.spec?.member_in(turn.argv(it)));
            db.prefetch(key.shard.into(), key.db.into(), key.hash, member, STEP);
        }
    }
}
