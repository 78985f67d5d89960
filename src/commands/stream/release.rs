//! Handing pending entries back to their group, for any consumer to claim at once.

use super::ids::parse_ids;
use super::reply::no_key_or_group;
use crate::collections::stream::Stream;
use crate::commands::prelude::*;

/// What becomes of an entry's count of deliveries.
#[derive(Clone, Copy)]
enum Count {
    LessOne,
    Same,
    Exactly(u64),
}

struct Options<'a> {
    count: Count,
    /// Entries of the stream that are not pending become so.
    force: bool,
    ids: Argv<'a>,
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self> {
        const BAD_MODE: Error = Error::new("ERR mode must be SILENT, FAIL, or FATAL");
        const BAD_COUNT: Error = Error::new("ERR numids must be a positive integer");
        const TOO_FEW: Error = Error::new("ERR number of IDs doesn't match numids");
        const NEGATIVE: Error = Error::new("ERR Invalid RETRYCOUNT value, must be >= 0");
        let fatal = Count::Exactly(i64::MAX as u64);
        let modes = [("silent", Count::LessOne), ("fail", Count::Same), ("fatal", fatal)];
        let (mut count, mut force, mut ids) = (args.choice(&modes).or(Err(BAD_MODE))?, false, None);
        while let Some(option) = args.optional() {
            if is(option, "force") {
                force = true;
            } else if is(option, "ids") && !args.is_empty() {
                let id_count = args.at_least(1, &BAD_COUNT)?;
                ids = Some(args.take(id_count).or(Err(TOO_FEW))?);
            } else if is(option, "retrycount") && !args.is_empty() {
                count = Count::Exactly(args.i64()?.try_into().or(Err(NEGATIVE))?);
            } else {
                return Err(Error::quoting("ERR Unrecognized XNACK option '", option, "'"));
            }
        }
        let ids = ids.ok_or(Error::new("ERR syntax error, expected IDS keyword"))?;
        Ok(Self { count, force, ids })
    }
}

pub fn xnack(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name) = (args.next()?, args.next()?);
    let missing = || no_key_or_group(key, name, "");
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or_else(missing)?;
    let (group, entries) = stream.group_mut(name).ok_or_else(missing)?;
    let (options, mut released) = (Options::parse(args)?, 0);
    for id in parse_ids(options.ids)? {
        let deliveries = match group.pending().get(&id) {
            Some(pending) => pending.delivery.count,
            None if options.force && entries.get(id).is_some() => 0,
            None => continue,
        };
        let count = match options.count {
            Count::LessOne => deliveries.saturating_sub(1),
            Count::Same => deliveries,
            Count::Exactly(count) => count,
        };
        group.release(id, count);
        released += 1;
    }
    if released > 0 {
        stream.changed_quietly(Event::SILENT);
        stream.wake_waiters();
    }
    ctx.out.count(released);
    Ok(())
}
