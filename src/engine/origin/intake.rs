//! From a connection's bytes to requests in the turn.

use std::sync::atomic::Ordering::Relaxed;

use bytes::{Buf, BytesMut};

use super::Origin;
use super::connection::Phase;
use super::dispatch::{Flow, Intake};
use super::lookahead::MAX_BACKLOG_BYTES;
use crate::engine::turn::Run;
use crate::resp::Span;
use crate::resp::parser::{self, Limits, Parsed};
use crate::server::client::state;
use crate::server::{Error, admission};

/// The most that is read from one connection for one turn.
const READ_BYTES: usize = 64 * 1024;
/// A request of this size is not copied into an empty turn: its buffer becomes the turn's.
const MIN_ADOPTED_BYTES: usize = 4 * READ_BYTES;
/// So that one deep pipeline cannot starve the other connections.
const MAX_RUN_REQUESTS: usize = 1024;
/// Spans have 32 bits, whatever `client-query-buffer-limit` says.
const MAX_INPUT_BYTES: usize = 3 << 30;

impl Origin {
    /// Adds the connection's next requests to the turn. `read` is called at most once, and returns
    /// how much it has put in the buffer. Call this only as [`Origin::next_step`] allows.
    pub fn serve(&mut self, slot: usize, read: impl FnOnce(&mut [u8]) -> usize) {
        let connection = &self.connections[slot];
        let is_idle = matches!(connection.phase, Phase::Idle);
        let start = self.draft.filled;
        if !(is_idle && connection.has_backlog) {
            let count = read(self.room(READ_BYTES));
            if count == 0 {
                return;
            }
            self.stats().input_bytes.add(count as u64);
            self.stats().reads.add(1);
            let connection = &mut self.connections[slot];
            connection.client.activity.last_active_ms.store(self.now.unix_ms, Relaxed);
            if is_idle && connection.pending.is_empty() {
                let unparsed = self.take_requests(slot, start + count, 0)..start + count;
                let rest = &self.draft.turn.input[unparsed];
                self.connections[slot].pending.extend_from_slice(rest);
                return self.note_input(slot);
            }
            connection.pending.extend_from_slice(&self.draft.turn.input[start..start + count]);
            connection.has_backlog = true;
        }
        if self.is_within_input_limit(slot, 0) && is_idle {
            self.take_pending(slot);
        }
        self.note_input(slot);
    }

    /// The turn's input has at least this many free bytes afterwards.
    fn room(&mut self, bytes: usize) -> &mut [u8] {
        let (input, start) = (&mut self.draft.turn.input, self.draft.filled);
        if input.len() < start + bytes {
            input.resize(start + bytes + READ_BYTES / 4, 0);
        }
        &mut input[start..start + bytes]
    }

    /// Copies whole requests from what was received earlier into the turn.
    fn take_pending(&mut self, slot: usize) {
        let limits = self.limits(slot);
        let connection = &mut self.connections[slot];
        let Some(first_bytes) = connection.scanner.scan(&connection.pending, limits) else {
            connection.has_backlog = false;
            return;
        };
        let mut pending = std::mem::take(&mut connection.pending);
        let (start, window) = (self.draft.filled, pending.len().min(first_bytes + READ_BYTES));
        let unseen = pending.len() - window;
        if start == 0 && unseen == 0 && first_bytes >= MIN_ADOPTED_BYTES {
            self.draft.turn.input = pending.into();
            let taken = self.take_requests(slot, window, 0);
            let connection = &mut self.connections[slot];
            connection.pending.extend_from_slice(&self.draft.turn.input[taken..window]);
            return;
        }
        self.room(window).copy_from_slice(&pending[..window]);
        pending.advance(self.take_requests(slot, start + window, unseen) - start);
        let connection = &mut self.connections[slot];
        connection.has_backlog = !pending.is_empty() && (connection.has_backlog || unseen > 0);
        // What is left of a large buffer moves to a small one.
        connection.pending =
            if pending.len() < window { BytesMut::from(&pending[..]) } else { pending };
    }

    pub(super) fn note_input(&self, slot: usize) {
        let connection = &self.connections[slot];
        connection.client.activity.input_bytes.store(connection.pending.len(), Relaxed);
    }

    /// Closes the connection if its unprocessed input, with `more_bytes`, is over the limit.
    pub(super) fn is_within_input_limit(&mut self, slot: usize, more_bytes: usize) -> bool {
        let connection = &self.connections[slot];
        let queued = connection.queue.as_ref().map_or(0, |queue| queue.size_bytes());
        let limit = self.settings().client_query_buffer_limit_bytes.min(MAX_INPUT_BYTES);
        let within = connection.pending.len() + queued + more_bytes <= limit;
        if !within {
            self.stats().query_limit_disconnections.add(1);
            self.kill(slot, "its query buffer is over the limit");
        }
        within
    }

    fn limits(&self, slot: usize) -> Limits {
        Limits {
            max_bulk_bytes: self.settings().proto_max_bulk_len_bytes.min(MAX_INPUT_BYTES),
            authenticated: !self.connections[slot].client.is(state::UNAUTHENTICATED),
        }
    }

    /// Makes a run of the requests in the turn's input from `filled` to `end`, and returns the
    /// offset of the first byte that it did not take. The connection has `unseen_bytes` more.
    fn take_requests(&mut self, slot: usize, end: usize, unseen_bytes: usize) -> usize {
        let mut at = std::mem::replace(&mut self.draft.filled, end);
        let client = self.connections[slot].client.clone();
        let bits = client.state();
        let skipped = bits & state::REPLY_SKIP != 0;
        let (resp3, no_touch) = (bits & state::RESP3 != 0, bits & state::NO_TOUCH != 0);
        self.begin_run(Run { db: client.db(), resp3, no_touch, skipped, ..Run::new(client) });
        let first = self.draft.turn.requests.len();
        let open = admission::is_open(self.server(), self.settings(), bits);
        let may_look_ahead = open && unseen_bytes <= MAX_BACKLOG_BYTES;
        let mut intake = Intake { slot, open, may_look_ahead, first, skipped, ..Intake::default() };
        let limits = self.limits(slot);
        let stopped_early = loop {
            let first_span = self.draft.turn.spans.len();
            let turn = &mut self.draft.turn;
            let next = match parser::parse(&turn.input[..end], at, limits, &mut turn.spans) {
                Ok(Parsed::Request(next)) => next,
                Ok(Parsed::Unquoted(words, next)) => self.store_words(&words, next),
                Ok(Parsed::Incomplete) => break false,
                Err(_) if intake.behind.is_some() => break true,
                Err(error) => {
                    self.refuse(None, first_span, &Error::from_text(format!("ERR {error}")));
                    self.connections[slot].client.set(state::CLOSE_AFTER_REPLY, true);
                    at = end;
                    break false;
                }
            };
            let is_empty = self.draft.turn.spans.len() == first_span;
            let flow =
                if is_empty { Flow::Continue } else { self.dispatch(&mut intake, first_span) };
            if flow == Flow::StopBefore {
                break true;
            }
            at = next;
            let taken = self.draft.turn.requests.len() - first;
            if at == end
                || flow == Flow::StopAfter
                || taken >= MAX_RUN_REQUESTS
                || skipped && taken > 0
            {
                break at < end;
            }
        };
        self.connections[slot].has_backlog = stopped_early;
        self.end_run(intake);
        at
    }

    /// Adds unquoted arguments to the turn, and passes `next` on.
    fn store_words(&mut self, words: &[Vec<u8>], next: usize) -> usize {
        for word in words {
            self.room(word.len()).copy_from_slice(word);
            self.draft.turn.spans.push(Span::new(self.draft.filled, word.len()));
            self.draft.filled += word.len();
        }
        next
    }

    fn end_run(&mut self, intake: Intake) {
        let (turn, connection) = (&mut self.draft.turn, &mut self.connections[intake.slot]);
        if turn.requests.len() == intake.first {
            turn.runs.pop();
            if turn.runs.is_empty() {
                // The unparsed bytes stay readable until the caller has kept them.
                self.draft.filled = 0;
                turn.spans.clear();
            }
            return;
        }
        if let Some(run) = turn.runs.last_mut() {
            run.requests.end = turn.requests.len();
        }
        connection.phase = Phase::InFlight;
        let activity = &connection.client.activity;
        if let Some(spec) = intake.last {
            activity.last_command.store(spec.id + 1, Relaxed);
        }
        activity
            .queued_commands
            .store(connection.queue.as_ref().map_or(0, |queue| queue.command_count()), Relaxed);
        activity
            .watched_keys
            .store(connection.watch.as_ref().map_or(0, |watch| watch.keys.len()), Relaxed);
        self.unwatch(intake.dropped_watch);
    }
}
