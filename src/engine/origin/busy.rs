//! Answering the other clients while a script that has run too long holds every shard.
//!
//! A turn is answered as a whole, and one that has started cannot be taken back. So no other client
//! shares a script's turn: see [`Origin::must_defer_script`]. Every earlier turn has run by the time
//! the script starts, and every later one is withdrawn.

use super::Origin;
use super::flight::Flight;
use crate::engine::turn::{LOCAL, Part, Run};
use crate::resp::Reply;
use crate::server::client::state;
use crate::server::context::Outcome;
use crate::server::table::Control;
use crate::server::{Error, transaction};

impl Origin {
    /// Whether a script of the current run must wait for a later turn, because another client is in
    /// this one. Once a script has joined a turn, that turn is sealed.
    pub(super) fn must_defer_script(&self) -> bool {
        let mut earlier = self.draft.turn.runs.iter().rev().skip(1);
        !self.draft.sealed && earlier.any(|run| !run.client.is(state::INTERNAL))
    }

    /// If a script is busy, answers the clients whose turns wait behind it. Call this when one
    /// becomes busy, and after each turn is ordered.
    pub(super) fn withdraw_flights(&mut self) {
        if !self.server().is_script_busy() {
            return;
        }
        let error = self.server().busy_error();
        let waiting = self.flights.iter().filter(|(_, f)| !f.withdrawn && f.may_wait_for_script());
        for id in waiting.map(|(id, _)| id).collect::<Vec<_>>() {
            let turn = self.flights[id].turn.clone();
            if turn.withdraw() {
                self.flights[id].withdrawn = true;
                for run in turn.runs.iter().filter(|run| !run.client.is(state::INTERNAL)) {
                    self.refuse_run(id, run, &error);
                }
            }
        }
    }

    fn refuse_run(&mut self, id: usize, run: &Run, error: &Error) {
        let flight = &self.flights[id];
        if !(run.skipped || run.client.is(state::REPLY_OFF)) {
            let output = &mut self.connections[run.client.slot].output;
            output.append(&refusals(flight, run, error).bytes, &mut self.spare_chunks);
        }
        let mut waiter = None;
        for outcome in take_own_outcomes(&mut self.flights[id], run) {
            match outcome {
                Outcome::Blocked(blocked) => waiter = Some(blocked),
                Outcome::Deliver(delivery) => self.deliver(delivery),
                Outcome::Call(_) => unreachable!("calls go with the commit"),
            }
        }
        self.resume(run, waiter);
    }
}

/// Requests that needed no shard have run, and keep their replies.
fn refusals(flight: &Flight, run: &Run, error: &Error) -> Reply {
    let mut out = Reply::default();
    for index in run.requests.clone() {
        let request = &flight.turn.requests[index];
        if usize::from(request.lane) == LOCAL {
            let batch = flight.batches.get(LOCAL);
            let position = batch.requests.partition_point(|&other| (other as usize) < index);
            out.bytes.extend_from_slice(batch.replies(position..position + 1));
        } else if request.spec.is_some_and(|spec| spec.control == Control::Exec) {
            out.error(transaction::aborted_by(error).as_bytes());
        } else if request.part != Part::Later {
            out.error(error.as_bytes());
        }
    }
    out
}

/// What the requests that needed no shard have left for their own client: a wait for no key, or a
/// reply that is sent as a message. The flight may have gathered them for its commit already.
fn take_own_outcomes(flight: &mut Flight, run: &Run) -> Vec<Outcome> {
    let is_own = |(index, outcome): &mut (u32, Outcome)| match outcome {
        _ if !run.requests.contains(&(*index as usize)) => false,
        Outcome::Blocked(_) => true,
        Outcome::Deliver(delivery) => delivery.client.id == run.client.id,
        Outcome::Call(_) => false,
    };
    let mut own: Vec<_> = flight.outcomes.extract_if(.., is_own).collect();
    if flight.batches.used().contains(&LOCAL) {
        own.extend(flight.batches.get_mut(LOCAL).outcomes.extract_if(.., is_own));
    }
    own.into_iter().map(|(_, outcome)| outcome).collect()
}
