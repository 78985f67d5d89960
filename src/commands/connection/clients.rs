//! Describing connections.

use super::filter::Filter;
use crate::commands::prelude::*;
use crate::server::profile::describe;

pub fn info(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.verbatim(describe(ctx.client) + "\n");
    Ok(())
}

pub fn list(ctx: &mut Ctx, args: Args) -> Result {
    let clients = Filter::parse(ctx, args, false)?.select(ctx);
    ctx.out.verbatim(clients.iter().map(|client| describe(client) + "\n").collect::<String>());
    Ok(())
}
