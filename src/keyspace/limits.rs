//! What the settings say about when each collection changes its encoding.

use crate::collections::hash::HashLimits;
use crate::collections::set::SetLimits;
use crate::collections::stream::{BlockLimits, Retention};
use crate::collections::{list, zset};
use crate::config::Settings;

/// The latest time, in the year 4199, at which Redis lets a hash's field expire.
pub const MAX_REDIS_FIELD_EXPIRY_MS: u64 = (1 << 46) - 1;

#[inline]
pub fn list(settings: &Settings) -> list::Limits {
    list::Limits::new(settings.list_max_listpack_size.into(), settings.list_compress_depth as i64)
}

#[inline]
pub fn hash(settings: &Settings) -> HashLimits {
    HashLimits {
        max_listpack_entries: settings.hash_max_listpack_entries,
        max_listpack_value_bytes: settings.hash_max_listpack_value_bytes,
    }
}

#[inline]
pub fn set(settings: &Settings) -> SetLimits {
    SetLimits {
        max_intset_entries: settings.set_max_intset_entries,
        max_listpack_entries: settings.set_max_listpack_entries,
        max_listpack_value_bytes: settings.set_max_listpack_value_bytes,
    }
}

#[inline]
pub fn zset(settings: &Settings) -> zset::Limits {
    zset::Limits {
        max_entries: settings.zset_max_listpack_entries,
        max_value_bytes: settings.zset_max_listpack_value_bytes,
    }
}

#[inline]
pub fn stream(settings: &Settings) -> BlockLimits {
    BlockLimits {
        max_bytes: settings.stream_node_max_bytes,
        max_entries: settings.stream_node_max_entries,
    }
}

/// What a new stream remembers of its producers' messages.
#[inline]
pub fn retention(settings: &Settings) -> Retention {
    Retention { seconds: settings.stream_idmp_seconds, messages: settings.stream_idmp_messages }
}
