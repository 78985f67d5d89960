//! Commands that combine sorted sets, and plain sets, whose members count as scoring 1.

use smallvec::SmallVec;

use super::{Layout, limits, log_members};
use crate::base::float::parse_f64;
use crate::collections::set::Set;
use crate::collections::zset::algebra::{Aggregate, Input, Operand, Workspace, intersection_len};
use crate::collections::zset::{Scored, ZSet};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, ValueRef};

const SET_SCORE: f64 = 1.0;
/// With each, whether the members' scores count.
const AGGREGATES: [(&str, (Aggregate, bool)); 4] = [
    ("sum", (Aggregate::Sum, true)),
    ("min", (Aggregate::Min, true)),
    ("max", (Aggregate::Max, true)),
    ("count", (Aggregate::Sum, false)),
];

enum Source<'a> {
    Sorted(&'a ZSet),
    /// Read as if it were a plain set.
    Unscored(&'a ZSet),
    Plain(&'a Set),
    Missing,
}

impl<'a> Operand<'a> for Source<'a> {
    #[inline]
    fn size(&self) -> usize {
        match self {
            Self::Sorted(set) | Self::Unscored(set) => set.len(),
            Self::Plain(set) => set.len(),
            Self::Missing => 0,
        }
    }

    #[inline]
    fn score(&self, member: &[u8]) -> Option<f64> {
        match self {
            Self::Sorted(set) => set.score(member),
            Self::Unscored(set) => set.score(member).map(|_| SET_SCORE),
            Self::Plain(set) => set.contains(Element::Bytes(member)).then_some(SET_SCORE),
            Self::Missing => None,
        }
    }

    #[inline]
    fn try_for_each(&self, mut visit: impl FnMut(Scored<'a>) -> Option<()>) -> Option<()> {
        match *self {
            Self::Sorted(set) => set.iter().try_for_each(visit),
            Self::Unscored(set) => {
                set.iter().try_for_each(|(member, _)| visit((member, SET_SCORE)))
            }
            Self::Plain(set) => set.iter().try_for_each(|member| visit((member, SET_SCORE))),
            Self::Missing => Some(()),
        }
    }
}

type Inputs<'a> = SmallVec<[Input<Source<'a>>; 4]>;

/// Reads `numkeys key [key ...]`, and looks the keys up.
#[inline]
fn open_inputs<'a>(db: &'a mut Keyspace, args: &mut Args, command: &str) -> Result<Inputs<'a>> {
    let Some(count) = usize::try_from(args.i64()?).ok().filter(|&count| count > 0) else {
        let text = format!("ERR at least 1 input key is needed for '{command}' command");
        return Err(Error::from_text(text));
    };
    let keys = args.take(count)?;
    for key in keys.iter() {
        if db.lookup(key).is_some_and(|entry| !matches!(entry.kind(), Kind::ZSet | Kind::Set)) {
            return Err(Error::WRONG_TYPE);
        }
    }
    let db = &*db;
    let source = |key| match db.peek(key).map(|entry| entry.value()) {
        Some(ValueRef::ZSet(set)) => Source::Sorted(set),
        Some(ValueRef::Set(set)) => Source::Plain(set),
        _ => Source::Missing,
    };
    Ok(keys.iter().map(|key| Input { operand: source(key), weight: 1.0 }).collect())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

/// Replies with the result, or stores it at `destination` and announces that as `command`.
fn combine(
    ctx: &mut Ctx,
    mut args: Args,
    operation: Operation,
    command: &'static str,
    destination: Option<&[u8]>,
) -> Result {
    let limits = limits(ctx.db.settings());
    let mut inputs = open_inputs(ctx.db, &mut args, command)?;
    let (mut aggregate, mut uses_scores, mut with_scores) = (Aggregate::Sum, true, false);
    let has_arithmetic = operation != Operation::Difference;
    while !args.is_empty() {
        if has_arithmetic && args.keyword("weights") {
            for (text, input) in args.take(inputs.len())?.iter().zip(&mut inputs) {
                input.weight =
                    parse_f64(text).ok_or_else(|| Error::new("ERR weight value is not a float"))?;
            }
        } else if has_arithmetic && args.keyword("aggregate") {
            (aggregate, uses_scores) = args.choice(&AGGREGATES)?;
        } else if destination.is_none() && args.keyword("withscores") {
            with_scores = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    for input in inputs.iter_mut().filter(|_| !uses_scores) {
        if let Source::Sorted(set) = input.operand {
            input.operand = Source::Unscored(set);
        }
    }
    let mut workspace = Workspace::default();
    let entries = match operation {
        Operation::Union => workspace.union(&mut inputs, aggregate),
        Operation::Intersection => workspace.intersection(&mut inputs, aggregate),
        Operation::Difference => workspace.difference(&inputs),
    };
    let Some(destination) = destination else {
        Layout::new(ctx.out, with_scores).list(ctx.out, entries.len(), entries.iter().copied());
        return Ok(());
    };
    let result = ZSet::from_sorted(entries, limits);
    drop(workspace);
    drop(inputs);
    ctx.out.count(result.len());
    // Older servers have no `AGGREGATE COUNT`, so the result is logged.
    if !uses_scores && (ctx.db.find(destination).is_some() || !result.is_empty()) {
        ctx.db.log("DEL").arg(destination);
        if !result.is_empty() {
            log_members(ctx.db, destination, result.iter());
        }
    }
    ctx.db.open(destination).store(result, Event::zset(command));
    Ok(())
}

fn store(ctx: &mut Ctx, mut args: Args, operation: Operation, command: &'static str) -> Result {
    let destination = args.next()?;
    combine(ctx, args, operation, command, Some(destination))
}

pub fn zunion(ctx: &mut Ctx, args: Args) -> Result {
    combine(ctx, args, Operation::Union, "zunion", None)
}

pub fn zinter(ctx: &mut Ctx, args: Args) -> Result {
    combine(ctx, args, Operation::Intersection, "zinter", None)
}

pub fn zdiff(ctx: &mut Ctx, args: Args) -> Result {
    combine(ctx, args, Operation::Difference, "zdiff", None)
}

pub fn zunionstore(ctx: &mut Ctx, args: Args) -> Result {
    store(ctx, args, Operation::Union, "zunionstore")
}

pub fn zinterstore(ctx: &mut Ctx, args: Args) -> Result {
    store(ctx, args, Operation::Intersection, "zinterstore")
}

pub fn zdiffstore(ctx: &mut Ctx, args: Args) -> Result {
    store(ctx, args, Operation::Difference, "zdiffstore")
}

pub fn zintercard(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut inputs = open_inputs(ctx.db, &mut args, "zintercard")?;
    let mut limit = 0;
    while args.keyword("limit") {
        limit = args.at_least(0, &Error::new("ERR LIMIT can't be negative"))?;
    }
    args.end()?;
    ctx.out.count(intersection_len(&mut inputs, if limit == 0 { usize::MAX } else { limit }));
    Ok(())
}
