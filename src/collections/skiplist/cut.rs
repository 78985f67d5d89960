//! The bounds of a search.

use std::hint::select_unpredictable;

const FEW_TIES: usize = 2;

/// As the slice's method, which is not inlined and so costs a call for each probe.
#[inline(always)]
fn partition_point<T>(items: &[T], is_below: impl Fn(&T) -> bool) -> usize {
    let (mut first, mut len) = (0, items.len());
    while len > 1 {
        let middle = first + len / 2;
        first = select_unpredictable(is_below(&items[middle]), middle, first);
        len -= len / 2;
    }
    first + usize::from(items.get(first).is_some_and(is_below))
}

/// A point between two neighbours in the order of score, then bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cut<'a> {
    Start,
    End,
    BelowScore(f64),
    AboveScore(f64),
    /// This and the next ignore scores, so they have a meaning only when all scores are equal.
    BelowMember(&'a [u8]),
    AboveMember(&'a [u8]),
    /// Just above this score and member.
    AboveEntry(f64, &'a [u8]),
}

impl Cut<'_> {
    /// How many of `items`, which are in order, lie below the cut.
    #[inline(always)]
    pub(super) fn count_below<'m, T>(
        self,
        items: &[T],
        score: impl Fn(&T) -> f64,
        member: impl Fn(&T) -> &'m [u8],
    ) -> usize {
        // Most searches need only scores, and those are compared without a branch.
        let (bound, has_ties) = match self {
            Self::BelowScore(bound) => (bound, false),
            Self::AboveScore(bound) if bound < f64::INFINITY => (bound.next_up(), false),
            Self::AboveEntry(bound, _) => (bound, true),
            _ => return self.count_slowly(items, score, member),
        };
        let below = partition_point(items, |item| score(item) < bound);
        if !has_ties || items.get(below).is_none_or(|item| score(item) != bound) {
            return below;
        }
        // Ties are few, unless they are all there is.
        let few = items.get(below + FEW_TIES).is_some_and(|item| score(item) != bound);
        let end = if few { below + FEW_TIES } else { items.len() };
        below + self.count_slowly(&items[below..end], score, member)
    }

    #[inline(never)]
    fn count_slowly<'m, T>(
        self,
        items: &[T],
        score: impl Fn(&T) -> f64,
        member: impl Fn(&T) -> &'m [u8],
    ) -> usize {
        partition_point(items, |item| self.is_above(score(item), || member(item)))
    }

    /// Whether an entry lies below the cut. `member` is called only when the score cannot tell.
    #[inline(always)]
    pub fn is_above<'m>(self, score: f64, member: impl FnOnce() -> &'m [u8]) -> bool {
        match self {
            Self::Start => false,
            Self::End => true,
            Self::BelowScore(bound) => score < bound,
            Self::AboveScore(bound) => score <= bound,
            Self::BelowMember(bound) => member() < bound,
            Self::AboveMember(bound) => member() <= bound,
            Self::AboveEntry(bound, bytes) if score == bound => member() <= bytes,
            Self::AboveEntry(bound, _) => score < bound,
        }
    }
}
