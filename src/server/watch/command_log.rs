//! The logs of slow commands, large requests and large replies.

use std::collections::VecDeque;

use crate::base::clock;
use crate::config::Settings;
use crate::server::prelude::*;
use crate::server::redact::redacted;
use crate::server::table::Spec;

#[derive(Clone, Copy)]
pub enum Kind {
    Slow,
    LargeRequest,
    LargeReply,
}

impl Kind {
    /// The least amount that is logged, unless the log is off.
    pub(super) fn threshold(self, settings: &Settings) -> Option<u64> {
        let least = match self {
            Self::Slow => settings.slowlog_log_slower_than_us,
            Self::LargeRequest => settings.commandlog_request_larger_than_bytes,
            Self::LargeReply => settings.commandlog_reply_larger_than_bytes,
        };
        least.try_into().ok()
    }

    fn max_len(self, settings: &Settings) -> usize {
        match self {
            Self::Slow => settings.slowlog_max_len,
            Self::LargeRequest => settings.commandlog_large_request_max_len,
            Self::LargeReply => settings.commandlog_large_reply_max_len,
        }
    }
}

#[derive(Default)]
pub struct CommandLog {
    /// Newest first.
    pub entries: VecDeque<Entry>,
    next_id: i64,
}

pub struct Entry {
    pub id: i64,
    pub unix_seconds: u64,
    /// Microseconds or bytes.
    pub amount: u64,
    pub request: ArgBuf,
    pub address: String,
    pub client_name: String,
}

pub(super) fn offer(ctx: &Ctx, kind: Kind, spec: &'static Spec, argv: Argv<'_>, amount: u64) {
    if kind.threshold(ctx.db.settings()).is_none_or(|least| amount < least) {
        return;
    }
    let mut entry = Entry {
        id: 0,
        unix_seconds: clock::unix_ms() / 1000,
        amount,
        request: abridged(spec, argv, ctx.db.settings()),
        address: ctx.client.endpoint.address.clone(),
        client_name: ctx.client.profile.lock().name.clone(),
    };
    let mut log = ctx.server.watch.logs[kind as usize].lock();
    entry.id = log.next_id;
    log.next_id += 1;
    log.entries.push_front(entry);
    log.entries.truncate(kind.max_len(ctx.db.settings()));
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
