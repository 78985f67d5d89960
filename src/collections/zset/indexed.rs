//! A large sorted set: a skiplist for order and a table for lookup, over the same members.

use std::ops::Range;

use super::Scored;
use crate::base::hash::hash;
use crate::collections::element::Element;
use crate::collections::skiplist::{Member, Skiplist};
use crate::collections::table::{Keyed, Table};

/// The members whose sizes stand for all in an estimate.
const SAMPLED_MEMBERS: usize = 16;

#[derive(Default)]
pub struct Indexed {
    pub(super) table: Table<Member>,
    pub(super) list: Skiplist,
}

impl Keyed for Member {
    #[inline]
    fn key(&self) -> &[u8] {
        self.bytes()
    }

    #[inline]
    fn prefetch(&self) {
        Member::prefetch(self);
    }
}

impl Indexed {
    /// Members must be distinct. They go in fastest in order.
    pub fn from_entries<'a>(entries: impl Iterator<Item = Scored<'a>>) -> Box<Self> {
        let mut set = Box::<Self>::default();
        for (member, score) in entries {
            member.with_bytes(|bytes| set.insert(hash(bytes), bytes, score));
        }
        set
    }

    #[inline]
    pub fn get(&self, bytes: &[u8]) -> Option<&Member> {
        self.table.get(hash(bytes), bytes)
    }

    /// Adds a member that is not here.
    pub fn insert(&mut self, hash: u64, bytes: &[u8], score: f64) {
        let (listed, indexed) = Member::pair(score, bytes);
        self.list.insert(listed);
        self.table.insert_new(hash, indexed);
    }

    #[inline]
    pub fn update(&mut self, bytes: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let hash = hash(bytes);
        let member = self.table.get(hash, bytes);
        match (member, decide(member.map(Member::score))) {
            (Some(member), Some(score)) => self.list.set_score(member, score),
            (None, Some(score)) => self.insert(hash, bytes, score),
            (_, None) => {}
        }
    }

    pub fn remove(&mut self, bytes: &[u8]) -> bool {
        self.table.remove(hash(bytes), bytes).map(|member| self.list.remove(&member)).is_some()
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.list.remove_range(ranks, |member| {
            self.table.remove(hash(member.bytes()), member.bytes());
        });
    }

    pub fn heap_bytes(&self) -> usize {
        let len = self.list.len();
        let sampled = len.clamp(1, SAMPLED_MEMBERS);
        let sample_bytes: usize = self.table.iter().take(sampled).map(Member::heap_bytes).sum();
        size_of::<Self>()
            + self.table.heap_bytes()
            + self.list.heap_bytes()
            + (sample_bytes as u128 * len as u128 / sampled as u128) as usize
    }
}

impl Clone for Indexed {
    fn clone(&self) -> Self {
        let entries = self.list.range(0..self.list.len(), false);
        *Self::from_entries(entries.map(|(bytes, score)| (Element::Bytes(bytes), score)))
    }
}
