//! Asking for a batch's keys a few requests ahead, so that their cache misses overlap.

use super::turn::{KeyUse, Turn};
use crate::keyspace::{Keyspace, PREFETCH_STEPS};

/// How many keys take each prefetch step together. A prefetch waits for its address to be
/// translated, and only those that are issued close together wait at the same time.
const PREFETCH_GROUP: usize = 8;

/// Keeps each prefetch step a group of keys ahead of the next.
#[derive(Default)]
pub struct Prefetcher {
    /// The keys before this one have had every step.
    ready: usize,
    next: [usize; PREFETCH_STEPS as usize],
}

impl Prefetcher {
    #[inline(always)]
    pub fn advance(&mut self, db: &Keyspace, turn: &Turn, keys: &[KeyUse], request: u32) {
        if keys.len() > 1 && keys.get(self.ready).is_some_and(|key| key.request <= request) {
            self.advance_group(db, turn, keys, request);
        }
    }

    fn advance_group(&mut self, db: &Keyspace, turn: &Turn, keys: &[KeyUse], request: u32) {
        while keys.get(self.ready).is_some_and(|key| key.request <= request) {
            self.ready += PREFETCH_GROUP;
        }
        self.step::<0>(db, turn, keys);
        self.step::<1>(db, turn, keys);
        self.step::<2>(db, turn, keys);
        self.step::<3>(db, turn, keys);
        self.step::<4>(db, turn, keys);
    }

    #[inline(always)]
    fn step<const STEP: u8>(&mut self, db: &Keyspace, turn: &Turn, keys: &[KeyUse]) {
        let lead = usize::from(PREFETCH_STEPS - STEP) * PREFETCH_GROUP;
        let end = keys.len().min(self.ready + lead);
        let start = std::mem::replace(&mut self.next[usize::from(STEP)], end);
        for key in keys[start..end].iter().filter(|key| STEP < key.steps) {
            let request = &turn.requests[key.request as usize];
            let spec = request.spec.filter(|_| STEP >= 2);
            let member = spec.and_then(|spec| spec.member_in(turn.argv(request)));
            db.prefetch(key.shard.into(), key.db.into(), key.hash, member, STEP);
        }
    }
}
