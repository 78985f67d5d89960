//! Intersections, unions and differences.

use smallvec::SmallVec;

use super::{limits, reply_with_members};
use crate::collections::set::{Set, SetLimits};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;

pub type Sources<'a> = SmallVec<[&'a Set; 8]>;
type Operation = fn(Sources, SetLimits) -> Set;

static MISSING: Set = Set::new();

/// Every key's type is checked, even after a missing one has settled the result.
pub fn sources<'a>(db: &'a mut Keyspace, keys: Argv) -> Result<Sources<'a>> {
    keys.iter().try_for_each(|key| db.read::<Set>(key).map(drop))?;
    let db = &*db;
    Ok(keys
        .iter()
        .map(|key| db.peek(key).and_then(|entry| entry.get()).unwrap_or(&MISSING))
        .collect())
}

/// Driven by the smallest set. The next smallest is asked first, as it rejects the most.
pub fn common_members(mut sets: Sources<'_>) -> impl Iterator<Item = Element<'_>> {
    sets.sort_by_key(|set| set.len());
    let smallest = sets.remove(0);
    smallest.iter().filter(move |&member| sets.iter().all(|set| set.contains(member)))
}

fn collect<'a>(members: impl Iterator<Item = Element<'a>>, limits: SetLimits) -> Set {
    let mut set = Set::new();
    members.for_each(|member| _ = set.insert(member, limits));
    set
}

fn intersection(sets: Sources, limits: SetLimits) -> Set {
    collect(common_members(sets), limits)
}

fn union(sets: Sources, limits: SetLimits) -> Set {
    collect(sets.into_iter().flat_map(Set::iter), limits)
}

fn difference(sets: Sources, limits: SetLimits) -> Set {
    collect(own_members(sets, limits), limits)
}

/// Those of the first set that no other has.
pub fn own_members(mut sets: Sources<'_>, limits: SetLimits) -> impl Iterator<Item = Element<'_>> {
    let first = sets.remove(0);
    let subtracted_len: usize = sets.iter().map(|set| set.len()).sum();
    // Asking each of many small sets about every member costs more than asking their union.
    let merges = first.len().saturating_mul(sets.len()) > 2 * (first.len() + subtracted_len);
    let merged = merges.then(|| union(std::mem::take(&mut sets), limits));
    first.iter().filter(move |&member| {
        !merged.iter().chain(sets.iter().copied()).any(|set| set.contains(member))
    })
}

fn compute(ctx: &mut Ctx, keys: Argv, operation: Operation) -> Result<Set> {
    let limits = limits(ctx.db.settings());
    Ok(operation(sources(ctx.db, keys)?, limits))
}

fn store(ctx: &mut Ctx, mut args: Args, operation: Operation, event: &'static str) -> Result {
    let destination = args.next()?;
    let result = compute(ctx, args.rest(), operation)?;
    ctx.out.count(result.len());
    ctx.db.open(destination).store(result, Event::set(event));
    Ok(())
}

pub fn sinter(ctx: &mut Ctx, mut args: Args) -> Result {
    let members = common_members(sources(ctx.db, args.rest())?);
    let start = ctx.out.defer();
    let len = members.inspect(|&member| ctx.out.element(member)).count();
    ctx.out.finish(start, Reply::set, len);
    Ok(())
}

pub fn sinterstore(ctx: &mut Ctx, args: Args) -> Result {
    store(ctx, args, intersection, "sinterstore")
}

pub fn sunion(ctx: &mut Ctx, mut args: Args) -> Result {
    compute(ctx, args.rest(), union).map(|set| reply_with_members(ctx.out, &set))
}

pub fn sunionstore(ctx: &mut Ctx, args: Args) -> Result {
    store(ctx, args, union, "sunionstore")
}

pub fn sdiff(ctx: &mut Ctx, mut args: Args) -> Result {
    compute(ctx, args.rest(), difference).map(|set| reply_with_members(ctx.out, &set))
}

pub fn sdiffstore(ctx: &mut Ctx, args: Args) -> Result {
    store(ctx, args, difference, "sdiffstore")
}
