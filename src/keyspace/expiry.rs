//! Removing what has expired: on access, and in the background.
//!
//! Expiry times are not kept in order. Each table segment knows a bound on its earliest one, and
//! which of its keys have one. The background sweep looks at those, where the bound has passed.

use super::{Entry, Event, Keyspace, Kind, Place};
use crate::collections::Collection;
use crate::collections::hash::Hash;
use crate::collections::stream::Stream;
use crate::collections::table::{Keyed, Timing};
use crate::config::notify;
use crate::resp::ArgBuf;

/// One step of active expiry stops at whichever of these comes first.
const MAX_LOOKS_PER_STEP: usize = 16 * 1024;
const MAX_REMOVALS_PER_STEP: usize = 1024;
/// Finding a segment and going through its marks takes about as long as this many looks at a key.
const LOOKS_PER_SEGMENT: usize = 32;
/// Sweeping goes on without a pause while at least one in this many keys seen has expired.
const WORTHWHILE_YIELD: usize = 10;

/// Redis counts it among the events of hashes, and Valkey among those of expiry.
const FIELDS_EXPIRED: Event = Event { name: "hexpired", class: notify::HASH | notify::EXPIRED };

/// What becomes of a key whose time has passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ExpiryPolicy {
    #[default]
    Delete,
    /// Readers do not see it, but it stays: a replica waits for its primary to delete it.
    Hide,
    /// It is still there: a log being replayed holds the deletions that really happened.
    Ignore,
}

impl Place<'_> {
    /// Deals with an entry whose deadline has passed, and returns how many things it removed.
    #[cold]
    pub(super) fn expire(&mut self, writing: bool, max_fields: usize) -> usize {
        let now_ms = self.state.now_ms;
        let whole = self.entry().and_then(Entry::expiry_ms).is_some_and(|at_ms| at_ms < now_ms);
        match self.state.expiry {
            _ if !whole && self.entry().is_some_and(|entry| entry.kind() == Kind::Stream) => {
                self.tend_stream();
                0
            }
            ExpiryPolicy::Ignore => 0,
            ExpiryPolicy::Hide if !writing => {
                self.slot = self.slot.filter(|_| !whole);
                0
            }
            _ if whole => {
                self.stats().expired_keys += 1;
                if let Some(entry) = self.drop_out(Event::EXPIRED) {
                    self.discard(entry);
                }
                1
            }
            _ => self.expire_fields(max_fields),
        }
    }

    /// Deletes a key that a command has given a past time, and counts it as expired.
    pub fn expire_early(&mut self) {
        if self.remove(Event::EXPIRED) {
            self.stats().expired_keys += 1;
        }
    }

    /// Deletes the key on the server's own account rather than a command's. See [`Place::detach`].
    #[must_use]
    pub(super) fn drop_out(&mut self, event: Event) -> Option<Entry> {
        self.preserve();
        let entry = self.detach()?;
        self.effects.log_aside(self.state.db, "DEL").arg(self.key);
        self.signal(event);
        Some(entry)
    }

    /// None of this is logged: each server forgets by its own clock, and has its own waiters.
    fn tend_stream(&mut self) {
        let (now_ms, may_write) = (self.state.now_ms, self.state.expiry == ExpiryPolicy::Delete);
        let Some(stream) = self.entry_mut().and_then(Entry::get_mut::<Stream>) else { return };
        stream.forget_old_messages(now_ms);
        if may_write && stream.take_alarm(now_ms) {
            self.wake();
        }
    }

    fn expire_fields(&mut self, max_fields: usize) -> usize {
        self.preserve();
        let (now_ms, mut fields) = (self.state.now_ms, ArgBuf::default());
        let Some(hash) = self.entry_mut().and_then(Entry::get_mut::<Hash>) else { return 0 };
        hash.remove_expired(now_ms, max_fields, |field| fields.push(field));
        let (emptied, fields) = (Collection::is_empty(hash), fields.argv());
        if !fields.is_empty() {
            self.stats().expired_fields += fields.len() as u64;
            self.effects.log_aside(self.state.db, "HDEL").arg(self.key).args(fields.iter());
            self.note_fields(fields.iter());
            self.signal(FIELDS_EXPIRED);
        }
        if emptied {
            self.delete();
            self.notify(Event::DEL);
        }
        fields.len()
    }
}

impl Keyspace {
    pub fn set_expiry_policy(&mut self, policy: ExpiryPolicy) {
        self.state.expiry = policy;
    }

    pub fn expiry_policy(&self) -> ExpiryPolicy {
        self.state.expiry
    }

    /// Whether giving a key or field this expiry time should delete it at once.
    pub fn is_past(&self, at_ms: i64) -> bool {
        self.state.expiry != ExpiryPolicy::Ignore && at_ms <= self.state.now_ms as i64
    }

    /// Whether a reader may see the entry.
    #[inline]
    pub fn is_live(&self, entry: &Entry) -> bool {
        entry.expiry_ms().is_none_or(|at_ms| at_ms >= self.state.now_ms)
            || self.state.expiry == ExpiryPolicy::Ignore
    }

    /// One bounded step of active expiry. Says whether another should follow without a pause.
    pub fn expire_some(&mut self, shard: usize) -> bool {
        if self.state.expiry != ExpiryPolicy::Delete {
            return false;
        }
        let (selected, mut keys) = (self.db(), ArgBuf::default());
        let (mut segments, mut seen, mut removed) = (0, 0, 0);
        while seen + segments * LOOKS_PER_SEGMENT < MAX_LOOKS_PER_STEP
            && removed < MAX_REMOVALS_PER_STEP
        {
            keys.clear();
            let Some(count) = self.sweep_segment(shard, &mut keys) else { break };
            (segments, seen) = (segments + 1, seen + count);
            for key in keys.argv().iter() {
                let allowance = MAX_REMOVALS_PER_STEP.saturating_sub(removed).max(1);
                let mut place = Place::unchecked(self, key);
                removed += place.expire(true, allowance);
                place.note_timing(Timing::NONE);
            }
        }
        self.select(selected);
        let shard = self.shard_mut(shard);
        shard.sweep_database += 1;
        shard.deadline_ms = u64::MAX;
        for db in Vec::from_iter(shard.databases.timed.from(0)) {
            shard.databases.refile(db);
            shard.deadline_ms =
                shard.deadline_ms.min(shard.databases[db].table.earliest_deadline());
        }
        removed > 0 && removed * WORTHWHILE_YIELD >= seen
    }

    /// Selects a database that may hold something due, collects the due keys of one of its
    /// segments, and returns how many keys it looked at.
    fn sweep_segment(&mut self, shard: usize, due: &mut ArgBuf) -> Option<usize> {
        let latest_due_ms = self.state.now_ms.saturating_sub(1);
        let shard = self.shard_mut(shard);
        let timed = &shard.databases.timed;
        let db = timed
            .from(shard.sweep_database)
            .chain(timed.from(0))
            .find(|&db| shard.databases[db].table.earliest_deadline() <= latest_due_ms)?;
        shard.sweep_database = db;
        let seen = shard.databases[db].table.sweep(latest_due_ms, |entry| due.push(entry.key()));
        self.select(db);
        seen
    }
}
