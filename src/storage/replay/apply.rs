//! Running one batch, as the engine hands out its units.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::batch::{Batch, Command};
use super::{Fault, Medium, Shared, failure_count};
use crate::base::os::mpsc;
use crate::keyspace::ExpiryPolicy;
use crate::server::prelude::*;
use crate::server::table::Spec;
use crate::server::{Units, call};

/// Further failures in a batch are only counted.
const MAX_LOGGED_FAILURES: usize = 8;

pub(super) struct Job {
    pub batch: Arc<Batch>,
    pub shared: Arc<Shared>,
    pub number: u64,
    /// A failure ends the replay. Nothing after it may have run, so the units run one by one.
    pub is_strict: bool,
    pub is_admitted: OnceLock<bool>,
    pub failures: AtomicUsize,
    pub fault: OnceLock<Fault>,
    pub done: mpsc::Sender<()>,
}

impl Job {
    /// Whether the engine is shown a single unit without commands, which gets every shard.
    fn is_serial(&self) -> bool {
        self.is_strict || self.batch.unit_count() == 0
    }

    fn run_as_source(&self, ctx: &mut Ctx, unit: usize) {
        if !self.is_serial() {
            return self.run_unit(ctx, unit);
        }
        for unit in 0..self.batch.unit_count() {
            self.run_unit(ctx, unit);
            if self.fault.get().is_some() {
                return self.shared.fail(ctx);
            }
        }
    }

    fn run_unit(&self, ctx: &mut Ctx, unit: usize) {
        let policy = ctx.db.expiry_policy();
        // The source says when a key has expired. Its commands must find what they found there.
        ctx.db.set_expiry_policy(ExpiryPolicy::Ignore);
        // Nothing can be undone, so the rest of a transaction still runs after a failure.
        for command in self.batch.unit(unit) {
            ctx.db.select(command.start.db);
            let reply_start = ctx.out.bytes.len();
            if !self.run_command(ctx, command) {
                let error = ctx.out.bytes[reply_start + 1..].trim_ascii_end();
                self.report(
                    ctx,
                    Fault::of_command(command.start.offset, command.argv.at(0), error),
                );
            }
            ctx.out.bytes.truncate(reply_start);
        }
        ctx.db.set_expiry_policy(policy);
        call::settle(ctx);
    }

    /// Says whether it succeeded. If not, its reply is the error.
    fn run_command(&self, ctx: &mut Ctx, Command { spec, argv, .. }: Command) -> bool {
        if let Err(error) = check(spec, argv) {
            call::reject(ctx, Some(spec), &error);
            return false;
        }
        match self.shared.medium {
            Medium::Log => call::run(ctx, spec, argv),
            Medium::Stream => call::call(ctx, spec, argv),
        }
    }

    #[cold]
    fn report(&self, ctx: &Ctx, fault: Fault) {
        failure_count(ctx.server).fetch_add(1, Relaxed);
        if self.is_strict {
            self.fault.get_or_init(|| fault);
        } else if self.failures.fetch_add(1, Relaxed) < MAX_LOGGED_FAILURES {
            log::warn!("Passing over a command of {} {fault}", self.shared.source);
        }
    }
}

/// Whether a primary could have sent this.
fn check(spec: &Spec, argv: Argv) -> Result {
    spec.check_arity(argv)?;
    // Old servers sent scripts as they were given, and `SCRIPT LOAD` with them.
    let is_change = spec.has(WRITE | MAY_WRITE) && spec.name != "migrate";
    let is_of_slots = matches!(spec.name, "cluster|setslot" | "cluster|syncslots");
    if is_change || is_of_slots || matches!(spec.name, "script|load" | "script|flush") {
        return Ok(());
    }
    Err(Error::new("ERR this command does not belong in a log"))
}

impl Units for Job {
    fn len(&self) -> usize {
        if self.is_serial() { 1 } else { self.batch.unit_count() }
    }

    fn commands(&self, unit: usize, visit: &mut dyn FnMut(usize, &'static Spec, Argv)) {
        if !self.is_serial() {
            for Command { spec, argv, start } in self.batch.unit(unit) {
                // Keys can be looked for only among the right number of arguments.
                if spec.accepts(argv.len()) {
                    visit(start.db, spec, argv);
                }
            }
        }
    }

    fn run(&self, unit: usize, ctx: &mut Ctx) {
        if !self.is_admitted.get_or_init(|| self.shared.admit(self.number, &self.batch)) {
            return;
        }
        let mut reply = std::mem::take(ctx.out);
        self.run_as_source(&mut ctx.for_client(&self.shared.client, &mut reply), unit);
        *ctx.out = reply;
    }

    fn committed(&self) {
        if self.is_admitted.get() == Some(&true) && self.fault.get().is_none() {
            let Shared { source, client, .. } = &*self.shared;
            source.commit(&self.batch);
            client.select(self.batch.end.db);
            if let Some(last) = self.batch.entries.last() {
                client.activity.last_command.store(last.spec.id + 1, Relaxed);
            }
        }
        // Nobody listens once the server is stopping.
        let _ = self.done.send(());
    }
}
