//! What comes back for a loop's connections: replies, messages and the ends of waits.

use std::sync::Arc;

use super::composer::Composer;
use super::connection::{Connection, Phase};
use super::connections::Connections;
use super::flights::Flight;
use super::holds::Holds;
use super::lookahead;
use super::replies::Reader;
use super::site::Site;
use super::waits::Waits;
use crate::commands::connection::end_feeds;
use crate::engine::turn::{Part, Run};
use crate::server::blocking::{self, Waiter};
use crate::server::client::{Delivery, Message, Wake, state};
use crate::server::context::{Ctx, Outcome};

/// The parts of a loop that a reply passes on its way out.
pub struct Landing<'a> {
    pub site: &'a mut Site,
    pub connections: &'a mut Connections,
    pub composer: &'a mut Composer,
    pub waits: &'a mut Waits,
    pub holds: &'a mut Holds,
}

fn is_heard(run: &Run) -> bool {
    let silencing = state::REPLY_OFF | state::REPLY_SKIP | state::REPLICA | state::CLOSED;
    !(run.skipped || run.client.is(silencing))
}

impl Landing<'_> {
    /// Writes each run's replies, with the messages that come between them.
    pub fn answer(&mut self, flight: &mut Flight) {
        let (turn, answered) = (&*flight.turn, &flight.answered_runs);
        let mut reader = Reader::new(turn, &mut flight.batches);
        let mut outcomes = flight.outcomes.drain(..).peekable();
        for (index, run) in turn.runs.iter().enumerate() {
            if run.client.is(state::INTERNAL) || answered.contains(&index) {
                continue;
            }
            let (requests, mut waiter, mut end) = (&run.requests, None, run.requests.end);
            reader.skip_to(requests.start);
            while let Some((at, outcome)) =
                outcomes.next_if(|next| (next.0 as usize) < requests.end)
            {
                self.write_replies(run, &mut reader, at as usize + 1);
                match outcome {
                    Outcome::Blocked(blocked) => {
                        let connection = &mut self.connections[run.client.slot()];
                        lookahead::requeue(connection, turn, requests.clone(), at as usize);
                        (waiter, end) = (Some(blocked), at as usize + 1);
                    }
                    Outcome::Deliver(delivery) => self.deliver(delivery),
                    Outcome::Body(text) if requests.contains(&(at as usize)) => {
                        self.write_body(run, text);
                    }
                    Outcome::Body(_) => {}
                    Outcome::Call(_) => unreachable!("calls go with the commit"),
                }
            }
            self.write_replies(run, &mut reader, requests.end);
            let commands =
                turn.requests[requests.start..end].iter().filter(|it| it.part != Part::Later);
            run.client.activity.total_commands.add(commands.count() as u64);
            self.resume(run, waiter);
        }
        for (_, outcome) in outcomes {
            if let Outcome::Deliver(delivery) = outcome {
                self.deliver(delivery);
            }
        }
    }

    pub fn write_replies(&mut self, run: &Run, reader: &mut Reader<'_>, end: usize) {
        if is_heard(run) {
            let (output, spares) = self.connections.output(run.client.slot());
            reader.copy_to(end, output, spares);
        } else {
            reader.skip_to(end);
        }
    }

    /// Ends the last reply that has been written. See [`Outcome::Body`].
    pub fn write_body(&mut self, run: &Run, text: Arc<Vec<u8>>) {
        if is_heard(run) {
            let (output, spares) = self.connections.output(run.client.slot());
            output.share(text);
            output.append(b"\r\n", spares);
        }
    }

    /// Carries on with a connection whose run has been answered, or has left `waiter`.
    pub fn resume(&mut self, run: &Run, waiter: Option<Arc<Waiter>>) {
        let (client, slot) = (&run.client, run.client.slot());
        let connection = &mut self.connections[slot];
        // This waits until `RESET` has run, since it might have been withdrawn.
        if client.is(state::WAS_RESET) {
            client.set(state::WAS_RESET, false);
            self.composer.unwatch(self.site, connection.transaction.end(client).watch);
            connection.transaction.publish(client);
        }
        match waiter {
            Some(waiter) => self.waits.begin(self.site, connection, waiter, run.skipped),
            None => drop(self.waits.end(self.site, connection)),
        }
        if let Some(wake) = connection.early_wake.take() {
            self.wake(slot, wake);
        }
        if self.connections[slot].detached {
            return self.dispose(slot);
        }
        self.connections.cork_if_more_follows(slot);
        self.connections.output_grew(self.site, slot);
    }

    /// Lets a connection that was held try its request again.
    pub fn release(&mut self, slot: usize) {
        self.waits.end(self.site, &mut self.connections[slot]);
        self.connections.call_attention(slot);
    }

    pub fn deliver(&mut self, Delivery { client, message }: Delivery) {
        let (slot, is_here) = (client.slot(), self.connections.has(&client));
        if !is_here && client.is_connected() {
            return self.connections.redirect(self.site, Delivery { client, message });
        }
        match message {
            Message::Wake(wake) if is_here => self.wake(slot, wake),
            Message::Wake(wake) => self.put_back(wake),
            Message::Push(bytes) if is_here && !client.is(state::CLOSED) => {
                self.connections.append(slot, &bytes);
                self.connections.output_grew(self.site, slot);
            }
            Message::Close if is_here => self.connections.close_now(slot),
            Message::CloseAfterReply if is_here => {
                self.holds.abandon_fence(slot);
                self.connections.close_after_reply(slot);
            }
            Message::Push(_) | Message::Close | Message::CloseAfterReply => {}
        }
    }

    fn wake(&mut self, slot: usize, wake: Wake) {
        let connection = &mut self.connections[slot];
        if matches!(connection.phase, Phase::InFlight) {
            connection.early_wake = Some(wake);
            return;
        }
        let skipped = matches!(connection.phase, Phase::Blocked { skipped: true, .. });
        self.waits.end(self.site, connection);
        if connection.client.is(state::CLOSED) {
            self.put_back(wake);
        } else if !(skipped || connection.client.is(state::REPLY_OFF)) {
            self.connections.append(slot, &wake.reply);
        }
        self.connections.output_grew(self.site, slot);
    }

    fn put_back(&mut self, wake: Wake) {
        if let Some((db, request)) = wake.undo {
            let task = move |ctx: &mut Ctx| blocking::put_back(ctx, db, request);
            self.composer.add_task(self.site, self.site.server().all_shards(), Box::new(task));
        }
    }

    /// Undoes everything that a closed connection has set up elsewhere.
    pub fn dispose(&mut self, slot: usize) {
        let Self { site, connections, composer, waits, holds } = self;
        holds.roll_calls.forget(slot);
        if matches!(connections[slot].phase, Phase::Paused | Phase::Fenced) {
            holds.forget(slot);
        }
        drop(holds.take_fence(slot));
        if let Some(waiter) = waits.end(site, &mut connections[slot]) {
            let shards = waiter.shards;
            let task = move |ctx: &mut Ctx| _ = blocking::finish(ctx, &waiter, |_| ());
            composer.add_task(site, shards, Box::new(task));
        }
        let Connection { client, mut transaction, .. } = connections.remove(slot);
        composer.unwatch(site, transaction.end(&client).watch);
        if client.is(state::LISTENS) {
            let task = move |ctx: &mut Ctx| end_feeds(ctx, &client);
            composer.add_task(site, site.server().all_shards(), Box::new(task));
        }
    }
}
