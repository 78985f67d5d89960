//! Large values that no key leads to any more. They stop counting against `maxmemory` at once, and
//! are freed away from the loops unless that falls behind.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::catalog::Database;
use super::{Effects, Entry};
use crate::base::memory::{self, Dead};

/// While garbage waits, memory may grow by this much, or by the size of the next piece.
const MAX_PILE_BYTES: usize = 4 << 20;
/// The size of a larger database is estimated from this many keys.
const SAMPLED_KEYS: usize = 128;

/// Like the memory that they are about, these are the process's.
static WAITING: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicU64 = AtomicU64::new(0);
/// The least memory that has been seen in use since nothing waited.
static FLOOR_BYTES: AtomicUsize = AtomicUsize::new(0);

/// How many pieces of garbage wait to be freed, and how many have been.
pub fn garbage_counts() -> (usize, u64) {
    (WAITING.load(Relaxed), FREED.load(Relaxed))
}

/// A value whose bytes do not count.
pub(super) struct Doomed<T> {
    value: Option<T>,
    dead: Dead,
}

impl Doomed<Entry> {
    pub fn entry(entry: Entry) -> Self {
        Self { dead: Dead::new(entry.size_bytes()), value: Some(entry) }
    }
}

impl Doomed<Database> {
    pub fn database(database: Database) -> Self {
        let (table, mut sampled_bytes) = (&database.table, 0);
        table.sample(SAMPLED_KEYS, |entry| sampled_bytes += entry.size_bytes());
        let bytes = sampled_bytes.saturating_mul(table.len()) / table.len().clamp(1, SAMPLED_KEYS);
        // One huge value in the sample can make that far too much.
        let bytes = (bytes + database.table_bytes()).min(memory::counted_bytes());
        Self { dead: Dead::new(bytes), value: Some(database) }
    }
}

impl<T> Deref for Doomed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("it is not yet dropped")
    }
}

impl<T> DerefMut for Doomed<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("it is not yet dropped")
    }
}

impl<T> Drop for Doomed<T> {
    fn drop(&mut self) {
        self.dead.free(self.value.take());
    }
}

/// One of those that wait.
struct Ticket;

impl Drop for Ticket {
    fn drop(&mut self) {
        WAITING.fetch_sub(1, Relaxed);
        FREED.fetch_add(1, Relaxed);
    }
}

impl Effects {
    /// Leaves a value to the background. If garbage is being made faster than it is freed, the
    /// value is freed here instead, which slows its maker down. Deleting alone never does that, as
    /// it adds nothing to the memory in use.
    #[cold]
    pub(super) fn throw_away<T: Send + 'static>(&mut self, doomed: Doomed<T>) {
        let used = memory::used_bytes();
        if WAITING.load(Relaxed) == 0 {
            FLOOR_BYTES.store(used, Relaxed);
        }
        let growth = used.saturating_sub(FLOOR_BYTES.fetch_min(used, Relaxed));
        if growth <= MAX_PILE_BYTES.max(doomed.dead.bytes()) {
            WAITING.fetch_add(1, Relaxed);
            self.garbage.push(Box::new((doomed, Ticket)));
        }
    }
}
