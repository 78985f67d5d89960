//! Asking for a key's memory ahead of its command, so that a batch's cache misses overlap.

use super::value::{ValueRef, for_collection};
use super::{Entry, Keyspace};
use crate::collections::Collection;
use crate::collections::table::Table;

/// The bucket, the entry, and up to three steps into a collection.
pub const PREFETCH_STEPS: u8 = 5;
/// The processor follows a longer copy by itself.
const MAX_PREFETCHED_ENTRY_BYTES: usize = 512;

impl Keyspace {
    /// Each step reads only what the one before it asked for.
    #[inline(always)]
    pub fn prefetch(&self, shard: usize, db: usize, hash: u64, member: Option<&[u8]>, step: u8) {
        let table = self.table_of(shard, db);
        if step == 0 {
            return table.prefetch_bucket(hash);
        }
        match table.guess(hash) {
            Some(entry) if step == 1 => entry.prefetch_bytes(self.usual_entry_bytes),
            Some(entry) => {
                for_collection!(entry.value(), _ => (), value => value.prefetch(member, step - 2));
            }
            None => {}
        }
    }

    /// An entry's size is not known until it has arrived, so prefetching goes by a running mean of
    /// those that are shown here.
    #[inline]
    pub fn sample_entry(&mut self, shard: usize, db: usize, hash: u64) {
        if let Some(bytes) = self.table_of(shard, db).guess(hash).map(Entry::block_bytes) {
            let bytes = bytes.min(MAX_PREFETCHED_ENTRY_BYTES);
            self.usual_entry_bytes = (3 * self.usual_entry_bytes + bytes).div_ceil(4);
        }
    }

    #[inline(always)]
    fn table_of(&self, shard: usize, db: usize) -> &Table<Entry> {
        &self.shard(shard).databases[db].table
    }
}
