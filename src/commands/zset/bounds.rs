//! The three ways to name a range of a sorted set.

use std::ops::Range;

use crate::base::float::parse_f64_lenient;
use crate::collections::zset::{Cut, ZSet};
use crate::commands::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum By {
    Rank,
    Score,
    Lex,
}

pub enum Bounds<'a> {
    /// Inclusive, and negative from the far end.
    Ranks {
        start: i64,
        stop: i64,
        reverse: bool,
    },
    Cuts {
        min: Cut<'a>,
        max: Cut<'a>,
    },
}

#[inline]
fn score_cut(text: &[u8], is_max: bool) -> Result<Cut<'static>> {
    let exclusive = text.strip_prefix(b"(");
    let number = exclusive.unwrap_or(text);
    // Blanks may come before a number, but cannot stand for one.
    let number = Some(number.trim_ascii_start()).filter(|it| !it.is_empty()).unwrap_or(number);
    let score =
        parse_f64_lenient(number).ok_or_else(|| Error::new("ERR min or max is not a float"))?;
    Ok(if exclusive.is_some() == is_max { Cut::BelowScore(score) } else { Cut::AboveScore(score) })
}

fn lex_cut(text: &[u8], is_max: bool) -> Result<Cut<'_>> {
    match (text, is_max) {
        (b"-", _) => Ok(Cut::Start),
        (b"+", _) => Ok(Cut::End),
        ([b'[', member @ ..], false) | ([b'(', member @ ..], true) => Ok(Cut::BelowMember(member)),
        ([b'(', member @ ..], false) | ([b'[', member @ ..], true) => Ok(Cut::AboveMember(member)),
        _ => Err(Error::new("ERR min or max not valid string range item")),
    }
}

impl<'a> Bounds<'a> {
    /// `from` and `to` are in the order of travel, so `from` is the higher one when reversed.
    #[inline]
    pub fn parse(by: By, from: &'a [u8], to: &'a [u8], reverse: bool) -> Result<Self> {
        let (min, max) = if reverse { (to, from) } else { (from, to) };
        Ok(match by {
            By::Rank => Self::Ranks { start: to_i64(from)?, stop: to_i64(to)?, reverse },
            By::Score => Self::Cuts { min: score_cut(min, false)?, max: score_cut(max, true)? },
            By::Lex => Self::Cuts { min: lex_cut(min, false)?, max: lex_cut(max, true)? },
        })
    }

    /// The ranks that it covers, counted from the lowest member.
    #[inline]
    pub fn ranks(&self, set: &ZSet) -> Range<usize> {
        match *self {
            Self::Ranks { start, stop, reverse } => {
                within(0..set.len(), index_range(start, stop, set.len()), reverse)
            }
            Self::Cuts { min, max } => set.ranks_between(min, max),
        }
    }
}

/// The part of `ranks` at `positions`, which count from its start or, reversed, from its end.
#[inline]
pub fn within(ranks: Range<usize>, positions: Range<usize>, reverse: bool) -> Range<usize> {
    let (near, far) = (positions.start.min(ranks.len()), positions.end.min(ranks.len()));
    if reverse { ranks.end - far..ranks.end - near } else { ranks.start + near..ranks.start + far }
}
