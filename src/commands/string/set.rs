//! Storing one string. Options are logged as their outcome, in forms that Redis 7.0 replays.

use super::get::reply_with;
use super::options::{Grammar, Options, parse_ttl};
use super::{EXPIRE_EVENT, EXPIRED_EVENT, SET_EVENT};
use crate::commands::prelude::*;
use crate::keyspace::Place;

pub fn set(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, value) = (args.next()?, args.next()?);
    if !args.is_empty() {
        return set_with(ctx, key, value, Options::parse(args, Grammar::Set, ctx.db.now_ms())?);
    }
    ctx.db.open(key).set_string(value, Ttl::Clear, SET_EVENT);
    ctx.out.ok();
    Ok(())
}

pub fn setnx(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut place = ctx.db.open(args.next()?);
    ctx.out.flag(!place.exists());
    if !place.exists() {
        place.set_string(args.next()?, Ttl::Clear, SET_EVENT);
    }
    Ok(())
}

pub fn setex(ctx: &mut Ctx, args: Args) -> Result {
    set_for(ctx, args, TimeUnit::Seconds, "setex")
}

pub fn psetex(ctx: &mut Ctx, args: Args) -> Result {
    set_for(ctx, args, TimeUnit::Millis, "psetex")
}

pub fn getset(ctx: &mut Ctx, mut args: Args) -> Result {
    set_with(ctx, args.next()?, args.next()?, Options { get: true, ..Options::default() })
}

fn set_for(ctx: &mut Ctx, mut args: Args, unit: TimeUnit, command: &str) -> Result {
    let (key, amount, value) = (args.next()?, args.next()?, args.next()?);
    let ttl = Some(parse_ttl(unit, amount, ctx.db.now_ms(), command)?);
    set_with(ctx, key, value, Options { ttl, ..Options::default() })
}

fn set_with(ctx: &mut Ctx, key: &[u8], value: &[u8], options: Options) -> Result {
    if options.get {
        reply_with(ctx, key)?;
    }
    let ttl = options.ttl.unwrap_or(Ttl::Clear);
    let is_over = has_passed(ctx, ttl);
    let mut place = ctx.db.open(key);
    let proceeds = options.condition.map_or(Ok(true), |condition| condition.holds(&place))?;
    if proceeds && is_over {
        remove(&mut place, key, EXPIRED_EVENT);
    } else if proceeds {
        store(&mut place, key, value, ttl);
    }
    match (options.get, proceeds) {
        (true, _) => {}
        (false, true) => ctx.out.ok(),
        (false, false) => ctx.out.null(),
    }
    Ok(())
}

/// Stores a string over whatever the key holds, and logs that.
pub fn store(place: &mut Place<'_>, key: &[u8], value: &[u8], ttl: Ttl) {
    place.set_string(value, ttl, SET_EVENT);
    if matches!(ttl, Ttl::At(_)) {
        place.notify(EXPIRE_EVENT);
    }
    log_stored(place, key, value, ttl);
}

/// Logs a plain SET, with an absolute expiry time.
pub fn log_stored(place: &mut Place<'_>, key: &[u8], value: &[u8], ttl: Ttl) {
    let entry = place.log("SET").arg(key).arg(value);
    match ttl {
        Ttl::Clear => {}
        Ttl::Keep => drop(entry.arg("KEEPTTL")),
        Ttl::At(at_ms) => drop(entry.arg("PXAT").int(at_ms)),
    }
}

/// Deletes a key, if it exists, and logs that as a plain DEL.
pub fn remove(place: &mut Place<'_>, key: &[u8], event: Event) {
    if place.remove(event) {
        place.log("DEL").arg(key);
    }
}

pub fn has_passed(ctx: &Ctx, ttl: Ttl) -> bool {
    matches!(ttl, Ttl::At(at_ms) if ctx.db.is_past(at_ms as i64))
}
