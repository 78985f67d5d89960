//! A connection's side of `MULTI` and `WATCH`: what it has queued, and what it watches.

use std::sync::atomic::Ordering::Relaxed;

use crate::resp::Argv;
use crate::server::client::{Client, state};
use crate::server::spec::Flags;
use crate::server::spec::flag::NO_MULTI;
use crate::server::table::{Control, Spec};
use crate::server::transaction::{Attachment, Transaction, Watch};
use crate::server::{Error, Result};

/// The transaction that the connection's next `EXEC` would run.
#[derive(Default)]
pub struct Pending {
    /// `MULTI` has been given.
    is_open: bool,
    transaction: Transaction,
}

impl Pending {
    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn watches(&self) -> bool {
        self.transaction.watch.is_some()
    }

    pub fn size_bytes(&self) -> usize {
        self.transaction.queue.size_bytes()
    }

    /// The transaction, if this is the command that runs it.
    pub fn about_to_run(&self, spec: &Spec) -> Option<&Transaction> {
        (self.is_open && spec.control == Control::Exec).then_some(&self.transaction)
    }

    /// `EXEC` has the flags of its commands.
    pub fn flags_of(&self, spec: &Spec) -> Flags {
        self.about_to_run(spec).map_or(spec.flags, |transaction| transaction.queue.flags())
    }

    pub fn check(&self, spec: &Spec) -> Result {
        if self.is_open && spec.has(NO_MULTI) {
            return Err(Error::new("ERR Command not allowed inside a transaction"));
        }
        Ok(())
    }

    /// Whether the command is to be queued, and not run now.
    pub fn queues(&self, spec: &Spec) -> bool {
        self.is_open && !spec.control.acts_in_transaction()
    }

    pub fn push(&mut self, spec: &'static Spec, argv: Argv<'_>) {
        self.transaction.queue.push(spec, argv);
    }

    /// A command was refused.
    pub fn doom(&mut self) {
        if self.is_open {
            self.transaction.queue.fail();
        }
    }

    /// For a command that a cluster may yet refuse, before it is pushed.
    pub fn next_place(&mut self) -> Attachment {
        Attachment::Queued(self.transaction.queue.next_place())
    }

    pub fn end(&mut self, client: &Client) -> Transaction {
        client.set(state::MULTI, false);
        std::mem::take(self).transaction
    }

    /// Does the connection's part of a command that is not queued. Returns what its request must
    /// carry, and the keys that are no longer watched.
    pub fn apply(
        &mut self,
        client: &Client,
        spec: &Spec,
        argv: Argv,
    ) -> (Attachment, Option<Watch>) {
        match spec.control {
            Control::Multi | Control::Watch if self.is_open => (Attachment::Misplaced, None),
            Control::Multi => {
                self.is_open = true;
                client.set(state::MULTI, true);
                (Attachment::None, None)
            }
            Control::Watch => {
                let watch = self.transaction.watch.get_or_insert_default();
                watch.keys.extend(argv.iter().skip(1).map(|key| (client.db(), key.into())));
                (Attachment::Watch(watch.flag.clone()), None)
            }
            Control::Unwatch => (Attachment::None, self.transaction.watch.take()),
            Control::Discard if self.is_open => {
                (Attachment::Transaction(Box::default()), self.end(client).watch)
            }
            Control::Exec if self.is_open => {
                (Attachment::Transaction(Box::new(self.end(client))), None)
            }
            _ => (Attachment::None, None),
        }
    }

    /// For `CLIENT LIST`.
    #[inline]
    pub fn publish(&self, client: &Client) {
        let Transaction { queue, watch } = &self.transaction;
        client.activity.queued_commands.store(queue.command_count(), Relaxed);
        client.activity.queued_bytes.store(queue.size_bytes(), Relaxed);
        let watched_keys = watch.as_ref().map_or(0, |watch| watch.keys.len());
        client.activity.watched_keys.store(watched_keys, Relaxed);
    }
}
