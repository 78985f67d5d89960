//! Reading one stream by position.

use super::ids::parse_range;
use super::reply::StreamReply;
use crate::collections::stream::Stream;
use crate::commands::prelude::*;

pub fn xlen(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.count(ctx.db.read::<Stream>(args.next()?)?.map_or(0, Stream::len));
    Ok(())
}

pub fn xrange(ctx: &mut Ctx, args: Args) -> Result {
    range(ctx, args, false)
}

pub fn xrevrange(ctx: &mut Ctx, args: Args) -> Result {
    range(ctx, args, true)
}

fn range(ctx: &mut Ctx, mut args: Args, reversed: bool) -> Result {
    let (key, from, to) = (args.next()?, args.next()?, args.next()?);
    let ids = if reversed { parse_range(to, from) } else { parse_range(from, to) }?;
    let mut count = usize::MAX;
    while args.keyword("count") {
        count = args.i64()?.try_into().unwrap_or(0);
    }
    args.end()?;
    let stream = ctx.db.read::<Stream>(key)?;
    match stream.map(|stream| stream.entries().range(*ids.start(), *ids.end())) {
        None => ctx.out.array(0),
        Some(_) if count == 0 => ctx.out.null_array(),
        Some(entries) if reversed => ctx.out.entries(entries.rev().take(count)),
        Some(entries) => ctx.out.entries(entries.take(count)),
    }
    Ok(())
}
