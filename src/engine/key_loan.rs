//! A joint batch that borrows only the keys that it names.
//!
//! Each shard takes those keys out of its table when it gets to the loan in its inbox, or as soon
//! as earlier turns have done with them. A request runs once it has all its keys and the turn's
//! earlier requests on them have run, and a key goes back after its last use. So a request waits
//! only for what comes before it in the order, and there can be no deadlock.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::batch::Batch;
use super::exchange::Pool;
use super::needs::Key;
use super::turn::Turn;
use crate::keyspace::{KeyName, Layout, Lent, ShardTally};

const NONE: u32 = u32::MAX;

pub struct KeyLoan {
    /// Each key once, those of a shard together.
    pub wanted: Vec<Wanted>,
    pub pool: Pool<Arrival, Box<Work>>,
}

pub struct Wanted {
    pub key: Key,
    pub name: KeyName,
    /// Its index in [`Work::keys`].
    pub slot: u32,
}

pub struct Arrival {
    pub slot: u32,
    /// That of the shard that it comes from.
    pub floor_ms: u64,
    pub lent: Lent,
}

/// Keys on their way back to one shard.
pub struct Return {
    pub keys: Vec<(Key, Lent)>,
    pub floor_ms: u64,
    pub tally: ShardTally,
}

/// A loan's work, with the keys that make more of it ready.
pub type Errand = (Arc<KeyLoan>, Box<Work>);

/// The batch, and what each of its requests still waits for.
#[derive(Default)]
pub struct Work {
    /// It comes once the turn is ordered.
    pub batch: Option<Box<Batch>>,
    pub floor_ms: u64,
    /// What the requests have counted since keys were last returned.
    pub tally: ShardTally,
    keys: Vec<Slot>,
    uses: Vec<Use>,
    /// By position in the batch: its part of `uses`, and how many of those keys it lacks.
    requests: Vec<(Range<u32>, u32)>,
    ready: BinaryHeap<Reverse<u32>>,
}

struct Slot {
    key: Key,
    lent: Option<Lent>,
    /// The position of the first request that uses it, and the index of the last use so far.
    first_user: u32,
    last_use: u32,
}

struct Use {
    slot: u32,
    /// The position of the next request that uses the key.
    next_user: u32,
}

/// A loan that has yet to be given its batch.
pub struct Plan {
    wanted: Vec<Wanted>,
    work: Box<Work>,
}

impl Plan {
    /// `slots` is scratch space. There is no plan if two of the keys have one id, since the one
    /// might wait for the other.
    pub fn new(
        turn: &Turn,
        batch: &Batch,
        layout: Layout,
        slots: &mut HashMap<u64, u32>,
    ) -> Option<Self> {
        let (count, mut work, mut is_sound) = (batch.keys.len(), Box::<Work>::default(), true);
        let mut wanted: Vec<Wanted> = Vec::with_capacity(count);
        let Work { keys, uses, requests, .. } = &mut *work;
        (*keys, *uses) = (Vec::with_capacity(count), Vec::with_capacity(count));
        requests.reserve(batch.requests.len());
        slots.clear();
        slots.shrink_to(4 * count.max(256));
        for (position, &index) in (0..).zip(&batch.requests) {
            let start = uses.len() as u32;
            turn.visit_keys(index, |db, name| {
                let (key, this_use) = (Key::new(db, name, layout), uses.len() as u32);
                let slot = match slots.entry(key.id()) {
                    Entry::Vacant(vacant) => {
                        wanted.push(Wanted {
                            key,
                            name: KeyName::from_slice(name),
                            slot: keys.len() as u32,
                        });
                        keys.push(Slot {
                            key,
                            lent: None,
                            first_user: position,
                            last_use: this_use,
                        });
                        *vacant.insert(keys.len() as u32 - 1)
                    }
                    Entry::Occupied(known) => {
                        let (same, slot) = (&wanted[*known.get() as usize], *known.get());
                        is_sound &= same.key.db == key.db && *same.name == *name;
                        let last_use = &mut keys[slot as usize].last_use;
                        if *last_use >= start {
                            return;
                        }
                        uses[std::mem::replace(last_use, this_use) as usize].next_user = position;
                        slot
                    }
                };
                uses.push(Use { slot, next_user: NONE });
            });
            requests.push((start..uses.len() as u32, uses.len() as u32 - start));
        }
        wanted.sort_unstable_by_key(|each| each.key.shard);
        is_sound.then_some(Self { wanted, work })
    }

    pub fn into_loan(mut self, batch: Box<Batch>, shards: usize) -> Arc<KeyLoan> {
        self.work.batch = Some(batch);
        Arc::new(KeyLoan {
            pool: Pool::new(shards, self.wanted.len(), self.work),
            wanted: self.wanted,
        })
    }
}

impl KeyLoan {
    /// A shard's part of `wanted`.
    pub fn part_of(&self, shard: usize) -> Range<usize> {
        let start = |shard| self.wanted.partition_point(|it| usize::from(it.key.shard) < shard);
        start(shard)..start(shard + 1)
    }
}

impl Work {
    pub fn receive(&mut self, Arrival { slot, floor_ms, lent }: Arrival) {
        self.floor_ms = self.floor_ms.max(floor_ms);
        let slot = &mut self.keys[slot as usize];
        slot.lent = Some(lent);
        let position = slot.first_user;
        self.grant(position);
    }

    fn grant(&mut self, position: u32) {
        let lacking = &mut self.requests[position as usize].1;
        *lacking -= 1;
        if *lacking == 0 {
            self.ready.push(Reverse(position));
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The position of the earliest request that has all its keys.
    pub fn next_ready(&mut self) -> Option<usize> {
        self.ready.pop().map(|Reverse(position)| position as usize)
    }

    /// Visits the keys of a request that is ready.
    pub fn for_each_key(&mut self, position: usize, mut visit: impl FnMut(&mut Lent)) {
        for at in self.requests[position].0.clone() {
            let slot = &mut self.keys[self.uses[at as usize].slot as usize];
            visit(slot.lent.as_mut().expect("the key has come"));
        }
    }

    /// Passes on the keys of a request that has run. Those that nothing else needs go to `give_back`.
    pub fn finish(&mut self, position: usize, mut give_back: impl FnMut(Key, Lent)) {
        for at in self.requests[position].0.clone() {
            let Use { slot, next_user } = self.uses[at as usize];
            let slot = &mut self.keys[slot as usize];
            match slot.lent.take_if(|_| next_user == NONE) {
                Some(lent) => give_back(slot.key, lent),
                None => self.grant(next_user),
            }
        }
    }
}
