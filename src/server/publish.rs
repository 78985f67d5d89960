//! Sending messages, from clients and about keys.

use bytes::Bytes;

use super::client::{Message, state};
use super::prelude::*;
use super::subscriptions::{Listeners, Registry, Scope};
use crate::base::glob;
use crate::config::notify;
use crate::keyspace::Notification;

/// Publishes and clears the keyspace events that are pending.
pub fn announce(ctx: &mut Ctx) {
    let mut events = std::mem::take(&mut ctx.db.effects.notifications);
    let (classes, server) = (ctx.db.settings().notify_keyspace_events, ctx.server);
    let registry = server.subscriptions.read();
    for event in events.drain(..).filter(|_| !registry.is_empty()) {
        for_each_message(&event, classes, |form, subject, message| {
            let mut channel = format!("__{form}@{}__:", event.db).into_bytes();
            subject.iter().for_each(|part| channel.extend_from_slice(part));
            broadcast(ctx, &registry, Scope::Channel, &channel, message);
        });
    }
    ctx.db.effects.notifications = events;
}

/// Gives `send` each message's kind of channel, the parts of the rest of that channel's name, and
/// its text. The kinds are those among `classes`.
fn for_each_message(
    event: &Notification,
    classes: u32,
    mut send: impl FnMut(&str, &[&[u8]], &[u8]),
) {
    let (key, name, fields) = (&*event.key, event.name.as_bytes(), event.fields.argv());
    if classes & notify::KEYSPACE != 0 {
        send("keyspace", &[key], name);
    }
    if classes & notify::KEYEVENT != 0 {
        send("keyevent", &[name], key);
    }
    if fields.is_empty() {
        return;
    }
    let sized = |text: &[u8]| [text.len().to_string().as_bytes(), b":", text].concat();
    let list = fields.iter().map(sized).collect::<Vec<_>>().join(&b',');
    if classes & notify::SUBKEYSPACE != 0 {
        send("subkeyspace", &[key], &[name, b"|", &list].concat());
    }
    if classes & notify::SUBKEYEVENT != 0 {
        send("subkeyevent", &[name], &[&sized(key)[..], b"|", &list].concat());
    }
    if classes & notify::SUBKEYSPACE_ITEM != 0 && !key.contains(&b'\n') {
        fields.iter().for_each(|field| send("subkeyspaceitem", &[key, b"\n", field], name));
    }
    if classes & notify::SUBKEYSPACE_EVENT != 0 {
        send("subkeyspaceevent", &[name, b"|", key], &list);
    }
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
