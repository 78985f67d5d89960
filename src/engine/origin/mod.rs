//! One loop's connections, and their requests from parsing to reply.
//!
//! [`Origin`] only connects its parts, each of which owns its state. A request passes them in this
//! order: [`input`], [`intake`], [`composer`], [`flights`], [`landing`].
//!
//! A connection has at most one run of requests in flight, and is not read from meanwhile. That
//! keeps its replies in order, and bounds the inboxes.

mod busy;
mod chores;
mod composer;
mod connection;
mod connections;
mod dispatch;
mod flights;
mod holds;
mod input;
mod intake;
mod landing;
mod lookahead;
mod ordering;
mod replies;
mod roll_call;
mod site;
mod slots;
mod transaction;
mod waits;

use std::sync::Arc;

use self::chores::Chores;
use self::composer::Composer;
pub use self::connection::Next;
use self::connection::{Connection, Phase};
use self::connections::Connections;
use self::flights::Flights;
use self::holds::Holds;
use self::intake::Intake;
use self::landing::Landing;
use self::site::Site;
use self::waits::Waits;
use super::hub::{Hub, Mail};
use crate::config::Settings;
use crate::keyspace::ShardSet;
use crate::server::Server;
use crate::server::client::{Endpoint, state};
use crate::server::stats::LoopStats;

/// A connection on its way to a loop.
pub struct Newcomer(Arrival);

enum Arrival {
    New(u64, Endpoint),
    Moved(Box<Connection>),
}

impl Newcomer {
    pub fn new(id: u64, endpoint: Endpoint) -> Self {
        Self(Arrival::New(id, endpoint))
    }
}

pub struct Origin {
    site: Site,
    connections: Connections,
    composer: Composer,
    flights: Flights,
    waits: Waits,
    holds: Holds,
    chores: Chores,
}

impl Origin {
    pub(super) fn new(index: usize, hub: &Arc<Hub>, server: &Arc<Server>) -> Self {
        let site = Site::new(index, hub, server);
        Self {
            connections: Connections::default(),
            composer: Composer::new(&site),
            flights: Flights::default(),
            waits: Waits::default(),
            holds: Holds::default(),
            chores: Chores::default(),
            site,
        }
    }

    pub fn server(&self) -> &Arc<Server> {
        self.site.server()
    }

    #[cfg(test)]
    pub(super) fn add_exclusive_task(&mut self, task: crate::server::Task) {
        let shards = self.site.server().all_shards();
        self.composer.add_service_task(&mut self.site, shards, task);
    }

    #[cfg(test)]
    pub(super) fn trace(&self) -> &super::simulation::Trace {
        &self.site.hub.trace
    }

    pub fn settings(&self) -> &Settings {
        self.site.settings()
    }

    pub fn stats(&self) -> &LoopStats {
        self.site.stats()
    }

    fn landing(&mut self) -> (Landing<'_>, &mut Flights) {
        let Self { site, connections, composer, flights, waits, holds, .. } = self;
        (Landing { site, connections, composer, waits, holds }, flights)
    }

    /// Returns the new connection's slot.
    pub fn open(&mut self, id: u64, endpoint: Endpoint) -> usize {
        self.connections.open(&self.site, id, endpoint)
    }

    /// Returns the connection's slot.
    pub fn welcome(&mut self, Newcomer(arrival): Newcomer) -> usize {
        let (slot, messages) = match arrival {
            Arrival::New(id, endpoint) => return self.open(id, endpoint),
            Arrival::Moved(connection) => self.connections.take_in(&self.site, *connection),
        };
        messages.into_iter().for_each(|message| self.landing().0.deliver(message));
        slot
    }

    /// Gives up a connection if it has nothing under way. The loop `to` must welcome it.
    pub fn hand_over(&mut self, slot: usize, to: usize) -> Option<Newcomer> {
        self.connections.give_up(slot, to).map(|moved| Newcomer(Arrival::Moved(moved.into())))
    }

    /// Call this once, when the transport is closed.
    pub fn close(&mut self, slot: usize) {
        let connection = &mut self.connections[slot];
        connection.client.set(state::CLOSED, true);
        connection.detached = true;
        self.site.server().clients.lock().remove(&connection.client.id);
        if !matches!(connection.phase, Phase::InFlight) {
            self.landing().0.dispose(slot);
        }
    }

    pub fn next_step(&self, slot: usize) -> Next {
        self.connections[slot].next_step()
    }

    /// Adds the connection's next requests to the turn. `read` returns how much it has put in the
    /// buffer, and is called again only after filling it. Call this only as [`Origin::next_step`] allows.
    pub fn serve(&mut self, slot: usize, read: impl FnMut(&mut [u8]) -> usize) {
        let Self { site, connections, composer, waits, holds, .. } = self;
        Intake::new(site, &mut connections[slot], composer, waits, holds).serve(read);
        connections.after_serving(site, slot);
    }

    /// Whether there is anything to submit.
    pub fn has_turn(&self) -> bool {
        self.composer.has_turn()
    }

    /// Whether the turn should be submitted before another connection is served. A connection that
    /// was just served and still has requests to run was left out of it, and should open the next.
    pub fn is_turn_full(&self) -> bool {
        self.composer.draft.is_full()
    }

    /// Whether connections may be served. A busy script holds flights up, but its refusals and
    /// `SCRIPT KILL` need no shard.
    pub fn has_room(&self) -> bool {
        self.flights.has_room() || self.server().is_script_busy()
    }

    /// Gives the turn its place in the order. Returns the shards that the caller must pass to
    /// `Runner::run`.
    #[must_use]
    pub fn submit(&mut self) -> ShardSet {
        if !self.has_turn() {
            return ShardSet::NONE;
        }
        let shards = self.flights.launch(&self.site, &mut self.composer.draft);
        self.holds.turn_was_ordered(&self.site);
        self.answer_behind_busy_script();
        shards
    }

    /// The shards that have yet to answer. A loop with nothing else to do may run them itself.
    pub fn awaited(&self) -> ShardSet {
        self.flights.awaited()
    }

    /// Handles all that other loops have sent, and everything that has finished.
    pub fn receive(&mut self) {
        while self.receive_one() {}
    }

    /// Says whether there was anything to handle. A flight that needed no shard lands last, so
    /// that its replies follow any message that was published before it was read.
    pub fn receive_one(&mut self) -> bool {
        let Self { site, composer, flights, holds, .. } = self;
        let committed = match site.hub.exchange.next_mail(site.index) {
            Some(Mail::Done(batch)) => flights.take_back(site, batch),
            Some(Mail::Released(flight)) => Some(flight),
            Some(Mail::Deliveries(deliveries)) => {
                let mut landing = self.landing().0;
                deliveries.into_iter().for_each(|delivery| landing.deliver(delivery));
                None
            }
            Some(Mail::Task(shards, task)) => {
                composer.add_service_task(site, shards, task);
                None
            }
            Some(Mail::Units(units)) => {
                composer.add_units(site, units);
                None
            }
            Some(Mail::FencedTask(task)) => {
                holds.fence_task(site, task);
                None
            }
            Some(Mail::FenceRaised(by)) => {
                holds.heed_fence(site, by, composer.has_turn());
                None
            }
            Some(Mail::FenceHeeded) => {
                if let Some(slot) = holds.fence_was_heeded(site, composer) {
                    self.landing().0.release(slot);
                }
                None
            }
            Some(Mail::RollCall(caller)) => {
                holds.roll_calls.heed(caller);
                None
            }
            Some(Mail::RollAnswer) => {
                if let Some(slot) = holds.roll_calls.take_answer(site) {
                    self.landing().0.release(slot);
                }
                None
            }
            Some(Mail::Nudge) => {
                self.reconsider();
                None
            }
            None if flights.has_landed() => flights.commit_landed(site),
            None => return false,
        };
        match committed {
            Some(flight) => self.retire(flight),
            None => self.answer_behind_busy_script(),
        }
        true
    }

    fn retire(&mut self, id: usize) {
        self.site.read_clock();
        let (mut landing, flights) = self.landing();
        let mut flight = flights.remove(id);
        let reply_bytes = flight.batches.iter().map(|batch| batch.out.bytes.len()).sum();
        landing.answer(&mut flight);
        self.composer.draft.note_replies(flight.turn.requests.len(), reply_bytes);
        self.composer.draft.recycle(flight.turn, flight.batches);
        self.chores.note_turn(&self.site);
    }

    /// The settings or the gates have changed.
    fn reconsider(&mut self) {
        self.site.refresh();
        self.connections.schedule_review(&self.site);
        for slot in self.holds.reconsider(&self.site) {
            self.landing().0.release(slot);
        }
    }

    fn answer_behind_busy_script(&mut self) {
        if self.server().is_script_busy() {
            let (mut landing, flights) = self.landing();
            busy::answer_early(&mut landing, flights);
        }
    }

    /// The next connection that has new output or a new [`Origin::next_step`].
    pub fn next_needing_attention(&mut self) -> Option<usize> {
        self.connections.next_needing_attention()
    }

    /// The connection's bytes that are ready to be sent, in pieces.
    pub fn output(&self, slot: usize) -> impl ExactSizeIterator<Item = &[u8]> {
        self.connections[slot].sendable()
    }

    /// Records that `count` bytes of the output were written.
    pub fn wrote(&mut self, slot: usize, count: usize) {
        self.connections.wrote(&self.site, slot, count);
    }

    /// For a transport that can no longer be written to.
    pub fn discard_output(&mut self, slot: usize) {
        self.connections.discard_output(slot);
    }

    /// Begins a pass: reads the clock, and adds whatever is due to the turn. Call this right after
    /// looking at the sockets.
    pub fn tick(&mut self) {
        let Self { site, connections, composer, waits, chores, .. } = self;
        site.read_clock();
        waits.tick(site, connections, composer);
        chores.tick(site, connections, composer);
        connections.tick(site);
        site.server().end_pause_if_due(site.now.monotonic_us);
        self.holds.roll_calls.begin_pass();
        if let Some(slot) = self.holds.roll_calls.tick(&self.site) {
            self.landing().0.release(slot);
        }
    }

    /// All the connections that were ready have been served, and the turn submitted.
    pub fn end_pass(&mut self) {
        self.holds.roll_calls.end_pass(&self.site);
    }

    /// When [`Origin::tick`] next has something to do, on the monotonic clock. With nothing due, a
    /// loop sleeps for good.
    pub fn next_timer_us(&self) -> Option<u64> {
        let timers = [
            self.waits.next_timer_us(),
            self.chores.next_timer_us(&self.site),
            self.connections.next_timer_us(),
            self.holds.roll_calls.next_timer_us(),
            self.server().pause_end_us(),
        ];
        timers.into_iter().flatten().min()
    }

    /// Says whether the loop may sleep until [`Origin::next_timer_us`], which must be asked
    /// afterwards. Either way, follow with [`Origin::awake`].
    pub fn prepare_to_sleep(&self) -> bool {
        !self.has_turn()
            && !self.holds.roll_calls.is_called()
            && !self.flights.has_landed()
            && !self.connections.need_attention()
            && self.site.hub.exchange.prepare_to_sleep(self.site.index)
    }

    pub fn awake(&self) {
        self.site.hub.exchange.awake(self.site.index);
    }
}
