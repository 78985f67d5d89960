//! A connection's state, from opening to closing.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::BytesMut;

use super::Origin;
use super::lookahead::MIN_LOOKAHEAD;
use crate::commands::connection;
use crate::config::OutputBufferLimit;
use crate::engine::links::Link;
use crate::engine::output::Output;
use crate::keyspace::shard_of;
use crate::resp::parser::Scanner;
use crate::server::blocking::{self, Waiter};
use crate::server::client::{Client, Endpoint, Wake, state};
use crate::server::context::Ctx;
use crate::server::login;
use crate::server::transaction::{Queue, Watch};

/// A client that has not authenticated cannot pile up error replies.
const UNAUTHENTICATED_OUTPUT: OutputBufferLimit =
    OutputBufferLimit { hard_bytes: 128 * 1024, soft_bytes: 0, soft_seconds: 0 };

pub(super) struct Connection {
    pub client: Arc<Client>,
    pub phase: Phase,
    /// Received, and not yet part of a turn.
    pub pending: BytesMut,
    pub scanner: Scanner,
    /// `pending` may hold a whole request.
    pub has_backlog: bool,
    /// How many requests a run may take behind one that may block.
    pub lookahead: usize,
    pub output: Output,
    pub queue: Option<Queue>,
    pub watch: Option<Watch>,
    /// That of the blocking command in progress.
    pub link: Option<Link>,
    /// The end of a wait, which arrived before the turn that began it was back.
    pub early_wake: Option<Wake>,
    /// Its transport has been closed, and it stays only until its flight is back.
    pub detached: bool,
    pub needs_attention: bool,
    over_soft_limit_since_us: Option<u64>,
}

pub(super) enum Phase {
    Idle,
    InFlight,
    Blocked {
        waiter: Arc<Waiter>,
        timeout_at_us: Option<u64>,
        /// `CLIENT REPLY SKIP` came just before the command.
        skipped: bool,
    },
    /// `CLIENT PAUSE` holds its next request.
    Paused,
}

/// What a connection needs from its transport, once its output has been written as far as it goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// It has requests to run, so serve it.
    Serve,
    /// Serve it when there is input. At the end of input, close it once its output is written.
    Read,
    /// It is blocked. Serve it when there is input, and close it at the end of input.
    ReadWhileBlocked,
    /// Leave it until it needs attention again.
    Wait,
    Close,
}

impl Origin {
    /// Returns the new connection's slot.
    pub fn open(&mut self, id: u64, endpoint: Endpoint) -> usize {
        let slot = self.connections.vacant_key();
        let client = Arc::new(Client::new(id, (self.index, slot), endpoint, self.now.unix_ms));
        // Under this lock, a change of users either is seen here or finds the client.
        let mut clients = self.server().clients.lock();
        login::welcome(self.server(), &client);
        clients.insert(id, client.clone());
        drop(clients);
        self.stats().connections_received.add(1);
        self.schedule_review();
        self.connections.insert(Connection {
            client,
            phase: Phase::Idle,
            pending: BytesMut::new(),
            scanner: Scanner::default(),
            has_backlog: false,
            lookahead: MIN_LOOKAHEAD,
            output: Output::default(),
            queue: None,
            watch: None,
            link: None,
            early_wake: None,
            detached: false,
            needs_attention: false,
            over_soft_limit_since_us: None,
        })
    }

    /// Call this once, when the transport is closed.
    pub fn close(&mut self, slot: usize) {
        let connection = &mut self.connections[slot];
        connection.client.set(state::CLOSED, true);
        connection.detached = true;
        self.executor.server.clients.lock().remove(&connection.client.id);
        if !matches!(connection.phase, Phase::InFlight) {
            self.dispose(slot);
        }
    }

    /// Undoes everything that a closed connection has set up elsewhere.
    pub(super) fn dispose(&mut self, slot: usize) {
        if let Some(waiter) = self.end_phase(slot) {
            let shards = waiter.shards;
            self.add_task(shards, Box::new(move |ctx| _ = blocking::finish(ctx, &waiter, |_| ())));
        }
        let Connection { client, watch, .. } = self.connections.remove(slot);
        self.unwatch(watch);
        if client.is(state::SUBSCRIBED | state::MONITOR | state::REPLICA) {
            let task = move |ctx: &mut Ctx| connection::end_feeds(ctx, &client);
            self.add_task(self.server().all_shards(), Box::new(task));
        }
    }

    /// Makes the connection idle, and returns its waiter if it was blocked.
    pub(super) fn end_phase(&mut self, slot: usize) -> Option<Arc<Waiter>> {
        let connection = &mut self.connections[slot];
        if let Some(link) = connection.link.take() {
            self.leases.release(&link, self.now.monotonic_us);
        }
        let phase = std::mem::replace(&mut connection.phase, Phase::Idle);
        if matches!(phase, Phase::Paused) {
            self.server().blocked_clients.fetch_sub(1, Relaxed);
        }
        let Phase::Blocked { waiter, timeout_at_us, .. } = phase else { return None };
        if let Some(at_us) = timeout_at_us {
            self.timeouts.remove(&(at_us, slot));
        }
        Some(waiter)
    }

    pub(super) fn unwatch(&mut self, watch: Option<Watch>) {
        let Some(watch) = watch else { return };
        let count = self.server().shard_count;
        let shards = watch.keys.iter().map(|(_, key)| shard_of(key, count)).collect();
        self.add_task(shards, Box::new(move |ctx| _ = watch.end(ctx)));
    }

    /// The next connection that has new output or a new [`Origin::next_step`].
    pub fn next_needing_attention(&mut self) -> Option<usize> {
        while let Some(slot) = self.attention.pop_front() {
            let connection = self.connections.get_mut(slot).filter(|found| !found.detached);
            if connection.is_some_and(|found| std::mem::take(&mut found.needs_attention)) {
                return Some(slot);
            }
        }
        None
    }

    pub(super) fn call_attention(&mut self, slot: usize) {
        if !std::mem::replace(&mut self.connections[slot].needs_attention, true) {
            self.attention.push_back(slot);
        }
    }

    pub fn next_step(&self, slot: usize) -> Next {
        let connection = &self.connections[slot];
        let bits = connection.client.state();
        match connection.phase {
            _ if bits & state::CLOSED != 0 => Next::Close,
            Phase::InFlight => Next::Wait,
            _ if bits & state::CLOSE_AFTER_REPLY != 0 => {
                if connection.output.is_empty() {
                    Next::Close
                } else {
                    Next::Wait
                }
            }
            Phase::Blocked { .. } | Phase::Paused => Next::ReadWhileBlocked,
            Phase::Idle if connection.has_backlog => Next::Serve,
            Phase::Idle => Next::Read,
        }
    }

    /// The connection's unsent bytes, in pieces. A killed connection has none.
    pub fn output(&self, slot: usize) -> impl ExactSizeIterator<Item = &[u8]> {
        let connection = &self.connections[slot];
        let killed = connection.client.is(state::CLOSED);
        connection.output.pieces().take(if killed { 0 } else { usize::MAX })
    }

    /// Records that `count` bytes of the output were written.
    pub fn wrote(&mut self, slot: usize, count: usize) {
        let connection = &mut self.connections[slot];
        connection.output.consume(count, &mut self.spare_chunks);
        let activity = &connection.client.activity;
        activity.output_bytes.store(connection.output.len(), Relaxed);
        if !connection.client.is(state::REPLICA) {
            activity.last_active_ms.store(self.now.unix_ms, Relaxed);
        }
        self.stats().output_bytes.add(count as u64);
        self.stats().writes.add(1);
    }

    /// For a transport that can no longer be written to.
    pub fn discard_output(&mut self, slot: usize) {
        let connection = &mut self.connections[slot];
        connection.output = Output::default();
        connection.client.activity.output_bytes.store(0, Relaxed);
    }

    pub(super) fn kill(&mut self, slot: usize, reason: &str) {
        let client = &self.connections[slot].client;
        log::warn!("Closing client {} ({}): {reason}", client.id, client.endpoint.address);
        client.set(state::CLOSED, true);
        self.call_attention(slot);
    }

    /// Call this after adding output.
    pub(super) fn output_grew(&mut self, slot: usize) {
        self.call_attention(slot);
        let limits = &self.executor.db.settings().client_output_buffer_limit;
        let connection = &mut self.connections[slot];
        let (bits, len) = (connection.client.state(), connection.output.len());
        connection.client.activity.output_bytes.store(len, Relaxed);
        let limit = match () {
            _ if bits & state::CLOSED != 0 => return,
            _ if bits & state::UNAUTHENTICATED != 0 => UNAUTHENTICATED_OUTPUT,
            _ if bits & state::REPLICA != 0 => {
                connection.output.exempt();
                limits.replica
            }
            _ if bits & state::SUBSCRIBED != 0 => limits.pubsub,
            _ => limits.normal,
        };
        let now_us = self.now.monotonic_us;
        let since_us = &mut connection.over_soft_limit_since_us;
        *since_us = (1..=len).contains(&limit.soft_bytes).then(|| since_us.unwrap_or(now_us));
        let over_soft_limit = since_us.is_some();
        let too_long =
            since_us.is_some_and(|at_us| (now_us - at_us) / 1_000_000 > limit.soft_seconds);
        if too_long || (1..=len).contains(&limit.hard_bytes) {
            self.stats().output_limit_disconnections.add(1);
            self.kill(slot, "its output buffer is over the limit");
        } else if over_soft_limit {
            self.review_soon();
        }
    }
}

impl Connection {
    pub fn is_over_soft_limit(&self) -> bool {
        self.over_soft_limit_since_us.is_some()
    }
}
