//! `OBJECT`: how a key is stored and used. It does not count as a use.

use crate::commands::prelude::*;
use crate::keyspace::{Entry, Keyspace};

/// Replies with a null if the key is missing.
fn describe(
    ctx: &mut Ctx,
    key: &[u8],
    reply: impl FnOnce(&Keyspace, &Entry, &mut Reply) -> Result,
) -> Result {
    // This counts the hit or miss; `peek` then lends the entry beside the keyspace.
    ctx.db.inspect(key);
    match ctx.db.peek(key) {
        Some(entry) => reply(ctx.db, entry, ctx.out)?,
        None => ctx.out.null(),
    }
    Ok(())
}

fn untracked(reason: &str) -> Error {
    Error::from_text(format!(
        "ERR An LFU maxmemory policy is {reason} not tracked. Please note that when switching \
         between policies at runtime LRU and LFU data will take some time to adjust."
    ))
}

pub fn encoding(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.bulk_or_null(ctx.db.inspect(args.next()?).map(Entry::encoding));
    Ok(())
}

pub fn freq(ctx: &mut Ctx, mut args: Args) -> Result {
    describe(ctx, args.next()?, |db, entry, out| {
        let count = db.frequency(entry).ok_or_else(|| untracked("not selected, access frequency"));
        count.map(|count| out.int(count.into()))
    })
}

pub fn idletime(ctx: &mut Ctx, mut args: Args) -> Result {
    describe(ctx, args.next()?, |db, entry, out| {
        let seconds = db.idle_seconds(entry).ok_or_else(|| untracked("selected, idle time"));
        seconds.map(|seconds| out.int(seconds as i64))
    })
}

pub fn refcount(ctx: &mut Ctx, mut args: Args) -> Result {
    describe(ctx, args.next()?, |_, _, out| {
        // Keys never share a value.
        out.int(1);
        Ok(())
    })
}
