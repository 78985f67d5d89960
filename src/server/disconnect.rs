//! Closing connections from a command.

use std::sync::Arc;

use super::client::{Client, state};
use super::context::Ctx;
use super::{blocking, monitor, subscriptions, tracking};

/// Closes a connection, so that no later command finds it waiting or listening. The caller's own
/// gets its reply first. Every shard must be held.
pub fn disconnect(ctx: &mut Ctx, client: &Arc<Client>) {
    if Arc::ptr_eq(client, ctx.client) {
        return client.set(state::CLOSE_AFTER_REPLY, true);
    }
    client.set(state::KILLED, true);
    ctx.server.kill(client);
    if let Some(waiter) = client.waiter() {
        blocking::finish(ctx, &waiter, |_| {});
    }
    end_listening(ctx, client);
}

pub fn end_listening(ctx: &Ctx, client: &Client) {
    subscriptions::forget(ctx.server, client);
    monitor::forget_monitor(ctx.server, client);
    if client.is(state::TRACKING) {
        tracking::set(ctx.server, client, None);
    }
}
