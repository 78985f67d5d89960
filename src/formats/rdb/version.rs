//! The format's versions. Redis and Valkey agree up to 11. From there each numbers its own, gives
//! the same codes other meanings, and refuses the other's.

use super::fault::{Fault, Result};

pub const HEADER_BYTES: usize = 9;

/// Valkey's sort after Redis's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    Redis(u16),
    Valkey(u16),
}

/// The oldest that Sherd writes.
impl Default for Version {
    fn default() -> Self {
        Self::Redis(10)
    }
}

impl Version {
    pub const REDIS_7_4: Self = Self::Redis(12);
    pub const REDIS_8_6: Self = Self::Redis(13);
    pub const REDIS_8_8: Self = Self::Redis(14);
    pub const VALKEY_9: Self = Self::Valkey(Self::FIRST_VALKEY);
    const FIRST_VALKEY: u16 = 80;

    /// A payload has only the number.
    pub fn from_number(number: u16) -> Self {
        if number < Self::FIRST_VALKEY { Self::Redis(number) } else { Self::Valkey(number) }
    }

    pub fn number(self) -> u16 {
        let (Self::Redis(number) | Self::Valkey(number)) = self;
        number
    }

    /// Whether everything that this version may hold is at least known by name.
    pub fn is_known(self) -> bool {
        matches!(self, Self::Redis(..=17) | Self::Valkey(..=81))
    }

    pub fn has_checksum(self) -> bool {
        self >= Self::Redis(5)
    }

    pub fn header(self) -> String {
        match self {
            Self::Redis(number) => format!("REDIS{number:04}"),
            Self::Valkey(number) => format!("VALKEY{number:03}"),
        }
    }

    pub fn from_header(header: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(header);
        let number = |name| text.strip_prefix(name)?.parse::<u16>().ok();
        let redis = number("REDIS").filter(|&number| number > 0).map(Self::Redis);
        let valkey = number("VALKEY").map(Self::Valkey).filter(|&it| it >= Self::VALKEY_9);
        let version = redis.or(valkey).filter(|version| version.header() == text);
        version.ok_or(Fault::Damaged("this is not an RDB file"))
    }
}

/// Whether a file that starts with these bytes is a snapshot.
pub fn has_signature(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}
