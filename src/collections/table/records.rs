//! A table of records that does its own hashing and counts their bytes.

use std::mem;

use super::{Keyed, Record, Slot, Table, spiral};
use crate::base::hash::hash;
use crate::base::memory::Mover;
use crate::collections::reading::{Position, Reading};

#[derive(Clone, Default)]
pub struct Records {
    table: Table<Record>,
    record_bytes: usize,
    reading: Reading<Record>,
}

/// The outcome of a lookup, for [`Records::put`]. It lasts until the table next changes.
#[derive(Clone, Copy)]
pub struct Place {
    hash: u64,
    slot: Option<Slot>,
}

/// A reading goes in the order of a scan. Elements are odd, so that a cursor lies between them.
fn order_of(hash: u64) -> u64 {
    2 * spiral::point(hash) + 1
}

impl Records {
    #[inline]
    pub fn table(&self) -> &Table<Record> {
        &self.table
    }

    pub fn heap_bytes(&self) -> usize {
        self.table.heap_bytes() + self.record_bytes
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Record> {
        self.table.get(hash(key), key)
    }

    #[inline]
    pub fn locate(&self, key: &[u8]) -> (Place, Option<&Record>) {
        let hash = hash(key);
        let slot = self.table.find(hash, key);
        (Place { hash, slot }, slot.map(|slot| self.table.at(slot)))
    }

    /// Adds or replaces the record of the key that `place` was located for.
    #[inline]
    pub fn put(&mut self, place: Place, key: &[u8], value: &[u8], expiry_ms: Option<u64>) {
        if self.reading.is_on() {
            let original = || place.slot.map(|slot| self.table.at(slot).clone());
            self.reading.set_aside(order_of(place.hash), key, original);
        }
        let Some(slot) = place.slot else {
            let record = Record::with_expiry(key, value, expiry_ms);
            self.record_bytes += record.heap_bytes();
            self.table.insert_new(place.hash, record);
            return;
        };
        let record = self.table.at_mut(slot);
        if record.value().len() == value.len() && record.expiry_ms() == expiry_ms {
            record.value_mut().copy_from_slice(value);
        } else {
            let old = mem::replace(record, Record::with_expiry(key, value, expiry_ms));
            self.record_bytes = self.record_bytes - old.heap_bytes() + record.heap_bytes();
        }
    }

    /// Adds a record unless its key is present, and says whether it did.
    pub fn add(&mut self, key: &[u8], value: &[u8]) -> bool {
        let (place, None) = self.locate(key) else { return false };
        self.put(place, key, value, None);
        true
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<Record> {
        self.take(self.locate(key).0)
    }

    pub fn remove_random(&mut self) -> Option<Record> {
        self.take(self.locate(self.table.random()?.key()).0)
    }

    fn take(&mut self, place: Place) -> Option<Record> {
        let record = self.table.remove_at(place.slot?, place.hash);
        self.record_bytes -= record.heap_bytes();
        if self.reading.is_on() {
            self.reading.vacate(order_of(place.hash), record.key(), || record.clone());
        }
        Some(record)
    }

    /// See [`Table::relocate`].
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        self.table.relocate(cursor, mover, Record::relocate)
    }

    pub fn begin_reading(&mut self) {
        self.reading = Reading::of(self.table.len());
    }

    /// See [`Reading::advance`].
    pub fn read_on(&mut self, mut visit: impl FnMut(&Record)) -> bool {
        self.reading.advance(
            |_, record| visit(record),
            |passed, pass| {
                let pass =
                    |record: &Record| pass(order_of(hash(record.key())), record.key(), record);
                match self.table.scan(passed.order / 2, pass) {
                    0 => Position::end(),
                    cursor => Position::new(2 * cursor, &[]),
                }
            },
        )
    }

    /// The steps of `Collection::prefetch`. The first reads the directory, on the bet that a table
    /// which is busy enough to matter has that in cache already.
    #[inline]
    pub fn prefetch(&self, key: Option<&[u8]>, step: u8) {
        match key {
            Some(key) if step == 0 => self.table.prefetch_bucket(hash(key)),
            Some(key) => self.table.prefetch_item(hash(key)),
            None => {}
        }
    }
}
