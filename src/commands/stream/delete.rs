//! Removing entries by id.

use super::ids::parse_ids;
use crate::collections::stream::{References, Removal, Stream};
use crate::commands::prelude::*;
use crate::keyspace::Write;

const XDEL: Event = Event::stream("xdel");

/// What `XDELEX` and `XACKDEL` reply for an id.
const NOT_FOUND: i64 = -1;
const DELETED: i64 = 1;
const STILL_REFERENCED: i64 = 2;

/// Consumes `KEEPREF`, `DELREF` or `ACKED`, unless one was given before, and says whether it did.
pub fn parse_references(args: &mut Args, given: &mut Option<References>) -> bool {
    use References::*;
    let words = [("keepref", Keep), ("delref", Delete), ("acked", Respect)];
    given.is_none() && {
        *given = words.into_iter().find(|(word, _)| args.keyword(word)).map(|(_, how)| how);
        given.is_some()
    }
}

/// `[KEEPREF | DELREF | ACKED] IDS numids id [id ...]`, in either order.
fn parse_options(mut args: Args<'_>) -> Result<(References, Argv<'_>)> {
    const BAD_COUNT: Error = Error::new("ERR Number of IDs must be a positive integer");
    const TOO_FEW: Error =
        Error::new("ERR The `numids` parameter must match the number of arguments");
    let (mut references, mut ids) = (None, None);
    while !args.is_empty() {
        if args.len() >= 2 && args.keyword("ids") {
            let count = args.at_least(1, &BAD_COUNT)?;
            ids = Some(args.take(count).or(Err(TOO_FEW))?);
        } else if !parse_references(&mut args, &mut references) {
            return Err(Error::SYNTAX);
        }
    }
    Ok((references.unwrap_or_default(), ids.ok_or(Error::SYNTAX)?))
}

fn none_found(out: &mut Reply, ids: Argv) -> Result {
    out.array(ids.len());
    (0..ids.len()).for_each(|_| out.int(NOT_FOUND));
    Ok(())
}

/// Watchers see only the entries that go, and not what changes in the groups.
fn record(stream: &mut Write<Stream>, len_before: usize, groups_changed: bool) {
    if stream.len() < len_before {
        stream.changed(XDEL);
    } else if groups_changed {
        stream.changed_quietly(Event::SILENT);
    }
}

pub fn xdel(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut removed = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(args.next()?)? {
        let entries = stream.entries_mut();
        removed = parse_ids(args.rest())?.into_iter().filter(|&id| entries.remove(id)).count();
        if removed > 0 {
            stream.changed(XDEL);
        }
    }
    ctx.out.count(removed);
    Ok(())
}

pub fn xdelex(ctx: &mut Ctx, mut args: Args) -> Result {
    let stream = ctx.db.write::<Stream>(args.next()?)?;
    let (references, ids) = parse_options(args)?;
    let Some(mut stream) = stream else { return none_found(ctx.out, ids) };
    let (len_before, mut dereferenced) = (stream.len(), false);
    ctx.out.array(ids.len());
    for id in parse_ids(ids)? {
        let removal = stream.remove(id, references);
        dereferenced |= removal == Removal::Dereferenced;
        ctx.out.int(match removal {
            Removal::Removed => DELETED,
            Removal::Missing | Removal::Dereferenced => NOT_FOUND,
            Removal::StillReferenced => STILL_REFERENCED,
        });
    }
    record(&mut stream, len_before, dereferenced);
    Ok(())
}

pub fn xackdel(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name) = (args.next()?, args.next()?);
    // Redis counts this as a read, with a hit or a miss.
    let has_group = ctx.db.read::<Stream>(key)?.is_some_and(|stream| stream.group(name).is_some());
    let (references, ids) = parse_options(args)?;
    let Some(mut stream) = ctx.db.write::<Stream>(key)?.filter(|_| has_group) else {
        return none_found(ctx.out, ids);
    };
    let (len_before, mut acknowledged) = (stream.len(), false);
    ctx.out.array(ids.len());
    for id in parse_ids(ids)? {
        let was_pending = stream.group_mut(name).is_some_and(|(group, _)| group.acknowledge(id));
        acknowledged |= was_pending;
        ctx.out.int(match was_pending.then(|| stream.remove(id, references)) {
            None => NOT_FOUND,
            Some(Removal::StillReferenced) => STILL_REFERENCED,
            Some(_) => DELETED,
        });
    }
    record(&mut stream, len_before, acknowledged);
    Ok(())
}
