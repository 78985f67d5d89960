//! Union, intersection and difference. Small inputs need no allocation.

use std::cmp::Ordering;

use super::tally::{INLINE_ROWS, Tally};
use super::{Scored, ZSet, canonical};
use crate::collections::Collection;

/// Distinct members with scores.
pub trait Operand<'a> {
    fn size(&self) -> usize;

    fn score(&self, member: &[u8]) -> Option<f64>;

    /// Visits members until `visit` gives `None`.
    fn try_for_each(&self, visit: impl FnMut(Scored<'a>) -> Option<()>) -> Option<()>;

    #[inline]
    fn for_each(&self, mut visit: impl FnMut(Scored<'a>)) {
        self.try_for_each(|entry| {
            visit(entry);
            Some(())
        });
    }
}

impl<'a> Operand<'a> for &'a ZSet {
    fn size(&self) -> usize {
        self.len()
    }

    fn score(&self, member: &[u8]) -> Option<f64> {
        ZSet::score(self, member)
    }

    fn try_for_each(&self, visit: impl FnMut(Scored<'a>) -> Option<()>) -> Option<()> {
        ZSet::iter(self).try_for_each(visit)
    }
}

pub struct Input<T> {
    pub operand: T,
    pub weight: f64,
}

#[derive(Clone, Copy, Debug)]
pub enum Aggregate {
    Sum,
    Min,
    Max,
}

/// Infinity times zero, or plus its opposite, counts as zero.
#[inline(always)]
fn nan_to_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

impl Aggregate {
    #[inline(always)]
    fn fold(self, total: &mut f64, score: f64) {
        *total = match self {
            Self::Sum => nan_to_zero(*total + score),
            Self::Min if score < *total => score,
            Self::Max if score > *total => score,
            Self::Min | Self::Max => *total,
        };
    }
}

/// Puts the smallest first. Redis adds scores in this order too, which fixes the rounding.
#[inline]
fn sort_by_size<'a>(inputs: &mut [Input<impl Operand<'a>>]) {
    inputs.sort_by_key(|input| input.operand.size());
}

#[inline(always)]
fn compare(a: &Scored<'_>, b: &Scored<'_>) -> Ordering {
    if a.1 == b.1 {
        a.0.with_bytes(|a| b.0.with_bytes(|b| a.cmp(b)))
    } else if a.1 < b.1 {
        Ordering::Less
    } else {
        Ordering::Greater
    }
}

/// The room for one operation, which returns its members in order.
#[derive(Default)]
pub struct Workspace<'a>(Tally<'a>);

impl<'a> Workspace<'a> {
    pub fn union(
        &mut self,
        inputs: &mut [Input<impl Operand<'a>>],
        aggregate: Aggregate,
    ) -> &[Scored<'a>] {
        sort_by_size(inputs);
        for (position, input) in inputs.iter().enumerate() {
            input.operand.for_each(|(member, score)| {
                let (member, score) = (canonical(member), nan_to_zero(score * input.weight));
                match (position > 0).then(|| self.0.score_mut(member)).flatten() {
                    Some(total) => aggregate.fold(total, score),
                    None => self.0.push(member, score),
                }
            });
        }
        self.sorted()
    }

    pub fn intersection(
        &mut self,
        inputs: &mut [Input<impl Operand<'a>>],
        aggregate: Aggregate,
    ) -> &[Scored<'a>] {
        sort_by_size(inputs);
        let Some((smallest, others)) = inputs.split_first() else { return &[] };
        let rows = &mut self.0.rows;
        smallest.operand.for_each(|(member, score)| {
            rows.push((member, nan_to_zero(score * smallest.weight)));
        });
        for Input { operand, weight } in others {
            // Decoding a small input once beats searching it for each member.
            let mut decoded = Tally::default();
            let is_small = operand.size() <= INLINE_ROWS;
            if is_small {
                operand.for_each(|(member, score)| decoded.push(canonical(member), score));
            }
            rows.retain(|(member, total)| {
                let score = match is_small {
                    true => decoded.score_mut(canonical(*member)).copied(),
                    false => member.with_bytes(|bytes| operand.score(bytes)),
                };
                score.map(|score| aggregate.fold(total, score * weight)).is_some()
            });
        }
        self.sorted()
    }

    /// The members of the first input that no other has. Weights play no part.
    pub fn difference(&mut self, inputs: &[Input<impl Operand<'a>>]) -> &[Scored<'a>] {
        let Some((first, others)) = inputs.split_first() else { return &[] };
        let rows = &mut self.0.rows;
        first.operand.for_each(|entry| rows.push(entry));
        // Each input costs the lesser of its size and the result's: it is either read or probed.
        let mut excluded = Tally::default();
        for Input { operand, .. } in others {
            if operand.size() > rows.len() {
                rows.retain(|(member, _)| member.with_bytes(|m| operand.score(m).is_none()));
                continue;
            }
            operand.for_each(|(member, _)| {
                let member = canonical(member);
                if excluded.score_mut(member).is_none() {
                    excluded.push(member, 0.0);
                }
            });
        }
        rows.retain(|(member, _)| excluded.score_mut(canonical(*member)).is_none());
        self.sorted()
    }

    fn sorted(&mut self) -> &[Scored<'a>] {
        self.0.rows.sort_unstable_by(compare);
        &self.0.rows
    }
}

/// The size of the intersection, counted no further than `limit`, which is positive.
pub fn intersection_len<'a>(inputs: &mut [Input<impl Operand<'a>>], limit: usize) -> usize {
    sort_by_size(inputs);
    let Some((smallest, others)) = inputs.split_first() else { return 0 };
    let is_in_all = |bytes: &[u8]| others.iter().all(|other| other.operand.score(bytes).is_some());
    let mut count = 0;
    smallest.operand.try_for_each(|(member, _)| {
        count += usize::from(member.with_bytes(is_in_all));
        (count < limit).then_some(())
    });
    count
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::super::tests::*;
    use super::*;

    fn any_set(rng: &mut fastrand::Rng) -> ZSet {
        let limits = if rng.bool() { ALWAYS_PACKED } else { NEVER_PACKED };
        let mut set = ZSet::default();
        for _ in 0..rng.usize(..70) {
            set.insert(&any_member(rng, 30), f64::from(rng.i8(-9..9)), limits);
        }
        set
    }

    #[test]
    fn operations_agree_with_a_map() {
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let sets: Vec<_> = (0..rng.usize(1..5)).map(|_| any_set(&mut rng)).collect();
            let inputs = || sets.iter().map(|operand| Input { operand, weight: 1.0 }).collect();
            let inputs: &dyn Fn() -> Vec<_> = &inputs;
            let mut scores = BTreeMap::<Vec<u8>, Vec<f64>>::new();
            for (member, score) in sets.iter().flat_map(ZSet::iter) {
                scores.entry(member.to_vec()).or_default().push(score);
            }
            let check = |actual: &[Scored<'_>], keep: &dyn Fn(&[u8], usize) -> bool| {
                let kept = scores.iter().filter(|(member, all)| keep(member, all.len()));
                let mut expected = kept.map(|(m, all)| (all.iter().sum(), m.clone())).collect();
                sort(&mut expected);
                assert_eq!(owned(actual.iter().copied()), expected, "seed {seed}");
                expected.len()
            };
            check(Workspace::default().union(&mut inputs(), Aggregate::Sum), &|_, _| true);
            let only_first = |member: &[u8], count| count == 1 && sets[0].score(member).is_some();
            check(Workspace::default().difference(&inputs()), &only_first);
            let in_all = |_: &[u8], count| count == sets.len();
            let len =
                check(Workspace::default().intersection(&mut inputs(), Aggregate::Sum), &in_all);
            assert_eq!(intersection_len(&mut inputs(), 5), len.min(5), "seed {seed}");
        }
    }
}
