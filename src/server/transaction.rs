//! The commands queued after `MULTI`, and the keys that a connection watches.
//!
//! A connection's own loop queues commands and remembers watched keys. `EXEC` is then one request
//! that carries them all, and that holds the shards of all their keys.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::admission::PERMISSIVE;
use super::prelude::*;
use super::spec::Flags;
use super::table::Spec;
use crate::keyspace::WatchFlag;

/// A queue starts with this much room, which spares most transactions all growing.
const USUAL_ARGUMENTS: usize = 16;
const USUAL_BYTES: usize = 256;

/// What a request carries besides its arguments.
#[derive(Default)]
pub enum Attachment {
    #[default]
    None,
    Watch(Arc<WatchFlag>),
    /// For `MULTI` and `WATCH` inside a transaction. They fail, but the transaction goes on.
    Misplaced,
    /// For `EXEC` and `DISCARD` inside a transaction.
    Transaction(Box<Transaction>),
    /// In a cluster, for a command that has been queued. It is refused after all if it is redirected.
    Queued(QueuePlace),
    /// In a cluster, for a command that was not admitted. A redirection comes before this error.
    Refused(Error),
}

/// Lets a shard fail a transaction that is still being queued.
pub struct QueuePlace {
    first_refused: Arc<AtomicUsize>,
    position: usize,
}

impl QueuePlace {
    /// `EXEC` sees this, as it comes later on the same keys.
    pub fn refuse(&self) {
        self.first_refused.fetch_min(self.position, Relaxed);
    }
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
    /// How many commands came before the first that was refused, by the loop and by a shard.
    failed_at: Option<usize>,
    first_refused: Option<Arc<AtomicUsize>>,
}

impl Queue {
    pub fn push(&mut self, spec: &'static Spec, argv: Argv<'_>) {
        if self.commands.is_empty() {
            self.arguments.reserve(USUAL_ARGUMENTS, USUAL_BYTES);
        }
        self.arguments.extend(argv.iter());
        self.commands.push((spec, self.arguments.argv().len()));
        self.flags |= spec.flags ^ PERMISSIVE;
    }

    /// A command was refused instead of being queued.
    pub fn fail(&mut self) {
        self.failed_at.get_or_insert(self.commands.len());
    }

    /// That of the next command.
    pub fn next_place(&mut self) -> QueuePlace {
        let shared = self.first_refused.get_or_insert_with(|| Arc::new(usize::MAX.into()));
        QueuePlace { first_refused: shared.clone(), position: self.commands.len() }
    }

    fn first_failure(&self) -> usize {
        let by_shard = self.first_refused.as_ref().map_or(usize::MAX, |at| at.load(Relaxed));
        by_shard.min(self.failed_at.unwrap_or(usize::MAX))
    }

    pub fn has_failed(&self) -> bool {
        self.first_failure() != usize::MAX
    }

    /// The commands before the first that was refused.
    pub fn accepted(&self) -> impl Iterator<Item = (&'static Spec, Argv<'_>)> {
        self.iter().take(self.first_failure())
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
