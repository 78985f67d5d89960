//! A thread's view of the shards that it holds, and reading through it.

use std::sync::Arc;

use super::access::AccessClock;
use super::effects::{Effects, Event, LogEntry};
use super::entry::Entry;
use super::expiry::ExpiryPolicy;
use super::place::Place;
use super::routing::{Layout, ShardSet};
use super::shard::Shard;
use super::value::{Stored, WrongType};
use super::write::Write;
use crate::base::hash::hash;
use crate::collections::element::Element;
use crate::collections::table::Slot;
use crate::config::{Settings, notify};

/// Naming a key whose shard is not held is a broken invariant: the command table routes each
/// command to the shards of its keys.
pub struct Keyspace {
    shards: Box<[Option<Box<Shard>>]>,
    held: ShardSet,
    settings: Arc<Settings>,
    pub(super) state: State,
    pub(super) usual_entry_bytes: usize,
    pub effects: Effects,
}

/// What an operation on a key depends on besides the key.
#[derive(Clone, Copy, Default)]
pub(super) struct State {
    pub db: usize,
    pub now_ms: u64,
    pub expiry: ExpiryPolicy,
    pub clock: AccessClock,
    pub no_touch: bool,
    pub layout: Layout,
}

impl Keyspace {
    pub fn new(shard_count: usize, settings: Arc<Settings>) -> Self {
        let mut keyspace = Self {
            shards: (0..shard_count).map(|_| None).collect(),
            held: ShardSet::NONE,
            settings: settings.clone(),
            state: State { layout: Layout::new(shard_count, &settings), ..State::default() },
            usual_entry_bytes: 0,
            effects: Effects::default(),
        };
        keyspace.configure(settings);
        keyspace
    }

    pub fn configure(&mut self, settings: Arc<Settings>) {
        let classes = settings.notify_keyspace_events;
        let announced = classes & notify::CHANNELS != 0;
        self.effects.notify_classes = if announced { classes } else { 0 };
        self.state.clock = AccessClock::new(&settings, self.state.now_ms);
        self.settings = settings;
    }

    #[inline]
    pub fn settings(&self) -> &Arc<Settings> {
        &self.settings
    }

    pub fn hold(&mut self, shard: Box<Shard>) {
        let index = shard.index;
        self.held |= ShardSet::one(index);
        self.shards[index] = Some(shard);
    }

    pub fn release(&mut self, index: usize) -> Box<Shard> {
        self.held.0 &= !(1 << index);
        self.shards[index].take().expect("the shard is held")
    }

    pub fn held(&self) -> ShardSet {
        self.held
    }

    pub fn shard_count(&self) -> usize {
        self.shards.len()
    }

    /// The shards that are held, ascending.
    pub fn shards(&self) -> impl Iterator<Item = &Shard> {
        self.held.iter().map(|index| self.shard(index))
    }

    #[inline]
    pub fn shard(&self, index: usize) -> &Shard {
        self.shards[index].as_deref().expect("the shard is held")
    }

    #[inline]
    pub fn shard_mut(&mut self, index: usize) -> &mut Shard {
        self.shards[index].as_deref_mut().expect("the shard is held")
    }

    #[inline]
    pub(super) fn parts(&mut self, index: usize) -> (&mut Shard, &mut Effects, &State) {
        let shard = self.shards[index].as_deref_mut().expect("the shard is held");
        (shard, &mut self.effects, &self.state)
    }

    #[inline]
    pub(super) fn shard_index(&self, key: &[u8]) -> usize {
        let index = self.held.sole().unwrap_or_else(|| self.state.layout.shard_of(key));
        let is_home = || index == self.state.layout.shard_of(key);
        debug_assert!(self.is_desk() || is_home(), "the key was routed elsewhere");
        index
    }

    /// The selected database.
    #[inline]
    pub fn db(&self) -> usize {
        self.state.db
    }

    /// `db` must be below the `databases` setting.
    #[inline]
    pub fn select(&mut self, db: usize) {
        self.state.db = db;
    }

    /// The time in Unix milliseconds. It stands still for a command, transaction or script.
    #[inline]
    pub fn now_ms(&self) -> u64 {
        self.state.now_ms
    }

    pub fn set_now_ms(&mut self, now_ms: u64) {
        self.state.now_ms = now_ms;
        self.state.clock.advance(now_ms);
    }

    /// While set, reads do not count as use for eviction.
    #[inline]
    pub fn set_no_touch(&mut self, no_touch: bool) {
        self.state.no_touch = no_touch;
    }

    /// Logs a command in place of the running one, which is otherwise logged as it was given if it
    /// changed anything: `db.log("PEXPIREAT").arg(key).int(at_ms);`. It may be called repeatedly.
    #[inline]
    pub fn log(&mut self, name: &str) -> LogEntry<'_> {
        self.effects.log_instead(self.state.db, name)
    }

    /// Whether a log is on. Only needed to skip costly preparation for [`Keyspace::log`].
    #[inline]
    pub fn is_logging(&self) -> bool {
        self.effects.logging
    }

    /// A key's entry for a command that reads it: this counts as use, and as a hit or a miss.
    #[inline]
    pub fn lookup(&mut self, key: &[u8]) -> Option<&Entry> {
        let touch = !self.state.no_touch;
        self.count_lookup(key, touch)
    }

    /// Like [`Keyspace::lookup`], without counting as use (`TYPE`, `TTL`, `EXISTS`, `OBJECT`).
    #[inline]
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        self.count_lookup(key, false)
    }

    #[inline(always)]
    fn count_lookup(&mut self, key: &[u8], touch: bool) -> Option<&Entry> {
        let mut place = Place::locate(self, key, false);
        if place.exists() {
            place.stats().hits += 1;
            if touch {
                place.touch();
            }
        } else {
            place.stats().misses += 1;
            place.aside(|place| place.notify(Event::KEY_MISS));
        }
        let position = place.position();
        self.entry_at(position)
    }

    #[inline(always)]
    fn entry_at(&self, position: Option<(usize, Slot)>) -> Option<&Entry> {
        let (shard, slot) = position?;
        Some(self.shard(shard).databases[self.state.db].table.at(slot))
    }

    /// A key's entry, counted as nothing: for a writing command's checks.
    #[inline]
    pub fn find(&mut self, key: &[u8]) -> Option<&Entry> {
        let position = Place::locate(self, key, false).position();
        self.entry_at(position)
    }

    /// Lets a command hold several values at once. Call [`Keyspace::lookup`] or
    /// [`Keyspace::find`] on each key first, as those remove expired fields and count the use.
    #[inline]
    pub fn peek(&self, key: &[u8]) -> Option<&Entry> {
        let table = &self.shard(self.shard_index(key)).databases[self.state.db].table;
        table.get(hash(key), key).filter(|entry| self.is_live(entry))
    }

    #[inline]
    pub fn read<T: Stored>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        self.lookup(key).map(|entry| entry.get().ok_or(WrongType)).transpose()
    }

    #[inline]
    pub fn read_string(&mut self, key: &[u8]) -> Result<Option<Element<'_>>, WrongType> {
        self.lookup(key).map(|entry| entry.as_string().ok_or(WrongType)).transpose()
    }

    /// The bytes of a string that has just been read, if it has an allocation of its own. They stay
    /// as they are, whatever becomes of the key.
    pub fn share_string(&mut self, key: &[u8]) -> Option<Arc<Vec<u8>>> {
        Place::unchecked(self, key).entry_mut()?.share_raw()
    }

    /// A key, present or not, that is about to change.
    #[inline(always)]
    pub fn open<'a>(&'a mut self, key: &'a [u8]) -> Place<'a> {
        let mut place = Place::locate(self, key, true);
        place.preserve();
        place.touch();
        place
    }

    /// A collection that is about to change, if the key exists.
    #[inline(always)]
    pub fn write<'a, T: Stored>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Option<Write<'a, T>>, WrongType> {
        let place = self.open(key);
        if place.exists() { Write::new(place).map(Some) } else { Ok(None) }
    }

    /// Starts from an empty collection if need be, which leaves no trace unless it is changed.
    #[inline(always)]
    pub fn write_or_create<'a, T: Stored>(
        &'a mut self,
        key: &'a [u8],
    ) -> Result<Write<'a, T>, WrongType> {
        Write::new(self.open(key))
    }
}
