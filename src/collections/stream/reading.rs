//! Reading the parts of a stream that may be huge, as they were at one instant, a few at a time.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use super::block::BlockEntries;
use super::{Delivery, Group, Stream, StreamId};

/// They come in the order of a file: the blocks, and then for each group its pending entries, the
/// ids that each of its consumers holds, and those that were released.
pub enum Part<'a> {
    Block(BlockEntries<'a>),
    Pending(StreamId, Delivery),
    Id(StreamId),
}

/// Where a pending entry's id comes in its group's lists.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Listing {
    HeldBy(Arc<[u8]>),
    Released { serial: u64 },
}

/// A copy of a stream is not being read.
#[derive(Default)]
pub(super) struct Reading(Option<Box<Progress>>);

struct Progress {
    /// The groups still to be read, by name. One that has been destroyed is kept here.
    groups: VecDeque<(Box<[u8]>, Option<Group>)>,
    /// The first group's pending ids, to be given once more.
    listed: BTreeSet<(Listing, StreamId)>,
}

impl Clone for Reading {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl Reading {
    /// Takes a group that has been destroyed, and keeps it if it is still to be read.
    pub fn bury(&mut self, name: &[u8], group: Group) {
        if let Some(progress) = &mut self.0
            && let Ok(index) = progress.groups.binary_search_by(|(other, _)| (**other).cmp(name))
        {
            progress.groups[index].1.get_or_insert(group);
        }
    }
}

impl Stream {
    /// What is not a [`Part`] is small, and the reader must note it now.
    pub fn begin_reading(&mut self) {
        let parts = &mut *self.0;
        parts.entries.begin_reading();
        parts.groups.values_mut().for_each(Group::begin_reading);
        let groups = parts.groups.keys().map(|name| (name.clone(), None)).collect();
        parts.reading = Reading(Some(Box::new(Progress { groups, listed: BTreeSet::new() })));
    }

    /// Visits one part at most, and says whether any may be left.
    pub fn read_on(&mut self, mut visit: impl FnMut(Part<'_>)) -> bool {
        let parts = &mut *self.0;
        let Some(Progress { groups, listed }) = parts.reading.0.as_deref_mut() else {
            return false;
        };
        if parts.entries.read_on(|block| visit(Part::Block(block))) {
            return true;
        }
        let Some((name, buried)) = groups.front_mut() else {
            parts.reading.0 = None;
            return false;
        };
        let group = buried.as_mut().or_else(|| parts.groups.get_mut(name));
        let has_read = group.expect("a group is there or buried").read_on(|id, pending| {
            visit(Part::Pending(id, pending.delivery));
            listed.insert((pending.listing(), id));
        });
        if !has_read {
            match listed.pop_first() {
                Some((_, id)) => visit(Part::Id(id)),
                None => _ = groups.pop_front(),
            }
        }
        true
    }
}
