//! Who watches a key, and who waits for it.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use foldhash::HashMap;

use super::{Keyspace, Kind};

/// Raised when a watched key changes. Handing a shard over orders the accesses.
#[derive(Debug, Default)]
pub struct WatchFlag(AtomicBool);

impl WatchFlag {
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// A place in a key's queue of waiters. Lower ones came first.
pub type Ticket = u64;

#[derive(Clone)]
pub struct Waiting {
    /// Whatever the command layer needs to serve the waiter.
    pub waiter: Arc<dyn Any + Send + Sync>,
    pub kind: Kind,
    /// Whether the key's disappearance concerns the waiter too.
    pub minds_removal: bool,
}

#[derive(Default)]
struct Queue {
    waiting: BTreeMap<Ticket, Waiting>,
    next_ticket: Ticket,
    /// How many wait for each kind, so that a change that serves nobody costs nothing.
    by_kind: [usize; Kind::ALL.len()],
    minding_removal: usize,
}

#[derive(Default)]
pub(super) struct Interest {
    watchers: HashMap<Box<[u8]>, Vec<Arc<WatchFlag>>>,
    queues: HashMap<Box<[u8]>, Queue>,
}

/// That in one key.
pub(super) struct KeyInterest {
    watchers: Option<Vec<Arc<WatchFlag>>>,
    queue: Option<Queue>,
}

impl Interest {
    #[inline]
    pub fn take(&mut self, key: &[u8]) -> Option<Box<KeyInterest>> {
        if self.is_empty() {
            return None;
        }
        let (watchers, queue) = (self.watchers.remove(key), self.queues.remove(key));
        (watchers.is_some() || queue.is_some()).then(|| Box::new(KeyInterest { watchers, queue }))
    }

    pub fn put(&mut self, key: &[u8], KeyInterest { watchers, queue }: KeyInterest) {
        self.watchers.extend(watchers.map(|watchers| (key.into(), watchers)));
        self.queues.extend(queue.map(|queue| (key.into(), queue)));
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.watchers.is_empty() && self.queues.is_empty()
    }

    pub fn trip_watchers(&self, key: &[u8]) {
        for flag in self.watchers.get(key).into_iter().flatten() {
            flag.0.store(true, Ordering::Relaxed);
        }
    }

    pub fn is_awaited(&self, key: &[u8]) -> bool {
        self.queues.contains_key(key)
    }

    pub fn watched_keys(&self) -> impl Iterator<Item = &[u8]> {
        self.watchers.keys().map(|key| &key[..])
    }

    pub fn awaited_keys(&self) -> impl Iterator<Item = &[u8]> {
        self.queues.keys().map(|key| &key[..])
    }
}

impl Keyspace {
    fn interest(&mut self, key: &[u8]) -> &mut Interest {
        let (shard, db) = (self.shard_index(key), self.db());
        &mut self.shard_mut(shard).interest[db]
    }

    /// A key that has already expired goes first, so that its removal is not taken for a change.
    pub fn watch(&mut self, key: &[u8], flag: &Arc<WatchFlag>) {
        let watching = |flags: &Vec<Arc<WatchFlag>>| flags.iter().any(|f| Arc::ptr_eq(f, flag));
        if !self.interest(key).watchers.get(key).is_some_and(watching) {
            self.find(key);
            self.interest(key).watchers.entry(key.into()).or_default().push(flag.clone());
        }
    }

    pub fn unwatch(&mut self, key: &[u8], flag: &Arc<WatchFlag>) {
        let watchers = &mut self.interest(key).watchers;
        if let Some(flags) = watchers.get_mut(key) {
            flags.retain(|other| !Arc::ptr_eq(other, flag));
            if flags.is_empty() {
                watchers.remove(key);
            }
        }
    }

    /// Joins the end of the key's queue.
    pub fn enqueue(&mut self, key: &[u8], waiting: Waiting) -> Ticket {
        let queue = self.interest(key).queues.entry(key.into()).or_default();
        queue.by_kind[waiting.kind as usize] += 1;
        queue.minding_removal += usize::from(waiting.minds_removal);
        queue.next_ticket += 1;
        queue.waiting.insert(queue.next_ticket, waiting);
        queue.next_ticket
    }

    pub fn dequeue(&mut self, key: &[u8], ticket: Ticket) {
        let queues = &mut self.interest(key).queues;
        let Some(queue) = queues.get_mut(key) else { return };
        if let Some(waiting) = queue.waiting.remove(&ticket) {
            queue.by_kind[waiting.kind as usize] -= 1;
            queue.minding_removal -= usize::from(waiting.minds_removal);
        }
        if queue.waiting.is_empty() {
            queues.remove(key);
        }
    }

    /// The first waiter after `ticket` (0 for the very first) that the key's present state concerns.
    pub fn next_waiter(&mut self, key: &[u8], ticket: Ticket) -> Option<(Ticket, Waiting)> {
        let kind = self.peek(key).map(|entry| entry.kind());
        let queue = self.interest(key).queues.get(key)?;
        if queue.minding_removal == 0 && kind.is_none_or(|kind| queue.by_kind[kind as usize] == 0) {
            return None;
        }
        let mut later = queue.waiting.range(ticket + 1..);
        let found = later.find(|(_, waiting)| waiting.minds_removal || Some(waiting.kind) == kind);
        found.map(|(&ticket, waiting)| (ticket, waiting.clone()))
    }

    /// How many keys of the held shards have a waiter that minds their removal.
    pub fn keys_awaited_for_removal(&self) -> usize {
        let all = self.shards().flat_map(|shard| &shard.interest);
        all.flat_map(|each| each.queues.values()).filter(|queue| queue.minding_removal > 0).count()
    }

    /// How many keys of the held shards are watched, and how many are waited for.
    pub fn interest_counts(&self) -> (usize, usize) {
        let all = self.shards().flat_map(|shard| &shard.interest);
        all.fold((0, 0), |sum, each| (sum.0 + each.watchers.len(), sum.1 + each.queues.len()))
    }
}
