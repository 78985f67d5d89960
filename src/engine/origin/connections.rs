//! A loop's connections: which need their transport, and which have passed a limit.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use slab::Slab;

use super::connection::{Connection, Next, Phase};
use super::site::Site;
use crate::config::OutputBufferLimit;
use crate::engine::hub::Mail;
use crate::engine::output::{Output, SpareChunks};
use crate::server::client::{Client, Delivery, Endpoint, state};
use crate::server::client_memory;
use crate::server::login;

/// A client that has not authenticated cannot pile up error replies.
const UNAUTHENTICATED_OUTPUT: OutputBufferLimit =
    OutputBufferLimit { hard_bytes: 128 * 1024, soft_bytes: 0, soft_seconds: 0 };
const REVIEW_INTERVAL_US: u64 = 1_000_000;
/// More output than this is worth a write of its own.
const MAX_CORKED_BYTES: usize = 8 * 1024;

#[derive(Default)]
pub struct Connections {
    all: Slab<Connection>,
    /// Those that the caller should look at.
    attention: VecDeque<usize>,
    spare_chunks: SpareChunks,
    /// Messages for connections that are on their way here.
    strays: Vec<Delivery>,
    /// When they are next checked for being idle or over their soft limit.
    review_at_us: Option<u64>,
}

impl Index<usize> for Connections {
    type Output = Connection;

    #[inline]
    fn index(&self, slot: usize) -> &Connection {
        &self.all[slot]
    }
}

impl IndexMut<usize> for Connections {
    #[inline]
    fn index_mut(&mut self, slot: usize) -> &mut Connection {
        &mut self.all[slot]
    }
}

impl Connections {
    pub fn open(&mut self, site: &Site, id: u64, endpoint: Endpoint) -> usize {
        let place = (site.index, self.all.vacant_key());
        let client = Arc::new(Client::new(id, place, endpoint, site.now.unix_ms));
        // Under this lock, a change of users either is seen here or finds the client.
        let mut clients = site.server().clients.lock();
        login::welcome(site.server(), &client);
        clients.insert(id, client.clone());
        drop(clients);
        site.stats().connections_received.add(1);
        self.schedule_review(site);
        self.all.insert(Connection::new(client))
    }

    /// For one that another loop has given up. Returns its slot, and what was sent to it on its way.
    pub fn take_in(&mut self, site: &Site, mut connection: Connection) -> (usize, Vec<Delivery>) {
        let (slot, id) = (self.all.vacant_key(), connection.client.id);
        connection.client.move_to(site.index, slot);
        connection.needs_attention = false;
        self.all.insert(connection);
        self.call_attention(slot);
        self.schedule_review(site);
        (slot, self.strays.extract_if(.., |stray| stray.client.id == id).collect())
    }

    /// Gives up a connection that has nothing under way, for the loop `to`.
    pub fn give_up(&mut self, slot: usize, to: usize) -> Option<Connection> {
        let Connection { client, input, output, .. } = &self.all[slot];
        let is_plain = input.len() == 0 && output.is_empty() && !client.is(state::LISTENS);
        let connection =
            (is_plain && self.all[slot].next_step() == Next::Read).then(|| self.remove(slot))?;
        connection.client.move_to(to, slot);
        Some(connection)
    }

    /// For a client that is open and not here: it has moved on, or has yet to arrive.
    pub fn redirect(&mut self, site: &Site, delivery: Delivery) {
        match delivery.client.home() {
            home if home == site.index => self.strays.push(delivery),
            home => site.hub.exchange.mail(home, Mail::Deliveries(vec![delivery])),
        }
    }

    pub fn remove(&mut self, slot: usize) -> Connection {
        self.all.remove(slot)
    }

    /// Whether the client's slot is still its own.
    pub fn has(&self, client: &Client) -> bool {
        self.all.get(client.slot()).is_some_and(|found| found.client.id == client.id)
    }

    pub fn need_attention(&self) -> bool {
        !self.attention.is_empty()
    }

    pub fn call_attention(&mut self, slot: usize) {
        if !std::mem::replace(&mut self.all[slot].needs_attention, true) {
            self.attention.push_back(slot);
        }
    }

    pub fn next_needing_attention(&mut self) -> Option<usize> {
        while let Some(slot) = self.attention.pop_front() {
            let connection = self.all.get_mut(slot).filter(|found| !found.detached);
            if connection.is_some_and(|found| std::mem::take(&mut found.needs_attention)) {
                return Some(slot);
            }
        }
        None
    }

    /// Follow with [`Connections::output_grew`].
    #[inline]
    pub fn output(&mut self, slot: usize) -> (&mut Output, &mut SpareChunks) {
        (&mut self.all[slot].output, &mut self.spare_chunks)
    }

    /// Follow with [`Connections::output_grew`].
    pub fn append(&mut self, slot: usize, bytes: &[u8]) {
        self.all[slot].output.append(bytes, &mut self.spare_chunks);
    }

    /// Holds back the replies of a run that has been answered, if the next is there to be taken.
    #[inline]
    pub fn cork_if_more_follows(&mut self, slot: usize) {
        let connection = &mut self.all[slot];
        connection.is_corked =
            connection.input.has_backlog && connection.next_step() == Next::Serve;
    }

    /// Lets the replies go if the requests that they waited for turned out not to be ready.
    #[inline]
    pub fn after_serving(&mut self, site: &Site, slot: usize) {
        let connection = &mut self.all[slot];
        connection.client.activity.input_bytes.store(connection.input.len(), Relaxed);
        client_memory::note(site.server(), site.settings(), &connection.client);
        let goes_on =
            || matches!(connection.phase, Phase::InFlight) || connection.next_step() == Next::Serve;
        if connection.is_corked && !goes_on() {
            connection.is_corked = false;
            self.call_attention(slot);
        }
    }

    pub fn output_grew(&mut self, site: &Site, slot: usize) {
        self.call_attention(slot);
        let limits = &site.settings().client_output_buffer_limit;
        let connection = &mut self.all[slot];
        let (bits, len) = (connection.client.state(), connection.output.len());
        connection.client.activity.output_bytes.store(len, Relaxed);
        client_memory::note(site.server(), site.settings(), &connection.client);
        connection.is_corked &= len <= MAX_CORKED_BYTES;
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
        let now_us = site.now.monotonic_us;
        let since_us = &mut connection.over_soft_limit_since_us;
        *since_us = (1..=len).contains(&limit.soft_bytes).then(|| since_us.unwrap_or(now_us));
        let over_soft_limit = since_us.is_some();
        let too_long =
            since_us.is_some_and(|at_us| (now_us - at_us) / 1_000_000 > limit.soft_seconds);
        if too_long || (1..=len).contains(&limit.hard_bytes) {
            site.stats().output_limit_disconnections.add(1);
            connection.kill("its output buffer is over the limit");
        } else if over_soft_limit {
            self.review_soon(site);
        }
    }

    /// Has the connection closed once the output that it has now is written.
    pub fn close_after_reply(&mut self, slot: usize) {
        self.all[slot].client.set(state::CLOSE_AFTER_REPLY, true);
        self.all[slot].is_corked = false;
        self.call_attention(slot);
    }

    pub fn close_now(&mut self, slot: usize) {
        self.all[slot].client.set(state::CLOSED, true);
        self.call_attention(slot);
    }

    pub fn wrote(&mut self, site: &Site, slot: usize, count: usize) {
        let connection = &mut self.all[slot];
        connection.output.consume(count, &mut self.spare_chunks);
        let activity = &connection.client.activity;
        activity.output_bytes.store(connection.output.len(), Relaxed);
        if connection.client.is(state::REPLICA) {
            site.stats().replica_bytes.add(count as u64);
        } else {
            activity.last_active_ms.store(site.now.unix_ms, Relaxed);
        }
        site.stats().output_bytes.add(count as u64);
        site.stats().writes.add(1);
        activity.total_output_bytes.add(count as u64);
    }

    pub fn discard_output(&mut self, slot: usize) {
        let connection = &mut self.all[slot];
        connection.output = Output::default();
        connection.client.activity.output_bytes.store(0, Relaxed);
    }

    pub fn drop_spare_chunks(&mut self) {
        self.spare_chunks = SpareChunks::default();
    }

    pub fn schedule_review(&mut self, site: &Site) {
        if site.settings().timeout_seconds != 0 {
            self.review_soon(site);
        }
    }

    fn review_soon(&mut self, site: &Site) {
        self.review_at_us.get_or_insert(site.now.monotonic_us + REVIEW_INTERVAL_US);
    }

    pub fn next_timer_us(&self) -> Option<u64> {
        self.review_at_us
    }

    /// Closes the connections that have been idle, or over their soft limit, for too long.
    pub fn tick(&mut self, site: &Site) {
        if self.review_at_us.take_if(|at_us| *at_us <= site.now.monotonic_us).is_none() {
            return;
        }
        let timeout_seconds = site.settings().timeout_seconds;
        for slot in self.all.iter().map(|(slot, _)| slot).collect::<Vec<_>>() {
            let connection = &self.all[slot];
            let client = &connection.client;
            let idle_ms =
                site.now.unix_ms.saturating_sub(client.activity.last_active_ms.load(Relaxed));
            let may_idle = !matches!(connection.phase, Phase::Idle)
                || client.is(state::SUBSCRIBED | state::MONITOR | state::REPLICA);
            if timeout_seconds != 0 && !may_idle && idle_ms > timeout_seconds * 1000 {
                self.close_now(slot);
            } else if connection.over_soft_limit_since_us.is_some() {
                self.output_grew(site, slot);
            }
        }
        if !self.all.is_empty() {
            self.schedule_review(site);
        }
    }
}
