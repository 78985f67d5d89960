//! Sorting a turn's requests into batches.
//!
//! Each shard runs its own batch, then lends itself to the joint batch if that needs it. Every
//! shard sees the turn as one step, so two requests may swap places within it unless they share a
//! key. A request therefore goes to its shard's own batch unless it needs several shards or must
//! follow something in the joint batch.

use smallvec::SmallVec;

use super::links::{Link, Links};
use super::turn::{Batches, Extra, Hint, JOINT, LOCAL, Lane, Part, Request, Spares, Turn};
use crate::base::hash::hash;
use crate::formats::journal::Hold;
use crate::keyspace::{PREFETCH_STEPS, ShardSet, shard_of};
use crate::resp::Argv;
use crate::server::Task;
use crate::server::spec::flag::{MOVES, ORDERED};
use crate::server::spec::{KeyPositions, Keys};
use crate::server::table::Spec;

const FILTER_WORDS: usize = 256;
/// A request with more keys than this prefetches only its first ones.
const MAX_HINTS_PER_REQUEST: usize = 32;

#[derive(Clone, Copy)]
pub struct Key {
    hash: u64,
    shard: usize,
}

impl Key {
    #[inline]
    pub fn new(name: &[u8], shard_count: usize) -> Self {
        Self { hash: hash(name), shard: shard_of(name, shard_count) }
    }
}

/// What a request needs in order to run.
#[derive(Default)]
pub struct Needs {
    pub keys: SmallVec<[Key; 8]>,
    /// Shards on which it may touch any key.
    pub whole: ShardSet,
    /// It needs some shard, for its place in the order.
    pub ordered: bool,
}

impl Needs {
    pub fn add_command(&mut self, spec: &Spec, argv: Argv<'_>, shard_count: usize) {
        let mut keys = KeyPositions::default();
        spec.find_keys(argv, &mut keys);
        self.keys.extend(keys.positions.iter().map(|&at| Key::new(argv.at(at), shard_count)));
        self.whole |= if keys.undeclared { ShardSet::all(shard_count) } else { ShardSet::NONE };
        self.ordered |= spec.has(ORDERED);
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.whole.is_empty() && !self.ordered
    }

    pub fn shards(&self) -> ShardSet {
        self.keys.iter().fold(self.whole, |shards, key| shards | ShardSet::one(key.shard))
    }

    /// The link that a blocking command needs, if it names several keys.
    pub fn link(&self, spec: &Spec) -> Option<Link> {
        let hashes = || self.keys.iter().map(|key| key.hash);
        let several = hashes().any(|hash| hash != self.keys[0].hash);
        several.then(|| Link::new(hashes(), spec.has(MOVES), self.shards()))
    }
}

/// What the joint batch may touch so far.
struct Joint {
    shards: ShardSet,
    whole: ShardSet,
    /// It has a linked key, and so may serve a waiter that touches any other linked key.
    linked: bool,
    /// A bit for each of its keys' hashes.
    filter: [u64; FILTER_WORDS],
}

impl Joint {
    const EMPTY: Self =
        Self { shards: ShardSet::NONE, whole: ShardSet::NONE, linked: false, filter: [0; _] };

    fn bit(key: Key) -> (usize, u64) {
        ((key.hash >> 6) as usize % FILTER_WORDS, 1 << (key.hash % 64))
    }

    #[inline]
    fn may_touch(&self, key: Key) -> bool {
        let (word, bit) = Self::bit(key);
        self.shards.contains(key.shard)
            && (self.whole.contains(key.shard) || self.filter[word] & bit != 0)
    }
}

/// The turn being put together.
pub struct Draft {
    pub turn: Turn,
    /// How much of the turn's input is in use.
    pub filled: usize,
    pub batches: Box<Batches>,
    pub spares: Spares,
    /// The version of the links when routing began.
    pub links_version: u64,
    /// Set if a request may start a feed.
    pub hold: Option<Hold>,
    /// Nothing more may join it.
    pub sealed: bool,
    joint: Joint,
    home: usize,
    shard_count: usize,
}

impl Draft {
    pub fn new(home: usize, shard_count: usize) -> Self {
        Self {
            turn: Turn::default(),
            filled: 0,
            batches: Box::default(),
            spares: Spares::new(),
            links_version: 0,
            hold: None,
            sealed: false,
            joint: Joint::EMPTY,
            home,
            shard_count,
        }
    }

    pub fn joint_shards(&self) -> ShardSet {
        self.joint.shards
    }

    /// Every shard whose inbox the turn goes to.
    pub fn shards(&self) -> ShardSet {
        let solo = self.batches.used().iter().filter(|&&lane| lane < JOINT);
        solo.fold(self.joint.shards, |shards, &lane| shards | ShardSet::one(lane))
    }

    /// Gives up the finished turn, and starts the next in the given empty buffers.
    pub fn finish(&mut self, turn: Turn, batches: Box<Batches>) -> (Turn, Box<Batches>) {
        if !self.joint.shards.is_empty() {
            self.joint = Joint::EMPTY;
        }
        (self.filled, self.sealed) = (0, false);
        (std::mem::replace(&mut self.turn, turn), std::mem::replace(&mut self.batches, batches))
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
            lane: 0,
            part: Part::Whole,
            is_provisional: false,
        }
    }

    pub fn attach(&mut self, request: &mut Request, extra: Extra) {
        self.turn.extras.push(extra);
        request.extra = self.turn.extras.len() as u32;
    }

    /// Adds a request to a lane, and returns its index in the turn.
    #[inline]
    pub fn push(&mut self, request: Request, lane: Lane) -> u32 {
        let index = self.turn.requests.len() as u32;
        self.turn.requests.push(Request { lane: lane as u8, ..request });
        self.batches.open(lane, &mut self.spares).requests.push(index);
        index
    }

    #[inline]
    fn push_with_hints(&mut self, request: Request, lane: Lane, keys: &[Key]) {
        let db = self.turn.run_of(&request).db as u16;
        let (steps, has_member) = request.spec.map_or((0, false), |spec| {
            (if spec.holds_collections { PREFETCH_STEPS } else { 2 }, spec.member != 0)
        });
        let request = self.push(request, lane);
        let hints = &mut self.batches.get_mut(lane).hints;
        for key in keys.iter().take(MAX_HINTS_PER_REQUEST) {
            if has_member || hints.last().is_none_or(|last| last.hash != key.hash) {
                hints.push(Hint { hash: key.hash, request, db, shard: key.shard as u8, steps });
            }
        }
    }

    /// Routes a command whose only key is its first argument.
    #[inline]
    pub fn route_simple(&mut self, request: Request, links: &Links) {
        let key = Key::new(self.turn.argv(&request).at(1), self.shard_count);
        if self.is_independent(key, links) {
            self.push_with_hints(request, key.shard, &[key]);
        } else {
            self.route(
                request,
                &Needs { keys: smallvec::smallvec![key], ..Needs::default() },
                links,
            );
        }
    }

    #[inline]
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
        let linked =
            needs.keys.iter().fold(ShardSet::NONE, |all, key| all | links.shards_for(key.hash));
        let mut shards = needs.shards() | linked;
        if shards.is_empty() {
            shards = ShardSet::one(self.home);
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
            joint.whole |= needs.whole;
            joint.linked |= !linked.is_empty();
            for (word, bit) in needs.keys.iter().map(|&key| Joint::bit(key)) {
                joint.filter[word] |= bit;
            }
        }
        self.push_with_hints(request, lane, &needs.keys);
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
            self.push_with_hints(request, key.shard, &[key]);
        }
        true
    }

    /// The request for a task of the current run.
    pub fn task_request(&mut self, task: Task) -> Request {
        let mut request = self.request(None, self.turn.spans.len());
        self.attach(&mut request, Extra::Task(Some(task).into()));
        request
    }

    /// Puts every request that needs a shard into a joint batch of all shards, which is right
    /// whatever waiters there are.
    pub fn escalate(&mut self) {
        self.batches.retain(&mut self.spares, |lane| lane == LOCAL);
        self.joint.shards = ShardSet::all(self.shard_count);
        let batch = self.batches.open(JOINT, &mut self.spares);
        for (index, request) in self.turn.requests.iter_mut().enumerate() {
            if usize::from(request.lane) != LOCAL {
                request.lane = JOINT as u8;
                batch.requests.push(index as u32);
            }
        }
    }
}
