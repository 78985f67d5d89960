//! Commands that set and read fields' expiry times. The keyspace removes the fields that are due.

use smallvec::SmallVec;

use super::field_list::{self, Condition, Options};
use super::{limits, write};
use crate::collections::hash::Hash;
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Write};

const SCHEDULED: Event = Event::hash("hexpire");
const PERSISTED: Event = Event::hash("hpersist");

/// What is replied for each field.
const NO_FIELD: i64 = -2;
const NO_EXPIRY: i64 = -1;
const REFUSED: i64 = 0;
const DONE: i64 = 1;
const DELETED: i64 = 2;

/// What a command does to the expiry time of each of its fields.
#[derive(Clone, Copy)]
enum Change {
    Persist,
    /// Unix milliseconds.
    Schedule(u64),
    /// The same, but already past.
    Expire(u64),
}

impl Change {
    fn to(at_ms: i64, db: &Keyspace) -> Self {
        if db.is_past(at_ms) { Self::Expire(at_ms as u64) } else { Self::Schedule(at_ms as u64) }
    }

    /// Returns the field's reply, which is positive if it changed.
    fn apply(self, hash: &mut Hash, name: &[u8], condition: Condition) -> i64 {
        let Some(old_ms) = hash.expiry_ms(name) else { return NO_FIELD };
        match self {
            Self::Persist if old_ms.is_none() => return NO_EXPIRY,
            Self::Persist => hash.set_expiry(name, None),
            Self::Schedule(at) | Self::Expire(at) if !condition.allows(old_ms, at) => {
                return REFUSED;
            }
            Self::Schedule(at_ms) => hash.set_expiry(name, Some(at_ms)),
            Self::Expire(_) => {
                hash.remove(name);
                return DELETED;
            }
        }
        DONE
    }

    /// Announces the change to these fields, and logs it in a form that needs no clock.
    fn record(self, hash: &mut Write<Hash>, key: &[u8], names: &[&[u8]]) {
        if names.is_empty() {
            return;
        }
        hash.note_fields(names.iter().copied());
        hash.changed(match self {
            Self::Persist => PERSISTED,
            Self::Schedule(_) => SCHEDULED,
            Self::Expire(_) => write::DELETED,
        });
        let entry = match self {
            Self::Persist => hash.log("HPERSIST").arg(key),
            Self::Schedule(at_ms) => hash.log("HPEXPIREAT").arg(key).int(at_ms),
            Self::Expire(_) => return drop(hash.log("HDEL").arg(key).args(names)),
        };
        entry.arg("FIELDS").int(names.len()).args(names);
    }
}

/// Replies with what `step` writes for each field. It also says whether it changed that field.
fn change_fields(
    ctx: &mut Ctx,
    key: &[u8],
    names: Argv,
    change: Change,
    step: impl Fn(&mut Hash, &[u8], &mut Reply) -> bool,
) -> Result {
    let mut hash = ctx.db.write_or_create::<Hash>(key)?;
    ctx.out.array(names.len());
    let changed: SmallVec<[_; 8]> =
        names.iter().filter(|name| step(&mut hash, name, ctx.out)).collect();
    change.record(&mut hash, key, &changed);
    Ok(())
}

fn reply_with_outcomes(
    ctx: &mut Ctx,
    key: &[u8],
    names: Argv,
    change: Change,
    condition: Condition,
) -> Result {
    change_fields(ctx, key, names, change, |hash, name, out| {
        let outcome = change.apply(hash, name, condition);
        out.int(outcome);
        outcome > 0
    })
}

pub fn hexpire(ctx: &mut Ctx, args: Args) -> Result {
    expire(ctx, args, TimeUnit::Seconds, "hexpire")
}

pub fn hpexpire(ctx: &mut Ctx, args: Args) -> Result {
    expire(ctx, args, TimeUnit::Millis, "hpexpire")
}

pub fn hexpireat(ctx: &mut Ctx, args: Args) -> Result {
    expire(ctx, args, TimeUnit::UnixSeconds, "hexpireat")
}

pub fn hpexpireat(ctx: &mut Ctx, args: Args) -> Result {
    expire(ctx, args, TimeUnit::UnixMillis, "hpexpireat")
}

fn expire(ctx: &mut Ctx, mut args: Args, unit: TimeUnit, command: &str) -> Result {
    let (key, amount) = (args.next()?, args.next()?);
    let (condition, names) = field_list::parse_with_options(args, 1, Condition::parse)?;
    let change = Change::to(field_list::parse_time(ctx, unit, amount, command)?, ctx.db);
    reply_with_outcomes(ctx, key, names, change, condition)
}

pub fn hpersist(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let names = field_list::parse(args, field_list::BAD_COUNT)?;
    reply_with_outcomes(ctx, key, names, Change::Persist, Condition::default())
}

pub fn httl(ctx: &mut Ctx, args: Args) -> Result {
    reply_with_times(ctx, args, ctx.db.now_ms(), 1000)
}

pub fn hpttl(ctx: &mut Ctx, args: Args) -> Result {
    reply_with_times(ctx, args, ctx.db.now_ms(), 1)
}

pub fn hexpiretime(ctx: &mut Ctx, args: Args) -> Result {
    reply_with_times(ctx, args, 0, 1000)
}

pub fn hpexpiretime(ctx: &mut Ctx, args: Args) -> Result {
    reply_with_times(ctx, args, 0, 1)
}

/// Each time counts from `since_ms`, to the nearest unit.
fn reply_with_times(ctx: &mut Ctx, mut args: Args, since_ms: u64, unit_ms: u64) -> Result {
    let key = args.next()?;
    let names = field_list::parse(args, Error::SYNTAX)?;
    let hash = ctx.db.read_hash(key)?;
    let in_units =
        |at_ms: u64| at_ms.saturating_sub(since_ms).saturating_add(unit_ms / 2) / unit_ms;
    ctx.out.array(names.len());
    for name in names.iter() {
        ctx.out.int(match hash.and_then(|hash| hash.expiry_ms(name)) {
            None => NO_FIELD,
            Some(None) => NO_EXPIRY,
            Some(Some(at_ms)) => in_units(at_ms) as i64,
        });
    }
    Ok(())
}

pub fn hgetex(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let read_options = |options| Options::parse(options, "persist")?.unconditional();
    let (options, names) = field_list::parse_with_options(args, 1, read_options)?;
    ctx.db.read::<Hash>(key)?;
    let time_ms = options.time_ms(ctx, "hgetex")?;
    let only_reads = time_ms.is_none() && !options.has_timeless_word();
    let change = time_ms.map_or(Change::Persist, |at_ms| Change::to(at_ms, ctx.db));
    change_fields(ctx, key, names, change, |hash, name, out| {
        out.element_or_null(hash.get(name));
        !only_reads && change.apply(hash, name, Condition::default()) > 0
    })
}

pub fn hsetex(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, limits) = (args.next()?, limits(ctx.db.settings()));
    let read_options = |options| Options::parse(options, "keepttl");
    let (options, fields) = field_list::parse_with_options(args, 2, read_options)?;
    let time_ms = options.time_ms(ctx, "hsetex");
    let change = time_ms.map(|time_ms| time_ms.map(|at_ms| Change::to(at_ms, ctx.db)));
    let mut hash = ctx.db.write_or_create::<Hash>(key)?;
    let names = || fields.pairs().map(|(name, _)| name);
    // A bad time is reported after the key's condition has held, but before the fields' must.
    let key_agrees = options.key_must_exist != Some(hash.is_new());
    let change = if key_agrees { change? } else { None };
    let agree = |must_exist| names().all(|name| hash.contains(name) == must_exist);
    let proceeds = key_agrees && options.fields_must_exist.is_none_or(agree);
    ctx.out.flag(proceeds);
    if !proceeds {
        return Ok(());
    }
    for (name, value) in fields.pairs() {
        match change {
            Some(Change::Schedule(at_ms)) => _ = hash.set_expiring(name, value, at_ms),
            Some(_) => _ = hash.remove(name),
            None if options.has_timeless_word() => {
                hash.update(name, limits, |_| Ok::<_, Error>(Element::pack(value)))?;
            }
            None => _ = hash.set(name, value, limits),
        }
    }
    hash.note_fields(names());
    hash.changed(write::SET);
    let Some(change) = change else {
        // Servers without field expiry can follow this.
        if names().all(|name| hash.expiry_ms(name) == Some(None)) {
            hash.log("HSET").arg(key).args(fields.iter());
        } else {
            let entry = hash.log("HSETEX").arg(key).args(["KEEPTTL", "FIELDS"]);
            entry.int(fields.len() / 2).args(fields.iter());
        }
        return Ok(());
    };
    hash.note_fields(names());
    if let Change::Schedule(at_ms) = change {
        hash.notify(SCHEDULED);
        let entry = hash.log("HSETEX").arg(key).arg("PXAT").int(at_ms);
        entry.arg("FIELDS").int(fields.len() / 2).args(fields.iter());
    } else {
        hash.notify(write::DELETED);
        hash.log("HDEL").arg(key).args(names());
    }
    Ok(())
}
