//! `FUNCTION` and `FCALL`.

use std::sync::Arc;

use crate::base::glob;
use crate::commands::prelude::*;
use crate::formats::rdb::payload::{self, PayloadError};
use crate::server::Server;
use crate::server::context::Caller;
use crate::server::scripts::store::{self, Library, Limits, Policy, UNLIMITED};
use crate::server::scripts::{self, Invocation, Style, show_to_monitors};

const LOAD_TIMEOUT_MS: u64 = 500;
const ENGINE: &str = "LUA";

fn limits(ctx: &Ctx) -> Limits {
    let memory_bytes = ctx.db.settings().lua_memory_limit_bytes;
    match ctx.local.caller {
        Caller::Server => UNLIMITED,
        _ => Limits { timeout_ms: LOAD_TIMEOUT_MS, memory_bytes },
    }
}

/// Libraries are data, so a change to them is logged and counts towards a save.
fn change<T>(ctx: &mut Ctx, body: impl FnOnce(&Server) -> Result<T>) -> Result<T> {
    let result = body(ctx.server)?;
    ctx.db.effects.changes += 1;
    ctx.db.shard_mut(0).changes += 1;
    Ok(result)
}

pub fn fcall(ctx: &mut Ctx, mut args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    store::call(ctx, args.next()?, Invocation::new(Style::Function, command, args.argv()))
}

pub fn load(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut policy = Policy::Create;
    while args.len() > 1 {
        if !args.keyword("replace") {
            return Err(Error::quoting("ERR Unknown option given: ", args.next()?, ""));
        }
        policy = Policy::Replace;
    }
    let (source, limits) = (args.next()?, limits(ctx));
    let names = change(ctx, |server| store::load(server, &[source], policy, limits))?;
    ctx.out.bulk_or_null(names.first());
    Ok(())
}

pub fn delete(ctx: &mut Ctx, mut args: Args) -> Result {
    let name = args.next()?;
    change(ctx, |server| store::delete(server, name).ok_or(Error::new("ERR Library not found")))?;
    ctx.out.ok();
    Ok(())
}

pub fn flush(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() > 1 {
        return Err(misused(args));
    }
    let in_background = args.keyword("async");
    if !args.is_empty() && !args.keyword("sync") {
        return Err(Error::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    let old = change(ctx, |server| Ok(store::flush_libraries(server)))?;
    if in_background {
        ctx.db.effects.garbage.push(Box::new(old));
    }
    ctx.out.ok();
    Ok(())
}

pub fn dump(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.bulk(payload::dump_libraries(&scripts::libraries(ctx.server)));
    Ok(())
}

pub fn restore(ctx: &mut Ctx, mut args: Args) -> Result {
    const POLICIES: &[(&str, Policy)] =
        &[("flush", Policy::Flush), ("append", Policy::Append), ("replace", Policy::Replace)];
    if args.len() > 2 {
        return Err(misused(args));
    }
    let dumped = args.next()?;
    let policy = if args.is_empty() { Ok(Policy::Append) } else { args.choice(POLICIES) };
    let policy = policy.or(Err(Error::new(
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
    )))?;
    let sources = payload::restore_libraries(dumped).map_err(|error| match error {
        PayloadError::Footer => Error::BAD_FOOTER,
        PayloadError::Value(_) => Error::new("ERR given type is not a function"),
    })?;
    let (libraries, limits) = (sources.iter().map(Vec::as_slice).collect::<Vec<_>>(), limits(ctx));
    change(ctx, |server| store::load(server, &libraries, policy, limits))?;
    // The payload may be of a version that whoever replays this does not know.
    let portable = payload::dump_libraries(&sources);
    let argv = args.argv();
    ctx.db.log("FUNCTION").arg(argv.at(1)).arg(portable).args(argv.slice(3..).iter());
    ctx.out.ok();
    Ok(())
}

pub fn list(ctx: &mut Ctx, mut args: Args) -> Result {
    let (mut with_code, mut pattern) = (false, None);
    while !args.is_empty() {
        if !with_code && args.keyword("withcode") {
            with_code = true;
        } else if pattern.is_none() && args.keyword("libraryname") {
            let missing = Error::new("ERR library name argument was not given");
            pattern = Some(args.optional().ok_or(missing)?);
        } else {
            return Err(Error::quoting("ERR Unknown argument ", args.next()?, ""));
        }
    }
    let store = ctx.server.scripts.store.lock();
    let is_wanted = |library: &&Arc<Library>| {
        pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, &library.name))
    };
    let libraries: Vec<_> = store.libraries.values().filter(is_wanted).collect();
    ctx.out.array(libraries.len());
    libraries.iter().for_each(|library| describe(ctx.out, library, with_code));
    Ok(())
}

fn describe(out: &mut Reply, library: &Library, with_code: bool) {
    out.map(3 + usize::from(with_code));
    out.bulk("library_name");
    out.bulk(&library.name);
    ["engine", ENGINE, "functions"].iter().for_each(|text| out.bulk(text));
    out.array(library.functions.len());
    for function in &library.functions {
        out.map(3);
        out.bulk("name");
        out.bulk(&function.name);
        out.bulk("description");
        out.bulk_or_null(function.description.as_ref());
        out.bulk("flags");
        let flags = function.flags.unwrap_or_default().names();
        out.set(flags.len());
        flags.iter().for_each(|flag| out.simple(flag));
    }
    if with_code {
        out.bulk("library_code");
        out.bulk(&library.source);
    }
}

pub fn stats(ctx: &mut Ctx, _: Args) -> Result {
    let (state, out) = (&ctx.server.scripts, &mut *ctx.out);
    out.map(2);
    out.bulk("running_script");
    let busy = state.busy.lock();
    match busy.iter().find(|busy| busy.style == Style::Function) {
        None if busy.is_empty() => out.null(),
        None => return Err(ctx.server.busy_error()),
        Some(busy) => {
            out.map(3);
            out.bulk("name");
            out.bulk(busy.command.argv().at(1));
            out.bulk("command");
            out.bulks(busy.command.argv().iter());
            out.bulk("duration_ms");
            out.count(busy.elapsed_ms() as usize);
        }
    }
    out.bulk("engines");
    out.map(1);
    out.bulk(ENGINE);
    out.map(2);
    let store = state.store.lock();
    out.bulk("libraries_count");
    out.count(store.libraries.len());
    out.bulk("functions_count");
    out.count(store.function_count());
    Ok(())
}
