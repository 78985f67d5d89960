//! Looking at users and categories.

use crate::access::DEFAULT_USER;
use crate::access::selector::Selector;
use crate::commands::prelude::*;
use crate::server::categories;
use crate::server::permission::find_lack;
use crate::server::table::specs;

pub fn getuser(ctx: &mut Ctx, mut args: Args) -> Result {
    let out = &mut *ctx.out;
    let Some(user) = ctx.server.acl.user(args.next()?) else {
        out.null();
        return Ok(());
    };
    out.map(6);
    out.bulk("flags");
    let flags = user.flags();
    out.set(flags.len());
    flags.iter().for_each(|flag| out.bulk(flag));
    out.bulk("passwords");
    out.bulks(user.passwords.hashes());
    write_selector(out, &user.selectors[0]);
    out.bulk("selectors");
    out.array(user.selectors.len() - 1);
    for selector in &user.selectors[1..] {
        out.map(3);
        write_selector(out, selector);
    }
    Ok(())
}

fn write_selector(out: &mut Reply, selector: &Selector) {
    for (name, rules) in [
        ("commands", selector.commands.rules()),
        ("keys", &selector.key_rules()),
        ("channels", &selector.channel_rules()),
    ] {
        out.bulk(name);
        out.bulk(rules.join(&b' '));
    }
}

pub fn list(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.bulks(ctx.server.acl.users.read().values().map(|user| user.line()));
    Ok(())
}

pub fn users(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.bulks(ctx.server.acl.users.read().keys());
    Ok(())
}

pub fn whoami(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.bulk(ctx.client.login.lock().user().map_or(DEFAULT_USER, |user| &user.name));
    Ok(())
}

pub fn cat(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() > 1 {
        return Err(misused(args));
    }
    let Some(name) = args.optional() else {
        ctx.out.bulks(categories::NAMES.iter());
        return Ok(());
    };
    let unknown = || Error::quoting("ERR Unknown category '", name, "'");
    let category = categories::by_name(name).ok_or_else(unknown)?;
    let members = specs().iter().filter(|spec| categories::of(spec) & category != 0);
    ctx.out.bulks(members.map(|spec| spec.name).collect::<Vec<_>>().iter());
    Ok(())
}

pub fn dryrun(ctx: &mut Ctx, mut args: Args) -> Result {
    let (name, request) = (args.next()?, args.rest());
    let missing = |before, name| Error::quoting(before, name, "' not found");
    let user = ctx.server.acl.user(name).ok_or_else(|| missing("ERR User '", name))?;
    let spec = ctx.server.names.resolve(request);
    let spec = spec.map_err(|_| missing("ERR Command '", request.at(0)))?;
    spec.check_arity(request)?;
    match find_lack(&user, spec, request) {
        Some(lack) => ctx.out.bulk(lack.explain(&user, spec, request)),
        None => ctx.out.ok(),
    }
    Ok(())
}
