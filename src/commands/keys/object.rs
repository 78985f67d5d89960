//! `OBJECT` and `MEMORY`: how keys are stored and used. Neither counts as a use.

use crate::base::memory;
use crate::commands::prelude::*;
use crate::keyspace::{Entry, Keyspace, Shard};

#[rustfmt::skip]
pub const OBJECT: &[Command] = &[
    command("object|encoding", 3, READONLY, Keys::SECOND, encoding, "Names the encoding of a key's value."),
    command("object|freq", 3, READONLY, Keys::SECOND, freq, "Gives a key's logarithmic count of uses."),
    command("object|idletime", 3, READONLY, Keys::SECOND, idletime, "Gives the seconds since a key was used."),
    command("object|refcount", 3, READONLY, Keys::SECOND, refcount, "Counts the references to a key's value."),
    command("object|help", 2, LOADING | STALE, Keys::None, object_help, "Lists the subcommands."),
];

#[rustfmt::skip]
pub const MEMORY: &[Command] = &[
    command("memory|usage", -3, READONLY, Keys::SECOND, usage, "Gives the bytes that a key and its value take."),
    command("memory|stats", 2, ALL_SHARDS, Keys::None, stats, "Gives the bytes allocated and the number of keys."),
    command("memory|help", 2, LOADING | STALE, Keys::None, memory_help, "Lists the subcommands."),
];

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

/// OBJECT ENCODING key
fn encoding(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.bulk_or_null(ctx.db.inspect(args.next()?).map(Entry::encoding));
    Ok(())
}

/// OBJECT FREQ key
fn freq(ctx: &mut Ctx, mut args: Args) -> Result {
    describe(ctx, args.next()?, |db, entry, out| {
        let count = db.frequency(entry).ok_or_else(|| untracked("not selected, access frequency"));
        count.map(|count| out.int(count.into()))
    })
}

/// OBJECT IDLETIME key
fn idletime(ctx: &mut Ctx, mut args: Args) -> Result {
    describe(ctx, args.next()?, |db, entry, out| {
        let seconds = db.idle_seconds(entry).ok_or_else(|| untracked("selected, idle time"));
        seconds.map(|seconds| out.int(seconds as i64))
    })
}

/// OBJECT REFCOUNT key
fn refcount(ctx: &mut Ctx, mut args: Args) -> Result {
    describe(ctx, args.next()?, |_, _, out| {
        // Keys never share a value.
        out.int(1);
        Ok(())
    })
}

/// OBJECT HELP
fn object_help(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.lines(&[
        "OBJECT <subcommand> [<arg> ...]. Subcommands are:",
        "ENCODING <key>",
        "    The name of the structure that holds the value.",
        "FREQ <key>",
        "    A logarithmic count of recent uses. Needs an LFU maxmemory-policy.",
        "IDLETIME <key>",
        "    The seconds since the last use. Needs a maxmemory-policy other than LFU.",
        "REFCOUNT <key>",
        "    The number of keys that share the value, which is always 1.",
        "HELP",
        "    This text.",
    ]);
    Ok(())
}

/// MEMORY USAGE key [SAMPLES count]
fn usage(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    // The size is not estimated from samples, so their number only has to be valid.
    while !args.is_empty() {
        if !args.keyword("samples") || args.i64()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    match ctx.db.peek(key) {
        Some(entry) => ctx.out.count(entry.size_bytes()),
        None => ctx.out.null(),
    }
    Ok(())
}

/// MEMORY STATS
fn stats(ctx: &mut Ctx, _: Args) -> Result {
    let figures = [
        ("peak.allocated", memory::peak_bytes()),
        ("total.allocated", memory::used_bytes()),
        ("keys.count", ctx.db.shards().map(Shard::total_keys).sum()),
    ];
    ctx.out.map(figures.len());
    for (name, value) in figures {
        ctx.out.bulk(name);
        ctx.out.count(value);
    }
    Ok(())
}

/// MEMORY HELP
fn memory_help(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.lines(&[
        "MEMORY <subcommand> [<arg> ...]. Subcommands are:",
        "STATS",
        "    The bytes allocated now and at the peak, and the number of keys.",
        "USAGE <key> [SAMPLES <count>]",
        "    The bytes that the key and its value take. SAMPLES changes nothing.",
        "HELP",
        "    This text.",
    ]);
    Ok(())
}
