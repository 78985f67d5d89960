//! Sending messages, from clients and about keys.

use bytes::Bytes;

use super::client::{Message, state};
use super::prelude::*;
use super::subscriptions::{Listeners, Registry, Scope};
use crate::base::glob;
use crate::config::notify;

/// Publishes and clears the keyspace events that are pending.
pub fn announce(ctx: &mut Ctx) {
    let mut events = std::mem::take(&mut ctx.db.effects.notifications);
    let (classes, server) = (ctx.db.settings().notify_keyspace_events, ctx.server);
    let registry = server.subscriptions.read();
    for event in events.drain(..).filter(|_| !registry.is_empty()) {
        let (key, name) = (&*event.key, event.name.as_bytes());
        let forms =
            [(notify::KEYSPACE, "keyspace", key, name), (notify::KEYEVENT, "keyevent", name, key)];
        for (_, form, subject, message) in forms.iter().filter(|(bit, ..)| classes & bit != 0) {
            let mut channel = format!("__{form}@{}__:", event.db).into_bytes();
            channel.extend_from_slice(subject);
            broadcast(ctx, &registry, Scope::Channel, &channel, message);
        }
    }
    ctx.db.effects.notifications = events;
}

/// Returns how many subscriptions the message reached.
pub fn broadcast(
    ctx: &mut Ctx,
    registry: &Registry,
    scope: Scope,
    channel: &[u8],
    message: &[u8],
) -> usize {
    let word: &[u8] = if scope == Scope::Shard { b"smessage" } else { b"message" };
    let listeners = registry.topics(scope).get(channel);
    let mut receivers = listeners.map_or(0, |to| send(ctx, to, &[word, channel, message]));
    if scope == Scope::Channel {
        for (pattern, to) in registry.topics(Scope::Pattern) {
            if glob::matches(pattern, channel) {
                receivers += send(ctx, to, &[b"pmessage", pattern, channel, message]);
            }
        }
    }
    receivers
}

/// The message is encoded once for each protocol in use, however many listen.
fn send(ctx: &mut Ctx, listeners: &Listeners, parts: &[&[u8]]) -> usize {
    let mut encoded: [Option<Bytes>; 2] = [None, None];
    let mut receivers = 0;
    for client in listeners.values().filter(|client| !client.is(state::CLOSED)) {
        let resp3 = client.is(state::RESP3);
        let bytes = encoded[usize::from(resp3)].get_or_insert_with(|| encode(parts, resp3));
        ctx.deliver(client, Message::Push(bytes.clone()));
        receivers += 1;
    }
    receivers
}

fn encode(parts: &[&[u8]], resp3: bool) -> Bytes {
    const FRAMING_BYTES: usize = 20;
    let mut out = Reply::new(resp3);
    out.bytes.reserve(parts.iter().map(|part| part.len() + FRAMING_BYTES).sum());
    out.push(parts.len());
    parts.iter().for_each(|part| out.bulk(part));
    out.bytes.into()
}
