//! `PUBSUB`.

use crate::base::glob;
use crate::commands::prelude::*;
use crate::server::subscriptions::Scope;

pub fn channels(ctx: &mut Ctx, args: Args) -> Result {
    list_channels(ctx, args, Scope::Channel)
}

pub fn shardchannels(ctx: &mut Ctx, args: Args) -> Result {
    list_channels(ctx, args, Scope::Shard)
}

fn list_channels(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    let pattern = args.optional();
    args.end().map_err(|_| misused(args))?;
    let registry = ctx.server.subscriptions.read();
    let mut names: Vec<_> = registry.topics(scope).keys().collect();
    names.retain(|name| pattern.is_none_or(|pattern| glob::matches(pattern, name)));
    names.sort_unstable();
    ctx.out.bulks(names.iter());
    Ok(())
}

pub fn numsub(ctx: &mut Ctx, args: Args) -> Result {
    count_listeners(ctx, args, Scope::Channel)
}

pub fn shardnumsub(ctx: &mut Ctx, args: Args) -> Result {
    count_listeners(ctx, args, Scope::Shard)
}

fn count_listeners(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    let registry = ctx.server.subscriptions.read();
    ctx.out.array(args.len() * 2);
    for name in args.rest().iter() {
        ctx.out.bulk(name);
        ctx.out.count(registry.topics(scope).get(name).map_or(0, |listeners| listeners.len()));
    }
    Ok(())
}

pub fn numpat(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.count(ctx.server.subscriptions.read().topics(Scope::Pattern).len());
    Ok(())
}
