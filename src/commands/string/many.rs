//! Several strings at once.

use super::SET_EVENT;
use super::options::{Condition, Grammar, Options};
use super::set::store;
use crate::base::integer::parse_i64;
use crate::commands::prelude::*;

pub fn mget(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.array(args.len());
    for key in args.rest().iter() {
        ctx.out.element_or_null(ctx.db.lookup(key).and_then(|entry| entry.as_string()));
    }
    Ok(())
}

pub fn mset(ctx: &mut Ctx, args: Args) -> Result {
    store_all(ctx, whole_pairs(args, "mset")?);
    ctx.out.ok();
    Ok(())
}

pub fn msetnx(ctx: &mut Ctx, args: Args) -> Result {
    let pairs = whole_pairs(args, "msetnx")?;
    let proceeds = holds_for_all(ctx, pairs, Condition::Missing)?;
    if proceeds {
        store_all(ctx, pairs);
    }
    ctx.out.flag(proceeds);
    Ok(())
}

pub fn msetex(ctx: &mut Ctx, mut args: Args) -> Result {
    let count = key_count(args.next()?);
    let count = count.ok_or(Error::new("ERR invalid numkeys value or out of range"))?;
    let pairs = args.take(2 * count)?;
    let options = Options::parse(args, Grammar::Msetex, ctx.db.now_ms())?;
    let proceeds = options.condition.map_or(Ok(true), |each| holds_for_all(ctx, pairs, each))?;
    if proceeds {
        let ttl = options.ttl.unwrap_or(Ttl::Clear);
        for (key, value) in pairs.pairs() {
            store(&mut ctx.db.open(key), key, value, ttl);
        }
    }
    ctx.out.flag(proceeds);
    Ok(())
}

fn key_count(text: &[u8]) -> Option<usize> {
    parse_i64(text)
        .filter(|count| (1..=i32::MAX.into()).contains(count))
        .map(|count| count as usize)
}

fn whole_pairs<'a>(mut args: Args<'a>, command: &str) -> Result<Argv<'a>> {
    if args.len().is_multiple_of(2) { Ok(args.rest()) } else { Err(Error::arity(command)) }
}

fn holds_for_all(ctx: &mut Ctx, pairs: Argv, condition: Condition) -> Result<bool> {
    for (key, _) in pairs.pairs() {
        if !condition.holds(&ctx.db.open(key))? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn store_all(ctx: &mut Ctx, pairs: Argv) {
    for (key, value) in pairs.pairs() {
        ctx.db.open(key).set_string(value, Ttl::Clear, SET_EVENT);
    }
}
