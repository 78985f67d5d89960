//! `XGROUP`. Watchers of the key do not see these changes, unless one creates the key.

use super::ids::{parse_bound, parse_id};
use super::reply::{bad_subcommand, no_group};
use super::visit::{CREATE_CONSUMER, Visitor};
use crate::collections::stream::{Entries, Group, Stream};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Write, limits};

const NO_KEY: Error = Error::new(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.",
);

#[derive(Default)]
struct Options {
    make_stream: bool,
    entries_read: Option<u64>,
}

impl Options {
    fn parse(mut args: Args, creating: bool) -> Result<Self> {
        let mut options = Self::default();
        while !args.is_empty() {
            if creating && args.keyword("mkstream") {
                options.make_stream = true;
            } else if args.len() >= 2 && args.keyword("entriesread") {
                options.entries_read = match args.i64()? {
                    ..-1 => Err(Error::new("ERR value for ENTRIESREAD must be positive or -1"))?,
                    count => count.try_into().ok(),
                };
            } else {
                return Err(bad_subcommand(args, "XGROUP"));
            }
        }
        Ok(options)
    }

    /// Not every server caps this count, so a capped one is logged as it is.
    fn entries_read(&self, entries: &Entries) -> Option<u64> {
        self.entries_read.map(|read| read.min(entries.history().entries_added))
    }
}

fn open<'a>(db: &'a mut Keyspace, key: &'a [u8]) -> Result<Write<'a, Stream>> {
    db.write::<Stream>(key)?.ok_or(NO_KEY)
}

pub fn create(ctx: &mut Ctx, mut args: Args) -> Result {
    const CREATE: Event = Event::stream("xgroup-create");
    let (key, name, id) = (args.next()?, args.next()?, args.next()?);
    let options = Options::parse(args, true)?;
    let retention = limits::retention(ctx.db.settings());
    let mut stream = ctx.db.write_or_create::<Stream>(key)?;
    if stream.is_new() && !options.make_stream {
        return Err(NO_KEY);
    } else if args.len() > 3 {
        return Err(bad_subcommand(args, "XGROUP"));
    }
    let last_id = if id == b"$" { stream.entries().last_id() } else { parse_id(id)? };
    let entries_read = options.entries_read(stream.entries());
    if !stream.add_group(name, Group::new(last_id, entries_read)) {
        return Err(Error::new("BUSYGROUP Consumer Group name already exists"));
    }
    if let Some(read) = entries_read.filter(|&read| Some(read) != options.entries_read) {
        let entry = stream.log("XGROUP").arg("CREATE").args([key, name, id]).arg("MKSTREAM");
        entry.arg("ENTRIESREAD").int(read);
    }
    if stream.is_new() {
        stream.set_retention(retention);
        stream.changed(CREATE)
    } else {
        stream.changed_quietly(CREATE)
    }
    ctx.out.ok();
    Ok(())
}

pub fn setid(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name, id) = (args.next()?, args.next()?, args.next()?);
    let options = Options::parse(args, false)?;
    let mut stream = open(ctx.db, key)?;
    let (group, entries) = stream.group_mut(name).ok_or_else(|| no_group(key, name))?;
    if args.len() > 2 {
        return Err(bad_subcommand(args, "XGROUP"));
    }
    group.last_id = if id == b"$" { entries.last_id() } else { parse_bound(id, 0)? };
    group.entries_read = options.entries_read(entries);
    if let Some(read) = group.entries_read.filter(|&read| Some(read) != options.entries_read) {
        stream.log("XGROUP").arg("SETID").args([key, name, id]).arg("ENTRIESREAD").int(read);
    }
    stream.changed_quietly(Event::stream("xgroup-setid"));
    ctx.out.ok();
    Ok(())
}

pub fn destroy(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut stream = open(ctx.db, args.next()?)?;
    let removed = stream.remove_group(args.next()?);
    if removed {
        stream.changed_quietly(Event::stream("xgroup-destroy"));
        stream.wake_waiters();
    }
    ctx.out.flag(removed);
    Ok(())
}

pub fn createconsumer(ctx: &mut Ctx, args: Args) -> Result {
    let now_ms = ctx.db.now_ms() as i64;
    let created = change_consumer(ctx.db, args, CREATE_CONSUMER, |group, name| {
        (group.consumer(name).is_none() && group.see_consumer(name, now_ms)).then_some(1)
    });
    ctx.out.count(created?);
    Ok(())
}

pub fn delconsumer(ctx: &mut Ctx, args: Args) -> Result {
    let event = Event::stream("xgroup-delconsumer");
    ctx.out.count(change_consumer(ctx.db, args, event, Group::remove_consumer)?);
    Ok(())
}

/// `change` gives the reply if it changed anything.
fn change_consumer(
    db: &mut Keyspace,
    mut args: Args,
    event: Event,
    change: impl FnOnce(&mut Group, &[u8]) -> Option<usize>,
) -> Result<usize> {
    let Visitor { key, group: name, consumer } = Visitor::parse(&mut args)?;
    let mut stream = open(db, key)?;
    let (group, _) = stream.group_mut(name).ok_or_else(|| no_group(key, name))?;
    Ok(change(group, consumer).inspect(|_| stream.changed_quietly(event)).unwrap_or(0))
}
