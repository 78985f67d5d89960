//! A stream: entries in the order of their ids, and the consumer groups that read them.

mod block;
mod codec;
mod entries;
mod group;
mod id;
mod idempotence;
mod past;
mod reading;
mod relocate;
mod removal;
mod restore;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use block::{BlockLimits, Entry, Field};
pub use entries::{AppendError, Entries, History, HistoryError, Keep, Precision};
pub use group::{Consumer, Delivery, Group, Pending};
pub use id::StreamId;
pub use idempotence::{Idempotence, Retention};
pub use reading::Part;
pub use removal::{References, Removal, Trimmed};
pub use restore::{GroupBuilder, RestoreError};

use super::Collection;
use crate::base::cpu::prefetch;

#[derive(Clone, Default)]
pub struct Stream(Box<Parts>);

#[derive(Clone, Default)]
struct Parts {
    entries: Entries,
    groups: BTreeMap<Box<[u8]>, Group>,
    /// Absent while it would be `UNUSED`.
    idempotence: Option<Box<Idempotence>>,
    /// Once this has passed, a reader that waits may have something to claim.
    alarm_ms: Option<u64>,
    /// The shortest idleness that a reader has waited for since the last alarm.
    awaited_idle_ms: Option<u64>,
    reading: reading::Reading,
    compaction: Option<Box<relocate::Position>>,
}

static UNUSED: Idempotence = Idempotence::new(Retention::DEFAULT);

impl Stream {
    pub fn entries(&self) -> &Entries {
        &self.0.entries
    }

    pub fn entries_mut(&mut self) -> &mut Entries {
        &mut self.0.entries
    }

    /// In the order of their names.
    pub fn groups(&self) -> impl ExactSizeIterator<Item = (&[u8], &Group)> {
        self.0.groups.iter().map(|(name, group)| (&**name, group))
    }

    pub fn group(&self, name: &[u8]) -> Option<&Group> {
        self.0.groups.get(name)
    }

    /// A group to change, with the entries that it reads.
    pub fn group_mut(&mut self, name: &[u8]) -> Option<(&mut Group, &Entries)> {
        Some((self.0.groups.get_mut(name)?, &self.0.entries))
    }

    /// Says whether the name was free.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        self.group(name).is_none() && self.0.groups.insert(name.into(), group).is_none()
    }

    pub fn remove_group(&mut self, name: &[u8]) -> bool {
        self.0.groups.remove(name).map(|group| self.0.reading.bury(name, group)).is_some()
    }

    pub fn idempotence(&self) -> &Idempotence {
        self.0.idempotence.as_deref().unwrap_or(&UNUSED)
    }

    pub fn idempotence_mut(&mut self) -> &mut Idempotence {
        self.0.idempotence.get_or_insert_with(|| Box::new(UNUSED.clone()))
    }

    /// Whether it has ever remembered a message, or had another retention than the default.
    pub fn uses_idempotence(&self) -> bool {
        self.0.idempotence.is_some()
    }

    /// Forgets every message if this is a change, and says whether it is.
    pub fn set_retention(&mut self, retention: Retention) -> bool {
        let differs = self.idempotence().retention() != retention;
        if differs {
            self.idempotence_mut().set_retention(retention);
        }
        differs
    }

    /// Asks for the stream's waiters to be woken when a delivery that is noted from now on has been
    /// idle for this long, or sooner.
    pub fn await_idleness(&mut self, idle_ms: u64) {
        self.0.awaited_idle_ms = Some(idle_ms.min(self.0.awaited_idle_ms.unwrap_or(u64::MAX)));
    }

    pub fn note_delivery(&mut self, time_ms: i64, now_ms: u64) {
        let Some(idle_ms) = self.0.awaited_idle_ms else { return };
        // An alarm that has passed already could wake the same waiter without end.
        let at_ms = idle_ms.saturating_add_signed(time_ms).saturating_sub(1).max(now_ms);
        self.0.alarm_ms = Some(at_ms.min(self.0.alarm_ms.unwrap_or(u64::MAX)));
    }

    /// Clears an alarm whose time has passed, and says whether there was one. Those who go on
    /// waiting must ask again.
    pub fn take_alarm(&mut self, now_ms: u64) -> bool {
        let rings = self.0.alarm_ms.take_if(|at_ms| *at_ms < now_ms).is_some();
        self.0.awaited_idle_ms.take_if(|_| rings);
        rings
    }

    pub fn forget_old_messages(&mut self, now_ms: u64) {
        if self.idempotence().deadline_ms() < now_ms {
            self.idempotence_mut().forget_old(now_ms);
        }
    }

    /// Once this has passed, there is an alarm to take or there are old messages to forget.
    pub fn deadline_ms(&self) -> u64 {
        self.idempotence().deadline_ms().min(self.0.alarm_ms.unwrap_or(u64::MAX))
    }
}

impl Collection for Stream {
    fn len(&self) -> usize {
        self.0.entries.len()
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }

    fn heap_bytes(&self) -> usize {
        let groups = self
            .groups()
            .map(|(name, group)| name.len() + size_of::<(Box<[u8]>, Group)>() + group.heap_bytes());
        let messages = self.0.idempotence.as_deref().map_or(0, Idempotence::heap_bytes);
        size_of::<Parts>() + self.0.entries.heap_bytes() + messages + groups.sum::<usize>()
    }

    fn prefetch(&self, _member: Option<&[u8]>, step: u8) {
        if step == 0 {
            prefetch(&raw const *self.0);
        }
    }
}
