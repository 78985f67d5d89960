//! The log of slow commands.

use std::collections::VecDeque;

use super::client::state;
use super::gate;
use super::prelude::*;
use super::redact::redacted;
use super::table::Spec;
use crate::base::clock;
use crate::config::Settings;

#[derive(Default)]
pub struct SlowLog {
    /// Newest first, and at most `slowlog-max-len`.
    pub entries: VecDeque<Entry>,
    next_id: i64,
}

pub struct Entry {
    pub id: i64,
    pub unix_seconds: u64,
    pub duration_us: u64,
    pub request: ArgBuf,
    pub address: String,
    pub client_name: String,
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
        request: abridged(spec, argv, ctx.db.settings()),
        address: ctx.client.endpoint.address.clone(),
        client_name: ctx.client.profile.lock().name.clone(),
    };
    let mut log = ctx.server.slowlog.lock();
    entry.id = log.next_id;
    log.next_id += 1;
    log.entries.push_front(entry);
    log.entries.truncate(ctx.db.settings().slowlog_max_len);
}

fn abridged(spec: &Spec, argv: Argv<'_>, settings: &Settings) -> ArgBuf {
    let most = settings.slowlog_entry_max_argc;
    let kept = if argv.len() > most { most - 1 } else { argv.len() };
    let mut request = ArgBuf::default();
    for argument in redacted(spec, argv).take(kept) {
        match argument.split_at_checked(settings.slowlog_entry_max_string_len_bytes) {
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
