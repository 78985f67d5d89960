//! `maxmemory-clients`: closing the clients that hold the most memory, when all hold too much.
//!
//! Each client is counted at the most that it has held since the last review, so their sum is never
//! too low, and steady traffic writes nothing that threads share. Only when the sum passes the limit
//! are the clients looked at.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::Server;
use super::client::{Client, state};
use crate::config::{ClientMemoryLimit, Settings};

/// So that a slip cannot keep out the client that would mend it.
const MIN_LIMIT_BYTES: usize = 128 * 1024;

#[derive(Default)]
pub struct Tally {
    counted_bytes: AtomicUsize,
    pub evicted: AtomicU64,
}

/// What a client holds in input, queued commands and output.
pub fn held_bytes(client: &Client) -> usize {
    let activity = &client.activity;
    let parts = [&activity.input_bytes, &activity.queued_bytes, &activity.output_bytes];
    parts.iter().map(|bytes| bytes.load(Relaxed)).sum()
}

/// The client's own loop calls this when what it holds may have grown.
#[inline]
pub fn note(server: &Server, settings: &Settings, client: &Client) {
    if settings.maxmemory_clients != ClientMemoryLimit::Unlimited {
        count(server, settings, client);
    }
}

fn count(server: &Server, settings: &Settings, client: &Client) {
    let (held, counted) = (held_bytes(client), &client.activity.counted_bytes);
    if held > counted.load(Relaxed) && is_counted(client) {
        let more = held.saturating_sub(counted.swap(held, Relaxed));
        let sum = server.service::<Tally>().counted_bytes.fetch_add(more, Relaxed) + more;
        if limit_bytes(settings).is_some_and(|limit| sum > limit) {
            review(server, settings);
        }
    }
}

fn limit_bytes(settings: &Settings) -> Option<usize> {
    let bytes = match settings.maxmemory_clients {
        ClientMemoryLimit::Unlimited => 0,
        ClientMemoryLimit::Bytes(bytes) => bytes,
        ClientMemoryLimit::Percent(share) => settings.maxmemory_bytes / 100 * share,
    };
    (bytes != 0).then(|| bytes.max(MIN_LIMIT_BYTES))
}

fn is_counted(client: &Client) -> bool {
    !client.is(state::CLOSED | state::REPLICA | state::PRIMARY | state::INTERNAL)
}

/// Counts every client afresh, and closes the largest until the rest fit.
pub fn review(server: &Server, settings: &Settings) {
    let Some(limit) = limit_bytes(settings) else { return };
    let (tally, clients) = (server.service::<Tally>(), server.clients.lock());
    // What other loops add from here on comes on top.
    tally.counted_bytes.store(0, Relaxed);
    let recount = |client: &Arc<Client>| {
        let held = if is_counted(client) { held_bytes(client) } else { 0 };
        client.activity.counted_bytes.store(held, Relaxed);
        (held != 0).then(|| (held, client.clone()))
    };
    let mut holders: Vec<_> = clients.values().filter_map(recount).collect();
    let mut sum: usize = holders.iter().map(|(held, _)| held).sum();
    holders.retain(|(_, client)| !client.is(state::NO_EVICT));
    holders.sort_by_key(|(held, _)| *held);
    let mut victims = Vec::new();
    while sum > limit
        && let Some((held, client)) = holders.pop()
    {
        // Under the lock, so that a review on another loop does not count it again.
        client.set(state::CLOSED, true);
        sum -= held;
        victims.push((held, client));
    }
    tally.counted_bytes.fetch_add(sum, Relaxed);
    drop(clients);
    for (held, client) in victims {
        let (id, address) = (client.id, &client.endpoint.address);
        log::info!("Evicting client {id} ({address}), which holds {held} bytes");
        tally.evicted.fetch_add(1, Relaxed);
        server.kill(&client);
    }
}
