//! `WAIT` and `WAITAOF`: clients that wait for replicas to acknowledge, or for the disk.

use std::sync::Arc;
use std::time::Duration;

use super::{Feed, Replica};
use crate::base::os::Instant;
use crate::keyspace::ShardSet;
use crate::replication::role::turn_away;
use crate::server::Server;
use crate::server::blocking::{self, Waiter};
use crate::server::prelude::*;
use crate::storage::synced_offset;

pub const WAIT_ON_REPLICA: Error = Error::new(
    "ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a \
     replica is configured to be writable (which is not the default) writes to replicas are just \
     local and are not propagated.",
);
pub const NO_LOCAL_LOG: Error =
    Error::new("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");

/// What a client waits for.
#[derive(Clone, Copy)]
pub struct Goal {
    pub replicas: usize,
    /// With this, only writes that are on disk count.
    pub disk: Option<DiskGoal>,
}

#[derive(Clone, Copy)]
pub struct DiskGoal {
    /// Whether this server's own log must have the writes.
    pub local: bool,
    /// Where they end in the journal.
    pub journal_offset: u64,
}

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
    goal: Goal,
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

/// Who has the writes that a client waits for.
#[derive(Clone, Copy)]
struct Tally {
    /// Only `WAITAOF` asks.
    local: Option<bool>,
    replicas: usize,
}

impl Tally {
    fn new(server: &Server, replicas: &[Replica], offset: u64, goal: Goal) -> Self {
        let Some(disk) = goal.disk else {
            return Self { local: None, replicas: count_at(replicas, offset) };
        };
        let synced = replicas.iter().filter(|one| one.is_online() && one.synced >= Some(offset));
        let local = Some(synced_offset(server) >= Some(disk.journal_offset));
        Self { local, replicas: synced.count() }
    }

    fn meets(self, goal: Goal) -> bool {
        self.replicas >= goal.replicas && !self.lacks_local(goal)
    }

    fn lacks_local(self, goal: Goal) -> bool {
        goal.disk.is_some_and(|disk| disk.local) && self.local != Some(true)
    }

    fn reply(self, out: &mut Reply) {
        if let Some(local) = self.local {
            out.array(2);
            out.count(local.into());
        }
        out.count(self.replicas);
    }
}

impl Feed {
    /// Says whether the client is left waiting.
    pub fn wait(
        &mut self,
        ctx: &mut Ctx,
        args: Args,
        goal: Goal,
        timeout: Timeout,
    ) -> Result<bool> {
        if !self.is_primary {
            return Err(WAIT_ON_REPLICA);
        }
        let offset = self.waits.written_offset;
        let tally = Tally::new(&self.server, &self.replicas, offset, goal);
        if tally.meets(goal) || !ctx.may_block() {
            tally.reply(ctx.out);
            return Ok(false);
        }
        let deadline = Instant::now().checked_add(Duration::from_millis(timeout.ms));
        let deadline = deadline.filter(|_| timeout.ms != 0);
        self.waits.pending.retain(|earlier| earlier.waiter.client.id != ctx.client.id);
        self.waits.pending.push(Pending { waiter: ctx.suspend(args), offset, goal, deadline });
        self.ask_for_offsets_unless_paused();
        Ok(true)
    }

    /// How many replicas have yet to acknowledge the last write.
    pub(super) fn count_lagging(&self) -> usize {
        let expected = self.replicas.iter().filter(|replica| replica.acknowledges).count();
        expected.saturating_sub(count_at(&self.replicas, self.waits.written_offset))
    }

    /// Asking adds to the stream, which an operator who has paused it may be comparing.
    pub(super) fn ask_for_offsets_unless_paused(&mut self) {
        if !self.server.is_paused() {
            self.ask_for_offsets();
        }
    }

    pub fn ask_for_offsets(&mut self) {
        let is_heard = self.is_primary && self.replicas.iter().any(|one| one.acknowledges);
        if is_heard && !self.is_frozen && !std::mem::replace(&mut self.waits.asked, true) {
            self.append(GETACK);
        }
    }

    /// Has a client's wait time out, and says whether it was waiting here.
    pub fn hasten_wait(&mut self, waiter: &Arc<Waiter>) -> bool {
        let pending = self.waits.pending.iter_mut().find(|one| Arc::ptr_eq(&one.waiter, waiter));
        let is_found = pending.map(|pending| pending.deadline = Some(Instant::now())).is_some();
        self.end_waits();
        is_found
    }

    /// Ends the waits that are met or have timed out, and forgets those that ended otherwise.
    pub fn end_waits(&mut self) {
        let now = Instant::now();
        self.waits.pending.retain(|Pending { waiter, offset, goal, deadline }| {
            let tally = Tally::new(&self.server, &self.replicas, *offset, *goal);
            let is_hopeless = tally.lacks_local(*goal) && !self.settings.appendonly;
            let is_over = tally.meets(*goal)
                || is_hopeless
                || deadline.is_some_and(|deadline| deadline <= now)
                || waiter.client.waiter().is_none();
            if is_over {
                let waiter = waiter.clone();
                let task = move |ctx: &mut Ctx| match is_hopeless {
                    true => _ = blocking::fail(ctx, &waiter, &NO_LOCAL_LOG),
                    false => _ = blocking::finish(ctx, &waiter, |out| tally.reply(out)),
                };
                self.server.engine.submit(ShardSet::NONE, Box::new(task));
            }
            !is_over
        });
    }

    pub(super) fn abandon_waits(&mut self) {
        for Pending { waiter, .. } in self.waits.pending.drain(..) {
            self.server.engine.submit(ShardSet::NONE, Box::new(move |ctx| turn_away(ctx, &waiter)));
        }
    }
}
