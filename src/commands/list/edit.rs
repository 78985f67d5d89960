//! Commands that add, overwrite or delete elements without returning them.

use super::{limits, push_event, resolve_index, signed_count};
use crate::collections::list::{End, Limits, List};
use crate::commands::prelude::*;
use crate::keyspace::Write;

const BAD_INDEX: Error = Error::new("ERR index out of range");

pub fn lpush(ctx: &mut Ctx, args: Args) -> Result {
    push(ctx, args, End::Head)
}

pub fn rpush(ctx: &mut Ctx, args: Args) -> Result {
    push(ctx, args, End::Tail)
}

#[inline]
fn push(ctx: &mut Ctx, mut args: Args, end: End) -> Result {
    let limits = limits(ctx);
    let list = ctx.db.write_or_create(args.next()?)?;
    ctx.out.count(push_all(list, args.rest(), end, limits));
    Ok(())
}

pub fn lpushx(ctx: &mut Ctx, args: Args) -> Result {
    push_existing(ctx, args, End::Head)
}

pub fn rpushx(ctx: &mut Ctx, args: Args) -> Result {
    push_existing(ctx, args, End::Tail)
}

fn push_existing(ctx: &mut Ctx, mut args: Args, end: End) -> Result {
    let limits = limits(ctx);
    let list = ctx.db.write(args.next()?)?;
    ctx.out.count(list.map_or(0, |list| push_all(list, args.rest(), end, limits)));
    Ok(())
}

/// Returns the new length.
#[inline]
fn push_all(mut list: Write<List>, elements: Argv, end: End, limits: Limits) -> usize {
    match elements.len() {
        1 => list.push(end, elements.at(0), limits),
        _ => list.push_all(end, elements.iter(), limits),
    }
    list.changed(push_event(end));
    list.len()
}

pub fn lset(ctx: &mut Ctx, mut args: Args) -> Result {
    let limits = limits(ctx);
    let mut list = ctx.db.write::<List>(args.next()?)?.ok_or(Error::NO_SUCH_KEY)?;
    let (index, element) = (args.i64()?, args.next()?);
    list.make_room(1, element.len(), limits);
    let index = resolve_index(index, list.len()).ok_or(BAD_INDEX)?;
    list.replace(index, element, limits);
    list.changed(Event::list("lset"));
    ctx.out.ok();
    Ok(())
}

pub fn linsert(ctx: &mut Ctx, mut args: Args) -> Result {
    let (limits, key) = (limits(ctx), args.next()?);
    let past_pivot = args.choice(&[("before", 0), ("after", 1)])?;
    let (pivot, element) = (args.next()?, args.next()?);
    let Some(mut list) = ctx.db.write::<List>(key)? else {
        ctx.out.count(0);
        return Ok(());
    };
    // Redis converts even when it then finds no pivot, which `OBJECT ENCODING` shows.
    list.make_room(1, element.len(), limits);
    match list.position(pivot) {
        Some(index) => {
            list.insert(index + past_pivot, element, limits);
            list.changed(Event::list("linsert"));
            ctx.out.count(list.len());
        }
        None => ctx.out.int(-1),
    }
    Ok(())
}

pub fn lrem(ctx: &mut Ctx, mut args: Args) -> Result {
    let (limits, key) = (limits(ctx), args.next()?);
    let (from, count) = signed_count(&mut args)?;
    let mut removed = 0;
    if let Some(mut list) = ctx.db.write::<List>(key)? {
        removed =
            list.remove(from, args.next()?, if count == 0 { usize::MAX } else { count }, limits);
        if removed > 0 {
            list.changed(Event::list("lrem"));
        }
    }
    ctx.out.count(removed);
    Ok(())
}

pub fn ltrim(ctx: &mut Ctx, mut args: Args) -> Result {
    let (limits, key, start, stop) = (limits(ctx), args.next()?, args.i64()?, args.i64()?);
    if let Some(mut list) = ctx.db.write::<List>(key)? {
        let kept = index_range(start, stop, list.len());
        list.keep(kept, limits);
        list.changed(Event::list("ltrim"));
    }
    ctx.out.ok();
    Ok(())
}
