//! The record of refusals, for `ACL LOG` and `INFO`.

use std::collections::VecDeque;

use super::client::state;
use super::context::Caller;
use super::prelude::*;
use super::profile::describe;
use super::report::field;
use crate::base::clock;

/// A refusal like one of this many latest entries, and this soon after it, only adds to its count.
const GROUPING_ENTRIES: usize = 10;
const GROUPING_MS: u64 = 60_000;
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
pub struct Refusal {
    pub reason: Reason,
    pub context: &'static str,
    pub object: Vec<u8>,
    pub user: Vec<u8>,
}

pub struct Entry {
    pub refusal: Refusal,
    pub id: usize,
    pub count: usize,
    pub client: String,
    pub created_ms: u64,
    pub updated_ms: u64,
}

#[derive(Default)]
pub struct Denials {
    /// The newest first. `acllog-max-len` bounds them.
    pub entries: VecDeque<Entry>,
    next_id: usize,
    /// By reason.
    totals: [u64; 4],
    /// Certificates that named no user, where they were meant to.
    pub(super) certificates: u64,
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
    let client = describe(ctx.client);
    let mut denials = ctx.server.denials.lock();
    denials.add(refusal, client, clock::unix_ms());
    denials.entries.truncate(ctx.db.settings().acllog_max_len);
}

/// Adds the totals to `INFO stats`.
pub fn info(ctx: &Ctx, lines: &mut String) {
    let Denials { totals, certificates, .. } = *ctx.server.denials.lock();
    field(lines, "acl_access_denied_tls_cert", certificates);
    for (name, total) in ["auth", "cmd", "key", "channel"].into_iter().zip(totals) {
        field(lines, format_args!("acl_access_denied_{name}"), total);
    }
}
