//! Commands on keys of any type, and on whole databases.

mod databases;
mod expire;
mod object;
mod search;
mod transfer;

use super::prelude::*;
use crate::keyspace::Keyspace;
use crate::server::spec::Flags;

const LOOK: Flags = READONLY | FAST;
const RETIME: Flags = WRITE | BLIND | FAST;
const SURVEY: Flags = READONLY | ALL_SHARDS;
const SWEEPING: Flags = WRITE | DANGEROUS | ALL_SHARDS;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("del", -2, WRITE | BLIND, Keys::ALL, del, "Deletes keys.").split(Merge::Sum),
    command("unlink", -2, WRITE | BLIND | FAST, Keys::ALL, del, "Deletes keys, like DEL.").split(Merge::Sum),
    command("exists", -2, LOOK, Keys::ALL, exists, "Counts the keys that exist.").split(Merge::Sum),
    command("touch", -2, LOOK, Keys::ALL, touch, "Marks keys as just used.").split(Merge::Sum),
    command("type", 2, LOOK, Keys::ONE, kind, "Names the type of a key's value."),

    command("rename", 3, WRITE, Keys::TWO, transfer::rename, "Renames a key, over any that has the new name."),
    command("renamenx", 3, WRITE | FAST, Keys::TWO, transfer::renamenx, "Renames a key if the new name is free."),
    command("copy", -3, WRITE | GROWS | ANY_DATABASE, Keys::TWO, transfer::copy, "Copies a key, within or between databases."),
    command("move", 3, WRITE | FAST | ANY_DATABASE, Keys::ONE, transfer::move_key, "Moves a key to another database."),

    command("expire", -3, RETIME, Keys::ONE, expire::expire, "Expires a key after some seconds."),
    command("pexpire", -3, RETIME, Keys::ONE, expire::pexpire, "Expires a key after some milliseconds."),
    command("expireat", -3, RETIME, Keys::ONE, expire::expireat, "Expires a key at a Unix time in seconds."),
    command("pexpireat", -3, RETIME, Keys::ONE, expire::pexpireat, "Expires a key at a Unix time in milliseconds."),
    command("persist", 2, RETIME, Keys::ONE, expire::persist, "Stops a key from expiring."),
    command("ttl", 2, LOOK, Keys::ONE, expire::ttl, "Gives the seconds that a key has left."),
    command("pttl", 2, LOOK, Keys::ONE, expire::pttl, "Gives the milliseconds that a key has left."),
    command("expiretime", 2, LOOK, Keys::ONE, expire::expiretime, "Gives a key's expiry as a Unix time in seconds."),
    command("pexpiretime", 2, LOOK, Keys::ONE, expire::pexpiretime, "Gives a key's expiry as a Unix time in milliseconds."),

    command("keys", 2, SURVEY | DANGEROUS, Keys::None, search::keys, "Lists every key that matches a pattern."),
    command("scan", -2, SURVEY, Keys::None, search::scan, "Lists keys a few at a time."),
    command("randomkey", 1, SURVEY, Keys::None, search::randomkey, "Picks a key at random."),

    command("dbsize", 1, SURVEY | FAST, Keys::None, databases::dbsize, "Counts the keys in the database."),
    command("flushdb", -1, SWEEPING, Keys::None, databases::flushdb, "Empties the database."),
    command("flushall", -1, SWEEPING, Keys::None, databases::flushall, "Empties every database."),
    command("swapdb", 3, SWEEPING | FAST, Keys::None, databases::swapdb, "Exchanges the contents of two databases."),

    container("object", object::OBJECT, "Describes how a key is stored and used."),
    container("memory", object::MEMORY, "Reports on the use of memory."),
];

fn count_keys(
    ctx: &mut Ctx,
    mut args: Args,
    counts: impl Fn(&mut Keyspace, &[u8]) -> bool,
) -> Result {
    let count = args.rest().iter().filter(|key| counts(ctx.db, key)).count();
    ctx.out.count(count);
    Ok(())
}

/// DEL key [key ...]
///
/// It serves as `UNLINK` too, since a large value is always freed in the background.
fn del(ctx: &mut Ctx, args: Args) -> Result {
    count_keys(ctx, args, |db, key| db.open(key).remove(Event::DEL))
}

/// EXISTS key [key ...]
fn exists(ctx: &mut Ctx, args: Args) -> Result {
    count_keys(ctx, args, |db, key| db.inspect(key).is_some())
}

/// TOUCH key [key ...]
fn touch(ctx: &mut Ctx, args: Args) -> Result {
    // Opening the key counts as use even for a client that has asked for NO-TOUCH.
    count_keys(ctx, args, |db, key| db.inspect(key).is_some() && db.open(key).exists())
}

/// TYPE key
fn kind(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.simple(ctx.db.inspect(args.next()?).map_or("none", |entry| entry.kind().name()));
    Ok(())
}

/// Redis reads a database's number as a 32-bit integer before it checks that there is one.
fn database_number(args: &mut Args) -> Result<i64> {
    args.i64_in(i32::MIN.into()..=i32::MAX.into())
}
