//! A stream's entries, in blocks indexed by id, and the counters that describe their history.

use std::collections::BTreeMap;
use std::ops::Bound;

use smallvec::SmallVec;

use super::StreamId;
use super::block::{Block, BlockEntries, BlockLimits, Entry, Field, MAX_ENTRY_BYTES};
use super::past::Past;
use crate::base::memory::Mover;
use crate::collections::element::Element;
use crate::collections::reading::Original;

/// How many blocks `heap_bytes` looks at.
const SAMPLED_BLOCKS: usize = 16;

/// What a stream remembers of entries that it may no longer hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// The largest id ever added. No entry is above it.
    pub last_id: StreamId,
    /// The largest id removed on its own. Trimming does not count.
    pub max_deleted_id: StreamId,
    /// Never below the number of entries held.
    pub entries_added: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppendError {
    IdNotAboveLast,
    TooLarge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HistoryError {
    LastIdBelowTopEntry,
    FewerAddedThanHeld,
}

/// What trimming leaves.
#[derive(Clone, Copy, Debug)]
pub enum Keep {
    Newest(usize),
    From(StreamId),
}

impl Keep {
    /// Whether the oldest entry that is left, of `len`, is to go.
    fn rejects(self, id: StreamId, len: usize) -> bool {
        match self {
            Self::Newest(count) => len > count,
            Self::From(first) => id < first,
        }
    }

    fn rejects_all(self, block: &Block, len: usize) -> bool {
        self.rejects(block.last_id(), len - block.len() + 1)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Precision {
    Exact,
    /// Removes only whole blocks, and at most `limit` entries.
    WholeBlocks {
        limit: usize,
    },
}

#[derive(Clone, Default)]
pub struct Entries {
    /// Keyed by the first id that each block was given. No block is empty.
    blocks: BTreeMap<StreamId, Block>,
    len: usize,
    history: History,
    past: Past<Block>,
}

impl Original for Block {
    fn heap_bytes(&self) -> usize {
        self.heap_bytes()
    }
}

impl Entries {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Moves a stretch of blocks, and returns where the next begins.
    pub(super) fn relocate(
        &mut self,
        from: Option<StreamId>,
        mover: &mut Mover,
    ) -> Option<StreamId> {
        mover.map(&mut self.blocks, from.as_ref(), Block::relocate)
    }

    pub fn history(&self) -> History {
        self.history
    }

    pub fn last_id(&self) -> StreamId {
        self.history.last_id
    }

    /// The id of the oldest entry held, or 0-0.
    pub fn first_id(&self) -> StreamId {
        self.blocks.first_key_value().map_or(StreamId::MIN, |(_, block)| block.first_id())
    }

    pub fn set_history(&mut self, history: History) -> Result<(), HistoryError> {
        if self.iter().next_back().is_some_and(|top| history.last_id < top.id) {
            return Err(HistoryError::LastIdBelowTopEntry);
        } else if history.entries_added < self.len as u64 {
            return Err(HistoryError::FewerAddedThanHeld);
        }
        self.history = history;
        Ok(())
    }

    pub fn append<'a>(
        &mut self,
        id: StreamId,
        fields: impl IntoIterator<Item = Field<'a>>,
        limits: BlockLimits,
    ) -> Result<(), AppendError> {
        if id <= self.history.last_id {
            return Err(AppendError::IdNotAboveLast);
        }
        let mut text_bytes = 0;
        let mut pack = |element: Element<'a>| {
            text_bytes += element.len();
            element.as_int().map_or(element, Element::Int)
        };
        let fields: SmallVec<[Field<'a>; 8]> =
            fields.into_iter().map(|(name, value)| (pack(name), pack(value))).collect();
        if text_bytes > MAX_ENTRY_BYTES {
            return Err(AppendError::TooLarge);
        }
        match self.blocks.last_entry().map(|tail| (*tail.key(), tail.into_mut())) {
            // Once the last id has been set back, `id` may lie among the block's deleted records.
            Some((key, tail)) if tail.has_room(text_bytes, limits) && tail.last_id() < id => {
                self.past.set_aside(key, || Some(tail.clone()));
                tail.push(id, &fields);
            }
            tail => {
                if let Some((_, tail)) = tail {
                    tail.seal();
                }
                self.past.set_aside(id, || None);
                self.blocks.insert(id, Block::new(id, &fields));
            }
        }
        self.len += 1;
        self.history.last_id = id;
        self.history.entries_added = self.history.entries_added.saturating_add(1);
        Ok(())
    }

    pub fn get(&self, id: StreamId) -> Option<Entry<'_>> {
        self.blocks.range(..=id).next_back()?.1.get(id)
    }

    /// The entries from `start` to `end`, both included.
    pub fn range(
        &self,
        start: StreamId,
        end: StreamId,
    ) -> impl DoubleEndedIterator<Item = Entry<'_>> + Clone {
        let blocks = if start > end.min(self.history.last_id) {
            Default::default()
        } else {
            let first = self.blocks.range(..=start).next_back().map_or(start, |(&key, _)| key);
            self.blocks.range(first..=end)
        };
        blocks.flat_map(move |(_, block)| block.range(start, end))
    }

    /// The entries above `id`.
    pub fn after(&self, id: StreamId) -> impl Iterator<Item = Entry<'_>> + Clone {
        match id.next() {
            Some(start) => self.range(start, StreamId::MAX),
            None => self.range(StreamId::MAX, StreamId::MIN),
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> + Clone {
        self.range(StreamId::MIN, StreamId::MAX)
    }

    /// The entries of each block, of which there is at least one. A block suits an RDB node.
    pub fn blocks(&self) -> impl ExactSizeIterator<Item = BlockEntries<'_>> {
        self.blocks.values().map(|block| block.range(StreamId::MIN, StreamId::MAX))
    }

    pub(super) fn begin_reading(&mut self) {
        self.past = Past::of(&self.blocks);
    }

    /// See [`Past::read_on`].
    pub(super) fn read_on(&mut self, visit: impl FnOnce(BlockEntries<'_>)) -> bool {
        self.past.read_on(&self.blocks, |_, block| visit(block.range(StreamId::MIN, StreamId::MAX)))
    }

    pub fn remove(&mut self, id: StreamId) -> bool {
        let Some((&key, block)) = self.blocks.range_mut(..=id).next_back() else { return false };
        self.past.set_aside(key, || Some(block.clone()));
        if !block.remove(id) {
            return false;
        }
        if block.len() == 0 {
            self.blocks.remove(&key);
        }
        self.len -= 1;
        self.history.max_deleted_id = self.history.max_deleted_id.max(id);
        true
    }

    /// Removes the oldest entries and says how many.
    pub fn trim(&mut self, keep: Keep, precision: Precision) -> usize {
        let len_before = self.len;
        while let Some(mut head) = self.blocks.first_entry() {
            let (key, block) = (*head.key(), head.get_mut());
            let all_unwanted = keep.rejects_all(block, self.len);
            if let Precision::WholeBlocks { limit } = precision
                && (!all_unwanted || len_before - self.len + block.len() > limit)
            {
                break;
            }
            while !all_unwanted && block.len() > 0 && keep.rejects(block.first_id(), self.len) {
                self.past.set_aside(key, || Some(block.clone()));
                block.remove_first();
                self.len -= 1;
            }
            if !all_unwanted && block.len() > 0 {
                break;
            }
            let block = head.remove();
            self.len -= block.len();
            self.past.set_aside(key, || Some(block));
        }
        len_before - self.len
    }

    /// Like [`Entries::trim`], for the entries up to `last` that `may_remove` agrees to. As in Redis,
    /// it ends with the first block that would have stayed in part, even if more were spared.
    pub(super) fn trim_where(
        &mut self,
        keep: Keep,
        precision: Precision,
        last: StreamId,
        mut may_remove: impl FnMut(StreamId) -> bool,
    ) -> usize {
        let (len_before, mut after) = (self.len, Bound::Unbounded);
        while let Some((&key, block)) = self.blocks.range_mut((after, Bound::Included(last))).next()
        {
            let at_most = len_before - self.len + block.len();
            if matches!(precision, Precision::WholeBlocks { limit } if at_most > limit) {
                break;
            }
            let all_unwanted = keep.rejects_all(block, self.len);
            let mut going = Vec::new();
            for id in block.range(StreamId::MIN, last).map(|entry| entry.id) {
                if !keep.rejects(id, self.len - going.len()) {
                    break;
                }
                going.extend(may_remove(id).then_some(id));
            }
            self.len -= going.len();
            self.past.set_aside(key, || Some(block.clone()));
            if going.len() == block.len() {
                self.blocks.remove(&key);
            } else {
                going.into_iter().for_each(|id| _ = block.remove(id));
            }
            if !all_unwanted {
                break;
            }
            after = Bound::Excluded(key);
        }
        len_before - self.len
    }

    /// How many entries had been added once `id` was, if the counters can tell.
    pub fn added_up_to(&self, id: StreamId) -> Option<u64> {
        let History { last_id, max_deleted_id, entries_added } = self.history;
        if entries_added == 0 || id == last_id || (self.is_empty() && id < last_id) {
            return Some(entries_added);
        } else if id != StreamId::MIN && id < max_deleted_id {
            return None;
        }
        let first_id = self.first_id();
        let without_gaps = max_deleted_id == StreamId::MIN || max_deleted_id < first_id;
        (without_gaps && id <= first_id && id < last_id)
            .then(|| entries_added - self.len as u64 + u64::from(id == first_id))
    }

    /// Whether an entry from `id` on may have been deleted.
    pub fn has_gap_from(&self, id: StreamId) -> bool {
        let deleted = self.history.max_deleted_id;
        !self.is_empty() && deleted != StreamId::MIN && id <= deleted
    }

    pub fn heap_bytes(&self) -> usize {
        // Appending in order leaves the index's nodes about half full.
        let index_bytes = 2 * size_of::<(StreamId, Block)>();
        let sample = self.blocks.values().rev().take(SAMPLED_BLOCKS);
        let sampled = sample.len().max(1);
        let sample_bytes: usize = sample.map(|block| block.heap_bytes() + index_bytes).sum();
        sample_bytes * self.blocks.len() / sampled
    }
}
