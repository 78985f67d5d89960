//! Changing part of a string.

use crate::commands::prelude::*;
use crate::commands::text::{max_len, pad, reserve};

const TOO_LONG: Error = Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)");

pub fn append(ctx: &mut Ctx, mut args: Args) -> Result {
    const EVENT: Event = Event::string("append");
    let (key, suffix, max_len) = (args.next()?, args.next()?, max_len(ctx));
    let mut place = ctx.db.open(key);
    let Some(len) = place.string()?.map(|string| string.len() + suffix.len()) else {
        place.set_string(suffix, Ttl::Clear, EVENT);
        ctx.out.count(suffix.len());
        return Ok(());
    };
    if len > max_len {
        return Err(TOO_LONG);
    }
    let text = place.edit_string(None)?;
    reserve(text, len);
    text.extend_from_slice(suffix);
    place.changed(EVENT);
    ctx.out.count(len);
    Ok(())
}

pub fn setrange(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, offset, patch, max_len) = (args.next()?, args.i64()?, args.next()?, max_len(ctx));
    let offset = usize::try_from(offset).map_err(|_| Error::new("ERR offset is out of range"))?;
    let mut place = ctx.db.open(key);
    let len = place.string()?.map_or(0, Element::len);
    if patch.is_empty() {
        ctx.out.count(len);
        return Ok(());
    }
    let end = offset.checked_add(patch.len()).filter(|&end| end <= max_len).ok_or(TOO_LONG)?;
    let text = place.edit_string(Some(offset..end))?;
    pad(text, end);
    text[offset..end].copy_from_slice(patch);
    place.changed(Event::string("setrange"));
    ctx.out.count(len.max(end));
    Ok(())
}
