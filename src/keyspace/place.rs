//! The one write path.

use std::ops::Range;

use super::catalog::Database;
use super::effects::{Effects, Event, LogEntry};
use super::entry::Entry;
use super::garbage::Doomed;
use super::shard::{Shard, ShardStats};
use super::snapshot::Piecewise;
use super::value::{Kind, Stored, Value, WrongType};
use super::view::{Keyspace, State};
use crate::base::hash::hash;
use crate::collections::element::Element;
use crate::collections::table::{Keyed, Slot, Timing};

/// A value with more elements than this is freed away from the event loops.
const MAX_ELEMENTS_FREED_INLINE: usize = 1024;

/// What a new value does to the key's expiry time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ttl {
    Keep,
    Clear,
    /// Unix milliseconds.
    At(u64),
}

impl From<Option<u64>> for Ttl {
    fn from(expiry_ms: Option<u64>) -> Self {
        expiry_ms.map_or(Self::Clear, Self::At)
    }
}

/// A value on its way to another key, with its expiry time.
#[must_use = "a snapshot may be waiting for the rest of it"]
pub struct Taken {
    value: Value,
    expiry_ms: Option<u64>,
    savings: Option<Box<Piecewise>>,
}

/// A key that has been looked up once and may now be read and changed. Each changing method takes
/// the event that announces it.
pub struct Place<'a> {
    pub(super) shard: &'a mut Shard,
    pub(super) effects: &'a mut Effects,
    pub(super) state: &'a State,
    pub(super) key: &'a [u8],
    hash: u64,
    pub(super) slot: Option<Slot>,
}

impl<'a> Place<'a> {
    #[inline(always)]
    pub(super) fn locate(keyspace: &'a mut Keyspace, key: &'a [u8], writing: bool) -> Self {
        let mut place = Self::unchecked(keyspace, key);
        if place.entry().is_some_and(|entry| entry.deadline_ms() < place.state.now_ms) {
            place.aside(|place| place.expire(writing, usize::MAX));
        }
        place
    }

    /// Finds the entry even if it has expired.
    #[inline(always)]
    pub(super) fn unchecked(keyspace: &'a mut Keyspace, key: &'a [u8]) -> Self {
        let hash = hash(key);
        let (shard, effects, state) = keyspace.parts(keyspace.shard_index(key));
        let slot = shard.databases[state.db].table.find(hash, key);
        Self { shard, effects, state, key, hash, slot }
    }

    /// Runs a rare step on a copy. A place whose address is taken is built in memory, and moving it
    /// from there stalls the processor on every command.
    #[inline(always)]
    pub(super) fn aside<T>(&mut self, step: impl FnOnce(&mut Place<'_>) -> T) -> T {
        let mut copy = Place { shard: self.shard, effects: self.effects, ..*self };
        let result = step(&mut copy);
        self.slot = copy.slot;
        result
    }

    #[inline(always)]
    fn database(&mut self) -> &mut Database {
        &mut self.shard.databases[self.state.db]
    }

    #[inline(always)]
    pub(super) fn stats(&mut self) -> &mut ShardStats {
        &mut self.shard.stats
    }

    #[inline(always)]
    pub fn exists(&self) -> bool {
        self.slot.is_some()
    }

    #[inline(always)]
    pub fn entry(&self) -> Option<&Entry> {
        let slot = self.slot?;
        Some(self.shard.databases[self.state.db].table.at(slot))
    }

    /// Ends the borrow of the key's name, which a read's result outlives.
    #[inline(always)]
    pub(super) fn position(self) -> Option<(usize, Slot)> {
        self.slot.map(|slot| (self.shard.index, slot))
    }

    #[inline(always)]
    pub(super) fn entry_mut(&mut self) -> Option<&mut Entry> {
        let slot = self.slot?;
        Some(self.database().table.at_mut(slot))
    }

    #[inline]
    pub fn string(&self) -> Result<Option<Element<'_>>, WrongType> {
        self.entry().map(|entry| entry.as_string().ok_or(WrongType)).transpose()
    }

    /// Stores a string over whatever the key holds.
    #[inline]
    pub fn set_string(&mut self, text: &[u8], ttl: Ttl, event: Event) {
        self.announce_replacing(Kind::String);
        self.update_string(text, ttl, event);
    }

    /// The same for a string that was worked out from the old one, which it is not said to replace.
    #[inline]
    pub fn update_string(&mut self, text: &[u8], ttl: Ttl, event: Event) {
        if self.entry_mut().is_some_and(|entry| entry.overwrite(text)) {
            self.apply(ttl);
        } else {
            self.put(Entry::string(self.key, text, self.resolve(ttl)));
        }
        self.changed(event);
    }

    /// Stores a number over whatever the key holds, and keeps its expiry time.
    #[inline]
    pub fn set_int(&mut self, number: i64, event: Event) {
        match self.entry_mut().and_then(Entry::int_mut) {
            Some(stored) => *stored = number,
            None => self.put(Entry::new(self.key, Value::Int(number), self.resolve(Ttl::Keep))),
        }
        self.changed(event);
    }

    /// Stores any value over whatever the key holds. A collection other than a stream must not be
    /// empty.
    pub fn set(&mut self, value: impl Into<Value>, ttl: Ttl, event: Event) {
        let entry = Entry::new(self.key, value.into(), self.resolve(ttl));
        self.announce_replacing(entry.kind());
        self.put(entry);
        self.changed(event);
    }

    /// Stores the result of a `…STORE` command: an empty one deletes the key instead.
    pub fn store<T: Stored>(&mut self, collection: T, event: Event) {
        if collection.is_empty() {
            self.remove(Event::DEL);
        } else {
            self.set(collection, Ttl::Clear, event);
        }
    }

    /// The string's bytes for editing, created empty if need be. The caller may append, and change
    /// or cut off the bytes of `edited`.
    /// Follow a real change, the creation included, with [`Place::changed`].
    pub fn edit_string(
        &mut self,
        edited: impl IntoIterator<Item = Range<usize>>,
    ) -> Result<&mut Vec<u8>, WrongType> {
        if self.entry().and_then(Entry::raw).is_none() {
            let text = self.string()?.map_or_else(Vec::new, Element::to_vec);
            self.put(Entry::new(self.key, Value::Raw(text), self.resolve(Ttl::Keep)));
        }
        self.preserve_bytes(edited.into_iter());
        Ok(self.entry_mut().and_then(Entry::raw_mut).expect("the string was made editable"))
    }

    /// Sets or clears the expiry time of a key that exists.
    pub fn set_expiry(&mut self, expiry_ms: Option<u64>, event: Event) {
        self.apply(expiry_ms.into());
        self.changed(event);
    }

    /// Deletes the key, and says whether it existed.
    #[inline]
    pub fn remove(&mut self, event: Event) -> bool {
        let existed = self.delete();
        if existed {
            self.changed(event);
        }
        existed
    }

    /// Deletes the key, and gives back what must then go to [`Place::receive`].
    pub fn take(&mut self, event: Event) -> Option<Taken> {
        let entry = self.detach()?;
        let (savings, expiry_ms) = (self.release_savings(Some(&entry)), entry.expiry_ms());
        self.changed(event);
        Some(Taken { value: entry.into_value(), expiry_ms, savings })
    }

    /// Stores another key's value over whatever the key holds.
    pub fn receive(&mut self, Taken { value, expiry_ms, savings }: Taken, event: Event) {
        self.set(value, expiry_ms.into(), event);
        if let Some(savings) = savings {
            self.resume_savings(*savings);
        }
    }

    /// Records a change: trips watchers, wakes waiters, has the command logged, and announces it.
    #[inline(always)]
    pub fn changed(&mut self, event: Event) {
        self.effects.changes += 1;
        self.signal(event);
    }

    /// Announces a further event of a change that is already recorded.
    #[inline]
    pub fn notify(&mut self, event: Event) {
        self.effects.notify(event, self.state.db, self.key);
    }

    /// See [`Keyspace::log`].
    #[inline]
    pub fn log(&mut self, name: &str) -> LogEntry<'_> {
        self.effects.log_instead(self.state.db, name)
    }

    #[inline(always)]
    pub(super) fn signal(&mut self, event: Event) {
        self.shard.changes += 1;
        self.publish(event);
    }

    #[inline(always)]
    pub(super) fn publish(&mut self, event: Event) {
        self.note_modification();
        if self.effects.touched.is_on {
            self.effects.touched.add(event, self.state.db, self.key);
        }
        if !self.shard.interest[self.state.db].is_empty() {
            self.shard.interest[self.state.db].trip_watchers(self.key);
            self.aside(|place| place.wake());
        }
        self.notify(event);
    }

    pub(super) fn wake(&mut self) {
        let (db, ready) = (self.state.db, &mut self.effects.ready);
        let listed = ready.back().is_some_and(|last| last.0 == db && *last.1 == *self.key);
        if !listed && self.shard.interest[db].is_awaited(self.key) {
            ready.push_back((db, self.key.into()));
        }
    }

    #[inline]
    fn resolve(&self, ttl: Ttl) -> Option<u64> {
        match ttl {
            Ttl::Keep => self.entry().and_then(Entry::expiry_ms),
            Ttl::Clear => None,
            Ttl::At(at_ms) => Some(at_ms),
        }
    }

    #[inline]
    fn apply(&mut self, ttl: Ttl) {
        let new = self.resolve(ttl);
        let Some(entry) = self.entry_mut().filter(|entry| entry.expiry_ms() != new) else { return };
        let old = entry.timing();
        entry.set_expiry(new);
        self.note_timing(old);
    }

    #[inline]
    fn put(&mut self, entry: Entry) {
        if self.install(entry) {
            self.notify(Event::NEW);
        }
    }

    /// Says whether the key is new.
    #[inline]
    pub(super) fn install(&mut self, mut entry: Entry) -> bool {
        entry.set_parity(self.shard.parity);
        entry.set_access(self.entry().map_or(self.state.clock.fresh(), Entry::access));
        let (hash, slot) = (self.hash, self.slot);
        let database = self.database();
        let mut old_timing = Timing::NONE;
        match slot {
            Some(slot) => {
                let old = std::mem::replace(database.table.at_mut(slot), entry);
                old_timing = old.timing();
                self.discard(old);
            }
            None => {
                let is_first = database.table.is_empty();
                self.slot = Some(database.table.insert_new(hash, entry));
                if is_first {
                    self.shard.databases.occupied.set(self.state.db, true);
                    self.shard.note_candidate(false);
                }
                if self.state.layout.is_by_slot() {
                    self.shard.note_in_slot(self.state, self.key, hash, true);
                }
            }
        }
        self.note_timing(old_timing);
        slot.is_none()
    }

    /// The entry must go to [`Place::discard`] or [`Place::release_savings`].
    #[inline]
    #[must_use]
    pub(super) fn detach(&mut self) -> Option<Entry> {
        let (slot, hash) = (self.slot.take()?, self.hash);
        let database = self.database();
        let entry = database.table.remove_at(slot, hash);
        if database.table.is_empty() {
            self.shard.databases.occupied.set(self.state.db, false);
        }
        if self.state.layout.is_by_slot() {
            self.shard.note_in_slot(self.state, self.key, hash, false);
        }
        Some(entry)
    }

    /// Says whether the key existed.
    #[inline]
    pub(super) fn delete(&mut self) -> bool {
        self.detach().map(|entry| self.discard(entry)).is_some()
    }

    #[inline]
    pub(super) fn discard(&mut self, entry: Entry) {
        if entry.is_being_saved() {
            self.leave_to_snapshot(entry);
        } else if entry.elements() > MAX_ELEMENTS_FREED_INLINE {
            self.effects.throw_away(Doomed::entry(entry));
        }
    }

    /// Follows a change of the key's deadline. Putting one off needs nothing: the old is a bound.
    #[inline]
    pub(super) fn note_timing(&mut self, old: Timing) {
        let (Some(slot), Some(new)) = (self.slot, self.entry().map(Entry::timing)) else { return };
        if new.deadline < old.deadline || new.is_volatile != old.is_volatile {
            self.database().table.note_timing(slot);
            self.shard.databases.timed.set(self.state.db, true);
            self.shard.deadline_ms = self.shard.deadline_ms.min(new.deadline);
            self.shard.note_candidate(new.is_volatile);
        }
    }
}
