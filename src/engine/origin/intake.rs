//! From a connection's bytes to a run of requests in the turn.

use std::sync::atomic::Ordering::Relaxed;

use super::composer::Composer;
use super::connection::{Connection, Phase};
use super::dispatch::{Dispatch, Flow};
use super::holds::Holds;
use super::input::{Input, Window};
use super::site::Site;
use super::waits::Waits;
use crate::engine::draft::{Draft, READ_BYTES};
use crate::resp::parser::{self, Limits, Parsed, Scanner};
use crate::server::Error;
use crate::server::client::state;

/// So that one deep pipeline cannot starve the other connections.
const MAX_RUN_REQUESTS: usize = 1024;

/// Up to this size, a request that is there to be read goes into the turn without a copy.
const MAX_READ_BYTES: usize = 12 * READ_BYTES;

/// The parts of a loop that a connection's requests pass on their way in.
pub struct Intake<'a> {
    pub site: &'a mut Site,
    pub connection: &'a mut Connection,
    pub composer: &'a mut Composer,
    pub waits: &'a mut Waits,
    pub holds: &'a mut Holds,
}

impl<'a> Intake<'a> {
    #[inline]
    pub fn new(
        site: &'a mut Site,
        connection: &'a mut Connection,
        composer: &'a mut Composer,
        waits: &'a mut Waits,
        holds: &'a mut Holds,
    ) -> Self {
        Self { site, connection, composer, waits, holds }
    }

    pub fn serve(self, mut read: impl FnMut(&mut [u8]) -> usize) {
        let (site, connection, draft) =
            (&*self.site, &mut *self.connection, &mut self.composer.draft);
        let is_idle = matches!(connection.phase, Phase::Idle);
        let is_authenticated = !connection.client.is(state::UNAUTHENTICATED);
        let limits = Input::limits(site.settings(), is_authenticated);
        if !(is_idle && connection.input.has_backlog) {
            let (start, count) = (
                draft.filled,
                read_whole_request(draft, limits, &mut read, connection.input.len() == 0),
            );
            if count == 0 {
                return;
            }
            site.stats().input_bytes.add(count as u64);
            site.stats().reads.add(1);
            connection.client.activity.total_input_bytes.add(count as u64);
            connection.client.activity.last_active_ms.store(site.now.unix_ms, Relaxed);
            if is_idle && connection.input.len() == 0 {
                return self.take(Window { start, end: start + count, unseen_bytes: 0 }, limits);
            }
            connection.input.push(&draft.turn.input[start..start + count]);
        }
        if connection.is_within_input_limit(site, 0)
            && is_idle
            && let Some(window) = connection.input.open_window(draft, limits)
        {
            self.take(window, limits);
        }
    }

    /// Makes a run of the requests in the window, as far as they may go together.
    fn take(self, window: Window, limits: Limits) {
        let Window { start: mut at, end, .. } = window;
        self.composer.draft.filled = end;
        let mut run = Dispatch::begin(self, window.unseen_bytes);
        let has_more = loop {
            let draft = &mut run.parts.composer.draft;
            let first_span = draft.turn.spans.len();
            let next =
                match parser::parse(&draft.turn.input[..end], at, limits, &mut draft.turn.spans) {
                    Ok(Parsed::Request(next)) => next,
                    Ok(Parsed::Unquoted(words, next)) => {
                        words.iter().for_each(|word| draft.add_argument(word));
                        next
                    }
                    Ok(Parsed::Incomplete) => break false,
                    Err(error) => {
                        let error = Error::from_text(format!("ERR {error}"));
                        let is_postponed =
                            run.end_with_error(first_span, &error) == Flow::StopBefore;
                        at = if is_postponed { at } else { end };
                        break is_postponed;
                    }
                };
            let is_empty = draft.turn.spans.len() == first_span;
            let flow = if is_empty { Flow::Continue } else { run.take(first_span) };
            if flow == Flow::StopBefore {
                break true;
            }
            at = next;
            if at == end || flow == Flow::StopAfter || run.len() >= MAX_RUN_REQUESTS {
                break at < end;
            }
        };
        let Intake { connection, composer, .. } = &mut run.parts;
        connection.input.close_window(&composer.draft, window, at, has_more);
        run.end();
    }
}

/// Reads into the turn's input, and goes on while that is full of a request's beginning.
#[inline]
fn read_whole_request(
    draft: &mut Draft,
    limits: Limits,
    mut read: impl FnMut(&mut [u8]) -> usize,
    is_at_start: bool,
) -> usize {
    let (mut count, mut wanted, mut scanner) = (0, READ_BYTES, Scanner::default());
    loop {
        let room = draft.room(wanted);
        count += read(&mut room[count..]);
        if count < wanted
            || !is_at_start
            || wanted == MAX_READ_BYTES
            || scanner.scan(room, limits).is_some()
        {
            return count;
        }
        wanted = MAX_READ_BYTES.min(2 * wanted);
    }
}
