//! Committing turns in an order that explains what they saw.
//!
//! Turns finish in any order. While something follows the whole stream (the append-only file, a
//! replica, a subscriber, a monitor), each enters here as it is ordered, and what it leaves
//! behind is let out only after that of the earlier turns on the same keys. So a slow turn holds up
//! no unrelated one, and any prefix of the stream is a state that one thread could have been in.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::batch::KeyUse;
use super::commit::Commit;
use super::exchange::Exchange;
use super::hub::Traffic;
use super::sync::Mutex;
use crate::base::probe::{self, Touch};
use crate::formats::journal::Journal;
use crate::keyspace::{MAX_SHARDS, ShardSet};

/// Keys are told apart by their shard and a few bits of their hash.
const BUCKETS_PER_SHARD: usize = 16;

/// What a turn may touch.
pub struct Footprint {
    buckets: [u16; MAX_SHARDS],
    shards: ShardSet,
    /// It publishes or listens. Such turns keep their order, whatever their keys.
    pub has_messages: bool,
}

impl Footprint {
    pub const NONE: Self = Self { buckets: [0; _], shards: ShardSet::NONE, has_messages: false };

    pub fn everything(all_shards: ShardSet) -> Self {
        Self { buckets: [u16::MAX; _], shards: all_shards, has_messages: true }
    }

    pub fn add_shards(&mut self, shards: ShardSet) {
        self.shards |= shards;
        shards.iter().for_each(|shard| self.buckets[shard] = u16::MAX);
    }

    pub fn add_keys(&mut self, keys: &[KeyUse]) {
        for key in keys {
            self.shards |= ShardSet::one(key.shard.into());
            self.buckets[usize::from(key.shard)] |= 1 << (key.hash as usize % BUCKETS_PER_SHARD);
        }
    }
}

/// A turn that has entered and not yet committed.
#[derive(Default)]
struct Entered {
    /// How many earlier turns it waits for.
    awaited: usize,
    followers: SmallVec<[u64; 2]>,
    /// Set once it has run.
    commit: Option<Commit>,
}

#[derive(Default)]
struct State {
    issued: u64,
    /// The number of the last turn in each bucket, and at the end that of the last with messages.
    latest: Vec<u64>,
    entered: HashMap<u64, Entered>,
}

pub struct Sequencer {
    journal: Arc<Journal>,
    state: Mutex<State>,
    /// Committed turns, each waiting for the journal to be durable up to an offset. A commit's own
    /// calls may release them, so they have a lock of their own.
    held: Mutex<VecDeque<(u64, Commit)>>,
}

impl Sequencer {
    pub fn new(journal: Arc<Journal>, shard_count: usize) -> Self {
        let latest = vec![0; shard_count * BUCKETS_PER_SHARD + 1];
        Self {
            journal,
            state: Mutex::new(State { latest, ..State::default() }),
            held: Mutex::default(),
        }
    }

    /// Call this under the order's lock. A turn that enters must be committed.
    pub fn enter(&self, footprint: &Footprint) -> u64 {
        let State { issued, latest, entered, .. } = &mut *self.state.lock();
        probe::report(|| Touch::Handle(probe::address(latest), 4 + 2 * footprint.shards.len()));
        *issued += 1;
        let mut earlier = SmallVec::<[u64; 16]>::new();
        // A few recent turns have most of the buckets.
        let mut seen = [0; 64];
        let mut follow = |bucket: &mut u64| {
            let number = std::mem::replace(bucket, *issued);
            if std::mem::replace(&mut seen[number as usize % 64], number) != number {
                earlier.push(number);
            }
        };
        for shard in footprint.shards.iter() {
            let buckets = ShardSet(footprint.buckets[shard].into());
            buckets.iter().for_each(|at| follow(&mut latest[shard * BUCKETS_PER_SHARD + at]));
        }
        latest.last_mut().filter(|_| footprint.has_messages).into_iter().for_each(follow);
        let mut awaited = 0;
        for number in earlier {
            if let Some(turn) = entered.get_mut(&number)
                && turn.followers.last() != Some(issued)
            {
                turn.followers.push(*issued);
                awaited += 1;
            }
        }
        entered.insert(*issued, Entered { awaited, ..Entered::default() });
        *issued
    }

    /// For a turn that has run. What it leaves for loops goes out once it and the turns that it
    /// waits for are committed and durable.
    pub fn commit(&self, number: u64, commit: Commit, exchange: &Exchange<Traffic>) {
        let mut state = self.state.lock();
        let entered = &mut state.entered;
        let turn = entered.get_mut(&number).expect("the turn has entered");
        turn.commit = Some(commit);
        let mut ready = SmallVec::<[u64; 8]>::from_iter((turn.awaited == 0).then_some(number));
        let mut has_logged = false;
        while let Some(Entered { followers, commit: Some(mut commit), .. }) =
            ready.pop().and_then(|number| entered.remove(&number))
        {
            has_logged |= commit.apply(&self.journal);
            self.held.lock().push_back((self.journal.offset(), commit));
            for number in followers {
                let follower = entered.get_mut(&number).expect("it waits for this turn");
                follower.awaited -= 1;
                ready
                    .extend((follower.awaited == 0 && follower.commit.is_some()).then_some(number));
            }
        }
        drop(state);
        if has_logged {
            self.journal.flush();
        }
        self.release_durable(exchange);
    }

    /// For a turn that has not entered.
    pub fn commit_now(&self, mut commit: Commit, exchange: &Exchange<Traffic>) {
        if commit.apply(&self.journal) {
            self.journal.flush();
        }
        commit.let_out(exchange).iter().for_each(|to| _ = exchange.wake(to));
    }

    pub fn release_durable(&self, exchange: &Exchange<Traffic>) {
        let mut held = self.held.lock();
        let (durable, mut mailed) = (self.journal.durable(), ShardSet::NONE);
        while let Some((_, commit)) = held.pop_front_if(|first| first.0 <= durable) {
            mailed |= commit.let_out(exchange);
        }
        // Waking is too slow to do under the lock.
        drop(held);
        mailed.iter().for_each(|to| _ = exchange.wake(to));
    }

    /// Drops the turns that have not been let out.
    pub fn clear(&self) {
        let _entered = std::mem::take(&mut self.state.lock().entered);
        let _held = std::mem::take(&mut *self.held.lock());
    }
}
