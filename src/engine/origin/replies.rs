//! Putting a turn's replies back in request order, with the messages that come between them.

use std::ops::Range;
use std::sync::Arc;

use super::Origin;
use super::connection::Phase;
use super::flight::Flight;
use crate::engine::output::{Output, SpareChunks};
use crate::engine::turn::{Batches, LANES, Part, Run, Turn};
use crate::server::blocking::{self, Waiter};
use crate::server::client::{Delivery, Message, Wake, state};
use crate::server::context::Outcome;
use crate::server::spec::Merge;

/// Reads a turn's replies in request order.
struct Reader<'a> {
    turn: &'a Turn,
    batches: &'a mut Batches,
    /// How many replies have been read from each lane.
    positions: [u32; LANES],
    next: usize,
}

impl Reader<'_> {
    fn take(&mut self, lane: usize, count: usize) -> &[u8] {
        let start = self.positions[lane] as usize;
        self.positions[lane] += count as u32;
        self.next += count;
        self.batches.get(lane).replies(start..start + count)
    }

    fn skip_to(&mut self, end: usize) {
        for request in &self.turn.requests[self.next.min(end)..end] {
            self.positions[usize::from(request.lane)] += 1;
        }
        self.next = self.next.max(end);
    }

    /// Copies the replies of the requests before `end`, as many at a time as lie together.
    fn copy_to(&mut self, end: usize, output: &mut Output, spares: &mut SpareChunks) {
        while self.next < end {
            let requests = &self.turn.requests[self.next..end];
            if requests[0].part == Part::First {
                self.merge(output, spares);
                continue;
            }
            let lane = requests[0].lane;
            let together = requests.iter().take_while(|r| r.lane == lane && r.part == Part::Whole);
            let (lane, count) = (usize::from(lane), together.count());
            if count == self.batches.get(lane).requests.len() && count > 1 {
                output.adopt(&mut self.batches.get_mut(lane).out.bytes, spares);
                self.next += count;
            } else {
                output.append(self.take(lane, count), spares);
            }
        }
    }

    /// Joins the replies of a split command's parts.
    fn merge(&mut self, output: &mut Output, spares: &mut SpareChunks) {
        let (turn, first) = (self.turn, self.next);
        let later = turn.requests[first + 1..].iter().take_while(|r| r.part == Part::Later).count();
        let parts = &turn.requests[first..=first + later];
        let mut digits = itoa::Buffer::new();
        let mut line =
            |output: &mut Output, spares: &mut SpareChunks, tag: &[u8], number: usize| {
                for piece in [tag, digits.format(number).as_bytes(), b"\r\n"] {
                    output.append(piece, spares);
                }
            };
        let head = self.batches.get(parts[0].lane.into());
        let position = self.positions[usize::from(parts[0].lane)] as usize;
        // Parts are refused all together or not at all.
        let failed = head.replies(position..position + 1).starts_with(b"-");
        match parts[0].spec.and_then(|spec| spec.merge).filter(|_| !failed) {
            Some(Merge::Array) => {
                line(output, spares, b"*", parts.len());
                for part in parts {
                    output.append(&self.take(part.lane.into(), 1)[b"*1\r\n".len()..], spares);
                }
            }
            Some(Merge::Sum) => {
                let ones = parts.iter().filter(|part| self.take(part.lane.into(), 1) == b":1\r\n");
                line(output, spares, b":", ones.count());
            }
            _ => {
                output.append(self.take(parts[0].lane.into(), 1), spares);
                self.skip_to(first + parts.len());
            }
        }
    }
}

impl Origin {
    pub(super) fn answer(&mut self, flight: &mut Flight) {
        let turn = &*flight.turn;
        let batches = &mut *flight.batches;
        let mut reader = Reader { turn, batches, positions: [0; LANES], next: 0 };
        let mut outcomes = flight.outcomes.drain(..).peekable();
        let is_client_run = |run: &&Run| !flight.withdrawn && !run.client.is(state::INTERNAL);
        for run in turn.runs.iter().filter(is_client_run) {
            let (slot, Range { start, end }) = (run.client.slot, run.requests.clone());
            let mut waiter = None;
            reader.skip_to(start);
            while let Some((request, outcome)) = outcomes.next_if(|next| (next.0 as usize) < end) {
                self.write_replies(run, &mut reader, request as usize + 1);
                match outcome {
                    Outcome::Blocked(blocked) => {
                        self.requeue(slot, turn, start..end, request as usize);
                        waiter = Some(blocked);
                    }
                    Outcome::Deliver(delivery) => self.deliver(delivery),
                    Outcome::Call(_) => unreachable!("calls go with the commit"),
                }
            }
            self.write_replies(run, &mut reader, end);
            self.resume(run, waiter);
        }
        for (_, outcome) in outcomes {
            if let Outcome::Deliver(delivery) = outcome {
                self.deliver(delivery);
            }
        }
    }

    fn write_replies(&mut self, run: &Run, reader: &mut Reader<'_>, end: usize) {
        let silencing = state::REPLY_OFF | state::REPLY_SKIP | state::REPLICA | state::CLOSED;
        if run.skipped || run.client.is(silencing) {
            reader.skip_to(end);
        } else {
            let output = &mut self.connections[run.client.slot].output;
            reader.copy_to(end, output, &mut self.spare_chunks);
        }
    }

    /// Carries on with a connection whose run has been answered, or has left `waiter`.
    pub(super) fn resume(&mut self, run: &Run, waiter: Option<Arc<Waiter>>) {
        let slot = run.client.slot;
        if run.client.is(state::WAS_RESET) {
            self.finish_reset(slot);
        }
        match waiter {
            Some(waiter) => self.begin_wait(run, waiter),
            None => drop(self.end_phase(slot)),
        }
        if let Some(wake) = self.connections[slot].early_wake.take() {
            self.wake(slot, wake);
        }
        if self.connections[slot].detached { self.dispose(slot) } else { self.output_grew(slot) }
    }

    pub(super) fn deliver(&mut self, Delivery { client, message }: Delivery) {
        let slot = client.slot;
        let is_here = self.connections.get(slot).is_some_and(|found| found.client.id == client.id);
        match message {
            Message::Wake(wake) if is_here => self.wake(slot, wake),
            Message::Wake(wake) => self.put_back(wake),
            Message::Push(bytes) if is_here && !client.is(state::CLOSED) => {
                self.connections[slot].output.append(&bytes, &mut self.spare_chunks);
                self.output_grew(slot);
            }
            Message::Close if is_here => {
                client.set(state::CLOSED, true);
                self.call_attention(slot);
            }
            Message::CloseAfterReply if is_here => {
                client.set(state::CLOSE_AFTER_REPLY, true);
                self.call_attention(slot);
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
        if connection.client.is(state::CLOSED) {
            self.put_back(wake);
        } else if !(skipped || connection.client.is(state::REPLY_OFF)) {
            connection.output.append(&wake.reply, &mut self.spare_chunks);
        }
        self.end_phase(slot);
        self.output_grew(slot);
    }

    fn put_back(&mut self, wake: Wake) {
        if let Some((db, request)) = wake.undo {
            let shards = self.server().all_shards();
            self.add_task(shards, Box::new(move |ctx| blocking::put_back(ctx, db, &request)));
        }
    }
}
