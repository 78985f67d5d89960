//! Acting on other connections. Every shard is held.

use super::filter::Filter;
use crate::commands::prelude::*;
use crate::replication;
use crate::server::disconnect::disconnect;
use crate::server::{blocking, gate};

pub fn kill(ctx: &mut Ctx, mut args: Args) -> Result {
    let by_address = args.len() == 1;
    let filter = if by_address {
        Filter::by_address(ctx, args.next()?)?
    } else {
        Filter::parse(ctx, args, true)?
    };
    let victims = filter.select(ctx);
    victims.iter().for_each(|client| disconnect(ctx, client));
    match victims.len() {
        0 if by_address => return Err(Error::new("ERR No such client")),
        _ if by_address => ctx.out.ok(),
        count => ctx.out.count(count),
    }
    Ok(())
}

pub fn unblock(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() > 2 {
        return Err(misused(args));
    }
    let id = args.next()?;
    let with_error = !args.is_empty()
        && (args.choice(&[("timeout", false), ("error", true)]))
            .map_err(|_| Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"))?;
    let id = to_i64(id)? as u64;
    let client = ctx.server.clients.lock().get(&id).cloned();
    // A wait for no key has a reply of its own, which only its command can write.
    let waiter = client.and_then(|client| client.waiter());
    let error = Error::new("UNBLOCKED client unblocked via CLIENT UNBLOCK");
    let ended = waiter.is_some_and(|waiter| match with_error {
        true => blocking::fail(ctx, &waiter, &error),
        false if matches!(waiter.spec.keys, Keys::None) => {
            replication::service(ctx).is_ok_and(|service| service.hasten_wait(&waiter))
        }
        false => blocking::finish(ctx, &waiter, Reply::null_array),
    });
    ctx.out.flag(ended);
    Ok(())
}

/// It never shortens or loosens a pause that is on.
pub fn pause(ctx: &mut Ctx, mut args: Args) -> Result {
    let duration = args.next()?;
    let modes = [("write", gate::PAUSE_WRITES), ("all", gate::PAUSE_ALL)];
    let mode = if args.is_empty() { Ok(gate::PAUSE_ALL) } else { args.choice(&modes) };
    args.end()?;
    let mode = mode.map_err(|_| Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
    let duration_us = Timeout::parse_ms(duration, ctx.db.now_ms())?.ms.saturating_mul(1000);
    ctx.server.pause(mode, duration_us);
    ctx.out.ok();
    Ok(())
}

pub fn unpause(ctx: &mut Ctx, _: Args) -> Result {
    ctx.server.unpause();
    ctx.out.ok();
    Ok(())
}
