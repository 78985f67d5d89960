//! Reading a map by id as it was at one instant, in order, while it goes on changing.

use std::collections::BTreeMap;
use std::fmt;

use super::StreamId;
use crate::base::memory::Dead;
use crate::collections::reading::Original;

/// A reading that may be under way. It is no part of its owner's value, and a copy has none.
pub struct Past<V>(Option<Box<Progress<V>>>);

struct Progress<V> {
    /// The ids still to be read. Those added above them cost nothing.
    first: StreamId,
    last: StreamId,
    /// What each changed id among them had.
    originals: BTreeMap<StreamId, Option<V>>,
    dead: Dead,
}

impl<V: Original> Past<V> {
    pub fn of(map: &BTreeMap<StreamId, V>) -> Self {
        let (originals, dead) = Default::default();
        let last = map.keys().next_back();
        Self(last.map(|&last| Box::new(Progress { first: StreamId::MIN, last, originals, dead })))
    }

    /// Call this when `id` changes, with what it had.
    #[inline(always)]
    pub fn set_aside(&mut self, id: StreamId, original: impl FnOnce() -> Option<V>) {
        if let Some(progress) = &mut self.0
            && (progress.first..=progress.last).contains(&id)
        {
            let Progress { originals, dead, .. } = &mut **progress;
            originals
                .entry(id)
                .or_insert_with(|| original().inspect(|it| dead.add(it.heap_bytes())));
        }
    }

    /// Deals with the next id, and visits it if it was there. Returns false if there is none.
    pub fn read_on(
        &mut self,
        map: &BTreeMap<StreamId, V>,
        visit: impl FnOnce(StreamId, &V),
    ) -> bool {
        let Some(progress) = self.0.as_deref_mut() else { return false };
        let unchanged = map.range(progress.first..=progress.last).next();
        let changed = progress.originals.first_entry();
        let id = match changed.filter(|it| unchanged.is_none_or(|(id, _)| it.key() <= id)) {
            Some(changed) => {
                let (id, original) = changed.remove_entry();
                original
                    .inspect(|it| progress.dead.sub(it.heap_bytes()))
                    .inspect(|it| visit(id, it));
                id
            }
            None => {
                let (&id, value) = unchanged.expect("the last id is there or was set aside");
                visit(id, value);
                id
            }
        };
        match id.next().filter(|&next| next <= progress.last) {
            Some(next) => progress.first = next,
            None => self.0 = None,
        }
        true
    }
}

impl<V> Default for Past<V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<V> Clone for Past<V> {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl<V> PartialEq for Past<V> {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl<V> Eq for Past<V> {}

impl<V> fmt::Debug for Past<V> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Past")
    }
}
