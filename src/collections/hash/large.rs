//! A hash in its table encoding, the only one whose fields can expire.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use super::Field;
use crate::base::memory::Mover;
use crate::collections::element::Element;
use crate::collections::table::{CURSOR_BITS, Keyed, Record, Records};

/// An expiry time in Unix milliseconds, and its field.
type Appointment = (u64, SmallVec<[u8; 16]>);

/// The cursor of a compaction that has passed the records. No table's is as large.
const IN_SCHEDULE: u64 = 1 << CURSOR_BITS;

#[derive(Clone, Default)]
pub struct Large {
    pub records: Records,
    /// The fields that expire, soonest first.
    schedule: BTreeMap<Appointment, ()>,
    /// The first time in the schedule, which every lookup of the key asks for.
    next_expiry_ms: Option<u64>,
    /// Where compaction goes on in the schedule.
    compacted_to: Option<Box<Appointment>>,
}

impl<'a> From<&'a Record> for Field<'a> {
    #[inline]
    fn from(record: &'a Record) -> Self {
        Self {
            name: Element::Bytes(record.key()),
            value: Element::Bytes(record.value()),
            expiry_ms: record.expiry_ms(),
        }
    }
}

impl Large {
    pub fn heap_bytes(&self) -> usize {
        // B-tree nodes are about two thirds full.
        let schedule_bytes = self.schedule.len() * size_of::<Appointment>() * 3 / 2;
        size_of::<Self>() + self.records.heap_bytes() + schedule_bytes
    }

    #[inline]
    pub fn next_expiry_ms(&self) -> Option<u64> {
        self.next_expiry_ms
    }

    /// Returns whether the field is new.
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], expiry_ms: Option<u64>) -> bool {
        let (place, old) = self.records.locate(name);
        let old_expiry_ms = old.map(Record::expiry_ms);
        self.records.put(place, name, value, expiry_ms);
        self.reschedule(name, old_expiry_ms.flatten(), expiry_ms);
        old_expiry_ms.is_none()
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        let Some(record) = self.records.remove(name) else { return false };
        self.reschedule(name, record.expiry_ms(), None);
        true
    }

    /// Removes the field that expires first, if its time is before `now_ms`.
    pub fn pop_expired(&mut self, now_ms: u64) -> Option<Record> {
        self.next_expiry_ms.filter(|&at| at < now_ms)?;
        let ((_, name), ()) = self.schedule.pop_first()?;
        self.refresh_next_expiry();
        self.records.remove(&name)
    }

    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        if cursor < IN_SCHEDULE {
            let next = self.records.relocate(cursor, mover);
            self.compacted_to = None;
            return if next == 0 && !self.schedule.is_empty() { IN_SCHEDULE } else { next };
        }
        let next = mover.map(&mut self.schedule, self.compacted_to.as_deref(), |(), _| ());
        self.compacted_to = next.map(Box::new);
        if self.compacted_to.is_some() { IN_SCHEDULE } else { 0 }
    }

    #[inline]
    fn reschedule(&mut self, name: &[u8], from_ms: Option<u64>, to_ms: Option<u64>) {
        if from_ms == to_ms {
            return;
        }
        if let Some(at) = from_ms {
            self.schedule.remove(&(at, name.into()));
        }
        self.schedule.extend(to_ms.map(|at| ((at, name.into()), ())));
        self.refresh_next_expiry();
    }

    fn refresh_next_expiry(&mut self) {
        self.next_expiry_ms = self.schedule.keys().next().map(|&(at, _)| at);
    }
}
