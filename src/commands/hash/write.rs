//! Commands that set, add to and delete fields.

use super::{field_list, limits};
use crate::base::extended::Extended;
use crate::collections::hash::Hash;
use crate::commands::prelude::*;
use crate::keyspace::Write;

pub const SET: Event = Event::hash("hset");
pub const DELETED: Event = Event::hash("hdel");

pub fn hset(ctx: &mut Ctx, args: Args) -> Result {
    set_pairs(ctx, args, "hset").map(|added| ctx.out.count(added))
}

pub fn hmset(ctx: &mut Ctx, args: Args) -> Result {
    set_pairs(ctx, args, "hmset").map(|_| ctx.out.ok())
}

/// Returns how many fields are new.
#[inline]
fn set_pairs(ctx: &mut Ctx, mut args: Args, command: &str) -> Result<usize> {
    let (key, limits) = (args.next()?, limits(ctx.db.settings()));
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity(command));
    }
    let mut write = ctx.db.write_or_create::<Hash>(key)?;
    let (hash, pairs) = (&mut *write, args.rest().pairs());
    hash.prepare_for(pairs.len(), limits);
    let added = pairs.clone().filter(|(name, value)| hash.set(name, value, limits)).count();
    write.note_fields(pairs.map(|(name, _)| name));
    write.changed(SET);
    Ok(added)
}

pub fn hsetnx(ctx: &mut Ctx, mut args: Args) -> Result {
    let limits = limits(ctx.db.settings());
    let mut hash = ctx.db.write_or_create::<Hash>(args.next()?)?;
    let (name, value) = (args.next()?, args.next()?);
    let is_new = !hash.contains(name);
    if is_new {
        hash.set(name, value, limits);
        hash.note_fields([name]);
        hash.changed(SET);
    }
    ctx.out.flag(is_new);
    Ok(())
}

pub fn hincrby(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name, increment) = (args.next()?, args.next()?, args.i64()?);
    let limits = limits(ctx.db.settings());
    let mut hash = ctx.db.write_or_create::<Hash>(key)?;
    hash.update(name, limits, |old| -> Result<_> {
        let old = old.map_or(Some(0), Element::as_int);
        let old = old.ok_or_else(|| Error::new("ERR hash value is not an integer"))?;
        let Some(sum) = old.checked_add(increment) else { return Err(Error::OVERFLOW) };
        ctx.out.int(sum);
        Ok(Element::Int(sum))
    })?;
    hash.note_fields([name]);
    hash.changed(Event::hash("hincrby"));
    Ok(())
}

pub fn hincrbyfloat(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name) = (args.next()?, args.next()?);
    let increment = Extended::parse(args.next()?).ok_or(Error::NOT_FLOAT)?;
    if !increment.is_finite() {
        return Err(Error::new("ERR value is NaN or Infinity"));
    }
    let limits = limits(ctx.db.settings());
    let mut hash = ctx.db.write_or_create::<Hash>(key)?;
    let old = hash.get(name).map_or(Some(Extended::ZERO), |old| old.with_bytes(Extended::parse));
    let sum = old.ok_or(Error::new("ERR hash value is not a float"))?.checked_add(increment);
    let text = sum.ok_or(Error::new("ERR increment would produce NaN or Infinity"))?.to_text();
    hash.update(name, limits, |_| Ok::<_, Error>(Element::pack(&text)))?;
    hash.note_fields([name]);
    hash.changed(Event::hash("hincrbyfloat"));
    if hash.expiry_ms(name).flatten().is_some() {
        hash.log("HSETEX").arg(key).args(["KEEPTTL", "FIELDS", "1"]).arg(name).arg(&text);
    } else {
        hash.log("HSET").args([key, name, &text]);
    }
    ctx.out.bulk(text);
    Ok(())
}

/// Says whether the field existed. If so, the event of its deletion must follow.
#[inline]
fn remove(hash: &mut Write<Hash>, name: &[u8]) -> bool {
    let existed = hash.remove(name);
    hash.note_fields(existed.then_some(name));
    existed
}

pub fn hdel(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut removed = 0;
    if let Some(mut hash) = ctx.db.write::<Hash>(args.next()?)? {
        removed = args.rest().iter().filter(|name| remove(&mut hash, name)).count();
        if removed > 0 {
            hash.changed(DELETED);
        }
    }
    ctx.out.count(removed);
    Ok(())
}

pub fn hgetdel(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let names = field_list::parse(args, field_list::BAD_COUNT)?;
    let mut hash = ctx.db.write_or_create::<Hash>(key)?;
    let old_len = hash.len();
    ctx.out.array(names.len());
    for name in names.iter() {
        ctx.out.element_or_null(hash.get(name));
        remove(&mut hash, name);
    }
    if hash.len() < old_len {
        hash.changed(DELETED);
        hash.log("HDEL").arg(key).args(names.iter());
    }
    Ok(())
}
