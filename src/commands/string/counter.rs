//! Strings that hold a number.

use super::set::log_stored;
use crate::base::extended::Extended;
use crate::commands::prelude::*;

pub fn incr(ctx: &mut Ctx, mut args: Args) -> Result {
    add(ctx, args.next()?, 1)
}

pub fn decr(ctx: &mut Ctx, mut args: Args) -> Result {
    add(ctx, args.next()?, -1)
}

pub fn incrby(ctx: &mut Ctx, mut args: Args) -> Result {
    add(ctx, args.next()?, args.i64()?)
}

pub fn decrby(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, increment) = (args.next()?, args.i64()?.checked_neg());
    add(ctx, key, increment.ok_or(Error::new("ERR decrement would overflow"))?)
}

#[inline]
fn add(ctx: &mut Ctx, key: &[u8], increment: i64) -> Result {
    let mut place = ctx.db.open(key);
    let Some(current) = place.string()?.map_or(Some(0), Element::as_int) else {
        return Err(Error::NOT_INTEGER);
    };
    let Some(sum) = current.checked_add(increment) else { return Err(Error::OVERFLOW) };
    place.set_int(sum, Event::string("incrby"));
    ctx.out.int(sum);
    Ok(())
}

pub fn incrbyfloat(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, increment) = (args.next()?, args.next()?);
    let mut place = ctx.db.open(key);
    let current = place.string()?.map_or(Some(Extended::ZERO), |s| s.with_bytes(Extended::parse));
    let (current, increment) = current.zip(Extended::parse(increment)).ok_or(Error::NOT_FLOAT)?;
    let sum = current.checked_add(increment);
    let text = sum.ok_or(Error::new("ERR increment would produce NaN or Infinity"))?.to_text();
    place.update_string(&text, Ttl::Keep, Event::string("incrbyfloat"));
    // The result is logged, since a replica on another processor might add differently.
    log_stored(&mut place, key, &text, Ttl::Keep);
    ctx.out.bulk(text);
    Ok(())
}
