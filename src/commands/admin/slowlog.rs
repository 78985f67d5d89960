//! `SLOWLOG`.

use std::collections::VecDeque;

use crate::base::integer::parse_i64;
use crate::commands::prelude::*;

const DEFAULT_COUNT: i64 = 10;

pub fn get(ctx: &mut Ctx, mut args: Args) -> Result {
    let count = args.optional().map_or(Some(DEFAULT_COUNT), parse_i64);
    args.end().map_err(|_| misused(args))?;
    let count = count.filter(|&count| count >= -1);
    let count = count.ok_or(Error::new("ERR count should be greater than or equal to -1"))?;
    let log = ctx.server.slowlog.lock();
    let entries = log.entries.iter().take(usize::try_from(count).unwrap_or(usize::MAX));
    ctx.out.array(entries.len());
    for entry in entries {
        ctx.out.array(6);
        ctx.out.int(entry.id);
        ctx.out.int(entry.unix_seconds as i64);
        ctx.out.int(entry.duration_us as i64);
        ctx.out.bulks(entry.request.argv().iter());
        ctx.out.bulk(&entry.address);
        ctx.out.bulk(&entry.client_name);
    }
    Ok(())
}

pub fn len(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.count(ctx.server.slowlog.lock().entries.len());
    Ok(())
}

pub fn reset(ctx: &mut Ctx, _: Args) -> Result {
    ctx.server.slowlog.lock().entries = VecDeque::new();
    ctx.out.ok();
    Ok(())
}
