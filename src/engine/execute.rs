//! Running requests, on the shards that are held.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::batch::{Batch, KeyUse, Logged};
use super::prefetch::{Prefetcher, prefetch_requests};
use super::turn::{Extra, Part, Request, Run, Turn};
use crate::base::clock;
use crate::base::probe::{self, Touch};
use crate::keyspace::{ExpiryPolicy, Keyspace};
use crate::resp::Reply;
use crate::server::client::{Client, state};
use crate::server::clock::Now;
use crate::server::context::{Caller, Ctx, Local, Outcome};
use crate::server::scripts::Router;
use crate::server::spec::flag::{GROWS, WRITE};
use crate::server::table::Spec;
use crate::server::transaction::Attachment;
use crate::server::{Result, Server, admission, call, memory};

/// Output limits are checked when a turn is answered, and also once a batch has written this much.
const UNCHECKED_OUTPUT_BYTES: usize = 1 << 20;
/// A request runs at the time at which its turn was ordered, so that all shards agree, unless the
/// clock is further from that than this.
const MAX_LAG_MS: u64 = 10;

pub struct Executor {
    /// That of its loop.
    index: usize,
    pub server: Arc<Server>,
    pub db: Keyspace,
    pub local: Local,
    /// For putting a batch's replies in order.
    pub spare_replies: Vec<u8>,
    pub scripts: Router,
    ticks_per_ms: u64,
    #[cfg(test)]
    pub trace: super::simulation::Trace,
}

/// A stretch in which one thread runs requests of one batch.
pub struct Sitting {
    turn: Arc<Turn>,
    pub began_us: u64,
    began_ticks: u64,
    /// When the clock is next compared with the requests' time.
    check_at_ticks: u64,
    requests: u64,
}

impl Executor {
    pub fn new(index: usize, _hub: &super::Hub, server: &Arc<Server>) -> Self {
        Self {
            index,
            server: server.clone(),
            db: Keyspace::new(server.shard_count, server.settings()),
            local: Local::new(server.stats[index].clone()),
            spare_replies: Vec::new(),
            scripts: Router::default(),
            ticks_per_ms: (1000.0 * clock::ticks_per_us()) as u64,
            #[cfg(test)]
            trace: _hub.trace.clone(),
        }
    }

    pub fn refresh(&mut self, now_ms: u64) {
        self.db.set_now_ms(now_ms);
        self.local.refresh(&self.server, &mut self.db);
    }

    /// Gives `body` a context that has no shard and no replies.
    pub fn inspect<T>(&mut self, client: &Arc<Client>, body: impl FnOnce(&Ctx) -> T) -> T {
        let (Self { server, db, local, .. }, out) = (self, &mut Reply::default());
        body(&Ctx {
            db,
            out,
            client,
            server,
            local,
            attachment: &Attachment::None,
            pump: &mut || (),
        })
    }

    /// Tells the scaling model that this thread uses the held shards, for this many keys in all.
    #[inline]
    pub fn report_use(&self, keys: usize) {
        for shard in self.db.shards() {
            let lines = || 8 + 2 * keys / self.db.held().len();
            probe::report(|| Touch::Handle(probe::address(shard), lines()));
        }
    }

    #[inline]
    fn reach_for(&self, batch: &Batch) {
        self.report_use(batch.keys.len());
        if let Some(turn) = batch.turn.as_ref().filter(|_| batch.origin != self.index) {
            prefetch_requests(turn, batch);
        }
    }

    pub fn run_batch(&mut self, batch: &mut Batch, pump: &mut dyn FnMut()) {
        self.reach_for(batch);
        let (mut sitting, mut prefetcher) = (self.begin(batch), Prefetcher::new(batch));
        for position in 0..batch.requests.len() {
            prefetcher.advance(&mut self.db, &sitting.turn, &batch.keys, batch.requests[position]);
            self.run(&mut sitting, batch, position, pump);
        }
        self.end(sitting, batch);
    }

    /// Leaves out the requests that `parks`, given their positions and keys, keeps for later.
    pub fn run_batch_but(
        &mut self,
        batch: &mut Batch,
        pump: &mut dyn FnMut(),
        mut parks: impl FnMut(usize, &[KeyUse]) -> bool,
    ) {
        self.reach_for(batch);
        let (mut sitting, mut prefetcher, mut end) = (self.begin(batch), Prefetcher::new(batch), 0);
        for position in 0..batch.requests.len() {
            let (index, start) = (batch.requests[position], end);
            prefetcher.advance(&mut self.db, &sitting.turn, &batch.keys, index);
            end += batch.keys[start..].iter().take_while(|key| key.request == index).count();
            if !parks(position, &batch.keys[start..end]) {
                self.run_out_of_turn(&mut sitting, batch, position, pump);
            }
        }
        self.end(sitting, batch);
    }

    pub fn run_parked(&mut self, batch: &mut Batch, position: usize, pump: &mut dyn FnMut()) {
        let mut sitting = self.begin(batch);
        self.run_out_of_turn(&mut sitting, batch, position, pump);
        self.end(sitting, batch);
    }

    pub fn begin(&mut self, batch: &mut Batch) -> Sitting {
        batch.report_use();
        let turn = batch.turn.take().expect("a batch travels with its turn");
        self.refresh(self.db.shards().map(|shard| shard.floor_ms).fold(turn.now_ms, u64::max));
        std::mem::swap(&mut batch.log, &mut self.db.effects.log.bytes);
        let began_ticks = self.local.last_ticks();
        let mut sitting =
            Sitting { turn, began_us: 0, began_ticks, check_at_ticks: 0, requests: 0 };
        sitting.began_us = self.check_time(&mut sitting).monotonic_us;
        sitting
    }

    /// Catches up with the clock after a stall, a slow command or a step of the clock. The shards
    /// remember that, so that time never goes back for a key unless the clock does.
    #[inline(never)]
    fn check_time(&mut self, sitting: &mut Sitting) -> Now {
        sitting.check_at_ticks = self.local.last_ticks() + self.ticks_per_ms;
        let now @ Now { unix_ms: now_ms, .. } = self.server.clock.now();
        if now_ms.abs_diff(self.db.now_ms()) > MAX_LAG_MS {
            self.db.set_now_ms(now_ms);
            self.db.held().iter().for_each(|shard| self.db.shard_mut(shard).floor_ms = now_ms);
        }
        now
    }

    pub fn end(&mut self, sitting: Sitting, batch: &mut Batch) {
        std::mem::swap(&mut batch.log, &mut self.db.effects.log.bytes);
        batch.turn = Some(sitting.turn);
        let (held, ticks) =
            (self.db.held(), self.local.last_ticks().saturating_sub(sitting.began_ticks));
        for shard in held.iter() {
            let stats = &mut self.db.shard_mut(shard).stats;
            stats.busy_ticks += ticks;
            *(if held.len() == 1 {
                &mut stats.solo_requests
            } else {
                &mut stats.joint_requests
            }) += sitting.requests;
        }
        if held.len() > 1 && held == self.server.all_shards() {
            self.local.stats.exclusive_requests.add(sitting.requests);
            self.local.stats.exclusive_ticks.add(ticks);
        }
    }

    /// For a batch whose requests do not all run in their order.
    #[inline]
    pub fn run_out_of_turn(
        &mut self,
        sitting: &mut Sitting,
        batch: &mut Batch,
        position: usize,
        pump: &mut dyn FnMut(),
    ) {
        batch.order.push(position as u32);
        self.run(sitting, batch, position, pump);
    }

    #[inline(always)]
    fn run(
        &mut self,
        sitting: &mut Sitting,
        batch: &mut Batch,
        position: usize,
        pump: &mut dyn FnMut(),
    ) {
        let (turn, index) = (&*sitting.turn, batch.requests[position]);
        let request = &turn.requests[index as usize];
        let (run, now_ms) = (turn.run_of(request), self.db.now_ms());
        match request.part {
            Part::Whole => {}
            Part::InSlot if self.local.slots.serves(turn.slots[index as usize]) => {}
            Part::Provisional if run.blocked_at.load(SeqCst) < index => {
                return batch.ends.push(batch.out.bytes.len());
            }
            Part::Provisional | Part::Checked | Part::InSlot => {
                if self.local.slots.is_in_cluster() && self.intercept(turn, index, batch) {
                    return sitting.requests += 1;
                }
            }
            Part::First | Part::Later => self.db.set_now_ms(turn.time_of_parts(now_ms)),
        }
        #[cfg(test)]
        self.trace.note_lag(self.db.now_ms() != now_ms);
        let is_wanted = run.start() && !run.client.is(state::KILLED);
        let start = self.set_up(turn, request, batch);
        let ctx = &mut self.context(turn, request, &mut batch.out, pump);
        if is_wanted {
            perform(ctx, turn, request)
        } else {
            abandon(ctx, turn, request)
        }
        self.file(turn, index, batch, start);
        if request.part.is_split() {
            self.db.set_now_ms(now_ms);
        }
        sitting.requests += 1;
        if self.local.last_ticks() >= sitting.check_at_ticks {
            self.check_time(sitting);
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
        let start = self.set_up(turn, request, batch);
        body(&mut self.context(turn, request, &mut batch.out, pump));
        self.file(turn, index, batch, start);
    }

    /// Returns where the request's reply starts.
    #[inline(always)]
    fn set_up(&mut self, turn: &Turn, request: &Request, batch: &mut Batch) -> usize {
        let run = turn.run_of(request);
        self.db.select(request.db.into());
        self.db.set_no_touch(run.no_touch);
        if self.db.effects.touched.is_on {
            self.local.is_caching = turn.caching.binary_search(&request.command).is_ok();
        }
        let start = batch.out.bytes.len();
        batch.out.resp3 = run.resp3;
        batch.out.max_len =
            run.output_limit.map(|limit| start + limit.get().max(UNCHECKED_OUTPUT_BYTES));
        start
    }

    #[inline(always)]
    fn context<'a>(
        &'a mut self,
        turn: &'a Turn,
        request: &Request,
        out: &'a mut Reply,
        pump: &'a mut dyn FnMut(),
    ) -> Ctx<'a> {
        let attachment = match turn.extra(request) {
            Some(Extra::Attachment(attachment)) => attachment,
            _ => &Attachment::None,
        };
        let Self { server, db, local, .. } = self;
        Ctx { db, out, client: &turn.run_of(request).client, server, local, attachment, pump }
    }

    #[inline(always)]
    fn file(&mut self, turn: &Turn, index: u32, batch: &mut Batch, start: usize) {
        let run = turn.run_of(&turn.requests[index as usize]);
        if batch.out.bytes.len() > UNCHECKED_OUTPUT_BYTES {
            self.limit_output(run, &mut batch.out, start);
        }
        batch.ends.push(batch.out.bytes.len());
        #[cfg(test)]
        self.trace.ran(turn, index, self, batch, start);
        if !(self.local.outcomes.is_empty() && self.db.effects.logged.is_empty()) {
            self.file_effects(batch, run, index);
        }
    }

    /// Keeps one short pipeline from building replies far beyond its client's output limit.
    #[cold]
    fn limit_output(&self, run: &Run, out: &mut Reply, start: usize) {
        let (client, bytes) = (&run.client, out.bytes.len() - start);
        let total = || run.output_bytes.fetch_add(bytes, Relaxed) + bytes;
        if run.output_limit.is_some_and(|limit| total() >= limit.get()) && !client.is(state::CLOSED)
        {
            log::warn!("Closing client {}: its output buffer is over the limit", client.id);
            self.local.stats.output_limit_disconnections.add(1);
            self.server.kill(client);
        }
        if client.is(state::CLOSED) {
            out.bytes.truncate(start);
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
    } else if spec.has(GROWS) && !part.is_split() && memory::is_exhausted(ctx.server, settings) {
        Err(admission::OUT_OF_MEMORY)
    } else {
        Ok(())
    }
}

fn run_task(ctx: &mut Ctx, turn: &Turn, request: &Request) {
    let reply_start = ctx.out.bytes.len();
    match turn.extra(request) {
        Some(Extra::Task(task)) => {
            let task = task.lock().take();
            task.into_iter().for_each(|task| ctx.as_caller(Caller::Server, task));
        }
        Some(Extra::Units { units, first }) => {
            ctx.as_caller(Caller::Server, |ctx| units.run((request.command - first) as usize, ctx));
        }
        None if request.is_queued() => return ctx.out.simple("QUEUED"),
        Some(Extra::Attachment(_)) | None => return,
    }
    ctx.out.bytes.truncate(reply_start);
    ctx.db.set_expiry_policy(ExpiryPolicy::Delete);
    ctx.local.refresh(ctx.server, ctx.db);
    call::settle(ctx);
}

/// Does what must still be done for a request of a withdrawn run or a killed client.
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
