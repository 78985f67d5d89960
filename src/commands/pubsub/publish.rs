//! `PUBLISH` and `SPUBLISH`.

use crate::commands::prelude::*;
use crate::server::client::state;
use crate::server::publish::broadcast;
use crate::server::subscriptions::Scope;

/// PUBLISH channel message, SPUBLISH channel message
pub fn publish(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    let (channel, message, server) = (args.next()?, args.next()?, ctx.server);
    let receivers = broadcast(ctx, &server.subscriptions.read(), scope, channel, message);
    if ctx.db.is_logging() && concerns_replicas(ctx) {
        let name = if scope == Scope::Shard { "SPUBLISH" } else { "PUBLISH" };
        ctx.db.log(name).arg(channel).arg(message);
    }
    ctx.out.count(receivers);
    Ok(())
}

/// Messages are for replicas' listeners, and of no use in the append-only file.
fn concerns_replicas(ctx: &Ctx) -> bool {
    let settings = ctx.db.settings();
    let is_own = settings.replicaof.is_none() || ctx.client.is(state::PRIMARY);
    is_own && (!settings.appendonly || ctx.server.replicas.any())
}
