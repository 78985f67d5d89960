//! Inspecting and acknowledging pending entries.

use std::ops::RangeInclusive;

use super::ids::{parse_ids, parse_range};
use super::reply::{StreamReply, no_key_or_group, signed};
use crate::collections::stream::{Group, Pending, Stream, StreamId};
use crate::commands::prelude::*;

pub fn xack(ctx: &mut Ctx, mut args: Args) -> Result {
    let mut acknowledged = 0;
    if let Some(mut stream) = ctx.db.write::<Stream>(args.next()?)?
        && let Some((group, _)) = stream.group_mut(args.next()?)
    {
        let ids = parse_ids(args.rest())?;
        acknowledged = ids.into_iter().filter(|&id| group.acknowledge(id)).count();
        if acknowledged > 0 {
            stream.changed_quietly(Event::SILENT);
        }
    }
    ctx.out.count(acknowledged);
    Ok(())
}

pub fn xpending(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name) = (args.next()?, args.next()?);
    let listing = (!args.is_empty()).then(|| Listing::parse(args)).transpose()?;
    let now_ms = ctx.db.now_ms() as i64;
    let group = ctx.db.read::<Stream>(key)?.and_then(|stream| stream.group(name));
    let group = group.ok_or_else(|| no_key_or_group(key, name, ""))?;
    match listing {
        Some(listing) => listing.write(ctx.out, group, now_ms),
        None => write_summary(ctx.out, group),
    }
    Ok(())
}

fn write_summary(out: &mut Reply, group: &Group) {
    let ids = group.pending().keys();
    out.array(4);
    out.count(ids.len());
    out.bulk_or_null(ids.clone().next().map(|id| id.text()));
    out.bulk_or_null(ids.clone().next_back().map(|id| id.text()));
    if ids.len() == 0 {
        return out.null_array();
    }
    let holders = group.consumers().filter(|consumer| !consumer.pending().is_empty());
    out.each(holders, |out, consumer| {
        out.array(2);
        out.bulk(consumer.name());
        out.bulk_int(consumer.pending().len() as i64);
    });
}

struct Listing<'a> {
    min_idle_ms: i64,
    ids: RangeInclusive<StreamId>,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Listing<'a> {
    /// Like Redis, this ignores what follows the consumer, within the longest form's length.
    fn parse(mut args: Args<'a>) -> Result<Self> {
        if !(3..=6).contains(&args.len()) {
            return Err(Error::SYNTAX);
        }
        let min_idle_ms = if args.keyword("idle") { args.i64()? } else { 0 };
        let (start, end, count) = (args.next()?, args.next()?, args.i64()?);
        let (ids, count) = (parse_range(start, end)?, count.try_into().unwrap_or(0));
        Ok(Self { min_idle_ms, ids, count, consumer: args.optional() })
    }

    fn write(&self, out: &mut Reply, group: &Group, now_ms: i64) {
        let ids = self.ids.clone();
        match self.consumer.map(|name| group.consumer(name)) {
            _ if ids.is_empty() => out.array(0),
            Some(None) => out.array(0),
            None => self.write_rows(out, group.pending().range(ids), now_ms),
            Some(Some(consumer)) => {
                let held = consumer.pending().range(ids).map(|id| (id, &group.pending()[id]));
                self.write_rows(out, held, now_ms);
            }
        }
    }

    fn write_rows<'g>(
        &self,
        out: &mut Reply,
        rows: impl Iterator<Item = (&'g StreamId, &'g Pending)>,
        now_ms: i64,
    ) {
        let idle = rows.filter(|(_, pending)| pending.is_idle_for(self.min_idle_ms, now_ms));
        out.each(idle.take(self.count), |out, (&id, pending)| {
            out.array(4);
            out.id(id);
            out.bulk(pending.owner().unwrap_or_default());
            out.int(pending.owner().map_or(-1, |_| pending.delivery.idle_ms(now_ms)));
            out.int(signed(pending.delivery.count));
        });
    }
}
