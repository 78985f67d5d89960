//! A record of every request and task that has run, for the checks to compare with one shard.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::engine::batch::Batch;
use crate::engine::execute::Executor;
use crate::engine::turn::{Part, Turn};
use crate::server::clock::{Clock, Now, SystemClock};
use crate::server::context::Outcome;
use crate::server::spec::Keys;
use crate::server::spec::flag::SCRIPT;

#[derive(Clone, Debug)]
pub struct Ran {
    /// Its turn's place in the order, and its own in the turn.
    pub place: (u64, u32),
    /// 0 for a task.
    pub client: u64,
    /// It is a part of a split command, and not the first.
    pub is_later_part: bool,
    pub now_ms: u64,
    /// For one plain command on keys: its machine's clocks as it ended.
    pub ended: Option<Now>,
    pub reply: Vec<u8>,
    pub has_blocked: bool,
    /// The commands that it added to the journal, each with its database.
    pub changes: Vec<(usize, Vec<u8>)>,
}

#[derive(Default)]
struct State {
    turns: u64,
    ran: Vec<Ran>,
    has_lagging_part: bool,
}

/// It records nothing until it is started.
#[derive(Clone, Default)]
pub struct Trace(Arc<Mutex<Option<State>>>);

impl Trace {
    pub fn start(&self) {
        *self.0.lock() = Some(State::default());
    }

    /// All that has run, in the agreed order.
    pub fn history(&self) -> Vec<Ran> {
        let mut ran = self.0.lock().as_ref().map_or_else(Vec::new, |state| state.ran.clone());
        ran.sort_by_key(|each| each.place);
        ran
    }

    /// Whether a part of a split command has run at another time than its shard's.
    pub fn has_lagging_part(&self) -> bool {
        self.0.lock().as_ref().is_some_and(|state| state.has_lagging_part)
    }

    /// The clock stands still within a step, so this is what makes a simulated desk run out of time.
    pub(in crate::engine) fn cuts_short_after(&self, position: usize) -> bool {
        position % 3 == 1 && self.0.lock().is_some()
    }

    pub(in crate::engine) fn note_lag(&self, is_lagging: bool) {
        if is_lagging && let Some(state) = &mut *self.0.lock() {
            state.has_lagging_part = true;
        }
    }

    /// What needed no shard has run before its turn had a place.
    pub(in crate::engine) fn order(&self, turn: &mut Turn) {
        if let Some(state) = &mut *self.0.lock() {
            state.turns += 1;
            turn.serial = state.turns;
            let place = |ran: Ran| Ran { place: (turn.serial, ran.place.1), ..ran };
            state.ran.extend(std::mem::take(turn.ran_early.get_mut()).into_iter().map(place));
        }
    }

    pub(in crate::engine) fn ran(
        &self,
        turn: &Turn,
        index: u32,
        Executor { db, local, .. }: &Executor,
        batch: &Batch,
        start: usize,
    ) {
        let Some(state) = &mut *self.0.lock() else { return };
        let request = &turn.requests[index as usize];
        let mut from = batch.logged.last().map_or(0, |last| last.bytes.end);
        let change = |&(number, end): &(usize, usize)| {
            (number, db.effects.log.bytes[std::mem::replace(&mut from, end)..end].to_vec())
        };
        let is_plain = !request.part.is_split()
            && request
                .spec
                .is_some_and(|spec| !spec.has(SCRIPT) && !matches!(spec.keys, Keys::None));
        let mut reply = batch.out.bytes[start..].to_vec();
        if let Some(Outcome::Body(text)) = local.outcomes.first() {
            reply.extend(text.iter().chain(b"\r\n"));
        }
        let ran = Ran {
            place: (turn.serial, index),
            client: turn.run_of(request).client.id,
            is_later_part: request.part == Part::Later,
            now_ms: db.now_ms(),
            ended: is_plain.then(|| SystemClock.now()),
            reply,
            has_blocked: turn.run_of(request).client.waiter().is_some(),
            changes: db.effects.logged.iter().map(change).collect(),
        };
        if turn.serial == 0 { turn.ran_early.lock().push(ran) } else { state.ran.push(ran) }
    }
}
