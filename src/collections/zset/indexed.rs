//! A large sorted set: a skiplist for order and a table for lookup, over the same members.

use std::ops::Range;

use super::Scored;
use crate::base::hash::hash;
use crate::collections::element::Element;
use crate::collections::reading::{Position, Reading};
use crate::collections::skiplist::{Cut, Member, Skiplist};
use crate::collections::table::{Keyed, Table};

/// The members whose sizes stand for all in an estimate.
const SAMPLED_MEMBERS: usize = 16;
const MEMBERS_READ_AT_ONCE: usize = 64;
const SIGN: u64 = 1 << 63;

#[derive(Default)]
pub struct Indexed {
    pub(super) table: Table<Member>,
    pub(super) list: Skiplist,
    reading: Reading<f64>,
}

/// A reading goes by score, since members load fastest in order. The two zeros are one score.
fn order_of(score: f64) -> u64 {
    let bits = (score + 0.0).to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

fn score_at(order: u64) -> f64 {
    f64::from_bits(if order & SIGN == 0 { !order } else { order & !SIGN })
}

/// Call this before a member goes from one score, or none, to another.
#[inline(always)]
fn set_aside(reading: &mut Reading<f64>, bytes: &[u8], from: Option<f64>, to: Option<f64>) {
    if reading.is_on() {
        from.inspect(|&score| reading.vacate(order_of(score), bytes, || score));
        to.inspect(|&score| reading.set_aside(order_of(score), bytes, || None));
    }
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
        set_aside(&mut self.reading, bytes, None, Some(score));
        let (listed, indexed) = Member::pair(score, bytes);
        self.list.insert(listed);
        self.table.insert_new(hash, indexed);
    }

    #[inline]
    pub fn update(&mut self, bytes: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let hash = hash(bytes);
        let member = self.table.get(hash, bytes);
        match (member, decide(member.map(Member::score))) {
            (Some(member), Some(score)) => {
                set_aside(&mut self.reading, bytes, Some(member.score()), Some(score));
                self.list.set_score(member, score);
            }
            (None, Some(score)) => self.insert(hash, bytes, score),
            (_, None) => {}
        }
    }

    pub fn remove(&mut self, bytes: &[u8]) -> bool {
        let Some(member) = self.table.remove(hash(bytes), bytes) else { return false };
        set_aside(&mut self.reading, bytes, Some(member.score()), None);
        self.list.remove(&member);
        true
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.list.remove_range(ranks, |member| {
            set_aside(&mut self.reading, member.bytes(), Some(member.score()), None);
            self.table.remove(hash(member.bytes()), member.bytes());
        });
    }

    pub fn begin_reading(&mut self) {
        self.reading = Reading::of(self.list.len());
    }

    /// See [`Reading::advance`].
    pub fn read_on(&mut self, mut visit: impl FnMut(Scored<'_>)) -> bool {
        let visit = |bytes: &[u8], &score: &f64| visit((Element::Bytes(bytes), score));
        self.reading.advance(visit, |passed, pass| {
            let first = self.list.count_below(match passed.order {
                0 => Cut::Start,
                order => Cut::AboveEntry(score_at(order), &passed.name),
            });
            let ranks = first..self.list.len().min(first + MEMBERS_READ_AT_ONCE);
            let members = self.list.range(ranks, false);
            let last =
                members.inspect(|(bytes, score)| pass(order_of(*score), bytes, score)).last();
            last.map_or_else(Position::end, |(bytes, score)| Position::new(order_of(score), bytes))
        })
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
