//! A stream: entries in the order of their ids, and the consumer groups that read them.

mod block;
mod codec;
mod entries;
mod group;
mod id;
mod restore;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use block::{BlockLimits, Entry, Field};
pub use entries::{AppendError, Entries, History, HistoryError, Keep, Precision};
pub use group::{Consumer, Delivery, Group, Pending};
pub use id::StreamId;
pub use restore::{GroupBuilder, RestoreError};

use super::Collection;
use crate::base::cpu::prefetch;

#[derive(Clone, Default)]
pub struct Stream(Box<Parts>);

#[derive(Clone, Default)]
struct Parts {
    entries: Entries,
    groups: BTreeMap<Box<[u8]>, Group>,
}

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
        self.0.groups.remove(name).is_some()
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
        size_of::<Parts>() + self.0.entries.heap_bytes() + groups.sum::<usize>()
    }

    fn prefetch(&self, _member: Option<&[u8]>, step: u8) {
        if step == 0 {
            prefetch(&raw const *self.0);
        }
    }
}
