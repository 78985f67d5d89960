//! `XINFO`.

use super::reply::{StreamReply, bad_subcommand, count_or_all, no_group, signed};
use crate::collections::stream::{Consumer, Delivery, Entries, Group, Idempotence, Stream};
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;

/// How many entries of each list `FULL` shows without `COUNT`.
const DEFAULT_FULL_COUNT: usize = 10;

fn existing<'a>(db: &'a mut Keyspace, key: &[u8]) -> Result<&'a Stream> {
    db.read::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)
}

pub fn stream(ctx: &mut Ctx, mut args: Args) -> Result {
    let reports_redis_8 = ctx.db.settings().redis_version.0 >= [8, 6, 0];
    let (stream, out) = (existing(ctx.db, args.next()?)?, &mut *ctx.out);
    let (entries, is_extended) = (stream.entries(), reports_redis_8 || uses_redis_8(stream));
    let write_head = |out: &mut Reply, more_pairs: usize| {
        out.map(7 + if is_extended { 6 } else { 0 } + more_pairs);
        write_counters(out, entries);
        if is_extended {
            write_idempotence(out, stream.idempotence());
        }
    };
    if args.is_empty() {
        write_head(out, 3);
        out.key("groups").count(stream.groups().len());
        let ends = [entries.iter().next(), entries.iter().next_back()];
        for (name, end) in ["first-entry", "last-entry"].into_iter().zip(ends) {
            match end {
                Some(entry) => out.key(name).entry(entry),
                None => out.key(name).null(),
            }
        }
        return Ok(());
    }
    let count = parse_full(args)?;
    write_head(out, 2);
    out.key("entries").entries(entries.iter().take(count));
    out.key("groups").array(stream.groups().len());
    for (name, group) in stream.groups() {
        out.map(7 + usize::from(is_extended));
        out.key("name").bulk(name);
        write_position(out, group, entries);
        out.key("pel-count").count(group.pending().len());
        if is_extended {
            out.key("nacked-count").count(group.released_count().unwrap_or(0));
        }
        write_full_pending(out, group, count);
    }
    Ok(())
}

/// Clients from before Redis 8.6, such as go-redis, fail on a field that they do not know. So a
/// server that reports an older version gives the newer fields only of a stream that has used them.
fn uses_redis_8(stream: &Stream) -> bool {
    stream.uses_idempotence() || stream.groups().any(|(_, group)| group.released_count().is_some())
}

fn parse_full(mut args: Args) -> Result<usize> {
    let full = args.keyword("full");
    if full && args.is_empty() {
        Ok(DEFAULT_FULL_COUNT)
    } else if full && args.len() == 2 && args.keyword("count") {
        args.i64().map(|count| if count < 0 { DEFAULT_FULL_COUNT } else { count_or_all(count) })
    } else {
        Err(bad_subcommand(args, "XINFO"))
    }
}

/// Seven pairs. Blocks stand in for the keys of Redis's radix tree, below one root node.
fn write_counters(out: &mut Reply, entries: &Entries) {
    let (history, blocks) = (entries.history(), entries.blocks().len());
    out.key("length").count(entries.len());
    out.key("radix-tree-keys").count(blocks);
    out.key("radix-tree-nodes").count(blocks + 1);
    out.key("last-generated-id").id(history.last_id);
    out.key("max-deleted-entry-id").id(history.max_deleted_id);
    out.key("entries-added").int(signed(history.entries_added));
    out.key("recorded-first-entry-id").id(entries.first_id());
}

/// Six pairs.
fn write_idempotence(out: &mut Reply, idempotence: &Idempotence) {
    out.key("idmp-duration").int(signed(idempotence.retention().seconds));
    out.key("idmp-maxsize").int(signed(idempotence.retention().messages));
    out.key("pids-tracked").count(idempotence.producers().len());
    out.key("iids-tracked").count(idempotence.remembered());
    out.key("iids-added").int(signed(idempotence.added));
    out.key("iids-duplicates").int(signed(idempotence.duplicates));
}

/// Three pairs.
fn write_position(out: &mut Reply, group: &Group, entries: &Entries) {
    out.key("last-delivered-id").id(group.last_id);
    let counts = [("entries-read", group.entries_read.map(signed)), ("lag", group.lag(entries))];
    for (name, count) in counts {
        match count {
            Some(count) => out.key(name).int(count),
            None => out.key(name).null(),
        }
    }
}

/// Two pairs.
fn write_full_pending(out: &mut Reply, group: &Group, count: usize) {
    out.key("pending").each(group.pending().iter().take(count), |out, (&id, pending)| {
        out.array(4);
        out.id(id);
        out.bulk(pending.owner().unwrap_or_default());
        write_delivery(out, pending.delivery);
    });
    out.key("consumers").each(group.consumers(), |out, consumer| {
        out.map(5);
        out.key("name").bulk(consumer.name());
        out.key("seen-time").int(consumer.seen_ms);
        out.key("active-time").int(consumer.active_ms.unwrap_or(-1));
        out.key("pel-count").count(consumer.pending().len());
        out.key("pending").each(consumer.pending().iter().take(count), |out, id| {
            out.array(3);
            out.id(*id);
            write_delivery(out, group.pending()[id].delivery);
        });
    });
}

fn write_delivery(out: &mut Reply, delivery: Delivery) {
    out.int(delivery.time_ms);
    out.int(signed(delivery.count));
}

pub fn groups(ctx: &mut Ctx, mut args: Args) -> Result {
    let stream = existing(ctx.db, args.next()?)?;
    ctx.out.each(stream.groups(), |out, (name, group)| {
        out.map(6);
        out.key("name").bulk(name);
        out.key("consumers").count(group.consumers().len());
        out.key("pending").count(group.pending().len());
        write_position(out, group, stream.entries());
    });
    Ok(())
}

pub fn consumers(ctx: &mut Ctx, mut args: Args) -> Result {
    let (key, name, now_ms) = (args.next()?, args.next()?, ctx.db.now_ms() as i64);
    let group = existing(ctx.db, key)?.group(name).ok_or_else(|| no_group(key, name))?;
    let since = |then_ms: i64| now_ms.saturating_sub(then_ms).max(0);
    ctx.out.each(group.consumers(), |out, consumer: &Consumer| {
        out.map(4);
        out.key("name").bulk(consumer.name());
        out.key("pending").count(consumer.pending().len());
        out.key("idle").int(since(consumer.seen_ms));
        out.key("inactive").int(consumer.active_ms.map_or(-1, since));
    });
    Ok(())
}
