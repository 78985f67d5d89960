//! A large sorted set: a skiplist, which a snapshot may be reading.

use std::iter;
use std::ops::Range;

use super::Scored;
use crate::collections::element::Element;
use crate::collections::reading::{Position, Reading};
use crate::collections::skiplist::{Cut, Skiplist};
use crate::collections::table::choose;

const MEMBERS_READ_AT_ONCE: usize = 64;
const SIGN: u64 = 1 << 63;

#[derive(Clone, Default)]
pub struct Indexed {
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

impl Indexed {
    /// Members go in fastest in order.
    pub fn from_entries<'a>(entries: impl Iterator<Item = Scored<'a>>) -> Self {
        let mut set = Self::default();
        for (member, score) in entries {
            member.with_bytes(|bytes| set.update(bytes, |_| Some(score)));
        }
        set
    }

    #[inline]
    pub fn update(&mut self, bytes: &[u8], decide: impl FnOnce(Option<f64>) -> Option<f64>) {
        let found = self.list.find(bytes);
        let old = found.as_ref().ok().map(|found| found.score);
        let Some(score) = decide(old) else { return };
        set_aside(&mut self.reading, bytes, old, Some(score));
        match found {
            Ok(found) => self.list.set_score(found, bytes, score),
            Err(absent) => self.list.insert(absent, bytes, score),
        }
    }

    pub fn remove(&mut self, bytes: &[u8]) -> bool {
        let Ok(found) = self.list.find(bytes) else { return false };
        set_aside(&mut self.reading, bytes, Some(found.score), None);
        self.list.remove(found, bytes);
        true
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        self.list.remove_range(ranks, |bytes, score| {
            set_aside(&mut self.reading, bytes, Some(score), None);
        });
    }

    /// Visits `count` different members at random, or all if there are no more.
    pub fn sample<'a>(&'a self, count: usize, mut visit: impl FnMut((&'a [u8], f64))) {
        let len = self.list.len();
        if count > len / 8 {
            return choose(self.list.range(0..len, false), len, count).for_each(visit);
        }
        let mut seen = foldhash::HashSet::default();
        let ranks = iter::repeat_with(|| fastrand::usize(..len)).filter(|&rank| seen.insert(rank));
        ranks
            .take(count)
            .for_each(|rank| self.list.range(rank..rank + 1, false).for_each(&mut visit));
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
        size_of::<Self>() + self.list.heap_bytes()
    }
}
