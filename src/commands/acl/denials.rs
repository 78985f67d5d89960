//! The record of refusals, for `ACL LOG` and `INFO`.

use std::collections::VecDeque;

use crate::base::clock;
use crate::commands::client::state;
use crate::commands::context::Caller;
use crate::commands::prelude::*;
use crate::commands::{admin, connection};

/// A refusal like one of this many latest entries, and this soon after it, only adds to its count.
const GROUPING_ENTRIES: usize = 10;
const GROUPING_MS: u64 = 60_000;
const DEFAULT_SHOWN_ENTRIES: i64 = 10;
/// Keeps a refused client from parking huge keys or names in the log.
const MAX_TEXT_BYTES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["auth", "command", "key", "channel"][self as usize]
    }
}

#[derive(PartialEq, Eq)]
struct Refusal {
    reason: Reason,
    context: &'static str,
    object: Vec<u8>,
    user: Vec<u8>,
}

struct Entry {
    refusal: Refusal,
    id: usize,
    count: usize,
    client: String,
    created_ms: u64,
    updated_ms: u64,
}

#[derive(Default)]
pub struct Denials {
    /// The newest first. `acllog-max-len` bounds them.
    entries: VecDeque<Entry>,
    next_id: usize,
    /// By reason.
    totals: [u64; 4],
}

impl Denials {
    fn add(&mut self, refusal: Refusal, client: String, now_ms: u64) {
        self.totals[refusal.reason as usize] += 1;
        let similar = self.entries.iter().take(GROUPING_ENTRIES).position(|entry| {
            entry.refusal == refusal && entry.updated_ms.abs_diff(now_ms) <= GROUPING_MS
        });
        let (id, count, created_ms) = match similar.and_then(|at| self.entries.remove(at)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created_ms),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now_ms)
            }
        };
        let entry = Entry { refusal, id, count, client, created_ms, updated_ms: now_ms };
        self.entries.push_front(entry);
    }
}

pub fn record(ctx: &Ctx, reason: Reason, object: &[u8], user: &[u8]) {
    let context = match ctx.local.caller {
        Caller::Script => "lua",
        Caller::Transaction => "multi",
        _ if ctx.client.is(state::MULTI) => "multi",
        _ => "toplevel",
    };
    let clip = |text: &[u8]| text[..text.len().min(MAX_TEXT_BYTES)].to_vec();
    let refusal = Refusal { reason, context, object: clip(object), user: clip(user) };
    let client = connection::describe(ctx.client);
    let mut denials = ctx.server.acl.denials.lock();
    denials.add(refusal, client, clock::unix_ms());
    denials.entries.truncate(ctx.db.settings().acllog_max_len);
}

/// Adds the totals to `INFO stats`.
pub fn info(ctx: &Ctx, lines: &mut String) {
    let totals = ctx.server.acl.denials.lock().totals;
    for (name, total) in ["auth", "cmd", "key", "channel"].into_iter().zip(totals) {
        admin::info::field(lines, format_args!("acl_access_denied_{name}"), total);
    }
}

/// ACL LOG [count | RESET]
pub fn log(ctx: &mut Ctx, mut args: Args) -> Result {
    if args.len() > 1 {
        return Err(admin::misused(args));
    }
    let entries = &mut ctx.server.acl.denials.lock().entries;
    if args.keyword("reset") {
        entries.clear();
        ctx.out.ok();
        return Ok(());
    }
    let wanted = if args.is_empty() { DEFAULT_SHOWN_ENTRIES } else { args.i64()? };
    let shown = entries.iter().take(usize::try_from(wanted).unwrap_or(0));
    ctx.out.array(shown.len());
    let now_ms = clock::unix_ms();
    shown.for_each(|entry| write_entry(ctx.out, entry, now_ms));
    Ok(())
}

fn write_entry(out: &mut Reply, entry: &Entry, now_ms: u64) {
    let Refusal { reason, context, object, user } = &entry.refusal;
    out.map(10);
    out.bulk("count");
    out.count(entry.count);
    for (name, text) in [
        ("reason", reason.name().as_bytes()),
        ("context", context.as_bytes()),
        ("object", object),
        ("username", user),
    ] {
        out.bulk(name);
        out.bulk(text);
    }
    out.bulk("age-seconds");
    out.double(now_ms.saturating_sub(entry.updated_ms) as f64 / 1000.0);
    out.bulk("client-info");
    out.bulk(&entry.client);
    for (name, number) in [
        ("entry-id", entry.id as i64),
        ("timestamp-created", entry.created_ms as i64),
        ("timestamp-last-updated", entry.updated_ms as i64),
    ] {
        out.bulk(name);
        out.int(number);
    }
}
