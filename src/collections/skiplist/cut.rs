//! The bounds of a search.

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
