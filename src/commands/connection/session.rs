//! Greeting, probing, resetting and leaving.

use super::{end_listening, profile};
use crate::base::integer::parse_i64;
use crate::commands::container::refuse_in_cluster;
use crate::commands::prelude::*;
use crate::server::client::state;
use crate::server::context::Caller;
use crate::server::login;

pub fn ping(ctx: &mut Ctx, mut args: Args) -> Result {
    let message = args.optional();
    args.end().map_err(|_| Error::arity("ping"))?;
    let amid_messages = !ctx.out.resp3 && ctx.client.is(state::SUBSCRIBED);
    match message {
        _ if amid_messages && ctx.local.caller != Caller::Script => {
            ctx.out.bulks([b"pong", message.unwrap_or_default()].iter());
        }
        Some(message) => ctx.out.bulk(message),
        None => ctx.out.raw(b"+PONG\r\n"),
    }
    Ok(())
}

pub fn echo(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.bulk(args.next()?);
    Ok(())
}

pub fn select(ctx: &mut Ctx, mut args: Args) -> Result {
    let number = args.i64_in(i32::MIN.into()..=i32::MAX.into())?;
    if number != 0 {
        refuse_in_cluster(ctx, "SELECT")?;
    }
    let db = ctx.database(number)?;
    ctx.db.select(db);
    if ctx.local.caller != Caller::Script {
        ctx.client.select(db);
    }
    ctx.out.ok();
    Ok(())
}

pub fn hello(ctx: &mut Ctx, mut args: Args) -> Result {
    let resp3 = match args.optional().map(parse_i64) {
        None => ctx.out.resp3,
        Some(Some(version @ (2 | 3))) => version == 3,
        Some(Some(_)) => return Err(Error::new("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(Error::new("ERR Protocol version is not an integer or out of range"));
        }
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = args.optional() {
        if is(option, "auth") && args.len() >= 2 {
            credentials = Some((args.next()?, args.next()?));
        } else if is(option, "setname") && !args.is_empty() {
            name = Some(profile::client_name(args.next()?)?);
        } else {
            return Err(Error::quoting("ERR Syntax error in HELLO option '", option, "'"));
        }
    }
    if let Some((user, password)) = credentials {
        login::authenticate(ctx, user, password)?;
    }
    if ctx.client.is(state::UNAUTHENTICATED) {
        return Err(Error::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        ctx.client.profile.lock().name = name;
    }
    set_protocol(ctx, resp3);
    introduce(ctx);
    Ok(())
}

fn set_protocol(ctx: &mut Ctx, resp3: bool) {
    ctx.out.resp3 = resp3;
    ctx.client.set(state::RESP3, resp3);
}

fn introduce(ctx: &mut Ctx) {
    let settings = ctx.db.settings();
    let (version, zone) = (settings.redis_version.to_string(), &settings.availability_zone);
    let mode = if settings.answers_as_cluster() { "cluster" } else { "standalone" };
    let role = if settings.replicaof.is_some() { "replica" } else { "master" };
    let out = &mut *ctx.out;
    out.map(7 + usize::from(zone.is_some()));
    ["server", "redis", "version", &version, "proto"].iter().for_each(|text| out.bulk(text));
    out.count(if out.resp3 { 3 } else { 2 });
    out.bulk("id");
    out.int(ctx.client.id as i64);
    ["mode", mode, "role", role, "modules"].iter().for_each(|text| out.bulk(text));
    out.array(0);
    if let Some(zone) = zone {
        out.bulk("availability_zone");
        out.bulk(zone);
    }
}

pub fn quit(ctx: &mut Ctx, _: Args) -> Result {
    ctx.client.set(state::CLOSE_AFTER_REPLY, true);
    ctx.out.ok();
    Ok(())
}

/// Every shard is held if the client listens to anything.
pub fn reset(ctx: &mut Ctx, _: Args) -> Result {
    use state::{ASKING, *};
    if ctx.client.is(REPLICA | PRIMARY) {
        return Err(Error::new("ERR can only reset normal client connections"));
    }
    if ctx.client.is(LISTENS) {
        end_listening(ctx, ctx.client);
    }
    ctx.client.set(WAS_RESET, true);
    ctx.client.set(NO_TOUCH | NO_EVICT | READS_REPLICA | ASKING | REPLY_OFF | REPLY_SKIP, false);
    ctx.client.profile.lock().name.clear();
    ctx.client.fieldsets.lock().clear();
    ctx.client.select(0);
    ctx.db.select(0);
    set_protocol(ctx, false);
    login::welcome(ctx.server, ctx.client);
    ctx.out.simple("RESET");
    Ok(())
}
