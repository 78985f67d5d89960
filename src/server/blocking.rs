//! Commands that wait.
//!
//! A handler that finds nothing to take calls [`Ctx::block`]. When one of its keys changes, the
//! same handler runs again, right after the command that changed the key. The engine sees to it
//! that the shards of all the waiter's keys are held then.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::args::Args;
use super::client::{Client, Message, Wake, state};
use super::context::{Caller, Ctx, Outcome};
use super::error::Error;
use super::spec::KeyPositions;
use super::table::Spec;
use super::timing::Timeout;
use super::{admission, call, slots};
use crate::keyspace::{Kind, ShardSet, Ticket, Waiting, slot_of};
use crate::resp::{ArgBuf, Argv, Reply};

/// What a command waits for.
pub struct Wait<'a> {
    keys: Argv<'a>,
    kind: Kind,
    timeout: Timeout,
    minds_removal: bool,
    retry_as: Option<ArgBuf>,
}

impl<'a> Wait<'a> {
    /// A change to one of `keys` that leaves it holding `kind`. On timeout the reply is a null array.
    pub fn new(keys: Argv<'a>, kind: Kind, timeout: Timeout) -> Self {
        Self { keys, kind, timeout, minds_removal: false, retry_as: None }
    }

    /// Also runs the command again when a key is deleted or changes type.
    pub fn or_removal(self) -> Self {
        Self { minds_removal: true, ..self }
    }

    /// Runs this request, name included and with the same keys, in place of the original one.
    pub fn retry_as(self, request: ArgBuf) -> Self {
        Self { retry_as: Some(request), ..self }
    }
}

pub struct Waiter {
    pub client: Arc<Client>,
    pub spec: &'static Spec,
    pub timeout: Timeout,
    /// The shards of all the command's keys.
    pub shards: ShardSet,
    request: ArgBuf,
    keys: ArgBuf,
    tickets: OnceLock<Vec<Ticket>>,
    db: usize,
    resp3: bool,
    is_asking: bool,
}

impl Waiter {
    pub(super) fn first_key(&self) -> Option<&[u8]> {
        self.keys.argv().get(0)
    }
}

/// What the running command has to do with waiting.
#[derive(Default)]
pub(super) struct Blocking {
    /// It is a waiter's next try.
    retrying: bool,
    still_blocked: bool,
    undo: Option<ArgBuf>,
}

impl Ctx<'_> {
    /// False inside a transaction or script, where a command replies at once.
    pub fn may_block(&self) -> bool {
        self.local.caller == Caller::Client
    }

    /// Leaves the command, which has written no reply, waiting. Check [`Ctx::may_block`] first.
    pub fn block(&mut self, args: Args<'_>, wait: Wait<'_>) {
        if self.local.blocking.retrying {
            self.local.blocking.still_blocked = true;
            return;
        }
        let spec = self.server.names.resolve(args.argv()).expect("the command is running");
        let mut keys = KeyPositions::default();
        spec.find_keys(args.argv(), &mut keys);
        let shard = |at: &usize| ShardSet::one(self.server.layout.shard_of(args.argv().at(*at)));
        let mut distinct: Vec<_> = wait.keys.iter().collect();
        distinct.sort_unstable();
        distinct.dedup();
        let waiter = Arc::new(Waiter {
            client: self.client.clone(),
            spec,
            timeout: wait.timeout,
            shards: keys.positions.iter().map(shard).fold(ShardSet::NONE, |all, one| all | one),
            request: wait.retry_as.unwrap_or_else(|| args.argv().iter().collect()),
            keys: distinct.into_iter().collect(),
            tickets: OnceLock::new(),
            db: self.db.db(),
            resp3: self.out.resp3,
            is_asking: self.local.slots.is_asking,
        });
        let waiting =
            Waiting { waiter: waiter.clone(), kind: wait.kind, minds_removal: wait.minds_removal };
        let tickets = waiter.keys.argv().iter().map(|key| self.db.enqueue(key, waiting.clone()));
        waiter.tickets.get_or_init(|| tickets.collect());
        *self.client.waiter.lock() = Some(waiter.clone());
        self.server.blocked_clients.fetch_add(1, Relaxed);
        self.local.outcomes.push(Outcome::Blocked(waiter));
        slots::note_wait(self);
    }

    /// Leaves a `BLOCKING` command waiting for no key, until [`finish`] gives it its reply. Check
    /// [`Ctx::may_block`] first.
    pub fn suspend(&mut self, args: Args<'_>) -> Arc<Waiter> {
        self.block(args, Wait::new(Argv::default(), Kind::String, Timeout::default()));
        self.client.waiter().expect("the client has just blocked")
    }

    /// Whether the command is being run again for a waiter.
    pub fn is_retry(&self) -> bool {
        self.local.blocking.retrying
    }

    /// Names the command that would put back what this one has taken, should its client turn out
    /// to have gone. Only a waiter needs one, so `undo` is seldom called.
    #[inline]
    pub fn if_undelivered(&mut self, undo: impl FnOnce() -> ArgBuf) {
        if self.is_retry() {
            self.local.blocking.undo = Some(undo());
        }
    }
}

/// Serves waiters, first come first served on each key, until none can proceed.
pub fn serve_ready(ctx: &mut Ctx) {
    let selected = ctx.db.db();
    while let Some((db, key)) = ctx.db.effects.ready.pop_front() {
        ctx.db.select(db);
        let mut after = 0;
        while let Some((ticket, waiting)) = ctx.db.next_waiter(&key, after) {
            after = ticket;
            let waiter = waiting.waiter.downcast::<Waiter>().expect("only waiters are enqueued");
            if waiter.client.is_gone() {
                continue;
            }
            if !ctx.db.reaches(waiter.shards) {
                serve_later(ctx, db, key);
                break;
            }
            retry(ctx, &waiter);
        }
    }
    ctx.db.select(selected);
}

/// Active expiry holds one shard only, and may remove a stream that a waiter reads with others.
fn serve_later(ctx: &mut Ctx, db: usize, key: Box<[u8]>) {
    let task = move |ctx: &mut Ctx| ctx.db.effects.ready.push_back((db, key));
    ctx.server.engine.submit(ctx.server.all_shards(), Box::new(task));
}

fn retry(ctx: &mut Ctx, waiter: &Arc<Waiter>) {
    let (mut reply, request) = (Reply::new(waiter.resp3), waiter.request.argv());
    let earlier_outcomes = ctx.local.outcomes.len();
    ctx.local.blocking.retrying = true;
    ctx.for_client(&waiter.client, &mut reply).as_caller(Caller::Client, |ctx| {
        let is_here = slots::check_again(ctx, waiter.spec, request, waiter.is_asking);
        match is_here.and_then(|()| admission::check_again(ctx, waiter.spec, request)) {
            Ok(()) => _ = call::run(ctx, waiter.spec, request),
            Err(error) => call::reject(ctx, Some(waiter.spec), &error),
        }
    });
    let tried = std::mem::take(&mut ctx.local.blocking);
    if !tried.still_blocked && end_wait(ctx, waiter, reply, tried.undo) {
        // As for any command, the reply comes before the messages that it caused.
        ctx.local.outcomes[earlier_outcomes..].rotate_right(1);
    }
}

/// Ends a wait with what `reply` writes, and says whether it was still going on. The waiter's
/// shards must be held.
pub fn finish(ctx: &mut Ctx, waiter: &Arc<Waiter>, reply: impl FnOnce(&mut Reply)) -> bool {
    let mut out = Reply::new(waiter.resp3);
    reply(&mut out);
    end_wait(ctx, waiter, out, None)
}

/// Ends a wait with an error. See [`finish`].
pub fn fail(ctx: &mut Ctx, waiter: &Arc<Waiter>, error: &Error) -> bool {
    let failed = finish(ctx, waiter, |out| out.error(error.as_bytes()));
    if failed {
        ctx.local.stats.count_error(error.as_bytes());
        ctx.local.stats.commands[waiter.spec.id].failed.add(1);
    }
    failed
}

fn end_wait(ctx: &mut Ctx, waiter: &Arc<Waiter>, reply: Reply, undo: Option<ArgBuf>) -> bool {
    if waiter.client.waiter.lock().take_if(|current| Arc::ptr_eq(current, waiter)).is_none() {
        return false;
    }
    let selected = ctx.db.db();
    ctx.db.select(waiter.db);
    for (key, &ticket) in waiter.keys.argv().iter().zip(waiter.tickets.get().into_iter().flatten())
    {
        ctx.db.dequeue(key, ticket);
    }
    ctx.db.select(selected);
    ctx.server.blocked_clients.fetch_sub(1, Relaxed);
    let undo = undo.map(|request| (waiter.db, request));
    ctx.deliver(&waiter.client, Message::Wake(Wake { reply: reply.bytes, undo }));
    true
}

/// Runs the command that puts back an element whose client has gone. Every shard must be held.
pub fn put_back(ctx: &mut Ctx, db: usize, request: ArgBuf) {
    debug_assert!(ctx.client.is(state::INTERNAL));
    if ctx.server.is_paused() {
        return ctx.server.after_pause(Box::new(move |ctx| put_back(ctx, db, request)));
    }
    let Ok(spec) = super::table::ORIGINAL_NAMES.resolve(request.argv()) else { return };
    // A key made here while its slot moves could clash with one that the new owner has made.
    let slots = &ctx.local.slots;
    let is_home = !slots.is_in_cluster() || slots.serves(slot_of(request.argv().at(1)));
    if ctx.db.settings().replicaof.is_none() && is_home {
        ctx.db.select(db);
        call::run(ctx, spec, request.argv());
    }
}
