//! Answering the other clients while a script that has run too long holds up their turns.
//!
//! No other client shares the turn of a script that may never end: see `Draft::reserve_for_run`.
//! Later turns may be stuck behind it, wholly or in part, so each of their runs is looked at alone.
//! One that has written, and cannot be answered truthfully yet, waits for the script to end.

use super::flights::{Flight, Flights};
use super::landing::Landing;
use super::replies::Reader;
use crate::engine::batch::LOCAL;
use crate::engine::turn::{Extra, Part, Request, Run};
use crate::resp::Reply;
use crate::server::client::state;
use crate::server::context::Outcome;
use crate::server::spec::flag::{BLOCKING, READONLY, SCRIPT};
use crate::server::table::Control;
use crate::server::transaction::Attachment;
use crate::server::{Error, transaction};

pub fn answer_early(landing: &mut Landing, flights: &mut Flights) {
    let error = landing.site.server().busy_error();
    let may_be_stuck =
        |flight: &&mut Flight| !flight.awaited().is_empty() || flight.is_in_sequence();
    for flight in flights.iter_mut().filter(may_be_stuck) {
        let turn = flight.turn.clone();
        for (index, run) in turn.runs.iter().enumerate() {
            if run.client.is(state::INTERNAL) || flight.answered_runs.contains(&index) {
                continue;
            }
            let requests = &turn.requests[run.requests.clone()];
            if is_settled(flight, run, requests) {
                answer(landing, flight, run);
            } else if run.withdraw() || requests.iter().all(leaves_no_trace) {
                refuse(landing, flight, run, &error);
            } else {
                continue;
            }
            flight.answered_runs.push(index);
        }
    }
}

/// Whether the run has all its replies, and nothing of it waits for the commit.
fn is_settled(flight: &Flight, run: &Run, requests: &[Request]) -> bool {
    let mut outcomes = outcomes_of(flight, run);
    !flight.is_in_sequence()
        && !requests.iter().any(|request| flight.awaits(request.lane.into()))
        && outcomes.all(|(_, outcome)| matches!(outcome, Outcome::Body(_)))
}

fn outcomes_of<'a>(flight: &'a Flight, run: &'a Run) -> impl Iterator<Item = &'a (u32, Outcome)> {
    let all = flight.batches.iter().flat_map(|batch| &batch.outcomes);
    all.filter(|(index, _)| run.requests.contains(&(*index as usize)))
}

/// For a run that is settled.
fn answer(landing: &mut Landing, flight: &mut Flight, run: &Run) {
    let body = |(index, outcome): &(u32, Outcome)| match outcome {
        Outcome::Body(text) => Some((*index as usize, text.clone())),
        _ => None,
    };
    let mut bodies: Vec<_> = outcomes_of(flight, run).filter_map(body).collect();
    bodies.sort_unstable_by_key(|(index, _)| *index);
    let mut reader = Reader::new(&flight.turn, &mut flight.batches);
    reader.skip_to(run.requests.start);
    for (index, text) in bodies {
        landing.write_replies(run, &mut reader, index + 1);
        landing.write_body(run, text);
    }
    landing.write_replies(run, &mut reader, run.requests.end);
    landing.resume(run, None);
}

/// Whether the request can be refused although it may have run.
fn leaves_no_trace(request: &Request) -> bool {
    usize::from(request.lane) == LOCAL
        || request.spec.is_some_and(|spec| spec.flags & (READONLY | BLOCKING | SCRIPT) == READONLY)
}

fn refuse(landing: &mut Landing, flight: &mut Flight, run: &Run, error: &Error) {
    if !(run.skipped || run.client.is(state::REPLY_OFF)) {
        landing.connections.append(run.client.slot(), &refusals(flight, run, error).bytes);
    }
    let mut waiter = None;
    for outcome in take_own_outcomes(flight, run) {
        match outcome {
            Outcome::Blocked(blocked) => waiter = Some(blocked),
            Outcome::Deliver(delivery) => landing.deliver(delivery),
            Outcome::Call(_) | Outcome::Body(_) => unreachable!("these are not taken"),
        }
    }
    landing.resume(run, waiter);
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
        } else if request.is_queued() || is_being_queued(flight, request) {
            out.simple("QUEUED");
        } else if request.spec.is_some_and(|spec| spec.control == Control::Multi) {
            out.ok();
        } else if request.spec.is_some_and(|spec| spec.control == Control::Exec) {
            out.error(transaction::aborted_by(error).as_bytes());
        } else if request.part != Part::Later {
            out.error(error.as_bytes());
        }
    }
    out
}

/// It is in its transaction already, and went to a shard only for a cluster's check.
fn is_being_queued(flight: &Flight, request: &Request) -> bool {
    matches!(flight.turn.extra(request), Some(Extra::Attachment(Attachment::Queued(_))))
        && request.spec.is_some_and(|spec| spec.control != Control::Watch)
}

/// What the requests that needed no shard have left for their own client: a wait for no key, or a
/// reply that is sent as a message. The flight may have gathered them for its commit already.
fn take_own_outcomes(flight: &mut Flight, run: &Run) -> Vec<Outcome> {
    let is_own = |(index, outcome): &mut (u32, Outcome)| match outcome {
        _ if !run.requests.contains(&(*index as usize)) => false,
        Outcome::Blocked(_) => true,
        Outcome::Deliver(delivery) => delivery.client.id == run.client.id,
        Outcome::Call(_) | Outcome::Body(_) => false,
    };
    let mut own: Vec<_> = flight.outcomes.extract_if(.., is_own).collect();
    if flight.batches.used().contains(&LOCAL) {
        own.extend(flight.batches.get_mut(LOCAL).outcomes.extract_if(.., is_own));
    }
    own.into_iter().map(|(_, outcome)| outcome).collect()
}
