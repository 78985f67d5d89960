//! Starting and ending subscriptions. Every shard is held.

use crate::commands::prelude::*;
use crate::server::client::state;
use crate::server::subscriptions::{Scope, names};

pub fn subscribe(ctx: &mut Ctx, args: Args) -> Result {
    join(ctx, args, Scope::Channel)
}

pub fn psubscribe(ctx: &mut Ctx, args: Args) -> Result {
    join(ctx, args, Scope::Pattern)
}

pub fn ssubscribe(ctx: &mut Ctx, args: Args) -> Result {
    join(ctx, args, Scope::Shard)
}

fn join(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    if ctx.client.is(state::INTERNAL | state::CLOSED) {
        return Err(Error::new("ERR only a connected client can subscribe"));
    }
    let (word, server) = (scope.word("subscribe"), ctx.server);
    let mut registry = server.subscriptions.write();
    ctx.client.set(state::SUBSCRIBED, true);
    for name in args.rest().iter() {
        registry.add(ctx.client, scope, name, &server.journal);
        confirm(ctx, &word, Some(name), scope);
    }
    Ok(())
}

pub fn unsubscribe(ctx: &mut Ctx, args: Args) -> Result {
    leave(ctx, args, Scope::Channel)
}

pub fn punsubscribe(ctx: &mut Ctx, args: Args) -> Result {
    leave(ctx, args, Scope::Pattern)
}

pub fn sunsubscribe(ctx: &mut Ctx, args: Args) -> Result {
    leave(ctx, args, Scope::Shard)
}

fn leave(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    let (word, server) = (scope.word("unsubscribe"), ctx.server);
    let all = if args.is_empty() { names(ctx.client, scope) } else { Vec::new() };
    if args.is_empty() && all.is_empty() {
        confirm(ctx, &word, None, scope);
    }
    let mut registry = server.subscriptions.write();
    for name in args.rest().iter().chain(all.iter().map(Vec::as_slice)) {
        registry.remove(ctx.client, scope, name);
        confirm(ctx, &word, Some(name), scope);
    }
    ctx.client.set(state::SUBSCRIBED, !ctx.client.subscriptions.lock().is_empty());
    Ok(())
}

fn confirm(ctx: &mut Ctx, word: &str, name: Option<&[u8]>, scope: Scope) {
    let count = ctx.client.subscriptions.lock().reported_count(scope);
    ctx.reply_unsilenced(|out| {
        out.push(3);
        out.bulk(word);
        out.bulk_or_null(name);
        out.count(count);
    });
}
