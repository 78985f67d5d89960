//! Which shard a key lives on.

use std::ops::{BitOr, BitOrAssign};

use crate::base::crc16::crc16;
use crate::base::hash::stable_hash;
use crate::config::Settings;

/// A set of shards is one machine word.
pub const MAX_SHARDS: usize = 64;

/// One of the parts into which a cluster divides the keys.
pub type Slot = u16;
pub const SLOTS: usize = 16384;

pub fn slot_of(key: &[u8]) -> Slot {
    crc16(tag(key).unwrap_or(key)) % SLOTS as Slot
}

/// How the keys are divided among the shards. Those that have the same non-empty `{tag}` share a
/// shard, and in a cluster so do those of a slot.
#[derive(Clone, Copy, Debug, Default)]
pub struct Layout {
    shard_count: u16,
    /// The same, or 0 in a cluster. One comparison thus finds the usual case.
    hashed_count: u16,
}

impl Layout {
    pub fn new(shard_count: usize, settings: &Settings) -> Self {
        let shard_count = shard_count as u16;
        Self { shard_count, hashed_count: if settings.cluster_enabled { 0 } else { shard_count } }
    }

    #[inline]
    pub fn shard_count(self) -> usize {
        self.shard_count.into()
    }

    #[inline]
    pub fn is_by_slot(self) -> bool {
        self.hashed_count == 0
    }

    #[inline]
    pub fn shard_of(self, key: &[u8]) -> usize {
        self.locate(key).0
    }

    /// A key's shard, and in a cluster its slot.
    #[inline(always)]
    pub fn locate(self, key: &[u8]) -> (usize, Option<Slot>) {
        if self.hashed_count > 1 {
            let point = stable_hash(tag(key).unwrap_or(key)) >> 32;
            (((point * u64::from(self.hashed_count)) >> 32) as usize, None)
        } else if self.hashed_count == 1 {
            (0, None)
        } else {
            let slot = slot_of(key);
            (self.shard_of_slot(slot), Some(slot))
        }
    }

    /// A node owns ranges of slots, which this spreads over all its shards.
    #[inline]
    pub(super) fn shard_of_slot(self, slot: Slot) -> usize {
        (slot % self.shard_count).into()
    }

    /// Among the slots of its shard.
    #[inline]
    pub(super) fn position_of(self, slot: Slot) -> usize {
        (slot / self.shard_count).into()
    }
}

#[inline(always)]
pub fn tag(key: &[u8]) -> Option<&[u8]> {
    if may_have_brace(key) { find_tag(key) } else { None }
}

/// Most keys are short and have none, and a general search takes longer to start than this to end.
#[inline(always)]
fn may_have_brace(key: &[u8]) -> bool {
    match key.len() {
        4..8 => has_brace_at_ends::<4>(key),
        8..16 => has_brace_at_ends::<8>(key),
        16..=32 => has_brace_at_ends::<16>(key),
        _ => true,
    }
}

#[inline(always)]
fn has_brace_at_ends<const N: usize>(key: &[u8]) -> bool {
    let has = |end: &[u8; N]| end.iter().fold(false, |found, &byte| found | (byte == b'{'));
    key.first_chunk().is_some_and(has) | key.last_chunk().is_some_and(has)
}

fn find_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[memchr::memchr(b'{', key)? + 1..];
    Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ShardSet(pub u64);

impl ShardSet {
    pub const NONE: Self = Self(0);

    pub fn one(shard: usize) -> Self {
        Self(1 << shard)
    }

    pub fn all(shard_count: usize) -> Self {
        Self(u64::MAX >> (MAX_SHARDS - shard_count))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The only member, if there is exactly one.
    pub fn sole(self) -> Option<usize> {
        self.0.is_power_of_two().then(|| self.0.trailing_zeros() as usize)
    }

    pub fn contains(self, shard: usize) -> bool {
        self.0 >> shard & 1 == 1
    }

    pub fn covers(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// The members, ascending.
    pub fn iter(self) -> impl Iterator<Item = usize> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let shard = (rest != 0).then(|| rest.trailing_zeros() as usize)?;
            rest &= rest - 1;
            Some(shard)
        })
    }
}

impl FromIterator<usize> for ShardSet {
    fn from_iter<I: IntoIterator<Item = usize>>(shards: I) -> Self {
        shards.into_iter().map(Self::one).fold(Self::NONE, BitOr::bitor)
    }
}

impl BitOr for ShardSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for ShardSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shard_of(key: &[u8], shard_count: usize) -> usize {
        Layout::new(shard_count, &Settings::default()).shard_of(key)
    }

    #[test]
    fn the_first_non_empty_tag_decides() {
        assert_eq!(shard_of(b"a{user}1", 64), shard_of(b"{user}{other}", 64));
        assert_eq!(tag(b"a{}{b}"), None);
        assert_eq!(tag(b"a{b"), None);
        for (before, after) in (0..40).flat_map(|before| (0..40).map(move |after| (before, after)))
        {
            let key = format!("{}{{t}}{}", "a".repeat(before), "b".repeat(after));
            assert_eq!(tag(key.as_bytes()), Some(&b"t"[..]));
        }
        assert_eq!(tag(b"{{b}}"), Some(&b"{b"[..]));
    }

    #[test]
    fn keys_spread_evenly() {
        let mut counts = [0; 7];
        (0..7000).for_each(|n| counts[shard_of(format!("key:{n:012}").as_bytes(), 7)] += 1);
        assert!(counts.iter().all(|count| (850..1150).contains(count)), "{counts:?}");
    }
}
