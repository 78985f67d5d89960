//! Running requests, on the shards that are held.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::turn::{Batch, Extra, Hint, Logged, Part, Request, Run, Turn};
use crate::base::probe::{self, Touch};
use crate::keyspace::{ExpiryPolicy, Keyspace, PREFETCH_STEPS};
use crate::server::client::state;
use crate::server::context::{Caller, Ctx, Local, Outcome};
use crate::server::spec::flag::{GROWS, WRITE};
use crate::server::table::Spec;
use crate::server::transaction::Attachment;
use crate::server::{Result, Server, admission, call, memory};

/// How many keys take each prefetch step together. A prefetch waits for its address to be
/// translated, and only those that are issued close together wait at the same time.
const PREFETCH_GROUP: usize = 8;

/// Output limits are checked when a turn is answered, and also once a batch has written this much.
const UNCHECKED_OUTPUT_BYTES: usize = 1 << 20;

pub struct Executor {
    pub server: Arc<Server>,
    pub db: Keyspace,
    pub local: Local,
}

impl Executor {
    pub fn new(index: usize, server: &Arc<Server>) -> Self {
        Self {
            server: server.clone(),
            db: Keyspace::new(server.shard_count, server.settings()),
            local: Local::new(server.stats[index].clone()),
        }
    }

    pub fn refresh(&mut self, now_ms: u64) {
        self.db.set_now_ms(now_ms);
        self.local.refresh(&self.server, &mut self.db);
    }

    pub fn run_batch(&mut self, batch: &mut Batch, pump: &mut dyn FnMut()) {
        let turn = batch.turn.take().expect("a batch travels with its turn");
        batch.report_use();
        for shard in self.db.shards() {
            let lines = || 8 + 2 * batch.requests.len() / self.db.held().len();
            probe::report(|| Touch::Handle(probe::address(shard), lines()));
        }
        self.refresh(turn.now_ms);
        let (start_ticks, started) = (self.local.last_ticks(), turn.start());
        let (mut prefetcher, mut requests) = (Prefetcher::default(), batch.requests.len() as u64);
        for position in 0..batch.requests.len() {
            let index = batch.requests[position];
            prefetcher.advance(&self.db, &turn, &batch.hints, index);
            let request = &turn.requests[index as usize];
            let run = turn.run_of(request);
            if request.is_provisional && run.blocked_at.load(SeqCst) < index {
                batch.ends.push(batch.out.bytes.len());
                requests -= 1;
                continue;
            }
            let is_wanted = started && !run.client.is(state::KILLED);
            self.with_context(&turn, index, batch, pump, |ctx| match is_wanted {
                true => perform(ctx, &turn, request),
                false => abandon(ctx, &turn, request),
            });
            if batch.out.bytes.len() > UNCHECKED_OUTPUT_BYTES {
                self.limit_output(&turn, batch, position);
            }
        }
        if !batch.logged.is_empty() {
            std::mem::swap(&mut batch.log, &mut self.db.effects.log.bytes);
        }
        let held = self.db.held();
        let ticks = self.local.last_ticks().saturating_sub(start_ticks);
        for shard in held.iter() {
            let stats = &mut self.db.shard_mut(shard).stats;
            stats.busy_ticks += ticks;
            *(if held.len() == 1 {
                &mut stats.solo_requests
            } else {
                &mut stats.joint_requests
            }) += requests;
        }
    }

    /// Runs `body` as the batch's next request, and files what it leaves behind.
    #[inline(always)]
    pub fn with_context(
        &mut self,
        turn: &Turn,
        index: u32,
        batch: &mut Batch,
        pump: &mut dyn FnMut(),
        body: impl FnOnce(&mut Ctx),
    ) {
        let request = &turn.requests[index as usize];
        let run = turn.run_of(request);
        let attachment = match extra(turn, request) {
            Some(Extra::Attachment(attachment)) => attachment,
            _ => &Attachment::None,
        };
        self.db.select(run.db);
        self.db.set_no_touch(run.no_touch);
        batch.out.resp3 = run.resp3;
        let Self { server, db, local } = self;
        let (client, out) = (&run.client, &mut batch.out);
        body(&mut Ctx { db, out, client, server, local, attachment, pump });
        batch.ends.push(batch.out.bytes.len());
        if !(self.local.outcomes.is_empty() && self.db.effects.logged.is_empty()) {
            self.file_effects(batch, run, index);
        }
    }

    /// Keeps one short pipeline from building replies far beyond its client's output limit.
    #[cold]
    fn limit_output(&self, turn: &Turn, batch: &mut Batch, position: usize) {
        let run = turn.run_of(&turn.requests[batch.requests[position] as usize]);
        let first = batch.requests.partition_point(|&index| (index as usize) < run.requests.start);
        let limit = self.db.settings().client_output_buffer_limit.normal.hard_bytes;
        let is_ordinary = !run.client.is(state::CLOSED | state::INTERNAL | state::SUBSCRIBED);
        if is_ordinary && (1..=batch.replies(first..position + 1).len()).contains(&limit) {
            log::warn!("Closing client {}: its output buffer is over the limit", run.client.id);
            self.local.stats.output_limit_disconnections.add(1);
            self.server.kill(&run.client);
        }
        if run.client.is(state::CLOSED) {
            batch.ends[position] -= batch.replies(position..position + 1).len();
            batch.out.bytes.truncate(batch.ends[position]);
        }
    }

    fn file_effects(&mut self, batch: &mut Batch, run: &Run, request: u32) {
        if self.local.outcomes.iter().any(|outcome| matches!(outcome, Outcome::Blocked(_))) {
            run.blocked_at.store(request, SeqCst);
        }
        batch.outcomes.extend(self.local.outcomes.drain(..).map(|outcome| (request, outcome)));
        for (db, end) in self.db.effects.logged.drain(..) {
            let start = batch.logged.last().map_or(0, |last| last.bytes.end);
            batch.logged.push(Logged { request, db, bytes: start..end });
        }
    }
}

#[inline(always)]
fn extra<'a>(turn: &'a Turn, request: &Request) -> Option<&'a Extra> {
    request.extra.checked_sub(1).map(|index| &turn.extras[index as usize])
}

#[inline(always)]
pub fn perform(ctx: &mut Ctx, turn: &Turn, request: &Request) {
    let Some(spec) = request.spec else { return run_task(ctx, turn, request) };
    let argv = turn.argv(request);
    if spec.has(WRITE)
        && let Err(error) = check_write(ctx, spec, request.part)
    {
        return call::reject(ctx, Some(spec), &error);
    }
    call::call_part(ctx, spec, argv, request.part != Part::Later);
    call::settle(ctx);
}

/// Since a write was admitted, the server may have become a replica, or the requests before it may
/// have used up the memory. The parts of a split command must all do the same, and go by admission.
#[inline(always)]
fn check_write(ctx: &Ctx, spec: &Spec, part: Part) -> Result {
    let settings = ctx.db.settings();
    if settings.replicaof.is_some() && settings.replica_read_only {
        Err(admission::READ_ONLY)
    } else if spec.has(GROWS) && part == Part::Whole && memory::is_exhausted(ctx.server, settings) {
        Err(admission::OUT_OF_MEMORY)
    } else {
        Ok(())
    }
}

fn run_task(ctx: &mut Ctx, turn: &Turn, request: &Request) {
    let Some(Extra::Task(task)) = extra(turn, request) else { return };
    let Some(task) = task.lock().take() else { return };
    let reply_start = ctx.out.bytes.len();
    ctx.as_caller(Caller::Server, task);
    ctx.out.bytes.truncate(reply_start);
    ctx.db.set_expiry_policy(ExpiryPolicy::Delete);
    ctx.local.refresh(ctx.server, ctx.db);
    call::settle(ctx);
}

/// Does what must still be done for a request of a withdrawn turn or a killed client.
#[cold]
fn abandon(ctx: &mut Ctx, turn: &Turn, request: &Request) {
    if let Attachment::Transaction(transaction) = ctx.attachment
        && let Some(watch) = &transaction.watch
    {
        watch.end(ctx);
        call::settle(ctx);
    }
    run_task(ctx, turn, request);
}

/// Keeps each prefetch step a group of keys ahead of the next.
#[derive(Default)]
struct Prefetcher {
    /// The hints before this one have had every step.
    ready: usize,
    next: [usize; PREFETCH_STEPS as usize],
}

impl Prefetcher {
    #[inline(always)]
    fn advance(&mut self, db: &Keyspace, turn: &Turn, hints: &[Hint], request: u32) {
        if hints.len() > 1 && hints.get(self.ready).is_some_and(|hint| hint.request <= request) {
            self.advance_group(db, turn, hints, request);
        }
    }

    fn advance_group(&mut self, db: &Keyspace, turn: &Turn, hints: &[Hint], request: u32) {
        while hints.get(self.ready).is_some_and(|hint| hint.request <= request) {
            self.ready += PREFETCH_GROUP;
        }
        self.step::<0>(db, turn, hints);
        self.step::<1>(db, turn, hints);
        self.step::<2>(db, turn, hints);
        self.step::<3>(db, turn, hints);
    }

    #[inline(always)]
    fn step<const STEP: u8>(&mut self, db: &Keyspace, turn: &Turn, hints: &[Hint]) {
        let lead = usize::from(PREFETCH_STEPS - STEP) * PREFETCH_GROUP;
        let end = hints.len().min(self.ready + lead);
        let start = std::mem::replace(&mut self.next[usize::from(STEP)], end);
        for hint in hints[start..end].iter().filter(|hint| STEP < hint.steps) {
            let request = &turn.requests[hint.request as usize];
            let spec = request.spec.filter(|_| STEP >= 2);
            let member = spec.and_then(|spec| spec.member_in(turn.argv(request)));
            db.prefetch(hint.shard.into(), hint.db.into(), hint.hash, member, STEP);
        }
    }
}
