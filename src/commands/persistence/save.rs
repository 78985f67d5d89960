//! `SAVE`, `BGSAVE` and `BGREWRITEAOF`.

use crate::commands::prelude::*;
use crate::server::context::Caller;
use crate::storage::{HasStorage, Purpose, rewrite, save, schedule};

const IN_PROGRESS: Error = Error::new("ERR Background save already in progress");
const REWRITING: Error = Error::new(
    "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in \
     order to schedule a BGSAVE whenever possible.",
);
/// The reason is in the log.
const FAILED: Error = Error::new("ERR");
const NO_REWRITE: Error = Error::new(
    "ERR Can't execute an AOF background rewriting. Please check the server logs for more \
     information.",
);

pub fn save(ctx: &mut Ctx, _: Args) -> Result {
    if ctx.server.storage().status().running(Purpose::Save).is_some() {
        return Err(IN_PROGRESS);
    }
    save::save_now(ctx).or(Err(FAILED))?;
    ctx.out.ok();
    Ok(())
}

pub fn bgsave(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() == 1 && args.keyword("cancel") {
        return cancel(ctx);
    }
    let may_wait = args.keyword("schedule");
    args.end()?;
    let running = ctx.server.storage().status().running.as_ref().map(|running| running.purpose);
    // Half of a transaction must not be saved.
    let must_wait = ctx.local.caller != Caller::Client;
    match running {
        Some(Purpose::Save | Purpose::Replica) => return Err(IN_PROGRESS),
        Some(Purpose::Rewrite) if !may_wait && !must_wait => return Err(REWRITING),
        None if !must_wait => {
            save::start(ctx).or(Err(FAILED))?;
            ctx.out.simple("Background saving started");
        }
        _ => {
            ctx.server.storage().status().save.scheduled = true;
            schedule::soon(ctx.server);
            ctx.out.simple("Background saving scheduled");
        }
    }
    Ok(())
}

fn cancel(ctx: &mut Ctx) -> Result {
    let mut status = ctx.server.storage().status();
    if status.cancel(Purpose::Save) {
        ctx.out.simple("Background saving cancelled");
    } else if std::mem::take(&mut status.save.scheduled) {
        ctx.out.simple("Scheduled background saving cancelled");
    } else {
        return Err(Error::new("ERR Background saving is currently not in progress or scheduled"));
    }
    Ok(())
}

pub fn lastsave(ctx: &mut Ctx, _: Args) -> Result {
    let last_save_ms = ctx.server.storage().status().last_save_ms.max(ctx.server.started_ms);
    ctx.out.int((last_save_ms / 1000) as i64);
    Ok(())
}

pub fn bgrewriteaof(ctx: &mut Ctx, _: Args) -> Result {
    let mut status = ctx.server.storage().status();
    if status.running(Purpose::Rewrite).is_some() {
        return Err(Error::new("ERR Background append only file rewriting already in progress"));
    }
    // Half of a transaction must not end up in the base.
    if status.running.is_some() || ctx.local.caller != Caller::Client {
        status.rewrite.scheduled = true;
        schedule::soon(ctx.server);
        ctx.out.simple("Background append only file rewriting scheduled");
        return Ok(());
    }
    drop(status);
    if !rewrite::start(ctx) {
        return Err(NO_REWRITE);
    }
    ctx.out.simple("Background append only file rewriting started");
    Ok(())
}
