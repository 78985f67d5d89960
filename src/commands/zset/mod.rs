//! The sorted-set commands.

mod algebra;
mod bounds;
mod members;
mod pop;
mod range;
pub mod rows;
mod sample;
mod transfer;

use self::algebra::*;
use self::members::*;
use self::pop::*;
use self::range::*;
use self::sample::*;
use super::prelude::*;
use crate::base::float;
use crate::collections::zset::Scored;
use crate::keyspace::Keyspace;
use crate::keyspace::limits::zset as limits;

/// Logs a `ZADD` of some members, in place of a command that older servers lack.
fn log_members<'a>(db: &mut Keyspace, key: &[u8], members: impl Iterator<Item = Scored<'a>>) {
    if db.is_logging() {
        members.fold(db.log("ZADD").arg(key), |entry, (member, score)| {
            let entry = entry.arg(float::Buffer::new().format(score));
            member.with_bytes(|name| entry.arg(name))
        });
    }
}

/// How a list of members is laid out in a reply.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Members,
    /// Member, score, member, score.
    Flat,
    /// An array of member and score for each.
    Pairs,
}

impl Layout {
    #[inline]
    fn new(out: &Reply, with_scores: bool) -> Self {
        match (with_scores, out.resp3) {
            (false, _) => Self::Members,
            (true, false) => Self::Flat,
            (true, true) => Self::Pairs,
        }
    }

    #[inline]
    fn start(self, out: &mut Reply, len: usize) {
        out.array(if self == Self::Flat { 2 * len } else { len });
    }

    #[inline(always)]
    fn entry(self, out: &mut Reply, (member, score): Scored<'_>) {
        if self == Self::Pairs {
            out.array(2);
        }
        out.element(member);
        if self != Self::Members {
            out.double(score);
        }
    }

    #[inline]
    fn list<'a>(self, out: &mut Reply, len: usize, entries: impl Iterator<Item = Scored<'a>>) {
        self.start(out, len);
        entries.for_each(|entry| self.entry(out, entry));
    }
}
