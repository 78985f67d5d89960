//! `MONITOR`.

use std::sync::Arc;

use bytes::Bytes;

use super::redact::redacted;
use crate::base::{clock, words};
use crate::commands::client::{Client, Message, state};
use crate::commands::context::Caller;
use crate::commands::prelude::*;
use crate::commands::server::{Server, gate};
use crate::commands::table::Spec;
use crate::formats::journal::Hold;

/// Each monitor, and the hold that keeps its lines in the order in which the commands ran.
pub type Monitors = Vec<(Arc<Client>, Hold)>;

/// MONITOR
pub fn monitor(ctx: &mut Ctx, _: Args) -> Result {
    if !ctx.may_block() {
        return Err(Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    // As in Redis, asking again gets no reply.
    if !ctx.client.is(state::MONITOR | state::REPLICA | state::CLOSED) {
        let server = ctx.server;
        server.admin.monitors.write().push((ctx.client.clone(), server.journal.hold_order()));
        server.set_gate(gate::MONITORED, true);
        ctx.client.set(state::MONITOR, true);
        ctx.out.ok();
    }
    Ok(())
}

/// Stops showing commands to a client, if it is a monitor. Every shard is held.
pub fn forget_monitor(server: &Server, client: &Client) {
    let mut monitors = server.admin.monitors.write();
    monitors.retain(|(monitor, _)| monitor.id != client.id);
    server.set_gate(gate::MONITORED, !monitors.is_empty());
    client.set(state::MONITOR, false);
}

#[cold]
pub fn show_to_monitors(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>) {
    let server = ctx.server;
    let is_loading = ctx.client.is(state::INTERNAL) && server.gates() & gate::LOADING != 0;
    if spec.has(ADMIN) || is_loading {
        return;
    }
    let line = line(ctx, spec, argv);
    for (monitor, _) in server.admin.monitors.read().iter() {
        ctx.deliver(monitor, Message::Push(line.clone()));
    }
}

fn line(ctx: &Ctx, spec: &Spec, argv: Argv<'_>) -> Bytes {
    let (now_us, endpoint) = (clock::unix_us(), &ctx.client.endpoint);
    let (scheme, source) = match ctx.local.caller {
        Caller::Script => ("", "lua"),
        _ if endpoint.is_unix => ("unix:", endpoint.address.trim_end_matches(":0")),
        _ if endpoint.address.is_empty() => ("", "?:0"),
        _ => ("", &*endpoint.address),
    };
    let (seconds, us, db) = (now_us / 1_000_000, now_us % 1_000_000, ctx.db.db());
    let mut line = format!("+{seconds}.{us:06} [{db} {scheme}{source}]").into_bytes();
    for argument in redacted(spec, argv) {
        line.push(b' ');
        words::quote(argument, &mut line);
    }
    line.extend_from_slice(b"\r\n");
    line.into()
}
