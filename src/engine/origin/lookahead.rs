//! Pipelined requests that come after a command that may block.
//!
//! Such a command mostly finds its element at once, so the requests behind it join the same turn
//! *provisionally*, in lanes that run after it. If it does block they are skipped, and go back to
//! the connection's input.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use bytes::BytesMut;

use super::Origin;
use super::dispatch::{Flow, Intake};
use crate::engine::draft::Needs;
use crate::engine::turn::{Lane, Request, Turn};
use crate::resp::Reply;
use crate::resp::parser::Scanner;
use crate::server::table::Spec;

/// A connection may send this many provisional requests, and more while none is skipped. So a
/// pipeline that blocks at every step is not parsed over and over.
pub(super) const MIN_LOOKAHEAD: usize = 4;
const LOOKAHEAD_GROWTH: usize = 8;
/// Putting requests back copies the input behind them, so nothing is provisional with more waiting.
pub(super) const MAX_BACKLOG_BYTES: usize = 256 * 1024;

/// Where a run stands once it has a command that may block.
#[derive(Clone, Copy)]
pub(super) struct Behind {
    /// The lane of the latest such command.
    pub lane: Lane,
    pub provisional: usize,
}

impl Origin {
    /// Takes the request provisionally, if taking it has no effect before it runs.
    pub(super) fn look_ahead(
        &mut self,
        intake: &mut Intake,
        behind: Behind,
        spec: Option<&'static Spec>,
        first_span: usize,
    ) -> Flow {
        let (argv, mut needs) = (self.argv(first_span), Needs::default());
        let fits =
            |spec: &&Spec| (spec.is_simple || spec.waits_for_keys()) && spec.accepts(argv.len());
        let Some(spec) = spec.filter(fits) else { return Flow::StopBefore };
        needs.add_command(spec, argv, self.server().shard_count);
        let lookahead = &mut self.connections[intake.slot].lookahead;
        if behind.provisional == *lookahead {
            *lookahead *= LOOKAHEAD_GROWTH;
            return Flow::StopBefore;
        }
        if needs.keys.is_empty() || spec.waits_for_keys() && !self.link(intake.slot, spec, &needs) {
            return Flow::StopBefore;
        }
        let request =
            Request { is_provisional: true, ..self.draft.request(Some(spec), first_span) };
        let lane = self.draft.route_after(Some(behind.lane), request, &needs, &self.hub.links);
        let lane = if spec.waits_for_keys() { lane } else { behind.lane };
        intake.behind = Some(Behind { lane, provisional: behind.provisional + 1 });
        intake.last = Some(spec);
        Flow::Continue
    }

    /// Puts the requests after `blocked` back at the front of the connection's input.
    pub(super) fn requeue(&mut self, slot: usize, turn: &Turn, run: Range<usize>, blocked: usize) {
        let skipped = &turn.requests[blocked + 1..run.end];
        if skipped.is_empty() {
            return;
        }
        let mut encoded = Reply::default();
        skipped.iter().for_each(|request| encoded.bulks(turn.argv(request).iter()));
        let connection = &mut self.connections[slot];
        let mut pending = BytesMut::with_capacity(encoded.bytes.len() + connection.pending.len());
        pending.extend_from_slice(&encoded.bytes);
        pending.extend_from_slice(&connection.pending);
        connection.pending = pending;
        (connection.scanner, connection.has_backlog) = (Scanner::default(), true);
        connection.lookahead = MIN_LOOKAHEAD + 2 * (blocked - run.start);
        let last_command = turn.requests[blocked].spec.map_or(0, |spec| spec.id + 1);
        connection.client.activity.last_command.store(last_command, Relaxed);
        self.note_input(slot);
    }
}
