//! Commands that only read one set.

use super::reply_with_members;
use crate::collections::set::Set;
use crate::commands::cursor::{EMPTY_SCAN, unknown_scan_option};
use crate::commands::prelude::*;

fn has(set: Option<&Set>, member: &[u8]) -> bool {
    set.is_some_and(|set| set.contains(Element::Bytes(member)))
}

pub fn scard(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.count(ctx.db.read::<Set>(args.next()?)?.map_or(0, Set::len));
    Ok(())
}

pub fn sismember(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.flag(has(ctx.db.read(args.next()?)?, args.next()?));
    Ok(())
}

pub fn smismember(ctx: &mut Ctx, mut args: Args) -> Result {
    let set = ctx.db.read(args.next()?)?;
    ctx.out.array(args.len());
    args.rest().iter().for_each(|member| ctx.out.flag(has(set, member)));
    Ok(())
}

pub fn smembers(ctx: &mut Ctx, mut args: Args) -> Result {
    reply_with_members(ctx.out, ctx.db.read(args.next()?)?.unwrap_or(&Set::default()));
    Ok(())
}

pub fn srandmember(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    match args.len() {
        0 => ctx.out.element_or_null(ctx.db.read::<Set>(key)?.and_then(Set::random)),
        1 => random_members(ctx, key, args.i64_in(-i64::MAX..=i64::MAX)?)?,
        _ => return Err(Error::SYNTAX),
    }
    Ok(())
}

/// A negative count allows repeats.
fn random_members(ctx: &mut Ctx, key: &[u8], signed_count: i64) -> Result {
    let (budget, count) = (ctx.reply_budget(), signed_count.unsigned_abs() as usize);
    match ctx.db.read::<Set>(key)? {
        None => ctx.out.array(0),
        Some(set) if signed_count >= 0 => {
            ctx.out.array(count.min(set.len()));
            set.sample(count, |member| ctx.out.element(member));
        }
        Some(set) => {
            ctx.out.array(count);
            for member in set.draws().take(count) {
                ctx.out.element(member);
                budget.check(ctx.out)?;
            }
        }
    }
    Ok(())
}

pub fn sscan(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, cursor) = (args.next()?, parse_cursor(args.next()?)?);
    let Some(set) = ctx.db.read::<Set>(key)? else {
        ctx.out.raw(EMPTY_SCAN);
        return Ok(());
    };
    let options = ScanOptions::parse(args, |option, _| Err(unknown_scan_option(option)))?;
    options.reply(ctx.out, cursor, |cursor, out| {
        let (mut seen, mut written) = (0, 0);
        let next = set.scan(cursor, |member| {
            seen += 1;
            if member.with_bytes(|member| options.matches(member)) {
                out.element(member);
                written += 1;
            }
        });
        (next, seen, written)
    });
    Ok(())
}
