//! Single values in the snapshot format.

use crate::commands::prelude::*;
use crate::formats::rdb::Fault;
use crate::formats::rdb::payload::{self, PayloadError};

pub fn dump(ctx: &mut Ctx, mut args: Args) -> Result {
    let (dialect, compress) = (ctx.db.settings().rdb_dialect, ctx.db.settings().rdbcompression);
    let entry = ctx.db.lookup(args.next()?);
    ctx.out.bulk_or_null(entry.map(|entry| payload::dump(entry.value(), dialect, compress)));
    Ok(())
}

#[derive(Default)]
struct Options {
    replace: bool,
    absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

fn parse_options(mut args: Args) -> Result<Options> {
    const BAD_IDLE: Error = Error::new("ERR Invalid IDLETIME value, must be >= 0");
    const BAD_FREQUENCY: Error = Error::new("ERR Invalid FREQ value, must be >= 0 and <= 255");
    let mut options = Options::default();
    while !args.is_empty() {
        if args.keyword("replace") {
            options.replace = true;
        } else if args.keyword("absttl") {
            options.absolute = true;
        } else if options.frequency.is_none() && args.keyword("idletime") {
            options.idle_seconds = Some(args.i64()?.try_into().or(Err(BAD_IDLE))?);
        } else if options.idle_seconds.is_none() && args.keyword("freq") {
            options.frequency = Some(args.i64()?.try_into().or(Err(BAD_FREQUENCY))?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok(options)
}

pub fn restore(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, ttl, bytes) = (args.next()?, args.next()?, args.next()?);
    let options = parse_options(args)?;
    if !options.replace && ctx.db.find(key).is_some() {
        return Err(Error::new("BUSYKEY Target key name already exists."));
    }
    let unit = if options.absolute { TimeUnit::UnixMillis } else { TimeUnit::Millis };
    let expiry_ms = match to_i64(ttl)? {
        ..0 => return Err(Error::new("ERR Invalid TTL value, must be >= 0")),
        0 => None,
        _ => Some(unit.parse(ttl, 1, ctx.db.now_ms(), "restore")?),
    };
    let value = payload::restore(bytes, ctx.db.settings()).map_err(|error| match error {
        PayloadError::Footer => Error::BAD_FOOTER,
        PayloadError::Value(fault @ Fault::Unsupported(_)) => {
            Error::from_text(format!("ERR Bad data format: {fault}"))
        }
        PayloadError::Value(fault) => {
            log::debug!("RESTORE was given a bad payload: {fault}");
            Error::new("ERR Bad data format")
        }
    })?;
    ctx.out.ok();
    let is_past = expiry_ms.is_some_and(|at_ms| ctx.db.is_past(at_ms));
    let (is_logging, compress) = (ctx.db.is_logging(), ctx.db.settings().rdbcompression);
    let mut place = ctx.db.open(key);
    if is_past {
        if place.remove(Event::DEL) {
            place.log("DEL").arg(key);
        }
        return Ok(());
    }
    // The key starts afresh: it is announced as new, and its record of use is not inherited.
    let replaced = place.vacate();
    place.set(value, expiry_ms.map(|at_ms| at_ms as u64).into(), Event::generic("restore"));
    place.announce_replaced(replaced);
    options.idle_seconds.inspect(|&seconds| place.set_idle_seconds(seconds));
    options.frequency.inspect(|&frequency| place.set_frequency(frequency));
    let stored = place.entry().filter(|_| is_logging);
    let portable = stored.and_then(|entry| payload::portable(bytes, entry.value(), compress));
    let entry = place.log("RESTORE").arg(key).int(expiry_ms.unwrap_or(0));
    let entry = entry.arg(portable.as_deref().unwrap_or(bytes)).args(args.rest().iter());
    entry.args((expiry_ms.is_some() && !options.absolute).then_some("ABSTTL"));
    Ok(())
}
