//! What string and bit commands share: ranges, the limit on length, and growth.

use std::ops::Range;

use crate::commands::prelude::*;
use crate::server::client::state;

/// Holds whatever `proto-max-bulk-len` says, since no request could carry a longer string.
const MAX_STRING_BYTES: usize = u32::MAX as usize;
/// A growing string doubles up to this size; after that, spare room would waste too much.
const DOUBLING_BYTES: usize = 1 << 20;

/// The longest string that the running command may make. A log or a primary is always obeyed.
pub fn max_len(ctx: &Ctx) -> usize {
    if ctx.client.is(state::INTERNAL) {
        return MAX_STRING_BYTES;
    }
    ctx.db.settings().proto_max_bulk_len_bytes.min(MAX_STRING_BYTES)
}

/// Makes room for `len` bytes in all.
pub fn reserve(text: &mut Vec<u8>, len: usize) {
    if len > text.capacity() {
        let spare = text.len().min(DOUBLING_BYTES).max(text.len() / 8);
        text.reserve_exact(len - text.len() + spare);
    }
}

/// Pads with zeros to at least `len` bytes, and says whether that changed anything.
pub fn pad(text: &mut Vec<u8>, len: usize) -> bool {
    let is_short = text.len() < len;
    if is_short {
        reserve(text, len);
        text.resize(len, 0);
    }
    is_short
}

/// Calls `read` with the text of a string, where a missing one is empty.
#[inline]
pub fn with_text<R>(string: Option<Element<'_>>, read: impl FnOnce(&[u8]) -> R) -> R {
    string.unwrap_or(Element::Bytes(&[])).with_bytes(read)
}

/// Like [`index_range`], except that an end before the start of the string means its first position.
pub fn clamped_range(start: i64, end: i64, len: usize) -> Range<usize> {
    index_range(start, end.max(-(len as i64)), len)
}

/// Like [`clamped_range`], except that two negative positions out of order select nothing.
pub fn ordered_range(start: i64, end: i64, len: usize) -> Range<usize> {
    if end < start && start < 0 { 0..0 } else { clamped_range(start, end, len) }
}
