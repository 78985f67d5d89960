//! Adding entries, and setting the counters that they move.

use super::ids::{NewId, parse_id};
use super::producer::Message;
use super::trim::{TrimOptions, XTRIM};
use crate::collections::stream::{AppendError, History, HistoryError, Stream, StreamId};
use crate::commands::prelude::*;
use crate::keyspace::{Write, limits};
use crate::server::client::state;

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

const CHOSEN_ID: Error =
    Error::new("ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs");

pub fn xadd(ctx: &mut Ctx, mut args: Args) -> Result {
    let key = args.next()?;
    let (mut options, mut may_create, mut message) = (TrimOptions::default(), true, None);
    while args.peek() != Some(b"*") {
        if args.keyword("nomkstream") {
            may_create = false;
        } else if !options.parse_next(&mut args)? && !Message::parse_next(&mut args, &mut message)?
        {
            break;
        }
    }
    let wanted = args.optional().map_or(Ok(NewId::Automatic), NewId::parse)?;
    let is_replayed = message.is_some() && ctx.client.is(state::PRIMARY);
    if message.is_some() && wanted != NewId::Automatic && !is_replayed {
        return Err(CHOSEN_ID);
    }
    let (settings, now_ms) = (ctx.db.settings(), ctx.db.now_ms());
    let (limits, retention) = (limits::stream(settings), limits::retention(settings));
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
    } else if stream.is_new() {
        stream.set_retention(retention);
    }
    let message = message.map(|message| (message.producer, message.id(fields)));
    let message = message.as_ref().map(|(producer, id)| [*producer, id]);
    if let Some(message) = message
        && let Some(first) = first_try(&stream, message, is_replayed.then_some(wanted))
    {
        turn_away(&mut stream, key, message, first, fields);
        ctx.out.bulk(first.text());
        return Ok(());
    }
    let entries = stream.entries_mut();
    let id = wanted.resolve(entries.last_id().next().ok_or(EXHAUSTED)?, now_ms);
    let pairs = fields.pairs().map(|(name, value)| (Element::Bytes(name), Element::Bytes(value)));
    entries.append(id, pairs, limits)?;
    if let Some([producer, message]) = message {
        stream.idempotence_mut().remember(producer, message, id);
    }
    let trimmed = trim.and_then(|trim| trim.apply(&mut stream));
    stream.changed(Event::stream("xadd"));
    if trimmed.is_some() {
        stream.notify(XTRIM);
    }
    let (mut logged, id) = (stream.log("XADD").arg(key), id.text());
    if let Some(trimmed) = trimmed {
        logged = trimmed.log(logged);
    }
    if let Some(message) = message {
        logged = logged.arg("IDMP").args(message);
    }
    logged.arg(&id).args(fields.iter());
    ctx.out.bulk(&id);
    Ok(())
}

/// The entry that the message became before, if it did. A log is believed, whatever is remembered
/// here: it gives a repeat its first id, or else (from Redis) no id.
fn first_try(
    stream: &Stream,
    [producer, id]: [&[u8]; 2],
    logged: Option<NewId>,
) -> Option<StreamId> {
    let last_id = stream.entries().last_id();
    match logged {
        None => stream.idempotence().find(producer, id),
        Some(NewId::Exact(id)) => (id <= last_id).then_some(id),
        Some(_) => (last_id > StreamId::MIN).then_some(last_id),
    }
}

/// Counts a repeat. It is logged only under an id that cannot be added again.
fn turn_away(
    stream: &mut Write<Stream>,
    key: &[u8],
    message: [&[u8]; 2],
    first: StreamId,
    fields: Argv,
) {
    if first <= stream.entries().last_id() {
        let duplicates = &mut stream.idempotence_mut().duplicates;
        *duplicates = duplicates.saturating_add(1);
        stream.changed_quietly(Event::SILENT);
        stream.log("XADD").arg(key).arg("IDMP").args(message).arg(first.text()).args(fields.iter());
    }
}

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
    limit_entries_read(&mut stream, key, args.argv());
    stream.changed_quietly(Event::stream("xsetid"));
    ctx.out.ok();
    Ok(())
}

/// No group may have read more than was added. Not every server sees to that, so it is logged.
fn limit_entries_read(stream: &mut Write<Stream>, key: &[u8], request: Argv) {
    let added = stream.entries().history().entries_added;
    let beyond = stream.groups().filter(|(_, group)| group.entries_read > Some(added));
    let beyond: Vec<_> = beyond.map(|(name, group)| (name.to_vec(), group.last_id)).collect();
    if !beyond.is_empty() {
        stream.log("XSETID").args(request.slice(1..).iter());
    }
    for (name, last_id) in beyond {
        stream.group_mut(&name).into_iter().for_each(|(group, _)| group.entries_read = Some(added));
        let set_id = stream.log("XGROUP").arg("SETID").args([key, &name]).arg(last_id.text());
        set_id.arg("ENTRIESREAD").int(added);
    }
}
