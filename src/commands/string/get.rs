//! Reading one string.

use super::options::{Grammar, Options};
use super::set::{has_passed, remove};
use super::{EXPIRE_EVENT, EXPIRED_EVENT};
use crate::commands::prelude::*;
use crate::commands::text::{ordered_range, with_text};
use crate::keyspace::Entry;

/// From this size on, sending a string from where it lies costs less than copying it. The
/// simulator's strings are short.
const MIN_SHARED_BYTES: usize = if cfg!(test) { 2 } else { 16 << 10 };

/// Replies with the string or a null, and says whether it exists.
#[inline(always)]
pub fn reply_with(ctx: &mut Ctx, key: &[u8]) -> Result<bool> {
    let string = ctx.db.read_string(key)?;
    ctx.out.element_or_null(string);
    Ok(string.is_some())
}

pub fn get(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, may_share) = (args.next()?, ctx.may_share_reply());
    match ctx.db.read_string(key)? {
        Some(Element::Bytes(text)) if text.len() >= MIN_SHARED_BYTES && may_share => {}
        string => {
            ctx.out.element_or_null(string);
            return Ok(());
        }
    }
    match ctx.db.share_string(key) {
        Some(text) => ctx.reply_shared(text),
        None => ctx.out.element_or_null(ctx.db.peek(key).and_then(Entry::as_string)),
    }
    Ok(())
}

pub fn getdel(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    if reply_with(ctx, key)? {
        remove(&mut ctx.db.open(key), key, Event::DEL);
    }
    Ok(())
}

pub fn getex(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let options = Options::parse(args, Grammar::Getex, ctx.db.now_ms())?;
    let exists = reply_with(ctx, key)?;
    let Some(ttl) = options.ttl.filter(|_| exists) else { return Ok(()) };
    let is_over = has_passed(ctx, ttl);
    let mut place = ctx.db.open(key);
    if is_over {
        remove(&mut place, key, EXPIRED_EVENT);
    } else if let Ttl::At(at_ms) = ttl {
        place.set_expiry(Some(at_ms), EXPIRE_EVENT);
        place.log("PEXPIREAT").arg(key).int(at_ms);
    } else if place.entry().is_some_and(|entry| entry.expiry_ms().is_some()) {
        place.set_expiry(None, Event::generic("persist"));
        place.log("PERSIST").arg(key);
    }
    Ok(())
}

pub fn getrange(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, start, end) = (args.next()?, args.i64()?, args.i64()?);
    with_text(ctx.db.read_string(key)?, |text| {
        ctx.out.bulk(&text[ordered_range(start, end, text.len())]);
    });
    Ok(())
}

pub fn strlen(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.count(ctx.db.read_string(args.next()?)?.map_or(0, Element::len));
    Ok(())
}
