//! Commands that take members from either end, at once or after waiting.

use std::ops::Range;

use super::Layout;
use super::bounds::within;
use crate::base::float;
use crate::collections::zset::ZSet;
use crate::commands::prelude::*;

#[derive(Clone, Copy)]
struct Pop {
    highest: bool,
    /// Without one, a single member is taken and is not nested in the reply.
    count: Option<usize>,
}

impl Pop {
    fn ranks(self, set: &ZSet) -> Range<usize> {
        within(0..set.len(), 0..self.count.unwrap_or(1), self.highest)
    }

    fn event(self) -> Event {
        Event::zset(if self.highest { "zpopmax" } else { "zpopmin" })
    }
}

pub fn zpopmin(ctx: &mut Ctx, args: Args) -> Result {
    pop_one_key(ctx, args, false)
}

pub fn zpopmax(ctx: &mut Ctx, args: Args) -> Result {
    pop_one_key(ctx, args, true)
}

fn pop_one_key(ctx: &mut Ctx, mut args: Args, highest: bool) -> Result {
    let key = args.next()?;
    let count = (args.len() == 1).then(|| args.at_least(0, &Error::NOT_POSITIVE)).transpose()?;
    args.end()?;
    let Some(mut set) = ctx.db.write::<ZSet>(key)?.filter(|_| count != Some(0)) else {
        ctx.out.array(0);
        return Ok(());
    };
    let pop = Pop { highest, count };
    let layout = if count.is_some() { Layout::new(ctx.out, true) } else { Layout::Flat };
    let ranks = pop.ranks(&set);
    layout.list(ctx.out, ranks.len(), set.range(ranks.clone(), highest));
    set.remove_range(ranks);
    set.changed(pop.event());
    Ok(())
}

pub fn zmpop(ctx: &mut Ctx, args: Args) -> Result {
    let (keys, pop) = parse_multi_pop(args)?;
    if !pop_first(ctx, keys, pop)? {
        ctx.out.null_array();
    }
    Ok(())
}

pub fn bzmpop(ctx: &mut Ctx, mut args: Args) -> Result {
    let timeout = args.next()?;
    let (keys, pop) = parse_multi_pop(args)?;
    pop_or_wait(ctx, args, keys, pop, timeout)
}

pub fn bzpopmin(ctx: &mut Ctx, args: Args) -> Result {
    blocking_pop(ctx, args, false)
}

pub fn bzpopmax(ctx: &mut Ctx, args: Args) -> Result {
    blocking_pop(ctx, args, true)
}

fn blocking_pop(ctx: &mut Ctx, mut args: Args, highest: bool) -> Result {
    let (keys, timeout) = (args.take(args.len() - 1)?, args.next()?);
    pop_or_wait(ctx, args, keys, Pop { highest, count: None }, timeout)
}

fn parse_multi_pop(mut args: Args<'_>) -> Result<(Argv<'_>, Pop)> {
    let key_count = args.at_least(1, &Error::new("ERR numkeys should be greater than 0"))?;
    let keys = args.take(key_count)?;
    let highest = args.choice(&[("min", false), ("max", true)])?;
    let count = match args.keyword("count") {
        true => args.at_least(1, &Error::new("ERR count should be greater than 0"))?,
        false => 1,
    };
    args.end()?;
    Ok((keys, Pop { highest, count: Some(count) }))
}

fn pop_or_wait(ctx: &mut Ctx, args: Args, keys: Argv, pop: Pop, timeout: &[u8]) -> Result {
    let timeout = Timeout::parse_seconds(timeout, ctx.db.now_ms())?;
    if pop_first(ctx, keys, pop)? {
        return Ok(());
    }
    match ctx.may_block() {
        true => ctx.block(args, Wait::new(keys, Kind::ZSet, timeout)),
        false => ctx.out.null_array(),
    }
    Ok(())
}

/// Pops from the first of `keys` that exists, and says whether one does.
fn pop_first(ctx: &mut Ctx, keys: Argv, pop: Pop) -> Result<bool> {
    let has_waited = ctx.is_retry();
    for key in keys.iter() {
        let Some(mut set) = ctx.db.write::<ZSet>(key)? else { continue };
        let ranks = pop.ranks(&set);
        let entries = set.range(ranks.clone(), pop.highest);
        ctx.out.array(if pop.count.is_some() { 2 } else { 3 });
        ctx.out.bulk(key);
        match pop.count {
            Some(_) => Layout::Pairs.list(ctx.out, ranks.len(), entries),
            None => entries.for_each(|entry| Layout::Flat.entry(ctx.out, entry)),
        }
        let undo = has_waited.then(|| put_back(key, &set, ranks.clone()));
        let name = if pop.highest { "ZPOPMAX" } else { "ZPOPMIN" };
        let mut digits = itoa::Buffer::new();
        set.log(name).arg(key).args(pop.count.is_some().then_some(digits.format(ranks.len())));
        set.remove_range(ranks);
        set.changed(pop.event());
        drop(set);
        if let Some(undo) = undo {
            ctx.if_undelivered(|| undo);
        }
        return Ok(true);
    }
    Ok(false)
}

/// The request that restores these members, short of overwriting a score given since.
fn put_back(key: &[u8], set: &ZSet, ranks: Range<usize>) -> ArgBuf {
    let mut request: ArgBuf = [b"ZADD", key, b"NX"].into_iter().collect();
    for (member, score) in set.range(ranks, false) {
        request.push(float::Buffer::new().format(score));
        member.with_bytes(|bytes| request.push(bytes));
    }
    request
}
