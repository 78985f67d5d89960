//! The sizes of intersections, unions and differences.

use super::algebra::{Sources, common_members, own_members, sources};
use super::limits;
use crate::collections::hyperloglog::{self, Counter};
use crate::collections::set::{Set, SetLimits};
use crate::commands::prelude::*;

struct Request<'a> {
    keys: Argv<'a>,
    limit: usize,
    approximates: bool,
}

impl<'a> Request<'a> {
    fn parse(mut args: Args<'a>, may_approximate: bool) -> Result<Self> {
        let count = args.at_least(1, &Error::new("ERR numkeys should be greater than 0"))?;
        let too_many = |_| Error::new("ERR Number of keys can't be greater than number of args");
        let (keys, mut limit, mut approximates) = (args.take(count).map_err(too_many)?, 0, false);
        while !args.is_empty() {
            if args.keyword("limit") {
                limit = args.at_least(0, &Error::new("ERR LIMIT can't be negative"))?;
            } else if may_approximate && args.keyword("approx") {
                approximates = true;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(Self { keys, limit: if limit == 0 { usize::MAX } else { limit }, approximates })
    }
}

pub fn sintercard(ctx: &mut Ctx, args: Args) -> Result {
    let Request { keys, limit, .. } = Request::parse(args, false)?;
    ctx.out.count(common_members(sources(ctx.db, keys)?).take(limit).count());
    Ok(())
}

pub fn sdiffcard(ctx: &mut Ctx, args: Args) -> Result {
    let (Request { keys, limit, .. }, limits) =
        (Request::parse(args, false)?, limits(ctx.db.settings()));
    ctx.out.count(own_members(sources(ctx.db, keys)?, limits).take(limit).count());
    Ok(())
}

pub fn sunioncard(ctx: &mut Ctx, args: Args) -> Result {
    let Request { keys, limit, approximates } = Request::parse(args, true)?;
    let limits = limits(ctx.db.settings());
    let sets = sources(ctx.db, keys)?;
    let len =
        if approximates { estimate_union(sets, limit) } else { union_len(sets, limit, limits) };
    ctx.out.count(len.min(limit));
    Ok(())
}

/// It stops counting at `limit`. Only the members that the largest set lacks are copied.
fn union_len(mut sets: Sources, limit: usize, limits: SetLimits) -> usize {
    sets.sort_by_key(|set| set.len());
    let Some(largest) = sets.pop() else { return 0 };
    let (others, mut seen) = (sets.into_iter().flat_map(Set::iter), Set::new());
    let further = others.filter(|&member| !largest.contains(member) && seen.insert(member, limits));
    largest.len() + further.take(limit.saturating_sub(largest.len())).count()
}

/// What `PFCOUNT` would say of the members. It stops once that has reached `limit`.
fn estimate_union(sets: Sources, limit: usize) -> usize {
    /// An estimate costs about as much as adding a thousand members.
    const MEMBERS_PER_CHECK: usize = 4096;
    const VALID: &str = "only this function has written to the counter";
    let mut bytes = hyperloglog::empty();
    let mut counter = Counter::new(&mut bytes).expect(VALID);
    let estimate = |counter: &Counter<_>| counter.estimate().expect(VALID) as usize;
    for (added, member) in (1..).zip(sets.into_iter().flat_map(Set::iter)) {
        member.with_bytes(|text| counter.add([text].into_iter(), 0).expect(VALID));
        if added >= limit && added % MEMBERS_PER_CHECK == 0 && estimate(&counter) >= limit {
            break;
        }
    }
    estimate(&counter)
}
