//! How large a list's listpacks may grow, and which of them are compressed.

use crate::collections::listpack::Listpack;

/// The size limit that also applies when the setting is a count.
const SAFE_NODE_BYTES: u32 = 8192;
const SMALLEST_NODE_BYTES: u32 = 4096;
const NO_ENTRY_LIMIT: u32 = u32::MAX;
/// Redis counts this much for an empty listpack.
const REDIS_HEADER_BYTES: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    max_entries: u32,
    max_bytes: u32,
    compress_depth: u32,
}

impl Limits {
    /// From `list-max-listpack-size` (a count, or -1 to -5 for 4 to 64 KB) and
    /// `list-compress-depth`. Values out of range mean the nearest in range.
    #[inline]
    pub fn new(max_listpack_size: i64, compress_depth: i64) -> Self {
        let (max_entries, max_bytes) = match max_listpack_size {
            count @ 0.. => (count.clamp(1, i32::MAX.into()) as u32, SAFE_NODE_BYTES),
            level => (NO_ENTRY_LIMIT, SMALLEST_NODE_BYTES << (-1 - level).min(4)),
        };
        Self {
            max_entries,
            max_bytes,
            compress_depth: compress_depth.clamp(0, i32::MAX.into()) as u32,
        }
    }

    /// Whether one node may hold this much. A full node is exactly one allocator size class.
    #[inline]
    pub(super) fn node_holds(self, entries: usize, bytes: usize) -> bool {
        entries <= self.max_entries as usize
            && bytes + Listpack::HEADER_BYTES <= self.max_bytes as usize
    }

    /// Whether a list stays a lone listpack when it gains `entries` with `text_bytes` of text.
    #[inline]
    pub fn stays_packed(self, pack: &Listpack, entries: usize, text_bytes: usize) -> bool {
        pack.len() + entries <= self.max_entries as usize
            && REDIS_HEADER_BYTES + pack.byte_len() + text_bytes <= self.max_bytes as usize
    }

    /// Whether a list's only node becomes a lone listpack again. It must be down to half the
    /// limit, so that a list near the limit does not convert back and forth.
    #[inline]
    pub(super) fn returns_to_packed(self, entries: usize, bytes: usize) -> bool {
        let max_bytes =
            if self.max_entries == NO_ENTRY_LIMIT { self.max_bytes / 2 } else { self.max_bytes };
        entries <= self.max_entries as usize / 2 && REDIS_HEADER_BYTES + bytes <= max_bytes as usize
    }

    /// How many nodes at each end stay uncompressed; `None` if all do.
    pub(super) fn compress_depth(self) -> Option<usize> {
        (self.compress_depth > 0).then_some(self.compress_depth as usize)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new(-2, 0)
    }
}
