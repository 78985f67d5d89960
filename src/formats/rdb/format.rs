//! The numbers of the format: opcodes and value types.

use super::template;
use super::version::Version;

pub mod opcode {
    /// Opcodes are numbered downwards from 255, and types upwards from 0.
    pub const LOWEST_LIKELY: u8 = 192;
    pub const NO_EVICTION: u8 = 241;
    pub const HASH_TEMPLATE: u8 = 242;
    pub const VALKEY_UPDATE: u8 = 242;
    pub const KEY_METADATA: u8 = 243;
    pub const VALKEY_SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const EARLY_FUNCTION: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const EXPIRY_MS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// The first byte of a length, or of a string that is not stored as it is.
pub mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INT_8: u8 = 0xc0;
    pub const INT_16: u8 = 0xc1;
    pub const INT_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

/// The value types that Sherd writes.
pub mod code {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const STREAM: u8 = 19;
    pub const VALKEY_EXPIRING_HASH: u8 = 22;
    pub const REDIS_EXPIRING_HASH: u8 = 24;
    pub const IDEMPOTENT_STREAM: u8 = 26;
    pub const RELEASING_STREAM: u8 = 27;
}

/// Redis's ways of packing many elements into one string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    Zipmap,
    Ziplist,
    Intset,
    Listpack,
}

/// Where a hash keeps its fields' expiry times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldTimes {
    None,
    /// Eight bytes after each value, with -1 for none.
    After,
    /// A length before each name, with 0 for none.
    Before,
    /// Likewise, but counted from 1 at the earliest time, which starts the hash.
    BeforeFromEarliest,
}

/// How a value is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    String,
    List,
    Set,
    ZSet {
        text_scores: bool,
    },
    Hash(FieldTimes),
    PackedList,
    PackedSet(Packing),
    PackedZSet(Packing),
    PackedHash(Packing),
    /// A listpack of names, values and times.
    PackedExpiringHash {
        with_earliest: bool,
    },
    TemplateHash(template::Form),
    /// Ziplists, or listpacks that each follow a tag.
    Quicklist {
        tagged: bool,
    },
    /// Revision 2 added the counters behind a group's lag, 3 a consumer's active time, 4 the
    /// producers' messages and 5 a group's released entries.
    Stream {
        revision: u8,
    },
}

impl Layout {
    #[inline]
    pub fn of(code: u8, version: Version) -> Option<Self> {
        let since = |first| matches!(version, Version::Redis(number) if number >= first);
        // Sherd itself puts Redis's streams beside Valkey's hashes, if the data has both.
        let is_mixed = version == Version::VALKEY_9;
        Some(match code {
            code::STRING => Self::String,
            code::LIST => Self::List,
            code::SET => Self::Set,
            3 | code::ZSET => Self::ZSet { text_scores: code == 3 },
            code::HASH => Self::Hash(FieldTimes::None),
            9 => Self::PackedHash(Packing::Zipmap),
            10 => Self::PackedList,
            11 => Self::PackedSet(Packing::Intset),
            12 => Self::PackedZSet(Packing::Ziplist),
            13 => Self::PackedHash(Packing::Ziplist),
            14 | 18 => Self::Quicklist { tagged: code == 18 },
            15 => Self::Stream { revision: 1 },
            16 => Self::PackedHash(Packing::Listpack),
            17 => Self::PackedZSet(Packing::Listpack),
            code::STREAM => Self::Stream { revision: 2 },
            20 => Self::PackedSet(Packing::Listpack),
            21 => Self::Stream { revision: 3 },
            code::VALKEY_EXPIRING_HASH if version >= Version::VALKEY_9 => {
                Self::Hash(FieldTimes::After)
            }
            22 if since(12) => Self::Hash(FieldTimes::Before),
            23 | 25 if since(12) => Self::PackedExpiringHash { with_earliest: code == 25 },
            code::REDIS_EXPIRING_HASH if since(12) => Self::Hash(FieldTimes::BeforeFromEarliest),
            code::IDEMPOTENT_STREAM if since(13) || is_mixed => Self::Stream { revision: 4 },
            code::RELEASING_STREAM if since(14) || is_mixed => Self::Stream { revision: 5 },
            29..=32 if since(15) => Self::TemplateHash(template::Form {
                has_names: matches!(code, 29 | 31),
                is_packed: matches!(code, 29 | 30),
            }),
            _ => return None,
        })
    }
}
