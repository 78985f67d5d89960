//! Published messages on their way to and from other nodes.

use std::sync::{Arc, OnceLock};

use crate::keyspace::ShardSet;
use crate::server::Server;
use crate::server::context::{Caller, Ctx};
use crate::server::publish::broadcast;
use crate::server::subscriptions::Scope;

/// What carries messages to the other nodes.
pub trait Relay: Send + Sync {
    /// `Scope::Channel` is for every node, and `Scope::Shard` for this one's primary and replicas.
    /// It is called on a loop, as the message's turn commits, and must be quick.
    fn publish(&self, scope: Scope, channel: &[u8], message: &[u8]);
}

#[derive(Default)]
pub(super) struct Outlet(OnceLock<Arc<dyn Relay>>);

pub fn provide_relay(server: &Server, relay: Arc<dyn Relay>) {
    server.slots.outlet.0.get_or_init(|| relay);
}

/// Passes on what a client has published.
pub fn relay(ctx: &mut Ctx, scope: Scope, channel: &[u8], message: &[u8]) {
    if let Some(relay) = ctx.server.slots.outlet.0.get().cloned()
        && ctx.local.caller != Caller::Server
    {
        let (channel, message) = (channel.to_vec(), message.to_vec());
        ctx.at_commit(move || relay.publish(scope, &channel, &message));
    }
}

/// Gives another node's message to this one's subscribers. Messages keep the order of the calls.
pub fn receive(server: &Server, scope: Scope, channel: Vec<u8>, message: Vec<u8>) {
    if server.subscriptions.read().is_empty() {
        return;
    }
    let deliver = move |ctx: &mut Ctx| {
        let server = ctx.server;
        broadcast(ctx, &server.subscriptions.read(), scope, &channel, &message);
    };
    server.engine.submit(ShardSet::one(0), Box::new(deliver));
}
