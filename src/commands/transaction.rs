//! `MULTI`, `EXEC` and `WATCH`.
//!
//! A connection's own loop queues commands and remembers watched keys. `EXEC` is then one request
//! that carries them all, and that holds the shards of all their keys.

use std::sync::Arc;

use super::admission::{self, PERMISSIVE};
use super::call;
use super::context::Caller;
use super::prelude::*;
use super::spec::Flags;
use super::table::Spec;
use crate::keyspace::WatchFlag;

const ANY_TIME: Flags = NO_SCRIPT | LOADING | STALE | FAST | ALLOW_BUSY;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("multi", 1, ANY_TIME | NO_MULTI, Keys::None, acknowledge, "Starts a transaction."),
    command("exec", 1, NO_SCRIPT | LOADING | STALE | SKIP_SLOWLOG, Keys::None, exec, "Runs the queued commands as one."),
    command("discard", 1, ANY_TIME, Keys::None, discard, "Drops the queued commands."),
    command("watch", -2, ANY_TIME | NO_MULTI, Keys::ALL, watch, "Makes the next transaction depend on keys staying unchanged."),
    command("unwatch", 1, ANY_TIME, Keys::None, acknowledge, "Forgets the watched keys."),
];

/// What a request carries besides its arguments.
#[derive(Default)]
pub enum Attachment {
    #[default]
    None,
    Watch(Arc<WatchFlag>),
    /// For `EXEC` and `DISCARD` inside a transaction.
    Transaction(Box<Transaction>),
}

#[derive(Default)]
pub struct Transaction {
    pub queue: Queue,
    pub watch: Option<Watch>,
}

#[derive(Default)]
pub struct Queue {
    /// Each command, and where its arguments end.
    commands: Vec<(&'static Spec, usize)>,
    arguments: ArgBuf,
    /// The commands' flags together, with the permissive ones inverted.
    flags: Flags,
    /// A command was refused instead of being queued.
    pub failed: bool,
}

impl Queue {
    pub fn push(&mut self, spec: &'static Spec, argv: Argv<'_>) {
        self.arguments.extend(argv.iter());
        self.commands.push((spec, self.arguments.argv().len()));
        self.flags |= spec.flags ^ PERMISSIVE;
    }

    pub fn command_count(&self) -> usize {
        self.commands.len()
    }

    pub fn size_bytes(&self) -> usize {
        self.arguments.size_bytes() + size_of_val(&self.commands[..])
    }

    /// The flags that `EXEC` has with this queue. Nothing blocks in a transaction.
    pub fn flags(&self) -> Flags {
        (self.flags ^ PERMISSIVE) & !(ALLOW_BUSY | BLOCKING | MOVES)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static Spec, Argv<'_>)> {
        let mut start = 0;
        self.commands.iter().map(move |&(spec, end)| {
            (spec, self.arguments.argv().slice(std::mem::replace(&mut start, end)..end))
        })
    }
}

/// The keys that a connection watches, each with its database.
#[derive(Default)]
pub struct Watch {
    pub flag: Arc<WatchFlag>,
    pub keys: foldhash::HashSet<(usize, Box<[u8]>)>,
}

impl Watch {
    /// Stops watching, and says whether any key changed. The keys' shards must be held.
    pub fn end(&self, ctx: &mut Ctx) -> bool {
        let selected = ctx.db.db();
        for (db, key) in &self.keys {
            ctx.db.select(*db);
            // Looking removes a key that has expired since, which is a change.
            ctx.db.find(key);
            ctx.db.unwatch(key, &self.flag);
        }
        ctx.db.select(selected);
        self.flag.is_raised()
    }
}

/// The reply to an `EXEC` that is refused with `error`.
pub fn aborted_by(error: &Error) -> Error {
    let reason = error.as_bytes().strip_prefix(b"ERR ").unwrap_or(error.as_bytes());
    Error::quoting("EXECABORT Transaction discarded because of: ", reason, "")
}

/// MULTI, UNWATCH
fn acknowledge(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.ok();
    Ok(())
}

/// DISCARD
fn discard(ctx: &mut Ctx, args: Args) -> Result {
    match ctx.attachment {
        Attachment::Transaction(_) => acknowledge(ctx, args),
        _ => Err(Error::new("ERR DISCARD without MULTI")),
    }
}

/// WATCH key [key ...]
fn watch(ctx: &mut Ctx, mut args: Args) -> Result {
    if let Attachment::Watch(flag) = ctx.attachment {
        args.rest().iter().for_each(|key| ctx.db.watch(key, flag));
    }
    acknowledge(ctx, args)
}

/// EXEC
fn exec(ctx: &mut Ctx, _: Args) -> Result {
    let Attachment::Transaction(transaction) = ctx.attachment else {
        return Err(Error::new("ERR EXEC without MULTI"));
    };
    let changed = transaction.watch.as_ref().is_some_and(|watch| watch.end(ctx));
    if transaction.queue.failed {
        return Err(Error::new("EXECABORT Transaction discarded because of previous errors."));
    }
    if changed {
        ctx.out.null_array();
        return Ok(());
    }
    ctx.out.array(transaction.queue.command_count());
    ctx.as_caller(Caller::Transaction, |ctx| {
        for (spec, argv) in transaction.queue.iter() {
            match admission::check_again(ctx, spec, argv) {
                Ok(()) => _ = call::call(ctx, spec, argv),
                Err(error) => call::reject(ctx, Some(spec), &error),
            }
        }
    });
    Ok(())
}
