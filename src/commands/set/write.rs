//! Commands that add and remove members.

use super::{limits, reply_with_members};
use crate::collections::set::Set;
use crate::commands::prelude::*;
use crate::keyspace::Write;

const ADDED: Event = Event::set("sadd");
const REMOVED: Event = Event::set("srem");
const POPPED: Event = Event::set("spop");

/// A large pop is logged as several `SREM`s of at most this many members.
const MEMBERS_PER_LOG_ENTRY: usize = 1024;

pub fn sadd(ctx: &mut Ctx, mut args: Args) -> Result {
    let added = add(ctx, args.next()?, args.rest())?;
    ctx.out.count(added);
    Ok(())
}

/// Returns how many of the members, of which there is at least one, are new.
#[inline]
fn add(ctx: &mut Ctx, key: &[u8], members: Argv) -> Result<usize> {
    let limits = limits(ctx.db.settings());
    let mut write = ctx.db.write_or_create::<Set>(key)?;
    let set = &mut *write;
    set.prepare_for(Element::Bytes(members.at(0)), members.len(), limits);
    let added = members.iter().filter(|member| set.insert(Element::Bytes(member), limits)).count();
    if added > 0 {
        write.changed(ADDED);
    }
    Ok(added)
}

pub fn srem(ctx: &mut Ctx, mut args: Args) -> Result {
    let removed = remove(ctx, args.next()?, args.rest())?;
    ctx.out.count(removed);
    Ok(())
}

#[inline]
fn remove(ctx: &mut Ctx, key: &[u8], members: Argv) -> Result<usize> {
    let Some(mut set) = ctx.db.write::<Set>(key)? else { return Ok(0) };
    let removed = members.iter().filter(|member| set.remove(Element::Bytes(member))).count();
    if removed > 0 {
        set.changed(REMOVED);
    }
    Ok(removed)
}

pub fn smove(ctx: &mut Ctx, mut args: Args) -> Result {
    let (source, destination, member) = (args.next()?, args.next()?, args.rest());
    let Some(entry) = ctx.db.find(source) else {
        ctx.out.flag(false);
        return Ok(());
    };
    let found = entry.get::<Set>().ok_or(Error::WRONG_TYPE)?.contains(Element::Bytes(member.at(0)));
    if ctx.db.find(destination).is_some_and(|entry| entry.kind() != Kind::Set) {
        return Err(Error::WRONG_TYPE);
    }
    if found && source != destination && remove(ctx, source, member)? > 0 {
        add(ctx, destination, member)?;
    }
    ctx.out.flag(found);
    Ok(())
}

pub fn spop(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let count = match args.len() {
        0 => None,
        1 => Some(args.at_least(0, &Error::NOT_POSITIVE)?),
        _ => return Err(Error::SYNTAX),
    };
    let logging = ctx.db.is_logging();
    match (ctx.db.write::<Set>(key)?, count) {
        (None, None) => ctx.out.null(),
        (None, Some(_)) | (_, Some(0)) => ctx.out.set(0),
        (Some(mut set), None) => pop(&mut set, 1, logging.then_some(key), ctx.out),
        (Some(mut set), Some(count)) if count < set.len() => {
            ctx.out.set(count);
            pop(&mut set, count, logging.then_some(key), ctx.out);
        }
        (Some(mut set), Some(_)) => {
            reply_with_members(ctx.out, &set);
            set.clear();
            set.changed(POPPED);
            set.log("DEL").arg(key);
        }
    }
    Ok(())
}

/// Writes and removes `count` members, which the set has. `logged_key` is there if a log is on.
fn pop(set: &mut Write<Set>, count: usize, logged_key: Option<&[u8]>, out: &mut Reply) {
    let mut popped = Vec::new();
    for left in (0..count).rev() {
        set.pop_random(|member| {
            out.element(member);
            popped.extend(logged_key.map(|_| member.to_vec()));
        });
        if let Some(key) = logged_key.filter(|_| left.is_multiple_of(MEMBERS_PER_LOG_ENTRY)) {
            set.log("SREM").arg(key).args(popped.drain(..));
        }
    }
    set.changed(POPPED);
}
