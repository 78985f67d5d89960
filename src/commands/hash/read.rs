//! Commands that only read a hash.

use crate::collections::hash::Field;
use crate::commands::cursor::{EMPTY_SCAN, unknown_scan_option};
use crate::commands::prelude::*;
use crate::keyspace::VisibleHash;

pub fn hget(ctx: &mut Ctx, mut args: Args) -> Result {
    let (hash, name) = (ctx.db.read_hash(args.next()?)?, args.next()?);
    ctx.out.element_or_null(hash.and_then(|hash| hash.get(name)));
    Ok(())
}

pub fn hmget(ctx: &mut Ctx, mut args: Args) -> Result {
    let hash = ctx.db.read_hash(args.next()?)?;
    ctx.out.array(args.len());
    for name in args.rest().iter() {
        ctx.out.element_or_null(hash.and_then(|hash| hash.get(name)));
    }
    Ok(())
}

pub fn hexists(ctx: &mut Ctx, mut args: Args) -> Result {
    let (hash, name) = (ctx.db.read_hash(args.next()?)?, args.next()?);
    ctx.out.flag(hash.is_some_and(|hash| hash.get(name).is_some()));
    Ok(())
}

pub fn hstrlen(ctx: &mut Ctx, mut args: Args) -> Result {
    let (hash, name) = (ctx.db.read_hash(args.next()?)?, args.next()?);
    ctx.out.count(hash.and_then(|hash| hash.get(name)).map_or(0, Element::len));
    Ok(())
}

pub fn hlen(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.count(ctx.db.read_hash(args.next()?)?.map_or(0, |hash| hash.whole().len()));
    Ok(())
}

pub fn hgetall(ctx: &mut Ctx, args: Args) -> Result {
    every_field(ctx, args, Reply::map, |out, field| {
        out.element(field.name);
        out.element(field.value);
    })
}

pub fn hkeys(ctx: &mut Ctx, args: Args) -> Result {
    every_field(ctx, args, Reply::array, |out, field| out.element(field.name))
}

pub fn hvals(ctx: &mut Ctx, args: Args) -> Result {
    every_field(ctx, args, Reply::array, |out, field| out.element(field.value))
}

#[inline]
fn every_field(
    ctx: &mut Ctx,
    mut args: Args,
    header: fn(&mut Reply, usize),
    write: impl Fn(&mut Reply, Field),
) -> Result {
    let hash = ctx.db.read_hash(args.next()?)?.map(VisibleHash::whole);
    header(ctx.out, hash.as_ref().map_or(0, |hash| hash.len()));
    if let Some(hash) = hash {
        let out = &mut *ctx.out;
        hash.for_each(
            #[inline(always)]
            |field| write(out, field),
        );
    }
    Ok(())
}

pub fn hrandfield(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    if args.is_empty() {
        let hash = ctx.db.read_hash(key)?.map(VisibleHash::whole);
        let field = hash.as_ref().and_then(|hash| hash.random());
        ctx.out.element_or_null(field.map(|field| field.name));
        return Ok(());
    }
    let signed = args.i64_in(-i64::MAX..=i64::MAX)?;
    let (count, with_values) = (signed.unsigned_abs() as usize, args.keyword("withvalues"));
    args.end()?;
    if with_values && signed.abs() > i64::MAX / 2 {
        return Err(Error::OUT_OF_RANGE);
    }
    let budget = ctx.reply_budget();
    let hash = ctx.db.read_hash(key)?.map(VisibleHash::whole);
    let Some(hash) = hash.filter(|hash| !hash.is_empty()) else {
        ctx.out.array(0);
        return Ok(());
    };
    let count = if signed < 0 { count } else { count.min(hash.len()) };
    ctx.out.array(if with_values && !ctx.out.resp3 { count * 2 } else { count });
    let write = |out: &mut Reply, field: Field| {
        if with_values && out.resp3 {
            out.array(2);
        }
        write_field(out, field, with_values);
    };
    if signed >= 0 {
        hash.sample(count, |field| write(ctx.out, field));
        return Ok(());
    }
    hash.draws().take(count).try_for_each(|field| {
        write(ctx.out, field);
        budget.check(ctx.out)
    })
}

pub fn hscan(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, cursor) = (args.next()?, parse_cursor(args.next()?)?);
    let Some(hash) = ctx.db.read_hash(key)? else {
        ctx.out.raw(EMPTY_SCAN);
        return Ok(());
    };
    let mut with_values = true;
    let options = ScanOptions::parse(args, |option, _| {
        with_values = false;
        if is(option, "novalues") { Ok(()) } else { Err(unknown_scan_option(option)) }
    })?;
    options.reply(ctx.out, cursor, |cursor, out| {
        let (mut seen, mut written) = (0, 0);
        let next = hash.scan(cursor, |field| {
            seen += 1;
            if field.name.with_bytes(|name| options.matches(name)) {
                write_field(out, field, with_values);
                written += 1 + usize::from(with_values);
            }
        });
        (next, seen, written)
    });
    Ok(())
}

fn write_field(out: &mut Reply, field: Field, with_value: bool) {
    out.element(field.name);
    if with_value {
        out.element(field.value);
    }
}
