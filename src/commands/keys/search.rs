//! Finding keys without knowing their names.

use crate::base::glob;
use crate::collections::table::Keyed;
use crate::commands::prelude::*;

pub fn keys(ctx: &mut Ctx, mut args: Args) -> Result {
    // A lone star matches the empty name too, which it does not as a glob.
    let pattern = Some(args.next()?).filter(|pattern| *pattern != b"*");
    let start = ctx.out.defer();
    let mut count = 0;
    for key in ctx.db.entries().map(Keyed::key) {
        if pattern.is_none_or(|pattern| glob::matches(pattern, key)) {
            ctx.out.bulk(key);
            count += 1;
        }
    }
    ctx.out.finish(start, Reply::array, count);
    Ok(())
}

pub fn scan(ctx: &mut Ctx, mut args: Args) -> Result {
    let cursor = parse_cursor(args.next()?)?;
    let mut wanted = None;
    let options = ScanOptions::parse(args, |option, args| {
        wanted = Some(parse_type_option(option, args)?);
        Ok(())
    })?;
    let db = &*ctx.db;
    options.reply(ctx.out, cursor, |cursor, out| {
        let (mut seen, mut written) = (0, 0);
        let next = db.scan(cursor, |entry| {
            seen += 1;
            let is_wanted = wanted.is_none_or(|kind| kind == Some(entry.kind()));
            if is_wanted && db.is_live(entry) && options.matches(entry.key()) {
                out.bulk(entry.key());
                written += 1;
            }
        });
        (next, seen, written)
    });
    Ok(())
}

/// `None` is a type that a Redis may have and Sherd cannot, which tools ask for in passing.
fn parse_type_option(option: &[u8], args: &mut Args) -> Result<Option<Kind>> {
    /// That of every type that a module adds, such as `ReJSON-RL`.
    const MODULE_NAME_BYTES: usize = 9;
    if is(option, "type") {
        let name = args.next()?;
        let kind = Kind::ALL.into_iter().find(|kind| is(name, kind.name()));
        let is_known = kind.is_some() || is(name, "array") || name.len() == MODULE_NAME_BYTES;
        is_known.then_some(kind).ok_or_else(|| Error::quoting("ERR unknown type name '", name, "'"))
    } else if is(option, "novalues") {
        Err(Error::new("ERR NOVALUES option can only be used in HSCAN"))
    } else if is(option, "noscores") {
        Err(Error::new("ERR NOSCORES option can only be used in ZSCAN"))
    } else {
        Err(Error::SYNTAX)
    }
}

pub fn randomkey(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.bulk_or_null(ctx.db.random_key());
    Ok(())
}
