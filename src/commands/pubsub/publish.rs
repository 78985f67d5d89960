//! `PUBLISH` and `SPUBLISH`.

use crate::commands::prelude::*;
use crate::keyspace::Audience;
use crate::server::publish::broadcast;
use crate::server::slots;
use crate::server::subscriptions::Scope;

pub fn publish(ctx: &mut Ctx, args: Args) -> Result {
    send(ctx, args, Scope::Channel)
}

pub fn spublish(ctx: &mut Ctx, args: Args) -> Result {
    send(ctx, args, Scope::Shard)
}

fn send(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    let (channel, message, server) = (args.next()?, args.next()?, ctx.server);
    let receivers = broadcast(ctx, &server.subscriptions.read(), scope, channel, message);
    ctx.out.count(receivers);
    if ctx.db.settings().cluster_enabled {
        slots::relay(ctx, scope, channel, message);
        return Ok(());
    }
    // Messages are for replicas' listeners, and of no use in the append-only file.
    let audience = ctx.db.effects.audience;
    ctx.db.effects.audience = audience.within(Audience::Replicas);
    let name = if scope == Scope::Shard { "SPUBLISH" } else { "PUBLISH" };
    ctx.db.log(name).arg(channel).arg(message);
    ctx.db.effects.audience = audience;
    Ok(())
}
