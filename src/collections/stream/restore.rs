//! Rebuilds a stream from parts that nobody has checked, in the order an RDB file gives them:
//!
//! 1. [`Stream::restore_entry`] for each live entry, then [`Stream::restore_history`];
//! 2. for each group a [`GroupBuilder`], given its pending list, its consumers and what was
//!    released, and handed to [`Stream::restore_group`].

use std::collections::BTreeMap;
use std::fmt;

use super::{AppendError, BlockLimits, Delivery, Field, Group, History, HistoryError};
use super::{Stream, StreamId};
use crate::collections::Collection;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RestoreError {
    Entry(AppendError),
    History(HistoryError),
    WrongLength,
    RepeatedGroup,
    RepeatedConsumer,
    RepeatedPendingId,
    UnlistedPendingId,
    UnownedPendingId,
}

impl fmt::Display for RestoreError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        use {AppendError::*, HistoryError::*};
        formatter.write_str(match self {
            Self::Entry(IdNotAboveLast) => "a stream's entries are out of order",
            Self::Entry(TooLarge) => "a stream entry is too large",
            Self::History(LastIdBelowTopEntry) => "a stream holds an entry above its last id",
            Self::History(FewerAddedThanHeld) => "a stream holds more entries than were added",
            Self::WrongLength => "a stream's length is not the number of its entries",
            Self::RepeatedGroup => "a stream has two groups of one name",
            Self::RepeatedConsumer => "a stream group has two consumers of one name",
            Self::RepeatedPendingId => "a stream group lists a pending entry twice",
            Self::UnlistedPendingId => {
                "a stream group hands out an entry twice, or one not pending"
            }
            Self::UnownedPendingId => "a stream group has a pending entry that no consumer holds",
        })
    }
}

impl std::error::Error for RestoreError {}

impl Stream {
    pub fn restore_entry<'a>(
        &mut self,
        id: StreamId,
        fields: impl IntoIterator<Item = Field<'a>>,
        limits: BlockLimits,
    ) -> Result<(), RestoreError> {
        self.entries_mut().append(id, fields, limits).map_err(RestoreError::Entry)
    }

    /// `len` is the length that the file states. A file too old to hold the whole history has
    /// `len` entries added and none deleted.
    pub fn restore_history(&mut self, len: u64, history: History) -> Result<(), RestoreError> {
        if len != self.len() as u64 {
            return Err(RestoreError::WrongLength);
        }
        self.entries_mut().set_history(history).map_err(RestoreError::History)
    }

    pub fn restore_group(
        &mut self,
        name: &[u8],
        mut parts: GroupBuilder,
    ) -> Result<(), RestoreError> {
        if !parts.unowned.is_empty() {
            return Err(RestoreError::UnownedPendingId);
        }
        parts.group.order_deliveries_by_id();
        self.add_group(name, parts.group).then_some(()).ok_or(RestoreError::RepeatedGroup)
    }
}

pub struct GroupBuilder {
    group: Group,
    unowned: BTreeMap<StreamId, Delivery>,
}

impl GroupBuilder {
    /// Where a file is too old to hold `entries_read`, `Entries::added_up_to` gives it.
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self { group: Group::new(last_id, entries_read), unowned: BTreeMap::new() }
    }

    pub fn add_pending(&mut self, id: StreamId, delivery: Delivery) -> Result<(), RestoreError> {
        if self.group.pending().contains_key(&id) || self.unowned.insert(id, delivery).is_some() {
            return Err(RestoreError::RepeatedPendingId);
        }
        Ok(())
    }

    pub fn add_consumer(
        &mut self,
        name: &[u8],
        seen_ms: i64,
        active_ms: Option<i64>,
        pending: impl IntoIterator<Item = StreamId>,
    ) -> Result<(), RestoreError> {
        if !self.group.see_consumer(name, seen_ms) {
            return Err(RestoreError::RepeatedConsumer);
        }
        self.group.mark_active(name, active_ms);
        for id in pending {
            let delivery = self.unowned.remove(&id).ok_or(RestoreError::UnlistedPendingId)?;
            self.group.assign(id, name, delivery);
        }
        Ok(())
    }

    pub fn add_released(&mut self, id: StreamId) -> Result<(), RestoreError> {
        let delivery = self.unowned.remove(&id).ok_or(RestoreError::UnlistedPendingId)?;
        self.group.release(id, delivery.count);
        Ok(())
    }
}
