//! Running a batch of the primary's commands. Every shard is held, so no reader sees a part of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::LinkError;
use super::stream::Batch;
use crate::keyspace::ExpiryPolicy;
use crate::replication::{self, Replication};
use crate::resp::{Argv, Reply};
use crate::server::args::to_i64;
use crate::server::client::Client;
use crate::server::context::Ctx;
use crate::server::spec::flag::SCRIPT;
use crate::server::table::Spec;
use crate::server::{call, gate};

pub fn apply(
    replication: &Arc<Replication>,
    ctx: &mut Ctx,
    primary: &Arc<Client>,
    mut batch: Batch,
) -> Result<(), LinkError> {
    let mut reply = Reply::default();
    let ctx = &mut ctx.for_client(primary, &mut reply);
    ctx.db.select(replication.role.lock().stream_db);
    ctx.local.restart_clock();
    let mut applied_bytes = 0;
    let outcome = batch.units().try_for_each(|(end, unit)| {
        // The primary says when a key has expired. Its commands must find what they found there.
        ctx.db.set_expiry_policy(ExpiryPolicy::Ignore);
        // Nothing can be undone, so the rest of a transaction still runs after a failure.
        let outcome = unit.map(|(spec, argv)| run(ctx, spec, argv)).fold(Ok(()), Result::and);
        ctx.db.set_expiry_policy(ExpiryPolicy::Hide);
        call::settle(ctx);
        outcome.map(|()| applied_bytes = end)
    });
    replication.role.lock().stream_db = ctx.db.db();
    primary.select(ctx.db.db());
    let outcome = outcome.and(batch.fault.take().map_or(Ok(()), Err));
    let has_failed = outcome.is_err();
    if has_failed {
        ctx.server.set_gate(gate::PRIMARY_DOWN, true);
        replication::state(&ctx.server).stats.apply_errors.fetch_add(1, Relaxed);
    }
    replication.at_commit(ctx, move |this| {
        let mut feed = this.feed.lock();
        feed.append(&batch.bytes[..applied_bytes]);
        if has_failed {
            feed.history.disown();
            feed.drop_replicas();
        }
    });
    outcome
}

/// A primary sends only commands that succeeded, except for scripts, which may fail half-way.
fn run(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>) -> Result<(), LinkError> {
    let failed = |reason: &[u8]| LinkError::unapplied(argv.at(0), reason);
    if spec.name == "select" {
        let db = to_i64(argv.at(1)).and_then(|number| ctx.database(number));
        return db.map(|db| ctx.db.select(db)).map_err(|error| failed(error.as_bytes()));
    }
    ctx.out.bytes.clear();
    ctx.client.activity.last_command.store(spec.id + 1, Relaxed);
    let succeeded = call::call(ctx, spec, argv);
    if succeeded || spec.has(SCRIPT) && !ctx.out.bytes.starts_with(b"-NOSCRIPT") {
        return Ok(());
    }
    Err(failed(ctx.out.bytes[1..].trim_ascii_end()))
}
