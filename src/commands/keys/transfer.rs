//! Giving a value another name or database.

use super::database_number;
use crate::commands::container::refuse_in_cluster;
use crate::commands::prelude::*;
use crate::keyspace::{Entry, Keyspace, Place};

const SAME_OBJECT: Error = Error::new("ERR source and destination objects are the same");

/// A key in some database. A name lives on the same shard in all of them.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Address<'a> {
    db: usize,
    key: &'a [u8],
}

impl<'a> Address<'a> {
    fn here(keyspace: &Keyspace, key: &'a [u8]) -> Self {
        Self { db: keyspace.db(), key }
    }

    fn visit<T>(self, keyspace: &mut Keyspace, action: impl FnOnce(&mut Place) -> T) -> T {
        let selected = keyspace.db();
        keyspace.select(self.db);
        let result = action(&mut keyspace.open(self.key));
        keyspace.select(selected);
        result
    }

    fn exists(self, keyspace: &mut Keyspace) -> bool {
        self.visit(keyspace, |place| place.exists())
    }
}

/// Moves a key of the selected database, with its expiry time and its count of uses.
fn relocate(keyspace: &mut Keyspace, from: Address, to: Address, events: [&'static str; 2]) {
    let frequency = keyspace.peek(from.key).and_then(|entry| keyspace.frequency(entry));
    let Some(taken) = keyspace.open(from.key).take(Event::SILENT) else {
        return;
    };
    let replaced = to.visit(keyspace, |place| {
        let replaced = place.vacate();
        place.receive(taken, Event::SILENT);
        if let Some(frequency) = frequency {
            place.set_frequency(frequency);
        }
        replaced
    });
    for (address, event) in [from, to].into_iter().zip(events) {
        address.visit(keyspace, |place| place.notify(Event::generic(event)));
    }
    to.visit(keyspace, |place| place.announce_replaced(replaced));
}

/// Says whether the key got a new name.
fn rename_key(keyspace: &mut Keyspace, mut args: Args, replace: bool) -> Result<bool> {
    let from = Address::here(keyspace, args.next()?);
    let to = Address::here(keyspace, args.next()?);
    if !from.exists(keyspace) {
        return Err(Error::NO_SUCH_KEY);
    }
    let proceeds = from != to && (!to.exists(keyspace) || replace);
    if proceeds {
        relocate(keyspace, from, to, ["rename_from", "rename_to"]);
    }
    Ok(proceeds)
}

pub fn rename(ctx: &mut Ctx, args: Args) -> Result {
    rename_key(ctx.db, args, true)?;
    ctx.out.ok();
    Ok(())
}

pub fn renamenx(ctx: &mut Ctx, args: Args) -> Result {
    ctx.out.flag(rename_key(ctx.db, args, false)?);
    Ok(())
}

pub fn move_key(ctx: &mut Ctx, mut args: Args) -> Result {
    refuse_in_cluster(ctx, "MOVE")?;
    let from = Address::here(ctx.db, args.next()?);
    let to = Address { db: ctx.database(database_number(&mut args)?)?, ..from };
    if from == to {
        return Err(SAME_OBJECT);
    }
    let proceeds = from.exists(ctx.db) && !to.exists(ctx.db);
    if proceeds {
        relocate(ctx.db, from, to, ["move_from", "move_to"]);
    }
    ctx.out.flag(proceeds);
    Ok(())
}

pub fn copy(ctx: &mut Ctx, mut args: Args) -> Result {
    let from = Address::here(ctx.db, args.next()?);
    let mut to = Address::here(ctx.db, args.next()?);
    let mut replace = false;
    while let Some(option) = args.optional() {
        if is(option, "replace") {
            replace = true;
        } else if is(option, "db") {
            to.db = ctx.database(database_number(&mut args)?)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if from == to {
        return Err(SAME_OBJECT);
    }
    let proceeds = ctx.db.lookup(from.key).is_some() && (!to.exists(ctx.db) || replace);
    let duplicate = |entry: &Entry| (entry.to_value(), entry.expiry_ms());
    if let Some((value, expiry_ms)) = ctx.db.peek(from.key).filter(|_| proceeds).map(duplicate) {
        to.visit(ctx.db, |place| {
            let replaced = place.vacate();
            place.set(value, expiry_ms.into(), Event::generic("copy_to"));
            place.announce_replaced(replaced);
        });
    }
    ctx.out.flag(proceeds);
    Ok(())
}
