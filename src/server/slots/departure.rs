//! Sending away the clients that wait or listen in slots which are no longer served. Every shard
//! must be held.

use std::sync::atomic::Ordering::Relaxed;

use super::map::SlotMap;
use super::refusal::Refusal;
use super::view::View;
use crate::keyspace::slot_of;
use crate::resp::Reply;
use crate::server::blocking::{self, Waiter};
use crate::server::client::{Message, state};
use crate::server::context::Ctx;
use crate::server::spec::flag::WRITE;
use crate::server::subscriptions::Scope;

pub fn redirect_waiters(ctx: &mut Ctx) {
    if ctx.server.blocked_clients.load(Relaxed) == 0 {
        return;
    }
    let clients = ctx.server.clients.lock();
    let waiters: Vec<_> = clients.values().filter_map(|client| client.waiter()).collect();
    drop(clients);
    for waiter in waiters {
        if let Some(refusal) = refusal_for(super::view(ctx), &waiter) {
            let error = refusal.reply(&ctx.for_client(&waiter.client, &mut Reply::default()));
            blocking::fail(ctx, &waiter, &error);
        }
    }
}

/// Even a reader is sent away while the cluster is down, since what it waits for is a write.
fn refusal_for(view: &View, waiter: &Waiter) -> Option<Refusal> {
    let (map, slot) = (&view.map, slot_of(waiter.first_key()?));
    let may_read = waiter.client.is(state::READS_REPLICA) && !waiter.spec.has(WRITE);
    match map.owner(slot) {
        _ if !map.is_up => Some(Refusal::Down),
        _ if map.importing.contains(&slot) || may_read && view.copies(slot) => None,
        Some(SlotMap::MYSELF) => None,
        Some(owner) => Some(Refusal::Moved(slot, owner)),
        None => Some(Refusal::Unowned),
    }
}

pub fn unsubscribe_strays(ctx: &mut Ctx) {
    let (server, view) = (ctx.server, super::view(ctx));
    let stays = |channel: &[u8]| {
        let (map, slot) = (&view.map, slot_of(channel));
        map.owner(slot) == Some(SlotMap::MYSELF)
            || view.copies(slot)
            || map.importing.contains(&slot)
    };
    let mut registry = server.subscriptions.write();
    let gone = registry.topics(Scope::Shard).iter().filter(|(channel, _)| !stays(channel));
    let mut gone: Vec<_> = gone.map(|(channel, to)| (channel.clone(), to.clone())).collect();
    gone.sort_unstable_by(|first, second| first.0.cmp(&second.0));
    for (channel, listeners) in gone {
        for client in listeners.values() {
            registry.remove(client, Scope::Shard, &channel);
            let (left, mut out) =
                (client.subscriptions.lock(), Reply::new(client.is(state::RESP3)));
            client.set(state::SUBSCRIBED, !left.is_empty());
            out.push(3);
            out.bulk("sunsubscribe");
            out.bulk(&channel);
            out.count(left.reported_count(Scope::Shard));
            ctx.deliver(client, Message::Push(out.bytes.into()));
        }
    }
}
