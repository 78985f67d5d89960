//! Moving a stream's blocks, and then each group's lists.

use std::ops::Bound::{Excluded, Unbounded};

use super::{Stream, StreamId};
use crate::base::memory::Mover;

/// Where compaction goes on, which is too much for its cursor.
#[derive(Clone, Default)]
pub(super) struct Position {
    /// `None` while it is in the entries.
    group: Option<Box<[u8]>>,
    id: Option<StreamId>,
}

impl Stream {
    /// One step of compaction. The cursor 0 starts and ends it.
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        if cursor == 0 {
            mover.boxed(&mut self.0);
            mover.map(&mut self.0.groups, None, |_, _| {});
            self.0.idempotence.iter_mut().for_each(|messages| mover.boxed(messages));
        }
        let parts = &mut *self.0;
        let mut at =
            parts.compaction.take().filter(|_| cursor != 0).map(|at| *at).unwrap_or_default();
        loop {
            at.id = match &at.group {
                None => parts.entries.relocate(at.id, mover),
                Some(name) => parts.groups.get_mut(name).and_then(|it| it.relocate(at.id, mover)),
            };
            if at.id.is_none() {
                let later = (at.group.as_deref().map_or(Unbounded, Excluded), Unbounded);
                let Some((name, _)) = parts.groups.range::<[u8], _>(later).next() else { return 0 };
                at.group = Some(name.clone());
                mover.spend(1);
            }
            if mover.is_spent() {
                parts.compaction = Some(Box::new(at));
                return 1;
            }
        }
    }
}
