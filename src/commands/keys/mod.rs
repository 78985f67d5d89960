//! Commands on keys of any type, and on whole databases.

mod databases;
mod expire;
mod memory;
mod object;
pub mod rows;
mod search;
mod transfer;

use super::prelude::*;
use crate::keyspace::Keyspace;

fn count_keys(
    ctx: &mut Ctx,
    mut args: Args,
    counts: impl Fn(&mut Keyspace, &[u8]) -> bool,
) -> Result {
    let count = args.rest().iter().filter(|key| counts(ctx.db, key)).count();
    ctx.out.count(count);
    Ok(())
}

/// It serves as `UNLINK` too, since a large value is always freed in the background.
fn del(ctx: &mut Ctx, args: Args) -> Result {
    count_keys(ctx, args, |db, key| db.open(key).remove(Event::DEL))
}

fn exists(ctx: &mut Ctx, args: Args) -> Result {
    count_keys(ctx, args, |db, key| db.inspect(key).is_some())
}

fn touch(ctx: &mut Ctx, args: Args) -> Result {
    // Opening the key counts as use even for a client that has asked for NO-TOUCH.
    count_keys(ctx, args, |db, key| db.inspect(key).is_some() && db.open(key).exists())
}

fn kind(ctx: &mut Ctx, mut args: Args) -> Result {
    ctx.out.simple(ctx.db.inspect(args.next()?).map_or("none", |entry| entry.kind().name()));
    Ok(())
}

/// Redis reads a database's number as a 32-bit integer before it checks that there is one.
fn database_number(args: &mut Args) -> Result<i64> {
    args.i64_in(i32::MIN.into()..=i32::MAX.into())
}
