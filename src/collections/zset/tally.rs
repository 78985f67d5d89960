//! Distinct members with running scores, for the length of one union or intersection.

use std::hash::{Hash, Hasher};

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Scored;
use crate::collections::element::Element;

/// Up to this many rows stay on the stack and are searched without hashing.
pub const INLINE_ROWS: usize = 32;

pub type Rows<'a> = SmallVec<[Scored<'a>; INLINE_ROWS]>;

#[derive(PartialEq, Eq)]
struct Key<'a>(Element<'a>);

impl Hash for Key<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0 {
            Element::Bytes(bytes) => state.write(bytes),
            Element::Int(value) => state.write_i64(value),
        }
    }
}

/// Members must be in their canonical form.
#[derive(Default)]
pub struct Tally<'a> {
    pub rows: Rows<'a>,
    marks: [u32; INLINE_ROWS],
    /// Replaces `marks` once the rows outgrow them.
    index: Option<HashMap<Key<'a>, usize>>,
}

/// A few bytes that tell most members apart. Names tend to differ at the end.
#[inline(always)]
fn mark(member: Element<'_>) -> u32 {
    match member {
        Element::Int(value) => value as u32,
        Element::Bytes(&[.., a, b, c, d]) => u32::from_le_bytes([a, b, c, d]),
        Element::Bytes(&[.., a, b]) => u32::from_le_bytes([a, b, 0, 1]),
        Element::Bytes(short) => short.first().map_or(0, |&byte| u32::from(byte)),
    }
}

impl<'a> Tally<'a> {
    #[inline(always)]
    pub fn score_mut(&mut self, member: Element<'a>) -> Option<&mut f64> {
        let row = match &self.index {
            Some(index) => *index.get(&Key(member))?,
            None => self.search_marks(member)?,
        };
        Some(&mut self.rows[row].1)
    }

    /// Compares every mark without branching, which compiles to a few vector instructions.
    #[inline(always)]
    fn search_marks(&self, member: Element<'_>) -> Option<usize> {
        let wanted = mark(member);
        let bit = |(row, &mark): (usize, &u32)| u32::from(mark == wanted) << row;
        let mut matches = self.marks.iter().enumerate().map(bit).fold(0, |all, bit| all | bit);
        while matches != 0 {
            let row = matches.trailing_zeros() as usize;
            if self.rows.get(row)?.0 == member {
                return Some(row);
            }
            matches &= matches - 1;
        }
        None
    }

    /// Adds a member that is not here.
    #[inline(always)]
    pub fn push(&mut self, member: Element<'a>, score: f64) {
        let row = self.rows.len();
        match self.marks.get_mut(row) {
            Some(slot) => *slot = mark(member),
            None => self.index_row(member, row),
        }
        self.rows.push((member, score));
    }

    fn index_row(&mut self, member: Element<'a>, row: usize) {
        let index_all = || self.rows.iter().zip(0..).map(|(row, n)| (Key(row.0), n)).collect();
        self.index.get_or_insert_with(index_all).insert(Key(member), row);
    }
}
