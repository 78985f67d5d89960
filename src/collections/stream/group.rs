//! Consumer groups: who was given which entries and has not yet acknowledged them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::past::Past;
use super::reading::Listing;
use super::{Entries, History, StreamId};
use crate::base::memory::Mover;
use crate::collections::reading::Original;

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

    /// The count after one more delivery. It stays within what a reply can carry.
    pub fn next_count(self) -> u64 {
        self.count.saturating_add(1).min(i64::MAX as u64)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    owner: Option<Arc<[u8]>>,
    pub delivery: Delivery,
    /// Orders the group's deliveries within a millisecond, and its releases.
    serial: u64,
}

/// Sorts released entries first, and then the others by when they were delivered.
type Rank = (bool, i64, u64);

impl Original for Pending {}

impl Pending {
    /// The name of the consumer that holds the entry, unless it has been released.
    pub fn owner(&self) -> Option<&[u8]> {
        self.owner.as_deref()
    }

    /// A released entry has been idle for any length of time.
    pub fn is_idle_for(&self, min_idle_ms: i64, now_ms: i64) -> bool {
        self.owner.is_none() || self.delivery.idle_ms(now_ms) >= min_idle_ms
    }

    pub(super) fn listing(&self) -> Listing {
        self.owner.clone().map_or(Listing::Released { serial: self.serial }, Listing::HeldBy)
    }

    fn rank(&self) -> Rank {
        (self.owner.is_some(), self.delivery.time_ms, self.serial)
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

/// Every pending id is in the group's list and, unless released, in that of exactly one consumer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub last_id: StreamId,
    /// How many entries the stream had been given up to `last_id`, if that is known.
    pub entries_read: Option<u64>,
    pending: BTreeMap<StreamId, Pending>,
    consumers: BTreeMap<Arc<[u8]>, Consumer>,
    /// The pending ids by rank. Only a group that is asked for its idlest entries pays for this.
    ranking: Option<BTreeMap<Rank, StreamId>>,
    next_serial: u64,
    /// How many pending entries have no owner, once any has been released.
    released: Option<usize>,
    past: Past<Pending>,
}

impl Group {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        let (pending, consumers) = (BTreeMap::new(), BTreeMap::new());
        Self {
            last_id,
            entries_read,
            pending,
            consumers,
            ranking: None,
            next_serial: 0,
            released: None,
            past: Past::default(),
        }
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
        for &id in &consumer.pending {
            self.acknowledge(id);
        }
        Some(consumer.pending.len())
    }

    /// Makes `id` pending for `owner`, which has been seen, taking it from any other consumer.
    pub fn assign(&mut self, id: StreamId, owner: &[u8], delivery: Delivery) {
        let consumer = self.consumers.get_mut(owner).expect("the consumer has been seen");
        let (newly_owned, owner) = (consumer.pending.insert(id), Arc::clone(&consumer.name));
        if let Some(previous) = self.put(id, Some(owner), delivery).filter(|_| newly_owned) {
            self.disown(id, &previous);
        }
    }

    /// Makes `id` pending for no consumer, behind those that were released before it.
    pub fn release(&mut self, id: StreamId, count: u64) {
        *self.released.get_or_insert(0) += 1;
        if let Some(previous) = self.put(id, None, Delivery { time_ms: 0, count }) {
            self.disown(id, &previous);
        }
    }

    /// Says whether `id` was pending.
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        let Some(pending) = self.pending.remove(&id) else { return false };
        self.past.set_aside(id, || Some(pending.clone()));
        if let Some(ranking) = &mut self.ranking {
            ranking.remove(&pending.rank());
        }
        self.disown(id, &pending);
        true
    }

    fn put(
        &mut self,
        id: StreamId,
        owner: Option<Arc<[u8]>>,
        delivery: Delivery,
    ) -> Option<Pending> {
        let pending = Pending { owner, delivery, serial: self.next_serial };
        self.next_serial += 1;
        let (rank, previous) = (pending.rank(), self.pending.insert(id, pending));
        self.past.set_aside(id, || previous.clone());
        if let Some(ranking) = &mut self.ranking {
            previous.as_ref().inspect(|previous| _ = ranking.remove(&previous.rank()));
            ranking.insert(rank, id);
        }
        previous
    }

    fn disown(&mut self, id: StreamId, pending: &Pending) {
        match pending.owner() {
            Some(name) => _ = self.consumers.get_mut(name).map(|owner| owner.pending.remove(&id)),
            None => self.released = self.released.map(|count| count - 1),
        }
    }

    pub(super) fn begin_reading(&mut self) {
        self.past = Past::of(&self.pending);
    }

    /// See [`Past::read_on`].
    pub(super) fn read_on(&mut self, visit: impl FnOnce(StreamId, &Pending)) -> bool {
        self.past.read_on(&self.pending, visit)
    }

    /// A file does not say in which order the deliveries of one millisecond were made.
    pub(super) fn order_deliveries_by_id(&mut self) {
        let held = self.pending.values_mut().filter(|pending| pending.owner.is_some());
        held.zip(0..).for_each(|(pending, serial)| pending.serial = serial);
    }

    /// How many entries are released now, if any ever was.
    pub fn released_count(&self) -> Option<usize> {
        self.released
    }

    /// In the order in which they were released.
    pub fn released(&self) -> Vec<StreamId> {
        let released = self.pending.iter().filter(|(_, pending)| pending.owner.is_none());
        let mut ids: Vec<_> =
            released.take(self.released.unwrap_or(0)).map(|(&id, _)| id).collect();
        ids.sort_by_cached_key(|id| self.pending[id].serial);
        ids
    }

    /// The pending entries: the released ones, and then the others from the longest idle on.
    pub fn idlest_first(&mut self) -> impl Iterator<Item = (StreamId, &Pending)> {
        let ranks = self.pending.iter().map(|(&id, pending)| (pending.rank(), id));
        let ranking = self.ranking.get_or_insert_with(|| ranks.collect());
        ranking.values().map(|id| (*id, &self.pending[id]))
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
    /// a file has claimed more entries read than were added.
    pub fn lag(&self, entries: &Entries) -> Option<i64> {
        let History { entries_added: added, max_deleted_id, .. } = entries.history();
        if entries.is_empty() || self.last_id.max(max_deleted_id) < entries.first_id() {
            return Some(entries.len() as i64);
        }
        let read = match self.entries_read {
            Some(read) if !entries.has_gap_from(self.last_id) => read,
            _ => entries.added_up_to(self.last_id)?,
        };
        Some(added.wrapping_sub(read) as i64)
    }

    /// Renews a stretch of the pending list, with the owners' part of it, and returns where the next
    /// begins.
    pub(super) fn relocate(
        &mut self,
        from: Option<StreamId>,
        mover: &mut Mover,
    ) -> Option<StreamId> {
        if from.is_none() {
            mover.map(&mut self.consumers, None, |consumer, mover| {
                mover.small_set(&mut consumer.pending)
            });
            self.ranking.iter_mut().for_each(|ranking| _ = mover.map(ranking, None, |_, _| {}));
        }
        let moved = mover.moved;
        let next = mover.map(&mut self.pending, from.as_ref(), |_, _| {});
        if mover.moved != moved && (from.is_some() || next.is_some()) {
            let stretch = self.pending.range(from.unwrap_or_default()..);
            let stretch = stretch.take_while(|(id, _)| Some(**id) != next);
            for change in [|set: &mut BTreeSet<_>, id| set.remove(&id), BTreeSet::insert] {
                for (&id, pending) in stretch.clone() {
                    if let Some(owner) =
                        pending.owner.as_ref().and_then(|it| self.consumers.get_mut(it))
                    {
                        change(&mut owner.pending, id);
                    }
                    mover.spend(1);
                }
            }
        }
        next
    }

    pub fn heap_bytes(&self) -> usize {
        // B-tree nodes filled in order are about half full.
        let per_pending = 2 * (size_of::<(StreamId, Pending)>() + size_of::<StreamId>());
        let per_consumer = 2 * size_of::<(Arc<[u8]>, Consumer)>();
        let ranked = self.ranking.as_ref().map_or(0, BTreeMap::len);
        self.pending.len() * per_pending
            + ranked * 2 * size_of::<(Rank, StreamId)>()
            + self.consumers.len() * per_consumer
    }
}
