//! `EVAL`, `SCRIPT` and the cache of scripts.

use crate::commands::prelude::*;
use crate::server::scripts::busy::Style;
use crate::server::scripts::cache::{NO_SCRIPT_FOUND, parse_digest};
use crate::server::scripts::digest;
use crate::server::scripts::machine::{Invocation, show_to_monitors};

/// Applications that write values into their scripts would otherwise fill the memory.
const MAX_EVAL_SCRIPTS: usize = 500;

pub fn eval(ctx: &mut Ctx, mut args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    let invocation = Invocation::new(Style::Eval, command, args.argv())?;
    let (source, state) = (args.next()?, &ctx.server.scripts);
    let (name, mut cache) = (digest(source), state.cache.lock());
    if cache.add(ctx, name, source)? {
        if cache.evictable.len() == MAX_EVAL_SCRIPTS {
            cache.evict_least_recent();
            state.evicted.add(1);
        }
        cache.evictable.push(name);
    }
    cache.run(ctx, &name, &invocation)
}

pub fn evalsha(ctx: &mut Ctx, mut args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    let name = parse_digest(args.next()?).ok_or(NO_SCRIPT_FOUND)?;
    let (invocation, server) = (Invocation::new(Style::Eval, command, args.argv())?, ctx.server);
    server.scripts.cache.lock().run(ctx, &name, &invocation)
}

pub fn load(ctx: &mut Ctx, mut args: Args) -> Result {
    let source = args.next()?;
    let (name, mut cache) = (digest(source), ctx.server.scripts.cache.lock());
    if !cache.add(ctx, name, source)? {
        cache.evictable.retain(|other| *other != name);
    }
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
    ctx.out.bulk(&cache.find(args.next()?).ok_or(NO_SCRIPT_FOUND)?.source);
    Ok(())
}

pub fn flush(ctx: &mut Ctx, mut args: Args) -> Result {
    let in_background = args.keyword("async");
    if !(args.is_empty() || !in_background && args.keyword("sync") && args.is_empty()) {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    let old = std::mem::take(&mut *ctx.server.scripts.cache.lock());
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
