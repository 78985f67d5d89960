//! What a client says about itself, and the modes that it chooses.

use crate::commands::prelude::*;
use crate::server::client::state;
use crate::server::context::Caller;

/// Only text that cannot forge a field or a line of `CLIENT LIST`.
fn word(text: &[u8]) -> Option<String> {
    text.iter().all(u8::is_ascii_graphic).then(|| String::from_utf8_lossy(text).into_owned())
}

pub fn client_name(text: &[u8]) -> Result<String> {
    word(text).ok_or(Error::new(
        "ERR Client names cannot contain spaces, newlines or special characters.",
    ))
}

pub fn id(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.int(ctx.client.id as i64);
    Ok(())
}

pub fn setname(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.client.profile.lock().name = client_name(args.next()?)?;
    ctx.out.ok();
    Ok(())
}

pub fn getname(ctx: &mut Ctx, _: Args) -> Result {
    let profile = ctx.client.profile.lock();
    ctx.out.bulk_or_null(Some(&profile.name).filter(|name| !name.is_empty()));
    Ok(())
}

pub fn setinfo(ctx: &mut Ctx, mut args: Args) -> Result {
    let (attribute, value) = (args.next()?, args.next()?);
    let mut profile = ctx.client.profile.lock();
    let field = match attribute {
        _ if is(attribute, "lib-name") => &mut profile.library_name,
        _ if is(attribute, "lib-ver") => &mut profile.library_version,
        _ => return Err(Error::quoting("ERR Unrecognized option '", attribute, "'")),
    };
    *field = word(value).ok_or_else(|| {
        Error::quoting("ERR ", attribute, " cannot contain spaces, newlines or special characters.")
    })?;
    ctx.out.ok();
    Ok(())
}

pub fn reply(ctx: &mut Ctx, mut args: Args) -> Result {
    use state::{REPLY_OFF, REPLY_SKIP};
    match args.choice(&[("on", None), ("off", Some(REPLY_OFF)), ("skip", Some(REPLY_SKIP))])? {
        None => {
            ctx.client.set(REPLY_OFF | REPLY_SKIP, false);
            ctx.reply_unsilenced(Reply::ok);
        }
        Some(_) if ctx.client.is(REPLY_OFF) => {}
        Some(mode) => ctx.client.set(mode, true),
    }
    Ok(())
}

pub fn no_evict(ctx: &mut Ctx, args: Args) -> Result {
    switch(ctx, args, state::NO_EVICT)
}

pub fn no_touch(ctx: &mut Ctx, args: Args) -> Result {
    switch(ctx, args, state::NO_TOUCH)?;
    ctx.db.set_no_touch(ctx.client.is(state::NO_TOUCH));
    Ok(())
}

fn switch(ctx: &mut Ctx, mut args: Args, bit: u32) -> Result {
    ctx.client.set(bit, args.choice(&[("on", true), ("off", false)])?);
    ctx.out.ok();
    Ok(())
}

/// A capability that is not known is ignored, so that clients can name new ones to any server.
pub fn capa(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.rest().iter().any(|capability| is(capability, "redirect")) {
        ctx.client.set(state::FOLLOWS_REDIRECTS, true);
    }
    ctx.out.ok();
    Ok(())
}

pub fn read_here<const IS_WANTED: bool>(ctx: &mut Ctx, args: Args) -> Result {
    if !ctx.client.is(state::FOLLOWS_REDIRECTS) && !ctx.db.settings().answers_as_cluster() {
        return crate::commands::container::no_cluster(ctx, args);
    }
    ctx.client.set(state::READS_REPLICA, IS_WANTED);
    ctx.out.ok();
    Ok(())
}

pub fn asking(ctx: &mut Ctx, args: Args) -> Result {
    if !ctx.db.settings().answers_as_cluster() {
        return crate::commands::container::no_cluster(ctx, args);
    }
    // The connection's loop marks the next request with it, and clears it.
    if ctx.db.settings().cluster_enabled && ctx.local.caller == Caller::Client {
        ctx.client.set(state::ASKING, true);
    }
    ctx.out.ok();
    Ok(())
}
