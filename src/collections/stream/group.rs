//! Consumer groups: who was given which entries and has not yet acknowledged them.

use std::collections::btree_map::Entry as Slot;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Entries, StreamId};

/// When an entry was last handed out, and how often it has been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub time_ms: i64,
    pub count: u64,
}

impl Delivery {
    pub fn idle_ms(self, now_ms: i64) -> i64 {
        now_ms.saturating_sub(self.time_ms).max(0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    owner: Arc<[u8]>,
    pub delivery: Delivery,
}

impl Pending {
    /// The name of the consumer that holds the entry.
    pub fn owner(&self) -> &[u8] {
        &self.owner
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Consumer {
    name: Arc<[u8]>,
    pending: BTreeSet<StreamId>,
    /// Its last attempt to read or claim.
    pub seen_ms: i64,
    /// Its last attempt that succeeded.
    pub active_ms: Option<i64>,
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn pending(&self) -> &BTreeSet<StreamId> {
        &self.pending
    }
}

/// Every pending id is in the group's list and in that of exactly one consumer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub last_id: StreamId,
    /// How many entries the stream had been given up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: BTreeMap<StreamId, Pending>,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
}

impl Group {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self { last_id, entries_read, pending: BTreeMap::new(), consumers: BTreeMap::new() }
    }

    pub fn pending(&self) -> &BTreeMap<StreamId, Pending> {
        &self.pending
    }

    /// In the order of their names.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> + Clone {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    pub fn mark_active(&mut self, name: &[u8], active_ms: Option<i64>) {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.active_ms = active_ms;
        }
    }

    /// Notes that a consumer was seen, and says whether it had to be created.
    pub fn see_consumer(&mut self, name: &[u8], seen_ms: i64) -> bool {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.seen_ms = seen_ms;
            return false;
        }
        let name = Arc::<[u8]>::from(name);
        let consumer = Consumer { name, pending: BTreeSet::new(), seen_ms, active_ms: None };
        self.consumers.insert(Arc::clone(&consumer.name), consumer);
        true
    }

    /// Removes a consumer with its pending entries, and says how many those were.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for id in &consumer.pending {
            self.pending.remove(id);
        }
        Some(consumer.pending.len())
    }

    /// Makes `id` pending for `owner`, which has been seen, taking it from any other consumer.
    pub fn assign(&mut self, id: StreamId, owner: &[u8], delivery: Delivery) {
        let consumer = self.consumers.get_mut(owner).expect("the consumer has been seen");
        let newly_owned = consumer.pending.insert(id);
        let pending = Pending { owner: Arc::clone(&consumer.name), delivery };
        match self.pending.entry(id) {
            Slot::Vacant(slot) => drop(slot.insert(pending)),
            Slot::Occupied(mut slot) => {
                let previous = slot.insert(pending);
                if newly_owned {
                    self.disown(id, &previous);
                }
            }
        }
    }

    /// Says whether `id` was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        self.pending.remove(&id).map(|pending| self.disown(id, &pending)).is_some()
    }

    fn disown(&mut self, id: StreamId, pending: &Pending) {
        let owner = self.consumers.get_mut(pending.owner()).expect("a pending entry has an owner");
        owner.pending.remove(&id);
    }

    /// Moves past `id`, the first entry above `last_id`.
    pub fn advance(&mut self, entries: &Entries, id: StreamId) {
        self.entries_read = match self.entries_read {
            Some(read)
                if self.last_id >= entries.first_id() && !entries.has_gap_from(self.last_id) =>
            {
                Some(read.saturating_add(1))
            }
            _ => entries.added_up_to(id),
        };
        self.last_id = id;
    }

    /// How many entries are still to be delivered, if the counters can tell. It is negative when
    /// a client has claimed more entries read than were added.
    pub fn lag(&self, entries: &Entries) -> Option<i64> {
        let added = entries.history().entries_added;
        let read = match self.entries_read {
            Some(read) if added > 0 && !entries.has_gap_from(self.last_id) => read,
            _ => entries.added_up_to(self.last_id)?,
        };
        Some(added.wrapping_sub(read) as i64)
    }

    pub fn heap_bytes(&self) -> usize {
        // B-tree nodes filled in order are about half full.
        let per_pending = 2 * (size_of::<(StreamId, Pending)>() + size_of::<StreamId>());
        let per_consumer = 2 * size_of::<(Arc<[u8]>, Consumer)>();
        self.pending.len() * per_pending + self.consumers.len() * per_consumer
    }
}
