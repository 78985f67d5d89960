//! Client-side caching: telling clients that keys which they have read have changed.
//!
//! An invalidation is left by the request that changes the key, and is let out at its commit. So it
//! follows the reply of every earlier read of that key, and precedes that of every later one.
//! While any client tracks, all turns commit in their order.

mod readers;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::sync::ShardedLock;
use foldhash::HashMap;

use self::readers::Readers;
use super::client::{Client, Message, state};
use super::context::{Caller, Ctx};
use super::report::field;
use super::spec::KeyPositions;
use super::spec::flag::{READONLY, SCRIPT};
use super::table::Spec;
use super::{Server, gate};
use crate::formats::journal::Hold;
use crate::resp::{Argv, Reply};

const CHANNEL: &str = "__redis__:invalidate";

/// Which keys a client is told of.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// Those that it reads.
    #[default]
    Reads,
    /// Those that it reads right after `CLIENT CACHING YES`.
    OptIn,
    /// Those that it reads, but not right after `CLIENT CACHING NO`.
    OptOut,
    /// All that have one of its prefixes.
    Broadcast,
}

#[derive(Clone, Default)]
pub struct Options {
    pub mode: Mode,
    pub prefixes: BTreeSet<Box<[u8]>>,
    /// The client that is told in its place.
    pub redirect: Option<Arc<Client>>,
    /// It is not told of its own changes.
    pub no_loop: bool,
}

struct Tracker {
    client: Arc<Client>,
    options: Options,
}

/// It changes only while every shard is held.
#[derive(Default)]
struct Trackers {
    by_id: HashMap<u64, Tracker>,
    by_prefix: BTreeMap<Box<[u8]>, BTreeSet<u64>>,
    /// Kept while any client tracks.
    order: Option<Hold>,
}

#[derive(Default)]
pub struct Tracking {
    trackers: ShardedLock<Trackers>,
    readers: Readers,
    /// A task that brings the readers within their limit is on its way.
    is_trimming: AtomicBool,
}

impl Tracking {
    fn trackers(&self) -> impl std::ops::Deref<Target = Trackers> {
        self.trackers.read().expect("a panic ends the process")
    }

    pub fn options(&self, client: &Client) -> Option<Options> {
        let trackers = client.is(state::TRACKING).then(|| self.trackers())?;
        Some(trackers.by_id.get(&client.id)?.options.clone())
    }
}

/// Starts, changes or ends a client's tracking. Every shard must be held.
pub fn set(server: &Server, client: &Client, new: Option<(Arc<Client>, Options)>) {
    let mut trackers = server.tracking.trackers.write().expect("a panic ends the process");
    let Trackers { by_id, by_prefix, order } = &mut *trackers;
    for prefix in by_id.remove(&client.id).into_iter().flat_map(|old| old.options.prefixes) {
        if by_prefix.get_mut(&prefix).is_some_and(|ids| ids.remove(&client.id) && ids.is_empty()) {
            by_prefix.remove(&prefix);
        }
    }
    client.set(state::CACHING | state::REDIRECT_BROKEN, false);
    client.profile.lock().tracking = new
        .as_ref()
        .map(|(_, options)| (options.mode, options.redirect.as_ref().map_or(0, |to| to.id)));
    client.set(state::TRACKING, new.is_some());
    if let Some((client, options)) = new {
        for prefix in &options.prefixes {
            by_prefix.entry(prefix.clone()).or_default().insert(client.id);
        }
        order.get_or_insert_with(|| server.journal.hold_order());
        by_id.insert(client.id, Tracker { client, options });
    } else if by_id.is_empty() {
        *order = None;
        server.tracking.readers.clear();
    }
    server.set_gate(gate::TRACKED, !by_id.is_empty());
    server.set_gate(gate::BROADCAST, !by_prefix.is_empty());
}

/// Follows a command, while any client tracks.
#[cold]
pub(super) fn after_command(ctx: &mut Ctx, spec: &Spec, argv: Argv<'_>) {
    tell_readers(ctx);
    let tracking = &ctx.server.tracking;
    if ctx.client.is(state::TRACKING) && spec.flags & (READONLY | SCRIPT) == READONLY {
        let mode = tracking.trackers().by_id.get(&ctx.client.id).map(|own| own.options.mode);
        let wanted = if ctx.local.is_caching { Mode::OptIn } else { Mode::OptOut };
        if mode == Some(Mode::Reads) || mode == Some(wanted) {
            let mut keys = KeyPositions::default();
            spec.find_keys(argv, &mut keys);
            for key in keys.positions.iter().map(|&at| argv.at(at)) {
                tracking.readers.add(key, ctx.db.db(), ctx.client.id);
            }
        }
    }
}

/// Ends a request or task, while any client tracks.
#[cold]
pub(super) fn settle(ctx: &mut Ctx) {
    tell_readers(ctx);
    broadcast(ctx);
    let (server, limit) = (ctx.server, ctx.db.settings().tracking_table_max_keys);
    if limit == 0 || server.tracking.readers.counts().0 <= limit {
        return;
    }
    // An invalidation from a request on other keys might overtake the read that it concerns.
    if ctx.db.held() == server.all_shards() {
        trim(ctx, limit);
    } else if !server.tracking.is_trimming.swap(true, Relaxed) {
        let task = |ctx: &mut Ctx| ctx.server.tracking.is_trimming.store(false, Relaxed);
        server.engine.submit(server.all_shards(), Box::new(task));
    }
}

/// Goes a little below a large limit, so that the next reads do not need every shard again.
fn trim(ctx: &mut Ctx, limit: usize) {
    const MAX_KEYS_PER_STEP: usize = 4096;
    let (server, trackers) = (ctx.server, ctx.server.tracking.trackers());
    let excess = server.tracking.readers.counts().0.saturating_sub(limit - limit / 256);
    for (key, ids) in server.tracking.readers.take_some(excess.min(MAX_KEYS_PER_STEP)) {
        let told = ids.iter().filter_map(|id| trackers.by_id.get(id));
        let told = told.filter(|tracker| tracker.options.mode != Mode::Broadcast);
        told.for_each(|tracker| send(ctx, tracker, Some(&[&key])));
    }
    if excess > MAX_KEYS_PER_STEP {
        server.engine.submit(server.all_shards(), Box::new(|_| ()));
    }
}

fn is_told(ctx: &Ctx, tracker: &Tracker) -> bool {
    !(tracker.options.no_loop && tracker.client.id == ctx.client.id)
}

fn tell_readers(ctx: &mut Ctx) {
    let (tracking, touched) = (&ctx.server.tracking, &mut ctx.db.effects.touched);
    if std::mem::take(&mut touched.everything) {
        tracking.readers.clear();
        tracking.trackers().by_id.values().for_each(|tracker| send(ctx, tracker, None));
    }
    let mut keys = std::mem::take(&mut ctx.db.effects.touched.keys);
    for (db, key, is_own_doing) in keys.drain(..) {
        for id in tracking.readers.take(&key, db) {
            if let Some(tracker) = tracking.trackers().by_id.get(&id)
                && tracker.options.mode != Mode::Broadcast
                && (!is_own_doing || is_told(ctx, tracker))
            {
                send(ctx, tracker, Some(&[&key]));
            }
        }
        if ctx.server.gates() & gate::BROADCAST != 0 {
            ctx.local.to_broadcast.push((key, is_own_doing));
        }
    }
    ctx.db.effects.touched.keys = keys;
}

/// One message for each prefix, with each key once.
fn broadcast(ctx: &mut Ctx) {
    let mut keys = std::mem::take(&mut ctx.local.to_broadcast);
    keys.sort_unstable();
    keys.dedup_by(|later, first| later.0 == first.0);
    let Some(trackers) = (!keys.is_empty()).then(|| ctx.server.tracking.trackers()) else { return };
    for (prefix, ids) in &trackers.by_prefix {
        let from = &keys[keys.partition_point(|(key, _)| key < prefix)..];
        let matching = &from[..from.partition_point(|(key, _)| key.starts_with(prefix))];
        for tracker in ids.iter().take_while(|_| !matching.is_empty()).map(|id| &trackers.by_id[id])
        {
            let is_told = is_told(ctx, tracker);
            let told = matching.iter().filter(|(_, is_own_doing)| is_told || !is_own_doing);
            let told: Vec<_> = told.map(|(key, _)| &**key).collect();
            if !told.is_empty() {
                send(ctx, tracker, Some(&told));
            }
        }
    }
}

/// Without keys, it says that all have changed.
fn send(ctx: &mut Ctx, Tracker { client, options }: &Tracker, keys: Option<&[&[u8]]>) {
    let to = options.redirect.as_ref().unwrap_or(client);
    if to.is(state::CLOSED | state::CLOSE_AFTER_REPLY) {
        client.set(state::REDIRECT_BROKEN, true);
        if client.state() & (state::RESP3 | state::CLOSED) == state::RESP3 {
            let mut out = Reply::new(true);
            out.push(2);
            out.bulk("tracking-redir-broken");
            out.int(to.id as i64);
            ctx.deliver(client, Message::Push(out.bytes.into()));
        }
        return;
    }
    let mut out = Reply::new(to.is(state::RESP3));
    let words = match out.resp3 {
        true => &["invalidate"][..],
        false if options.redirect.is_some() && to.is(state::SUBSCRIBED) => &["message", CHANNEL],
        false => return,
    };
    out.push(words.len() + 1);
    words.iter().for_each(|word| out.bulk(word));
    match keys {
        Some(keys) => out.bulks(keys.iter()),
        None => out.null(),
    }
    // As in Redis, a client that flushes hears of it before the reply.
    let is_silenced = to.is(state::REPLY_OFF | state::REPLY_SKIP);
    if keys.is_none()
        && to.id == ctx.client.id
        && ctx.local.caller == Caller::Client
        && !is_silenced
    {
        let at = ctx.local.reply_start;
        ctx.out.bytes.splice(at..at, out.bytes);
    } else {
        ctx.deliver(to, Message::Push(out.bytes.into()));
    }
}

pub fn client_count(server: &Server) -> usize {
    server.tracking.trackers().by_id.len()
}

pub fn info(server: &Server, lines: &mut String) {
    let (keys, items) = server.tracking.readers.counts();
    field(lines, "tracking_total_keys", keys);
    field(lines, "tracking_total_items", items);
    field(lines, "tracking_total_prefixes", server.tracking.trackers().by_prefix.len());
}
