//! Showing commands to the clients in `MONITOR`.

use std::sync::Arc;

use bytes::Bytes;

use super::client::{Client, Message, state};
use super::context::Caller;
use super::prelude::*;
use super::redact::redacted;
use super::table::Spec;
use super::{Server, gate};
use crate::base::{clock, words};
use crate::formats::journal::Hold;

/// Each monitor, and the hold that keeps its lines in the order in which the commands ran.
pub type Monitors = Vec<(Arc<Client>, Hold)>;

/// Stops showing commands to a client, if it is a monitor. Every shard is held.
pub fn forget_monitor(server: &Server, client: &Client) {
    let mut monitors = server.monitors.write();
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
    for (monitor, _) in server.monitors.read().iter() {
        if !monitor.is(state::CLOSE_AFTER_REPLY) {
            ctx.deliver(monitor, Message::Push(line.clone()));
        }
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
