//! `SHUTDOWN`.

use crate::commands::prelude::*;
use crate::storage::shutdown::{Options, request};

pub fn shutdown(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() == 1 && args.keyword("abort") {
        if !ctx.server.replicas.end_draining() {
            return Err(Error::new("ERR No shutdown in progress."));
        }
        ctx.out.ok();
        return Ok(());
    }
    let options = parse_options(args)?;
    if !options.no_save && ctx.server.is_script_busy() {
        return Err(ctx.server.busy_error());
    }
    if !ctx.may_block() {
        return Err(Error::new("ERR SHUTDOWN must come straight from a client"));
    }
    request(ctx, args, options);
    Ok(())
}

fn parse_options(mut args: Args) -> Result<Options> {
    let mut options = Options::default();
    while !args.is_empty() {
        if !options.no_save && args.keyword("save") {
            options.save = true;
        } else if !options.save && args.keyword("nosave") {
            options.no_save = true;
        } else if args.keyword("force") {
            options.force = true;
        } else if args.keyword("now") {
            options.now = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok(options)
}
