//! The time, and answers about features that Sherd does not have.

use crate::base::clock;
use crate::commands::prelude::*;

pub fn time(ctx: &mut Ctx, _: Args) -> Result {
    let now_us = clock::unix_us() as i64;
    ctx.out.array(2);
    ctx.out.bulk_int(now_us / 1_000_000);
    ctx.out.bulk_int(now_us % 1_000_000);
    Ok(())
}

pub fn empty_list(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.array(0);
    Ok(())
}

pub fn unsupported(_: &mut Ctx, _: Args) -> Result {
    Err(Error::new("ERR this command is unsupported by Sherd"))
}
