//! `EVAL` and `SCRIPT`.

use crate::commands::prelude::*;
use crate::server::scripts::{Invocation, Style, cache, show_to_monitors};

pub fn eval(ctx: &mut Ctx, args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    cache::run_source(ctx, Invocation::new(Style::Eval, command, args.argv())?)
}

pub fn evalsha(ctx: &mut Ctx, mut args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    cache::run_named(ctx, args.next()?, Invocation::new(Style::Eval, command, args.argv()))
}

pub fn load(ctx: &mut Ctx, mut args: Args) -> Result {
    let name = cache::load(ctx, args.next()?)?;
    ctx.out.bulk(name);
    Ok(())
}

pub fn exists(ctx: &mut Ctx, mut args: Args) -> Result {
    let cache = ctx.server.scripts.cache.lock();
    ctx.out.array(args.len());
    args.rest().iter().for_each(|name| ctx.out.flag(cache.find(name).is_some()));
    Ok(())
}

pub fn show(ctx: &mut Ctx, mut args: Args) -> Result {
    let cache = ctx.server.scripts.cache.lock();
    ctx.out
        .bulk(&cache.find(args.next()?).ok_or(Error::new("NOSCRIPT No matching script."))?.source);
    Ok(())
}

pub fn flush(ctx: &mut Ctx, mut args: Args) -> Result {
    let in_background = args.keyword("async");
    if !(args.is_empty() || !in_background && args.keyword("sync") && args.is_empty()) {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    let old = cache::flush(ctx);
    if in_background {
        ctx.db.effects.garbage.push(Box::new(old));
    }
    ctx.out.ok();
    Ok(())
}

pub fn debug(ctx: &mut Ctx, mut args: Args) -> Result {
    match args.choice(&[("no", false), ("yes", true), ("sync", true)]) {
        Ok(false) => ctx.out.ok(),
        Ok(true) => return Err(Error::new("ERR the Lua debugger is unsupported")),
        Err(_) => return Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    Ok(())
}
