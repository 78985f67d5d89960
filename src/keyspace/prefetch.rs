//! Asking for a key's memory ahead of its command, so that a batch's cache misses overlap.

use super::Keyspace;
use super::value::{ValueRef, for_collection};
use crate::collections::Collection;

/// The bucket, the entry, and up to three steps into a collection.
pub const PREFETCH_STEPS: u8 = 5;

impl Keyspace {
    /// Each step reads only what the one before it asked for.
    #[inline(always)]
    pub fn prefetch(&self, shard: usize, db: usize, hash: u64, member: Option<&[u8]>, step: u8) {
        let table = &self.shard(shard).databases[db].table;
        match step {
            0 => table.prefetch_bucket(hash),
            1 => table.prefetch_item(hash),
            _ => {
                if let Some(entry) = table.guess(hash) {
                    for_collection!(entry.value(), _ => (), value => value.prefetch(member, step - 2));
                }
            }
        }
    }
}
