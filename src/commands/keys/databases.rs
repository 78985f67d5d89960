//! Commands on whole databases.

use std::ops::Range;

use super::database_number;
use crate::commands::container::refuse_in_cluster;
use crate::commands::prelude::*;
use crate::storage;

pub fn dbsize(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.count(ctx.db.key_count());
    Ok(())
}

pub fn flushdb(ctx: &mut Ctx, args: Args) -> Result {
    flush(ctx, args, ctx.db.db()..ctx.db.db() + 1)
}

pub fn flushall(ctx: &mut Ctx, args: Args) -> Result {
    flush(ctx, args, 0..ctx.db.settings().databases)?;
    storage::after_flush_all(ctx);
    Ok(())
}

fn flush(ctx: &mut Ctx, mut args: Args, databases: Range<usize>) -> Result {
    let lazily = !args.is_empty() && args.choice(&[("async", true), ("sync", false)])?;
    args.end()?;
    databases.for_each(|db| ctx.db.flush(db, lazily));
    ctx.out.ok();
    Ok(())
}

pub fn swapdb(ctx: &mut Ctx, mut args: Args) -> Result {
    refuse_in_cluster(ctx, "SWAPDB")?;
    let first = database_number(&mut args).map_err(|_| Error::new("ERR invalid first DB index"))?;
    let second =
        database_number(&mut args).map_err(|_| Error::new("ERR invalid second DB index"))?;
    let (first, second) = (ctx.database(first)?, ctx.database(second)?);
    ctx.db.swap(first, second);
    ctx.out.ok();
    Ok(())
}
