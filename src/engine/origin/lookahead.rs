//! Pipelined requests that come after a command that may block.
//!
//! Such a command mostly finds its element at once, so the requests behind it join the same turn
//! *provisionally*, in lanes that run after it. If it does block they are skipped, and go back to
//! the connection's input.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::connection::Connection;
use super::intake::Intake;
use crate::engine::needs::Needs;
use crate::engine::turn::{Lane, Part, Request, Turn};
use crate::resp::Reply;
use crate::server::table::Spec;

const MIN_ALLOWANCE: usize = 4;
const ALLOWANCE_GROWTH: usize = 8;
/// Putting requests back copies the input behind them, so nothing is provisional with more waiting.
pub const MAX_BACKLOG_BYTES: usize = 256 * 1024;

/// How many provisional requests a connection's run may have. It grows while none is skipped, so a
/// pipeline that blocks at every step is not parsed over and over.
pub struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(MIN_ALLOWANCE)
    }
}

/// Where a run stands once it has a command that may block.
pub struct Behind {
    /// The lane of the latest such command.
    lane: Lane,
    provisional: usize,
}

impl Behind {
    pub fn new(lane: Lane) -> Self {
        Self { lane, provisional: 0 }
    }

    /// Takes the request provisionally, if taking it has no effect before it runs.
    pub fn take(
        &mut self,
        Intake { site, connection, composer, waits, .. }: &mut Intake,
        spec: Option<&'static Spec>,
        first_span: usize,
    ) -> Option<&'static Spec> {
        let draft = &mut composer.draft;
        let (argv, mut needs) = (draft.argv(first_span), Needs::new(site.server().shard_count));
        let fits =
            |spec: &&Spec| (spec.is_simple || spec.waits_for_keys()) && spec.accepts(argv.len());
        let spec = spec.filter(fits)?;
        needs.add_command(&mut site.executor, draft.db, spec, argv);
        if self.provisional == connection.lookahead.0 {
            connection.lookahead.0 *= ALLOWANCE_GROWTH;
            return None;
        }
        if needs.keys.is_empty()
            || spec.waits_for_keys() && !waits.link(site, draft, connection, spec, &needs)
        {
            return None;
        }
        let request = Request { part: Part::Provisional, ..draft.request(Some(spec), first_span) };
        let lane = draft.route_after(Some(self.lane), request, &needs, &site.hub.links);
        self.lane = if spec.waits_for_keys() { lane } else { self.lane };
        self.provisional += 1;
        Some(spec)
    }
}

/// Puts the requests after `blocked` back at the front of the connection's input.
pub fn requeue(connection: &mut Connection, turn: &Turn, run: Range<usize>, blocked: usize) {
    let skipped = &turn.requests[blocked + 1..run.end];
    if skipped.is_empty() {
        return;
    }
    let mut encoded = Reply::default();
    skipped.iter().for_each(|request| encoded.bulks(turn.argv(request).iter()));
    connection.input.push_front(&encoded.bytes);
    connection.lookahead = Allowance(MIN_ALLOWANCE + 2 * (blocked - run.start));
    let activity = &connection.client.activity;
    activity.last_command.store(turn.requests[blocked].spec.map_or(0, |spec| spec.id + 1), Relaxed);
    activity.input_bytes.store(connection.input.len(), Relaxed);
}
