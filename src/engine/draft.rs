//! Sorting a turn's requests into batches.
//!
//! Each shard runs its own batch, then lends the joint batch what that needs of it. Every shard
//! sees the turn as one step, so two requests may swap places within it unless they share a key. A
//! request therefore goes to its shard's own batch unless it needs several shards or must follow
//! something in the joint batch.

use std::sync::Arc;

use super::batch::{Batches, JOINT, KeyUse, LOCAL, Lane, Spares};
use super::hub::Fence;
use super::links::Links;
use super::needs::{Key, Needs};
use super::turn::{Extra, Part, Request, Run, Turn};
use crate::formats::journal::{Hold, Journal};
use crate::keyspace::{Layout, ShardSet};
use crate::resp::{Argv, Span};
use crate::server::client::state;
use crate::server::spec::Keys;
use crate::server::spec::flag::BLOCKING;
use crate::server::table::Spec;

/// The most that is read from one connection for one turn.
pub const READ_BYTES: usize = 64 * 1024;
/// A turn is sent once it has this many requests for each shard. That is enough to hide the cost
/// of a message, and little enough to stay in the cache.
const TURN_REQUESTS_PER_SHARD: usize = 128;
/// With few shards it still takes this many. Replies that are written together wake a client once.
const MIN_TURN_REQUESTS: usize = 1024;
const TURN_INPUT_BYTES: usize = 256 * 1024;
/// It is sent sooner if its replies would be more than this, and this for each shard.
const TURN_REPLY_BYTES: (usize, usize) = (64 << 10, 32 << 10);
/// Keys are away while their joint batch waits for others, so that is kept small.
const MAX_JOINT_REQUESTS: usize = 512;
const MAX_SPARE_TURNS: usize = 4;
const FILTER_WORDS: usize = 256;
/// A request with more keys than this prefetches only its first ones.
const MAX_PREFETCHED_KEYS: usize = 32;

fn most_requests(layout: Layout) -> usize {
    MIN_TURN_REQUESTS.max(TURN_REQUESTS_PER_SHARD * layout.shard_count())
}

/// What the joint batch may touch so far.
struct Joint {
    shards: ShardSet,
    whole: ShardSet,
    /// It has a linked key, and so may serve a waiter that touches any other linked key.
    linked: bool,
    requests: usize,
    /// A bit for each of its keys' hashes.
    filter: [u64; FILTER_WORDS],
}

impl Joint {
    const EMPTY: Self = Self {
        shards: ShardSet::NONE,
        whole: ShardSet::NONE,
        linked: false,
        requests: 0,
        filter: [0; _],
    };

    /// Two bits of one word, since a false match costs a loan.
    fn bits(key: Key) -> (usize, u64) {
        let word = (key.hash >> 12) as usize % FILTER_WORDS;
        (word, 1 << (key.hash % 64) | 1 << ((key.hash >> 6) % 64))
    }

    #[inline]
    fn may_touch(&self, key: Key) -> bool {
        let (word, bits) = Self::bits(key);
        self.shards.contains(key.shard.into())
            && (self.whole.contains(key.shard.into()) || self.filter[word] & bits == bits)
    }
}

/// The turn being put together.
pub struct Draft {
    pub turn: Turn,
    /// How much of the turn's input is in use.
    pub filled: usize,
    pub batches: Box<Batches>,
    /// The database of the next request.
    pub db: usize,
    /// The version of the links when routing began.
    pub links_version: u64,
    /// Set if a request may start a feed.
    pub hold: Option<Hold>,
    pub fence: Option<Fence>,
    /// A request names no key, yet takes its place in the order.
    pub has_keyless: bool,
    /// Nothing more may join it.
    sealed: bool,
    max_requests: usize,
    /// A running mean of the size of a reply.
    reply_bytes: usize,
    joint: Joint,
    spares: Spares,
    spare_turns: Vec<(Turn, Box<Batches>)>,
    home: usize,
    layout: Layout,
}

impl Draft {
    pub fn new(home: usize, layout: Layout) -> Self {
        Self {
            turn: Turn::default(),
            filled: 0,
            batches: Box::default(),
            db: 0,
            links_version: 0,
            hold: None,
            fence: None,
            has_keyless: false,
            sealed: false,
            max_requests: most_requests(layout),
            reply_bytes: 0,
            joint: Joint::EMPTY,
            spares: Spares::new(),
            spare_turns: Vec::new(),
            home,
            layout,
        }
    }

    pub fn is_full(&self) -> bool {
        self.sealed
            || self.filled >= TURN_INPUT_BYTES
            || self.turn.requests.len() >= self.max_requests
            || self.joint.requests >= MAX_JOINT_REQUESTS
    }

    pub fn joint_shards(&self) -> ShardSet {
        self.joint.shards
    }

    /// The shards that have batches of their own.
    pub fn solo_shards(&self) -> ShardSet {
        let solo = self.batches.used().iter().filter(|&&lane| lane < JOINT);
        solo.copied().collect()
    }

    /// Gives up the finished turn, and starts the next.
    pub fn finish(&mut self) -> (Turn, Box<Batches>) {
        if !self.joint.shards.is_empty() {
            self.joint = Joint::EMPTY;
        }
        (self.filled, self.sealed, self.has_keyless) = (0, false, false);
        let (turn, batches) = self.spare_turns.pop().unwrap_or_default();
        (std::mem::replace(&mut self.turn, turn), std::mem::replace(&mut self.batches, batches))
    }

    /// Sizes later turns by the replies of one, so that large ones are still cached when written.
    pub fn note_replies(&mut self, requests: usize, bytes: usize) {
        const WEIGHT: usize = 16;
        self.reply_bytes = (WEIGHT * self.reply_bytes + bytes) / (WEIGHT + requests);
        let most_bytes = TURN_REPLY_BYTES.0 + TURN_REPLY_BYTES.1 * self.layout.shard_count();
        self.max_requests =
            (most_bytes / self.reply_bytes.max(1)).clamp(1, most_requests(self.layout));
    }

    /// Keeps the buffers of a turn that has been answered.
    pub fn recycle(&mut self, turn: Arc<Turn>, mut batches: Box<Batches>) {
        batches.retain(&mut self.spares, |_| false);
        self.spares.truncate(MAX_SPARE_TURNS * (self.layout.shard_count() + 2));
        if let Some(mut turn) = Arc::into_inner(turn)
            && self.spare_turns.len() < MAX_SPARE_TURNS
        {
            turn.recycle();
            self.spare_turns.push((turn, batches));
        }
    }

    /// Free bytes at the end of the turn's input.
    pub fn room(&mut self, bytes: usize) -> &mut [u8] {
        let (input, start) = (&mut self.turn.input, self.filled);
        if input.len() < start + bytes {
            input.resize(start + bytes + READ_BYTES / 4, 0);
        }
        &mut input[start..start + bytes]
    }

    /// For an argument that is not in the input as it stands.
    pub fn add_argument(&mut self, bytes: &[u8]) {
        self.room(bytes.len()).copy_from_slice(bytes);
        self.turn.spans.push(Span::new(self.filled, bytes.len()));
        self.filled += bytes.len();
    }

    /// The arguments from this span on.
    #[inline]
    pub fn argv(&self, first_span: usize) -> Argv<'_> {
        Argv::new(&self.turn.input, &self.turn.spans[first_span..])
    }

    #[inline]
    pub fn begin_run(&mut self, run: Run) {
        let first = self.turn.requests.len();
        self.db = run.client.db();
        self.turn.runs.push(Run { requests: first..first, ..run });
    }

    /// Ends a client's run, or drops it if it has no request. Says whether it has any.
    #[inline]
    pub fn end_run(&mut self) -> bool {
        let (runs, end) = (&mut self.turn.runs, self.turn.requests.len());
        if let Some(run) = runs.last_mut().filter(|run| run.requests.start < end) {
            run.requests.end = end;
            return true;
        }
        runs.pop();
        if runs.is_empty() {
            self.filled = 0;
            self.turn.spans.clear();
        }
        false
    }

    /// Keeps other clients out of the turn, unless one is in it already. A turn is answered as a
    /// whole, so they must not share it with a script that may never end. A run that fails in this
    /// with its first request opens the next turn.
    pub fn reserve_for_run(&mut self, is_first: bool) -> bool {
        let mut earlier = self.turn.runs.iter().rev().skip(1);
        let is_alone = self.sealed || earlier.all(|run| run.client.is(state::INTERNAL));
        self.sealed = is_alone || is_first;
        is_alone
    }

    pub fn hold_order(&mut self, journal: &Journal) {
        self.hold.get_or_insert_with(|| journal.hold_order());
    }

    /// A request of the current run, whose arguments are the spans from `first_span` on.
    #[inline]
    pub fn request(&self, spec: Option<&'static Spec>, first_span: usize) -> Request {
        Request {
            spec,
            spans: first_span as u32..self.turn.spans.len() as u32,
            run: self.turn.runs.len() as u32 - 1,
            extra: 0,
            command: self.turn.requests.len() as u32,
            db: self.db as u16,
            lane: 0,
            part: Part::Whole,
        }
    }

    pub fn attach(&mut self, request: &mut Request, extra: Extra) {
        self.turn.extras.push(extra);
        request.extra = self.turn.extras.len() as u32;
    }

    /// Adds a request to a lane, and returns its index in the turn.
    #[inline]
    pub fn push(&mut self, request: Request, lane: Lane) -> u32 {
        self.push_with_keys(request, lane, &[])
    }

    /// For a request that needs no key, but must run after all that is in the lane.
    pub fn push_after(&mut self, lane: Lane, request: Request) {
        self.push(request, lane);
        self.batches.get_mut(lane).needs_whole_shards = true;
    }

    #[inline(always)]
    fn push_with_keys(&mut self, request: Request, lane: Lane, keys: &[Key]) -> u32 {
        let (steps, has_member) =
            request.spec.map_or((2, false), |spec| (spec.prefetch_steps, spec.member != 0));
        let index = self.turn.requests.len() as u32;
        self.turn.requests.push(Request { lane: lane as u8, ..request });
        let batch = self.batches.open(lane, &mut self.spares);
        batch.requests.push(index);
        for (at, &Key { hash, db, shard }) in keys.iter().enumerate() {
            let is_new = has_member || batch.keys.last().is_none_or(|last| last.hash != hash);
            let steps = if is_new && at < MAX_PREFETCHED_KEYS { steps } else { 0 };
            batch.keys.push(KeyUse { hash, request: index, db, shard, steps });
            batch.prefetch_steps = batch.prefetch_steps.max(steps);
        }
        index
    }

    /// Routes a command whose only key is its first argument.
    #[inline(always)]
    pub fn route_simple(&mut self, mut request: Request, links: &Links) {
        let name = self.turn.argv(&request).at(1);
        let (shard, slot) = self.layout.locate(name);
        let key = Key::on(shard, self.db, name);
        if let Some(slot) = slot {
            request.part = Part::InSlot;
            self.turn.slots.resize(self.turn.requests.len() + 1, slot);
        }
        self.route_key(request, key, links);
    }

    /// Routes a request that needs one key and nothing else.
    #[inline(always)]
    pub fn route_key(&mut self, request: Request, key: Key, links: &Links) {
        if self.is_independent(key, links) {
            self.push_with_keys(request, key.shard.into(), &[key]);
        } else {
            // Passing a copy lets the usual case keep its request in registers.
            self.route_dependent(Request { ..request }, key, links);
        }
    }

    #[inline(never)]
    fn route_dependent(&mut self, request: Request, key: Key, links: &Links) {
        let keys = smallvec::smallvec![key];
        self.route(request, &Needs { keys, ..Needs::new(self.layout) }, links);
    }

    #[inline(always)]
    fn is_independent(&self, key: Key, links: &Links) -> bool {
        !self.joint.may_touch(key) && links.shards_for(key.hash).is_empty()
    }

    /// Routes a request that needs at least one shard.
    pub fn route(&mut self, request: Request, needs: &Needs, links: &Links) -> Lane {
        self.route_after(None, request, needs, links)
    }

    /// Also sees to it that the request runs after what is already in the lane `after`.
    pub fn route_after(
        &mut self,
        after: Option<Lane>,
        request: Request,
        needs: &Needs,
        links: &Links,
    ) -> Lane {
        // In a cluster no waiter has keys on two shards.
        let reaches_links = needs.builds_keys && !self.layout.is_by_slot();
        let unnamed = if reaches_links { links.shards_for_any() } else { ShardSet::NONE };
        let linked = needs.keys.iter().fold(unnamed, |all, key| all | links.shards_for(key.hash));
        let mut shards = needs.shards() | linked;
        if shards.is_empty() {
            (shards, self.has_keyless) = (ShardSet::one(self.home), true);
        }
        shards |= after.filter(|&lane| lane != JOINT).map_or(ShardSet::NONE, ShardSet::one);
        let joint = &mut self.joint;
        let must_follow = after == Some(JOINT)
            || (needs.whole.0 & joint.shards.0) | (shards.0 & joint.whole.0) != 0
            || (joint.linked && !linked.is_empty())
            || needs.keys.iter().any(|&key| joint.may_touch(key));
        let lane = shards.sole().filter(|_| !must_follow).unwrap_or(JOINT);
        if lane == JOINT {
            joint.shards |= shards;
            joint.whole |= needs.whole | unnamed;
            joint.linked |= !linked.is_empty();
            joint.requests += 1;
            for (word, bits) in needs.keys.iter().map(|&key| Joint::bits(key)) {
                joint.filter[word] |= bits;
            }
        }
        let blocks_on_loan = lane == JOINT && request.spec.is_some_and(|spec| spec.has(BLOCKING));
        self.push_with_keys(request, lane, &needs.keys);
        let batch = self.batches.get_mut(lane);
        batch.may_never_end |= needs.may_never_end;
        batch.needs_whole_shards |=
            !(needs.whole | linked).is_empty() || after.is_some() || blocks_on_loan;
        lane
    }

    /// Routes a command as one part for each key, if that is possible and saves a loan.
    pub fn try_split(&mut self, request: &Request, needs: &Needs, links: &Links) -> bool {
        let Some(Keys::Range { first: 1, step, .. }) = request.spec.map(|spec| spec.keys) else {
            return false;
        };
        let (name, step) = (request.spans.start as usize, usize::from(step));
        if request.spans.len() != 1 + needs.keys.len() * step
            || needs.shards().sole().is_some()
            || !needs.keys.iter().all(|&key| self.is_independent(key, links))
        {
            return false;
        }
        for (index, &key) in needs.keys.iter().enumerate() {
            let (first_span, at) = (self.turn.spans.len(), name + 1 + index * step);
            self.turn.spans.push(self.turn.spans[name]);
            self.turn.spans.extend_from_within(at..at + step);
            let part = if index == 0 { Part::First } else { Part::Later };
            let request = Request {
                part,
                command: request.command,
                ..self.request(request.spec, first_span)
            };
            self.push_with_keys(request, key.shard.into(), &[key]);
        }
        true
    }

    /// Puts every request that needs a shard into a joint batch of all shards, which is right
    /// whatever waiters there are.
    pub fn escalate(&mut self) {
        self.batches.retain(&mut self.spares, |lane| lane == LOCAL);
        self.joint.shards = ShardSet::all(self.layout.shard_count());
        let batch = self.batches.open(JOINT, &mut self.spares);
        batch.needs_whole_shards = true;
        for (index, request) in self.turn.requests.iter_mut().enumerate() {
            if usize::from(request.lane) != LOCAL {
                request.lane = JOINT as u8;
                batch.requests.push(index as u32);
            }
        }
    }
}
