//! Starting and ending subscriptions. Every shard is held.

use super::Scope;
use crate::commands::client::{Client, state};
use crate::commands::connection::reply_unsilenced;
use crate::commands::prelude::*;
use crate::commands::server::Server;

/// SUBSCRIBE channel [channel ...], PSUBSCRIBE pattern [pattern ...], SSUBSCRIBE channel [channel ...]
pub fn join(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    if ctx.client.is(state::INTERNAL | state::CLOSED) {
        return Err(Error::new("ERR only a connected client can subscribe"));
    }
    let (word, server) = (scope.word("subscribe"), ctx.server);
    let mut registry = server.pubsub.registry.write();
    ctx.client.set(state::SUBSCRIBED, true);
    for name in args.rest().iter() {
        registry.add(ctx.client, scope, name, &server.journal);
        confirm(ctx, &word, Some(name), scope);
    }
    Ok(())
}

/// UNSUBSCRIBE [channel ...], PUNSUBSCRIBE [pattern ...], SUNSUBSCRIBE [channel ...]
pub fn leave(ctx: &mut Ctx, mut args: Args, scope: Scope) -> Result {
    let (word, server) = (scope.word("unsubscribe"), ctx.server);
    let all = if args.is_empty() { names(ctx.client, scope) } else { Vec::new() };
    if args.is_empty() && all.is_empty() {
        confirm(ctx, &word, None, scope);
    }
    let mut registry = server.pubsub.registry.write();
    for name in args.rest().iter().chain(all.iter().map(Vec::as_slice)) {
        registry.remove(ctx.client, scope, name);
        confirm(ctx, &word, Some(name), scope);
    }
    ctx.client.set(state::SUBSCRIBED, !ctx.client.subscriptions.lock().is_empty());
    Ok(())
}

/// Ends all of a client's subscriptions, silently.
pub fn forget(server: &Server, client: &Client) {
    for scope in Scope::ALL {
        for name in names(client, scope) {
            server.pubsub.registry.write().remove(client, scope, &name);
        }
    }
    client.set(state::SUBSCRIBED, false);
}

fn names(client: &Client, scope: Scope) -> Vec<Vec<u8>> {
    client.subscriptions.lock().names(scope).map(Vec::from).collect()
}

fn confirm(ctx: &mut Ctx, word: &str, name: Option<&[u8]>, scope: Scope) {
    let count = ctx.client.subscriptions.lock().reported_count(scope);
    reply_unsilenced(ctx, |out| {
        out.push(3);
        out.bulk(word);
        out.bulk_or_null(name);
        out.count(count);
    });
}
