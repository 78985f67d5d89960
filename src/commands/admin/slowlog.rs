//! `SLOWLOG`.

use std::collections::VecDeque;

use super::misused;
use super::redact::redacted;
use crate::base::clock;
use crate::base::integer::parse_i64;
use crate::commands::client::state;
use crate::commands::prelude::*;
use crate::commands::server::gate;
use crate::commands::table::Spec;

const MAX_ARGUMENTS: usize = 32;
const MAX_ARGUMENT_BYTES: usize = 128;
const DEFAULT_COUNT: i64 = 10;

#[derive(Default)]
pub struct SlowLog {
    /// Newest first, and at most `slowlog-max-len`.
    entries: VecDeque<Entry>,
    next_id: i64,
}

struct Entry {
    id: i64,
    unix_seconds: u64,
    duration_us: u64,
    request: ArgBuf,
    address: String,
    client_name: String,
}

#[cold]
pub fn record_slow(ctx: &mut Ctx, spec: &'static Spec, argv: Argv<'_>, duration_us: u64) {
    if ctx.client.is(state::INTERNAL) && ctx.server.gates() & gate::LOADING != 0 {
        return;
    }
    let mut entry = Entry {
        id: 0,
        unix_seconds: clock::unix_ms() / 1000,
        duration_us,
        request: abridged(spec, argv),
        address: ctx.client.endpoint.address.clone(),
        client_name: ctx.client.profile.lock().name.clone(),
    };
    let mut log = ctx.server.admin.slowlog.lock();
    entry.id = log.next_id;
    log.next_id += 1;
    log.entries.push_front(entry);
    log.entries.truncate(ctx.db.settings().slowlog_max_len);
}

fn abridged(spec: &Spec, argv: Argv<'_>) -> ArgBuf {
    let kept = if argv.len() > MAX_ARGUMENTS { MAX_ARGUMENTS - 1 } else { argv.len() };
    let mut request = ArgBuf::default();
    for argument in redacted(spec, argv).take(kept) {
        match argument.split_at_checked(MAX_ARGUMENT_BYTES) {
            Some((start, rest @ [_, ..])) => {
                let note = format!("... ({} more bytes)", rest.len());
                request.push(&[start, note.as_bytes()].concat());
            }
            _ => request.push(argument),
        }
    }
    if kept < argv.len() {
        request.push(format!("... ({} more arguments)", argv.len() - kept).as_bytes());
    }
    request
}

/// SLOWLOG GET [count]
pub fn get(ctx: &mut Ctx, mut args: Args) -> Result {
    let count = args.optional().map_or(Some(DEFAULT_COUNT), parse_i64);
    args.end().map_err(|_| misused(args))?;
    let count = count.filter(|&count| count >= -1);
    let count = count.ok_or(Error::new("ERR count should be greater than or equal to -1"))?;
    let log = ctx.server.admin.slowlog.lock();
    let entries = log.entries.iter().take(usize::try_from(count).unwrap_or(usize::MAX));
    ctx.out.array(entries.len());
    for entry in entries {
        ctx.out.array(6);
        ctx.out.int(entry.id);
        ctx.out.int(entry.unix_seconds as i64);
        ctx.out.int(entry.duration_us as i64);
        ctx.out.bulks(entry.request.argv().iter());
        ctx.out.bulk(&entry.address);
        ctx.out.bulk(&entry.client_name);
    }
    Ok(())
}

/// SLOWLOG LEN
pub fn len(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.count(ctx.server.admin.slowlog.lock().entries.len());
    Ok(())
}

/// SLOWLOG RESET
pub fn reset(ctx: &mut Ctx, _: Args) -> Result {
    ctx.server.admin.slowlog.lock().entries = VecDeque::new();
    ctx.out.ok();
    Ok(())
}
