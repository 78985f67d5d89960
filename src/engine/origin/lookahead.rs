//! Pipelined requests that come after a command that may block.
//!
//! Such a command mostly finds its element at once, so the requests behind it join the same turn
//! *provisionally*, in lanes that run after it. If it does block they are skipped, and go back to
//! the connection's input. A transaction that was opened among them is then dropped.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::connection::Connection;
use super::intake::Intake;
use crate::engine::batch::Lane;
use crate::engine::needs::Needs;
use crate::engine::turn::{Extra, Part, Request, Turn};
use crate::resp::Reply;
use crate::server::table::{Control, Spec};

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

    /// Takes the request provisionally, if [`requeue`] can undo taking it.
    pub fn take(
        &mut self,
        Intake { site, connection, composer, waits, .. }: &mut Intake,
        spec: Option<&'static Spec>,
        first_span: usize,
    ) -> Option<&'static Spec> {
        let draft = &mut composer.draft;
        let (argv, mut needs) = (draft.argv(first_span), Needs::new(site.server().layout));
        let pending = &mut connection.transaction;
        let fits = |spec: &&Spec| match spec.control {
            // A cluster checks each queued command at its keys.
            Control::Multi => {
                !(pending.is_open() || pending.watches() || needs.layout.is_by_slot())
            }
            Control::Exec => pending.is_open(),
            _ => spec.is_simple || spec.waits_for_keys() && !pending.is_open(),
        };
        let spec = spec.filter(|spec| spec.accepts(argv.len())).filter(fits)?;
        if self.provisional == connection.lookahead.0 {
            connection.lookahead.0 *= ALLOWANCE_GROWTH;
            return None;
        }
        let mut request =
            Request { part: Part::Provisional, ..draft.request(Some(spec), first_span) };
        if spec.control == Control::Multi || pending.queues(spec) {
            if pending.is_open() {
                pending.push(spec, argv);
                request.spec = None;
            } else {
                pending.apply(&connection.client, spec, argv);
            }
            draft.push_after(self.lane, request);
            self.provisional += 1;
            return Some(spec);
        }
        match pending.about_to_run(spec) {
            Some(transaction) => needs.add_transaction(&mut site.executor, draft.db, transaction),
            None => needs.add_command(&mut site.executor, draft.db, spec, argv),
        }
        if needs.keys.is_empty() {
            return None;
        } else if pending.is_open() {
            let attachment = pending.apply(&connection.client, spec, argv).0;
            draft.attach(&mut request, Extra::Attachment(attachment));
        } else if spec.waits_for_keys() && !waits.link(site, draft, connection, spec, &needs) {
            return None;
        }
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
    if connection.transaction.is_open() {
        connection.transaction.end(&connection.client);
        connection.transaction.publish(&connection.client);
    }
    let mut encoded = Reply::default();
    skipped.iter().for_each(|request| encoded.bulks(turn.argv(request).iter()));
    connection.input.push_front(&encoded.bytes);
    connection.lookahead = Allowance(MIN_ALLOWANCE + 2 * (blocked - run.start));
    let activity = &connection.client.activity;
    activity.last_command.store(turn.requests[blocked].spec.map_or(0, |spec| spec.id + 1), Relaxed);
    activity.input_bytes.store(connection.input.len(), Relaxed);
}
