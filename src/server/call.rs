//! Running one command: its handler, then everything that follows from it.

use super::args::Args;
use super::context::{Caller, Ctx};
use super::error::Error;
use super::spec::flag::{ALL_SHARDS, SCRIPT, SKIP_MONITOR, WRITE};
use super::table::Spec;
use super::{blocking, monitor, publish, tracking, watch};
use crate::base::clock;
use crate::keyspace::ExpiryPolicy;
use crate::resp::Argv;

/// Runs a command that has been admitted, and says whether it succeeded. Either way its reply is
/// written, unless it blocks.
#[inline]
pub fn call(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>) -> bool {
    call_part(ctx, spec, argv, true)
}

/// Like [`call`], for a part of a split command. Only the first counts as a call.
#[inline(always)]
pub fn call_part(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>, is_first: bool) -> bool {
    let start_ticks =
        if ctx.local.caller == Caller::Script { clock::ticks() } else { ctx.local.last_ticks };
    let reply_start = ctx.out.bytes.len();
    let succeeded = run(ctx, spec, argv);
    ctx.local.last_ticks = clock::ticks();
    let ticks = ctx.local.last_ticks.saturating_sub(start_ticks);
    let (stats, least) = (&ctx.local.stats.commands[spec.id], ctx.local.thresholds);
    stats.ticks.add(ticks);
    if is_first {
        stats.calls.add(1);
        stats.durations.add(ticks);
    }
    let reply_bytes =
        ctx.out.bytes.len().saturating_sub(reply_start) + ctx.local.shared_reply_bytes();
    let is_large = reply_bytes.max(argv.most_encoded_bytes()) >= least.bytes;
    if ticks >= least.ticks || is_large || ctx.local.is_surveying {
        watch::observe(ctx, spec, argv, ticks, reply_bytes);
    }
    if ctx.local.monitored && !spec.has(SKIP_MONITOR) {
        monitor::show_to_monitors(ctx, spec, argv);
    }
    succeeded
}

/// Like [`call`], for what is not a call of its own, such as a blocked command's next try.
#[inline(always)]
pub fn run(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>) -> bool {
    let (reply_start, db, changes) = (ctx.out.bytes.len(), ctx.db.db(), ctx.db.effects.changes);
    ctx.local.reply_start = reply_start;
    ctx.db.effects.rewritten = false;
    if ctx.db.effects.logging && ctx.server.names.has_renamed() {
        let name = spec.name.split('|').next().unwrap_or_default();
        let is_alias = !argv.at(0).eq_ignore_ascii_case(name.as_bytes());
        ctx.db.effects.alias = is_alias.then(|| (name, argv.at(0).into()));
    }
    let result = (spec.handler)(ctx, Args::new(argv, spec.words));
    let effects = &mut ctx.db.effects;
    if effects.logging && effects.changes != changes && !effects.rewritten && spec.has(WRITE) {
        effects.log_verbatim(db, argv);
    }
    if !effects.notifications.is_empty() {
        publish::announce(ctx);
    }
    if ctx.db.expiry_policy() == ExpiryPolicy::Hide
        && ctx.db.effects.changes != changes
        && spec.has(WRITE)
    {
        super::local_expiry::note_write(ctx, spec, argv);
    }
    if ctx.db.effects.touched.is_on {
        tracking::after_command(ctx, spec, argv);
    }
    if spec.flags & (ALL_SHARDS | SCRIPT) == ALL_SHARDS {
        ctx.local.refresh(ctx.server, ctx.db);
    }
    if let Err(error) = &result {
        ctx.out.bytes.truncate(reply_start);
        ctx.local.stats.commands[spec.id].failed.add(1);
        reply_error(ctx, error);
    }
    result.is_ok()
}

/// Answers a request that was not admitted.
pub fn reject(ctx: &mut Ctx, spec: Option<&Spec>, error: &Error) {
    if let Some(spec) = spec {
        ctx.local.stats.commands[spec.id].rejected.add(1);
    }
    reply_error(ctx, error);
}

#[cold]
pub fn reply_error(ctx: &mut Ctx, error: &Error) {
    ctx.local.stats.count_error(error.as_bytes());
    ctx.out.error(error.as_bytes());
}

/// Ends a command, transaction, script or task: its waiters see only its final state.
#[inline]
pub fn settle(ctx: &mut Ctx) {
    if !ctx.db.effects.notifications.is_empty() {
        publish::announce(ctx);
    }
    if !ctx.db.effects.ready.is_empty() {
        blocking::serve_ready(ctx);
    }
    if ctx.db.effects.touched.is_on {
        tracking::settle(ctx);
    }
}
