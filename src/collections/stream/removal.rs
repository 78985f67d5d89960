//! Removing entries with regard to the groups that still refer to them.

use std::collections::BTreeMap;

use super::{Group, Keep, Precision, Stream, StreamId};

/// What removing an entry does about the groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// It stays on their pending lists.
    #[default]
    Keep,
    /// It leaves those too.
    Delete,
    /// It is removed only if every group has read and acknowledged it.
    Respect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Removal {
    Removed,
    Missing,
    /// The entry was missing, but had been pending.
    Dereferenced,
    StillReferenced,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trimmed {
    pub count: usize,
    /// Under [`References::Respect`], which may leave older entries, the newest that went.
    pub last_id: Option<StreamId>,
}

type Groups = BTreeMap<Box<[u8]>, Group>;

fn is_referenced(groups: &Groups, id: StreamId) -> bool {
    groups.values().any(|group| group.last_id < id || group.pending().contains_key(&id))
}

/// Says whether `id` was pending anywhere.
fn dereference(groups: &mut Groups, id: StreamId) -> bool {
    groups.values_mut().fold(false, |any, group| group.acknowledge(id) | any)
}

impl Stream {
    pub fn remove(&mut self, id: StreamId, references: References) -> Removal {
        let parts = &mut *self.0;
        if references == References::Respect && is_referenced(&parts.groups, id) {
            return Removal::StillReferenced;
        }
        let was_pending = references == References::Delete && dereference(&mut parts.groups, id);
        match (parts.entries.remove(id), was_pending) {
            (true, _) => Removal::Removed,
            (false, true) => Removal::Dereferenced,
            (false, false) => Removal::Missing,
        }
    }

    /// Unless references are kept, the entries are looked at one by one, and `precision` only
    /// limits the work.
    pub fn trim(&mut self, keep: Keep, precision: Precision, references: References) -> Trimmed {
        let (entries, groups, mut last_id) = (&mut self.0.entries, &mut self.0.groups, None);
        let count = match references {
            References::Keep => entries.trim(keep, precision),
            References::Delete => entries.trim_where(keep, precision, StreamId::MAX, |id| {
                dereference(groups, id);
                true
            }),
            References::Respect => {
                let read_by_all = groups.values().map(|group| group.last_id).min();
                entries.trim_where(keep, precision, read_by_all.unwrap_or(StreamId::MAX), |id| {
                    let is_free = !is_referenced(groups, id);
                    last_id = is_free.then_some(id).or(last_id);
                    is_free
                })
            }
        };
        Trimmed { count, last_id }
    }
}
