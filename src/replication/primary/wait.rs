//! `WAIT`: clients that wait for replicas to acknowledge.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Feed, Replica};
use crate::commands::blocking::{self, Waiter};
use crate::commands::prelude::*;
use crate::commands::replication::WAIT_ON_REPLICA;
use crate::keyspace::ShardSet;
use crate::replication::role::turn_away;

const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

#[derive(Default)]
pub struct Waits {
    /// At most one for each client.
    pending: Vec<Pending>,
    /// Where the last write ends. Nobody need wait for the pings after it.
    written_offset: u64,
    /// Whether replicas have been asked to acknowledge since that write.
    asked: bool,
}

struct Pending {
    waiter: Arc<Waiter>,
    offset: u64,
    replicas: usize,
    deadline: Option<Instant>,
}

impl Waits {
    pub fn note_write(&mut self, end_offset: u64) {
        (self.written_offset, self.asked) = (end_offset, false);
    }

    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.pending.iter().filter_map(|pending| pending.deadline).min()
    }
}

fn count_at(replicas: &[Replica], offset: u64) -> usize {
    replicas.iter().filter(|one| one.is_online() && one.acknowledged >= Some(offset)).count()
}

impl Feed {
    /// Says whether the client is left waiting.
    pub fn wait(
        &mut self,
        ctx: &mut Ctx,
        args: Args,
        replicas: usize,
        timeout: Timeout,
    ) -> Result<bool> {
        if !self.is_primary {
            return Err(WAIT_ON_REPLICA);
        }
        let offset = self.waits.written_offset;
        let count = count_at(&self.replicas, offset);
        if count >= replicas || !ctx.may_block() {
            ctx.out.count(count);
            return Ok(false);
        }
        let deadline = Instant::now().checked_add(Duration::from_millis(timeout.ms));
        let deadline = deadline.filter(|_| timeout.ms != 0);
        self.waits.pending.retain(|earlier| earlier.waiter.client.id != ctx.client.id);
        self.waits.pending.push(Pending { waiter: ctx.suspend(args), offset, replicas, deadline });
        self.ask_for_offsets();
        Ok(true)
    }

    /// How many replicas have yet to acknowledge the last write. It asks them to.
    pub(super) fn count_lagging(&mut self) -> usize {
        self.ask_for_offsets();
        let expected = self.replicas.iter().filter(|replica| replica.acknowledges).count();
        expected.saturating_sub(count_at(&self.replicas, self.waits.written_offset))
    }

    fn ask_for_offsets(&mut self) {
        let is_heard = self.is_primary && self.replicas.iter().any(|one| one.acknowledges);
        if is_heard && !std::mem::replace(&mut self.waits.asked, true) {
            self.append(GETACK);
        }
    }

    /// Ends the waits that are met or have timed out, and forgets those that ended otherwise.
    pub(super) fn end_waits(&mut self) {
        let now = Instant::now();
        let is_over = |pending: &mut Pending| {
            count_at(&self.replicas, pending.offset) >= pending.replicas
                || pending.deadline.is_some_and(|deadline| deadline <= now)
                || pending.waiter.client.waiter().is_none()
        };
        for Pending { waiter, offset, .. } in self.waits.pending.extract_if(.., is_over) {
            let count = count_at(&self.replicas, offset);
            let task =
                move |ctx: &mut Ctx| _ = blocking::finish(ctx, &waiter, |out| out.count(count));
            self.server.engine.submit(ShardSet::NONE, Box::new(task));
        }
    }

    pub(super) fn abandon_waits(&mut self) {
        for Pending { waiter, .. } in self.waits.pending.drain(..) {
            self.server.engine.submit(ShardSet::NONE, Box::new(move |ctx| turn_away(ctx, &waiter)));
        }
    }
}
