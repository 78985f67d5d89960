//! The sorted-set commands.

mod algebra;
mod bounds;
mod members;
mod pop;
mod range;
mod sample;

use self::algebra::*;
use self::members::*;
use self::pop::*;
use self::range::*;
use self::sample::*;
use super::prelude::*;
use crate::collections::zset::Scored;
use crate::keyspace::limits::zset as limits;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("zadd", -4, WRITE | GROWS | BLIND | FAST, Keys::ONE, zadd, "Adds members, or changes their scores.").member(-1),
    command("zincrby", 4, WRITE | GROWS | FAST, Keys::ONE, zincrby, "Adds to a member's score.").member(3),
    command("zrem", -3, WRITE | BLIND | FAST, Keys::ONE, zrem, "Removes members.").member(2),
    command("zcard", 2, READONLY | FAST, Keys::ONE, zcard, "Counts the members."),
    command("zscore", 3, READONLY | FAST, Keys::ONE, zscore, "Gives a member's score.").member(2),
    command("zmscore", -3, READONLY | FAST, Keys::ONE, zmscore, "Gives the scores of several members.").member(2),
    command("zrank", -3, READONLY | FAST, Keys::ONE, zrank, "Gives a member's position from the lowest score.").member(2),
    command("zrevrank", -3, READONLY | FAST, Keys::ONE, zrevrank, "Gives a member's position from the highest score.").member(2),

    command("zrange", -4, READONLY, Keys::ONE, zrange, "Lists a range of ranks, scores or names."),
    command("zrevrange", -4, READONLY, Keys::ONE, zrevrange, "Lists a range of ranks, highest first."),
    command("zrangebyscore", -4, READONLY, Keys::ONE, zrangebyscore, "Lists a range of scores."),
    command("zrevrangebyscore", -4, READONLY, Keys::ONE, zrevrangebyscore, "Lists a range of scores, highest first."),
    command("zrangebylex", -4, READONLY, Keys::ONE, zrangebylex, "Lists a range of names."),
    command("zrevrangebylex", -4, READONLY, Keys::ONE, zrevrangebylex, "Lists a range of names, last first."),
    command("zrangestore", -5, WRITE | GROWS | STORES, Keys::TWO, zrangestore, "Copies a range to a key."),
    command("zcount", 4, READONLY | FAST, Keys::ONE, zcount, "Counts a range of scores."),
    command("zlexcount", 4, READONLY | FAST, Keys::ONE, zlexcount, "Counts a range of names."),
    command("zremrangebyrank", 4, WRITE | BLIND, Keys::ONE, zremrangebyrank, "Removes a range of ranks."),
    command("zremrangebyscore", 4, WRITE | BLIND, Keys::ONE, zremrangebyscore, "Removes a range of scores."),
    command("zremrangebylex", 4, WRITE | BLIND, Keys::ONE, zremrangebylex, "Removes a range of names."),

    command("zpopmin", -2, WRITE | FAST, Keys::ONE, zpopmin, "Takes the members with the lowest scores."),
    command("zpopmax", -2, WRITE | FAST, Keys::ONE, zpopmax, "Takes the members with the highest scores."),
    command("zmpop", -4, WRITE, Keys::Counted(1), zmpop, "Takes members from the first sorted set that has any."),
    command("bzpopmin", -3, WRITE | BLOCKING | FAST, Keys::ALL_BUT_LAST, bzpopmin, "Takes the lowest member, waiting for one."),
    command("bzpopmax", -3, WRITE | BLOCKING | FAST, Keys::ALL_BUT_LAST, bzpopmax, "Takes the highest member, waiting for one."),
    command("bzmpop", -5, WRITE | BLOCKING, Keys::Counted(2), bzmpop, "Takes members from one of several sorted sets, waiting for some."),

    command("zrandmember", -2, READONLY, Keys::ONE, zrandmember, "Picks members at random."),
    command("zscan", -3, READONLY, Keys::ONE, zscan, "Lists members and scores a few at a time."),

    command("zunion", -3, READONLY, Keys::Counted(1), zunion, "Lists the members that are in any input."),
    command("zinter", -3, READONLY, Keys::Counted(1), zinter, "Lists the members that are in every input."),
    command("zdiff", -3, READONLY, Keys::Counted(1), zdiff, "Lists the members that only the first input has."),
    command("zunionstore", -4, WRITE | GROWS | STORES, Keys::Counted(2), zunionstore, "Stores the members that are in any input."),
    command("zinterstore", -4, WRITE | GROWS | STORES, Keys::Counted(2), zinterstore, "Stores the members that are in every input."),
    command("zdiffstore", -4, WRITE | GROWS | STORES, Keys::Counted(2), zdiffstore, "Stores the members that only the first input has."),
    command("zintercard", -3, READONLY, Keys::Counted(1), zintercard, "Counts the members that are in every input."),
];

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
