//! `MULTI`, `EXEC` and `WATCH`.

pub mod rows;

use super::prelude::*;
use crate::server::context::Caller;
use crate::server::transaction::Attachment;
use crate::server::{admission, call};

fn acknowledge(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.ok();
    Ok(())
}

fn multi(ctx: &mut Ctx, args: Args) -> Result {
    match ctx.attachment {
        Attachment::Misplaced => Err(Error::new("ERR MULTI calls can not be nested")),
        _ => acknowledge(ctx, args),
    }
}

fn discard(ctx: &mut Ctx, args: Args) -> Result {
    match ctx.attachment {
        Attachment::Transaction(_) => acknowledge(ctx, args),
        _ => Err(Error::new("ERR DISCARD without MULTI")),
    }
}

fn watch(ctx: &mut Ctx, mut args: Args) -> Result {
    match ctx.attachment {
        Attachment::Misplaced | Attachment::Queued(_) => {
            return Err(Error::new("ERR WATCH inside MULTI is not allowed"));
        }
        Attachment::Watch(flag) => args.rest().iter().for_each(|key| ctx.db.watch(key, flag)),
        _ => {}
    }
    acknowledge(ctx, args)
}

fn exec(ctx: &mut Ctx, _: Args) -> Result {
    let Attachment::Transaction(transaction) = ctx.attachment else {
        return Err(Error::new("ERR EXEC without MULTI"));
    };
    let changed = transaction.watch.as_ref().is_some_and(|watch| watch.end(ctx));
    if transaction.queue.has_failed() {
        return Err(Error::new("EXECABORT Transaction discarded because of previous errors."));
    }
    if changed {
        ctx.out.null_array();
        return Ok(());
    }
    ctx.out.array(transaction.queue.command_count());
    ctx.as_caller(Caller::Transaction, |ctx| {
        for (spec, argv) in transaction.queue.iter() {
            match admission::check_again(ctx, spec, argv) {
                Ok(()) => _ = call::call(ctx, spec, argv),
                Err(error) => call::reject(ctx, Some(spec), &error),
            }
            ctx.out.drop_excess();
        }
    });
    Ok(())
}
