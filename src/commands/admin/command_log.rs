//! `SLOWLOG`, and `COMMANDLOG`, which also has large requests and replies.

use std::collections::VecDeque;

use crate::base::integer::parse_i64;
use crate::commands::prelude::*;
use crate::server::watch::command_log::Kind;

const DEFAULT_COUNT: &[u8] = b"10";

fn kind(word: &[u8]) -> Result<Kind> {
    let kinds = [
        ("slow", Kind::Slow),
        ("large-request", Kind::LargeRequest),
        ("large-reply", Kind::LargeReply),
    ];
    let unknown = "ERR type should be one of the following: slow, large-request, large-reply";
    kinds.into_iter().find(|kind| is(word, kind.0)).map(|kind| kind.1).ok_or(Error::new(unknown))
}

pub fn get_slow(ctx: &mut Ctx, mut args: Args) -> Result {
    let count = args.optional().unwrap_or(DEFAULT_COUNT);
    args.end().map_err(|_| misused(args))?;
    write_entries(ctx, count, b"slow")
}

pub fn get(ctx: &mut Ctx, mut args: Args) -> Result {
    write_entries(ctx, args.next()?, args.next()?)
}

fn write_entries(ctx: &mut Ctx, count: &[u8], kind_name: &[u8]) -> Result {
    let count = parse_i64(count).filter(|&count| count >= -1);
    let count = count.ok_or(Error::new("ERR count should be greater than or equal to -1"))?;
    let log = ctx.server.watch.logs[kind(kind_name)? as usize].lock();
    let entries = log.entries.iter().take(usize::try_from(count).unwrap_or(usize::MAX));
    ctx.out.array(entries.len());
    for entry in entries {
        ctx.out.array(6);
        ctx.out.int(entry.id);
        ctx.out.int(entry.unix_seconds as i64);
        ctx.out.int(entry.amount as i64);
        ctx.out.bulks(entry.request.argv().iter());
        ctx.out.bulk(&entry.address);
        ctx.out.bulk(&entry.client_name);
    }
    Ok(())
}

pub fn len(ctx: &mut Ctx, mut args: Args) -> Result {
    let kind = args.optional().map_or(Ok(Kind::Slow), kind)?;
    ctx.out.count(ctx.server.watch.logs[kind as usize].lock().entries.len());
    Ok(())
}

pub fn reset(ctx: &mut Ctx, mut args: Args) -> Result {
    let kind = args.optional().map_or(Ok(Kind::Slow), kind)?;
    ctx.server.watch.logs[kind as usize].lock().entries = VecDeque::new();
    ctx.out.ok();
    Ok(())
}
