//! Adding and removing entries.

use super::ids::{NewId, parse_id, parse_ids};
use super::trim::{TrimOptions, XTRIM};
use crate::collections::stream::{AppendError, History, HistoryError, Stream, StreamId};
use crate::commands::prelude::*;
use crate::keyspace::limits;

impl From<AppendError> for Error {
    fn from(error: AppendError) -> Self {
        Self::new(match error {
            AppendError::IdNotAboveLast => {
                "ERR The ID specified in XADD is equal or smaller than the target stream top item"
            }
            AppendError::TooLarge => "ERR Elements are too large to be stored",
        })
    }
}

impl From<HistoryError> for Error {
    fn from(error: HistoryError) -> Self {
        Self::new(match error {
            HistoryError::LastIdBelowTopEntry => {
                "ERR The ID specified in XSETID is smaller than the target stream top item"
            }
            HistoryError::FewerAddedThanHeld => {
                "ERR The entries_added specified in XSETID is smaller than the target stream length"
            }
        })
    }
}

const ZERO_ID: Error = Error::new("ERR The ID specified in XADD must be greater than 0-0");
const EXHAUSTED: Error =
    Error::new("ERR The stream has exhausted the last possible ID, unable to add more items");

/// XADD key [NOMKSTREAM] [MAXLEN | MINID [= | ~] threshold [LIMIT count]] * | id field value ...
pub fn xadd(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let (mut options, mut may_create) = (TrimOptions::default(), true);
    loop {
        if args.keyword("nomkstream") {
            may_create = false;
        } else if !options.parse_next(&mut args)? {
            break;
        }
    }
    let wanted = args.optional().map_or(Ok(NewId::Automatic), NewId::parse)?;
    let (settings, now_ms) = (ctx.db.settings(), ctx.db.now_ms());
    let limits = limits::stream(settings);
    let trim = options.finish(ctx, false)?;
    let fields = args.rest();
    if fields.is_empty() || !fields.len().is_multiple_of(2) {
        return Err(Error::arity("xadd"));
    } else if wanted == NewId::Exact(StreamId::MIN) {
        return Err(ZERO_ID);
    }

    let mut stream = ctx.db.write_or_create::<Stream>(key)?;
    if stream.is_new() && !may_create {
        ctx.out.null();
        return Ok(());
    }
    let entries = stream.entries_mut();
    let id = wanted.resolve(entries.last_id().next().ok_or(EXHAUSTED)?, now_ms);
    let pairs = fields.pairs().map(|(name, value)| (Element::Bytes(name), Element::Bytes(value)));
    entries.append(id, pairs, limits)?;
    let trimmed = trim.is_some_and(|(keep, precision)| entries.trim(keep, precision) > 0);
    let (len, id) = (entries.len(), id.text());
    stream.changed(Event::stream("xadd"));
    if trimmed {
        stream.notify(XTRIM);
    }
    let logged = stream.log("XADD").arg(key);
    let logged = if trimmed { logged.arg("MAXLEN").int(len) } else { logged };
    logged.arg(&id).args(fields.iter());
    ctx.out.bulk(&id);
    Ok(())
}

/// XDEL key id [id ...]
pub fn xdel(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut removed = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(args.next()?)? {
        let entries = stream.entries_mut();
        removed = parse_ids(args.rest())?.into_iter().filter(|&id| entries.remove(id)).count();
        if removed > 0 {
            stream.changed(Event::stream("xdel"));
        }
    }
    ctx.out.count(removed);
    Ok(())
}

/// XSETID key last-id [ENTRIESADDED count] [MAXDELETEDID id]
pub fn xsetid(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, last_id) = (args.next()?, parse_id(args.next()?)?);
    let (mut entries_added, mut max_deleted_id) = (None, StreamId::MIN);
    let not_below = |deleted_id: StreamId, whose: &str| {
        let text = "ERR The ID specified in XSETID is smaller than";
        let error = || Error::from_text(format!("{text} {whose} max_deleted_entry_id"));
        (last_id >= deleted_id).then_some(deleted_id).ok_or_else(error)
    };
    while !args.is_empty() {
        if args.keyword("entriesadded") {
            let negative = |_| Error::new("ERR entries_added must be positive");
            entries_added = Some(u64::try_from(args.i64()?).map_err(negative)?);
        } else if args.keyword("maxdeletedid") {
            max_deleted_id = not_below(parse_id(args.next()?)?, "the provided")?;
        } else {
            return Err(Error::SYNTAX);
        }
    }

    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    let current = stream.entries().history();
    not_below(current.max_deleted_id, "current")?;
    if max_deleted_id == StreamId::MIN {
        max_deleted_id = current.max_deleted_id;
    }
    let entries_added = entries_added.unwrap_or(current.entries_added);
    stream.entries_mut().set_history(History { last_id, max_deleted_id, entries_added })?;
    stream.changed_quietly(Event::stream("xsetid"));
    ctx.out.ok();
    Ok(())
}
