//! What waits at a shard for keys that it has lent.
//!
//! A key is *taken* while it is on loan, and while a request that names it waits for another of its
//! keys. Later requests and loans queue for it in their order, and all others pass them.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;
use slab::Slab;
use smallvec::SmallVec;

use super::batch::{Batch, KeyUse};
use super::hub::Job;
use super::key_loan::KeyLoan;

/// A map that has grown past this is given back once it is empty.
const MAX_IDLE_KEYS: usize = 4096;

/// Something that is given its keys one by one.
enum Claim {
    Request(usize),
    /// A loan, and the index of the key among those that it wants.
    Loan(Arc<KeyLoan>, usize),
}

/// Something that now has all its keys.
pub enum Granted {
    /// Follow with [`Queues::release`] for each of its ids.
    Request(Parked),
    Loan(Arc<KeyLoan>, usize),
}

pub struct Parked {
    /// In [`Queues::batches`].
    pub batch: usize,
    pub position: usize,
    pub ids: SmallVec<[u64; 2]>,
    lacking: usize,
}

#[derive(Default)]
pub struct Queues {
    /// By the id of each key that is taken. Few have a queue.
    #[allow(clippy::box_collection)]
    taken: HashMap<u64, Option<Box<VecDeque<Claim>>>>,
    parked: Slab<Parked>,
    granted: VecDeque<Granted>,
    /// Those that have a parked request.
    pub batches: Slab<Box<Batch>>,
    /// The next job, if it needs the whole shard and some key is taken.
    pub stalled: Option<Job>,
}

impl Queues {
    #[inline]
    pub fn is_clear(&self) -> bool {
        self.taken.is_empty()
    }

    /// Parks a request if one of its keys is taken, and says whether it did. Its batch must be the
    /// next to go into `batches`.
    #[inline]
    pub fn park(&mut self, position: usize, keys: &[KeyUse]) -> bool {
        let ids = keys.iter().map(|each| each.key().id());
        if !ids.clone().any(|id| self.taken.contains_key(&id)) {
            return false;
        }
        let mut ids: SmallVec<_> = ids.collect();
        ids.sort_unstable();
        ids.dedup();
        let (number, batch) = (self.parked.vacant_key(), self.batches.vacant_key());
        let lacking = ids.iter().filter(|&&id| !self.claim(id, || Claim::Request(number))).count();
        self.parked.insert(Parked { batch, position, ids, lacking });
        true
    }

    /// Takes a key for a loan, and says whether it was free. If not, the loan is granted it later.
    #[inline]
    pub fn take_for(&mut self, loan: &Arc<KeyLoan>, index: usize) -> bool {
        self.claim(loan.wanted[index].key.id(), || Claim::Loan(loan.clone(), index))
    }

    #[inline]
    fn claim(&mut self, id: u64, claim: impl FnOnce() -> Claim) -> bool {
        match self.taken.entry(id) {
            Entry::Vacant(free) => (free.insert(None), true).1,
            Entry::Occupied(mut queue) => {
                (queue.get_mut().get_or_insert_default().push_back(claim()), false).1
            }
        }
    }

    /// Passes a key on to the first in its queue.
    #[inline]
    pub fn release(&mut self, id: u64) {
        let Entry::Occupied(mut queue) = self.taken.entry(id) else { return };
        match queue.get_mut().as_mut().and_then(|claims| claims.pop_front()) {
            None => drop(queue.remove()),
            Some(Claim::Loan(loan, index)) => self.granted.push_back(Granted::Loan(loan, index)),
            Some(Claim::Request(number)) => {
                self.parked[number].lacking -= 1;
                if self.parked[number].lacking == 0 {
                    self.granted.push_back(Granted::Request(self.parked.remove(number)));
                }
            }
        }
    }

    pub fn next_granted(&mut self) -> Option<Granted> {
        if self.taken.is_empty() && self.taken.capacity() > MAX_IDLE_KEYS {
            (self.taken, self.parked, self.granted) = Default::default();
        }
        self.granted.pop_front()
    }
}
