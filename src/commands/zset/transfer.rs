//! Commands that move members, with their scores, between sorted sets.

use super::bounds::{Bounds, By, within};
use super::{Layout, limits, log_members};
use crate::collections::zset::ZSet;
use crate::commands::prelude::*;

const ENDS: &[(&str, bool)] = &[("min", false), ("max", true)];
const BAD_MEMBER_COUNT: Error = Error::new("ERR Number of members must be a positive integer");
const TOO_FEW_MEMBERS: Error =
    Error::new("ERR The `num-members` parameter must match the number of arguments");

pub fn zmove(ctx: &mut Ctx, mut args: Args) -> Result {
    let (source, destination) = (args.next()?, args.next()?);
    let selection = if args.keyword("byscore") {
        let bounds = Bounds::parse(By::Score, args.next()?, args.next()?, false)?;
        Selection::Scores { bounds, count: parse_count(args)?.unwrap_or(usize::MAX) }
    } else {
        Selection::End { highest: args.choice(ENDS)?, count: parse_count(args)?.unwrap_or(1) }
    };
    Transfer { source, destination, selection }.run(ctx)
}

pub fn bzmove(ctx: &mut Ctx, mut args: Args) -> Result {
    let (source, destination, highest) = (args.next()?, args.next()?, args.choice(ENDS)?);
    let timeout = Timeout::parse_seconds(args.next()?, ctx.db.now_ms())?;
    let selection = Selection::End { highest, count: parse_count(args)?.unwrap_or(1) };
    if source != destination && ctx.may_block() && ctx.db.find(source).is_none() {
        ctx.block(args, Wait::new(args.argv().slice(1..2), Kind::ZSet, timeout));
        return Ok(());
    }
    Transfer { source, destination, selection }.run(ctx)
}

pub fn zmovemember(ctx: &mut Ctx, mut args: Args) -> Result {
    let (source, destination) = (args.next()?, args.next()?);
    let (mut members, mut only_new, mut only_existing) = (None, false, false);
    while let Some(word) = args.optional() {
        if is(word, "nx") {
            only_new = true;
        } else if is(word, "xx") {
            only_existing = true;
        } else if is(word, "members") && members.is_none() {
            let count = args.at_least(1, &BAD_MEMBER_COUNT)?;
            members = Some(args.take(count).map_err(|_| TOO_FEW_MEMBERS)?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let members = members.ok_or(Error::new("ERR Mandatory argument MEMBERS is missing"))?;
    if only_new && only_existing {
        return Err(Error::new("ERR XX and NX options at the same time are not compatible"));
    }
    let must_exist = (only_new || only_existing).then_some(only_existing);
    Transfer { source, destination, selection: Selection::Named { members, must_exist } }.run(ctx)
}

/// Consumes all the arguments.
fn parse_count(mut args: Args) -> Result<Option<usize>> {
    let is_given = args.len() == 2 && args.keyword("count");
    let count =
        is_given.then(|| args.at_least(1, &Error::new("ERR count should be greater than 0")));
    args.end().and(count.transpose())
}

enum Selection<'a> {
    End {
        highest: bool,
        count: usize,
    },
    Scores {
        bounds: Bounds<'a>,
        count: usize,
    },
    /// `must_exist` is a condition on the destination.
    Named {
        members: Argv<'a>,
        must_exist: Option<bool>,
    },
}

impl Selection<'_> {
    /// Copies of the members to move, and their scores.
    fn find(&self, source: &ZSet, destination: Option<&ZSet>) -> (ArgBuf, Vec<f64>) {
        let (mut names, mut scores) = (ArgBuf::default(), Vec::new());
        let mut add = |(member, score): (Element, f64)| {
            member.with_bytes(|name| names.push(name));
            scores.push(score);
        };
        match *self {
            Self::End { highest, count } => {
                source.range(within(0..source.len(), 0..count, highest), highest).for_each(add);
            }
            Self::Scores { ref bounds, count } => {
                source.range(within(bounds.ranks(source), 0..count, false), false).for_each(add);
            }
            Self::Named { members, must_exist } => {
                let exists = |member| destination.is_some_and(|set| set.score(member).is_some());
                let mut seen = foldhash::HashSet::default();
                for member in members.iter() {
                    if let Some(score) = source.score(member)
                        && must_exist.is_none_or(|must_exist| exists(member) == must_exist)
                        && seen.insert(member)
                    {
                        add((Element::Bytes(member), score));
                    }
                }
            }
        }
        (names, scores)
    }

    /// That of the command which would remove the same members.
    fn event(&self) -> Event {
        Event::zset(match self {
            Self::End { highest: false, .. } => "zpopmin",
            Self::End { highest: true, .. } => "zpopmax",
            Self::Scores { .. } => "zremrangebyscore",
            Self::Named { .. } => "zrem",
        })
    }
}

struct Transfer<'a> {
    source: &'a [u8],
    destination: &'a [u8],
    selection: Selection<'a>,
}

impl Transfer<'_> {
    fn run(&self, ctx: &mut Ctx) -> Result {
        let (names, scores) = self.select(ctx)?;
        if scores.is_empty() {
            ctx.out.null_array();
            return Ok(());
        }
        let (limits, names) = (limits(ctx.db.settings()), names.argv());
        let entries = || names.iter().zip(scores.iter().copied());
        let scored = || entries().map(|(name, score)| (Element::Bytes(name), score));
        Layout::Pairs.list(ctx.out, scores.len(), scored());

        let mut source = ctx.db.write_or_create::<ZSet>(self.source)?;
        names.iter().for_each(|name| _ = source.remove(name));
        source.changed(self.selection.event());
        drop(source);

        let mut destination = ctx.db.write_or_create::<ZSet>(self.destination)?;
        destination.expect(names.len(), names.iter().map(<[u8]>::len).max().unwrap_or(0), limits);
        let mut has_changed = false;
        for (name, score) in entries() {
            destination.update(name, limits, |old| {
                has_changed |= old != Some(score);
                (old != Some(score)).then_some(score)
            });
        }
        if has_changed {
            destination.changed(Event::zset("zadd"));
        }
        drop(destination);

        // Servers without these commands can follow this.
        ctx.db.log("ZREM").arg(self.source).args(names.iter());
        log_members(ctx.db, self.destination, scored());
        Ok(())
    }

    /// The destination's type matters only once there is a source.
    fn select(&self, ctx: &mut Ctx) -> Result<(ArgBuf, Vec<f64>)> {
        if ctx.db.write::<ZSet>(self.source)?.is_none() || self.source == self.destination {
            return Ok(Default::default());
        }
        ctx.db.write::<ZSet>(self.destination)?;
        let peek = |key| ctx.db.peek(key).and_then(|entry| entry.get::<ZSet>());
        let found = peek(self.source).map(|set| self.selection.find(set, peek(self.destination)));
        Ok(found.unwrap_or_default())
    }
}
