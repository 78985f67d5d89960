//! `MONITOR`.

use crate::commands::prelude::*;
use crate::server::client::state;
use crate::server::gate;

pub fn monitor(ctx: &mut Ctx, _: Args) -> Result {
    if !ctx.may_block() {
        return Err(Error::new("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    // As in Redis, asking again gets no reply.
    if !ctx.client.is(state::MONITOR | state::REPLICA | state::CLOSED) {
        let server = ctx.server;
        server.monitors.write().push((ctx.client.clone(), server.journal.hold_order()));
        server.set_gate(gate::MONITORED, true);
        ctx.client.set(state::MONITOR, true);
        ctx.out.ok();
    }
    Ok(())
}
