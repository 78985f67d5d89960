//! `COMMAND`.

use super::{describe, docs};
use crate::base::glob;
use crate::commands::prelude::*;
use crate::server::table::{Spec, specs};
use crate::server::{Server, categories};

/// The commands that go by their own names here. One that was renamed stays a secret.
fn listed(server: &Server) -> Vec<&'static Spec> {
    let is_listed = |spec: &&Spec| server.names.get(spec.name.as_bytes()).is_some();
    specs().iter().filter(is_listed).collect()
}

/// A command, or a subcommand spelled `container|subcommand`.
fn find(server: &Server, name: &[u8]) -> Option<&'static Spec> {
    let mut words = name.splitn(2, |&byte| byte == b'|');
    let top = server.names.get(words.next()?)?;
    words.next().map_or(Some(top), |word| top.child(word))
}

/// The commands that the arguments name, or all of them.
fn requested(server: &Server, mut args: Args) -> Vec<Option<&'static Spec>> {
    match args.is_empty() {
        true => listed(server).into_iter().map(Some).collect(),
        false => args.rest().iter().map(|name| find(server, name)).collect(),
    }
}

pub fn count(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.count(listed(ctx.server).len());
    Ok(())
}

pub fn info(ctx: &mut Ctx, args: Args) -> Result {
    let (found, budget) = (requested(ctx.server, args), ctx.reply_budget());
    ctx.out.array(found.len());
    for spec in found {
        match spec {
            Some(spec) => describe::info(ctx.out, spec),
            None => ctx.out.null(),
        }
        budget.check(ctx.out)?;
    }
    Ok(())
}

pub fn docs(ctx: &mut Ctx, args: Args) -> Result {
    let (found, budget) = (requested(ctx.server, args), ctx.reply_budget());
    ctx.out.map(found.iter().flatten().count());
    for spec in found.into_iter().flatten() {
        docs::write(ctx.out, spec);
        budget.check(ctx.out)?;
    }
    Ok(())
}

pub fn list(ctx: &mut Ctx, mut args: Args) -> Result {
    let tops = listed(ctx.server).into_iter();
    let mut found: Vec<_> = tops.flat_map(|top| [top].into_iter().chain(top.children())).collect();
    if args.keyword("filterby") {
        let (kind, value) = (args.next()?.to_ascii_lowercase(), args.next()?);
        let category = categories::by_name(value).unwrap_or(0);
        match &kind[..] {
            b"module" => found.clear(),
            b"aclcat" => found.retain(|spec| categories::of(spec) & category != 0),
            b"pattern" => {
                found.retain(|spec| glob::matches_ignoring_case(value, spec.name.as_bytes()));
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    args.end()?;
    ctx.out.bulks(found.iter().map(|spec| spec.name));
    Ok(())
}

pub fn getkeys(ctx: &mut Ctx, args: Args) -> Result {
    let keys = keys(ctx.server, args)?;
    ctx.out.bulks(keys.iter().map(|(key, _)| key));
    Ok(())
}

pub fn getkeysandflags(ctx: &mut Ctx, args: Args) -> Result {
    let keys = keys(ctx.server, args)?;
    ctx.out.array(keys.len());
    for (key, usage) in keys {
        ctx.out.array(2);
        ctx.out.bulk(key);
        describe::word_set(ctx.out, &describe::key_flags(usage));
    }
    Ok(())
}

/// The keys of the request that the arguments spell, and what is done with each.
fn keys<'a>(server: &Server, mut args: Args<'a>) -> Result<Vec<(&'a [u8], Usage)>> {
    let argv = args.rest();
    let spec =
        server.names.resolve(argv).map_err(|_| Error::new("ERR Invalid command specified"))?;
    if matches!(spec.keys, Keys::None) {
        return Err(Error::new("ERR The command has no key arguments"));
    }
    if !spec.accepts(argv.len()) {
        return Err(Error::new("ERR Invalid number of arguments specified for command"));
    }
    let keys: Vec<_> = spec.key_usages(argv).map(|(at, usage)| (argv.at(at), usage)).collect();
    if keys.is_empty() && !spec.has(SCRIPT) {
        return Err(Error::new("ERR Invalid arguments specified for command"));
    }
    Ok(keys)
}
