//! The numbers of the format: versions, opcodes and value types.

use super::fault::{Fault, Result};
use crate::config::RdbDialect;

pub const HEADER_BYTES: usize = 9;

/// Redis and Valkey agree up to version 11. They store the expiry of a hash's fields differently,
/// and each refuses the other's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub u16);

impl Version {
    const REDIS_7_0: Self = Self(10);
    const REDIS_7_4: Self = Self(12);
    const VALKEY_9: Self = Self(80);
    const FIRST_WITH_CHECKSUM: u16 = 5;

    /// The oldest that holds the data.
    pub fn oldest(dialect: RdbDialect, has_field_expiry: bool) -> Self {
        match dialect {
            _ if !has_field_expiry => Self::REDIS_7_0,
            RdbDialect::Redis => Self::REDIS_7_4,
            RdbDialect::Valkey => Self::VALKEY_9,
        }
    }

    pub fn is_known(self) -> bool {
        self.0 <= Self::REDIS_7_4.0 || self == Self::VALKEY_9
    }

    pub fn has_checksum(self) -> bool {
        self.0 >= Self::FIRST_WITH_CHECKSUM
    }

    pub fn header(self) -> String {
        if self == Self::VALKEY_9 {
            format!("VALKEY{:03}", self.0)
        } else {
            format!("REDIS{:04}", self.0)
        }
    }

    pub fn from_header(header: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(header);
        let digits = text.strip_prefix("REDIS").or(text.strip_prefix("VALKEY"));
        let number = digits.and_then(|digits| digits.parse().ok()).filter(|&number| number > 0);
        match number.map(Self) {
            Some(version) if version.is_known() && version.header() == text => Ok(version),
            Some(Self(number)) => Err(Fault::unsupported(format!("RDB version {number} ({text})"))),
            None => Err(Fault::Damaged("this is not an RDB file")),
        }
    }
}

/// Whether a file that starts with these bytes is a snapshot.
pub fn has_signature(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}

pub mod opcode {
    pub const SLOT_IMPORT: u8 = 243;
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

/// The value types that Sherd writes, and those of modules.
pub mod code {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const EARLY_MODULE: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const STREAM: u8 = 19;
    pub const VALKEY_EXPIRING_HASH: u8 = 22;
    pub const REDIS_EXPIRING_HASH: u8 = 24;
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
    /// Ziplists, or listpacks that each follow a tag.
    Quicklist {
        tagged: bool,
    },
    /// Revision 2 added the counters behind a group's lag, and 3 a consumer's active time.
    Stream {
        revision: u8,
    },
}

impl Layout {
    #[inline]
    pub fn of(code: u8, version: Version) -> Result<Self> {
        let is_redis_7_4 = version == Version::REDIS_7_4;
        Ok(match code {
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
            code::VALKEY_EXPIRING_HASH if version == Version::VALKEY_9 => {
                Self::Hash(FieldTimes::After)
            }
            22 if is_redis_7_4 => Self::Hash(FieldTimes::Before),
            23 | 25 if is_redis_7_4 => Self::PackedExpiringHash { with_earliest: code == 25 },
            code::REDIS_EXPIRING_HASH if is_redis_7_4 => Self::Hash(FieldTimes::BeforeFromEarliest),
            _ => return Err(Fault::unsupported(format!("a value of the unknown type {code}"))),
        })
    }
}

/// A module type's id is nine characters of six bits, above ten bits of version.
pub fn module_name(id: u64) -> String {
    const ALPHABET: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    (0..9).map(|index| char::from(ALPHABET[(id >> (58 - 6 * index)) as usize & 63])).collect()
}
