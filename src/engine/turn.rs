//! A turn: the requests that one loop orders together, and the batches that they are sorted into.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU32};

use parking_lot::Mutex;

use crate::base::probe::{self, Touch};
use crate::keyspace::MAX_SHARDS;
use crate::resp::{Argv, Reply, Span};
use crate::server::Task;
use crate::server::client::Client;
use crate::server::context::Outcome;
use crate::server::table::Spec;
use crate::server::transaction::Attachment;

/// A recycled buffer that has grown past this is given back.
const MAX_IDLE_BUFFER_BYTES: usize = 1 << 20;

/// Which of a turn's batches a request is in: a shard's number, or one of the two below.
pub type Lane = usize;
/// Runs after the shards' own batches, with several shards on loan.
pub const JOINT: Lane = MAX_SHARDS;
/// Needs no shard, and runs as it is parsed.
pub const LOCAL: Lane = MAX_SHARDS + 1;
pub const LANES: usize = MAX_SHARDS + 2;

/// Read-only while in flight, and shared by its batches.
#[derive(Default)]
pub struct Turn {
    /// Requests as they were received, then room to receive more.
    pub input: Vec<u8>,
    pub spans: Vec<Span>,
    pub requests: Vec<Request>,
    pub runs: Vec<Run>,
    pub extras: Vec<Extra>,
    pub now_ms: u64,
    fate: AtomicU8,
}

/// Consecutive requests of one client. Whatever changes these fields has a run to itself.
pub struct Run {
    pub client: Arc<Client>,
    pub db: usize,
    pub resp3: bool,
    pub no_touch: bool,
    /// `CLIENT REPLY SKIP` came just before.
    pub skipped: bool,
    pub requests: Range<usize>,
    /// The index of its request that has blocked, or `u32::MAX`. Those after it must not run.
    pub blocked_at: AtomicU32,
}

impl Run {
    pub fn new(client: Arc<Client>) -> Self {
        let (requests, blocked_at) = (0..0, AtomicU32::new(u32::MAX));
        Self { client, db: 0, resp3: false, no_touch: false, skipped: false, requests, blocked_at }
    }
}

#[derive(Clone)]
pub struct Request {
    /// `None` for a task, or for a request that was answered without being run.
    pub spec: Option<&'static Spec>,
    pub spans: Range<u32>,
    pub run: u32,
    /// One more than its index in `extras`, or 0.
    pub extra: u32,
    /// Its own index in the turn, or for a part of a split command that of the first part.
    pub command: u32,
    pub lane: u8,
    pub part: Part,
    /// It comes after a request of its run that may block.
    pub is_provisional: bool,
}

/// A split command is a `First` part followed by `Later` ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    First,
    Later,
}

pub enum Extra {
    Attachment(Attachment),
    Task(Mutex<Option<Task>>),
}

const UNDECIDED: u8 = 0;
const STARTED: u8 = 1;
const WITHDRAWN: u8 = 2;

impl Turn {
    #[inline]
    pub fn argv(&self, request: &Request) -> Argv<'_> {
        Argv::new(
            &self.input,
            &self.spans[request.spans.start as usize..request.spans.end as usize],
        )
    }

    #[inline]
    pub fn run_of(&self, request: &Request) -> &Run {
        &self.runs[request.run as usize]
    }

    /// Says whether the clients' requests are to be run. If so, they can no longer be withdrawn.
    pub fn start(&self) -> bool {
        self.decide(STARTED) == STARTED
    }

    /// Takes back the clients' requests, unless any has started. Tasks still run.
    pub fn withdraw(&self) -> bool {
        self.decide(WITHDRAWN) == WITHDRAWN
    }

    fn decide(&self, fate: u8) -> u8 {
        self.fate.compare_exchange(UNDECIDED, fate, SeqCst, SeqCst).err().unwrap_or(fate)
    }

    pub fn recycle(&mut self) {
        if self.input.capacity() > MAX_IDLE_BUFFER_BYTES {
            self.input = Vec::new();
        }
        recycle(&mut self.spans);
        recycle(&mut self.requests);
        self.runs.clear();
        self.extras.clear();
        *self.fate.get_mut() = UNDECIDED;
    }
}

/// A key to prefetch.
#[derive(Clone, Copy)]
pub struct Hint {
    pub hash: u64,
    pub request: u32,
    pub db: u16,
    pub shard: u8,
    /// How many of the prefetch steps are worth taking.
    pub steps: u8,
}

#[derive(Default)]
pub struct Batch {
    pub turn: Option<Arc<Turn>>,
    /// Where it goes back to.
    pub origin: usize,
    pub flight: usize,
    pub lane: Lane,
    /// Indexes into the turn's requests, ascending.
    pub requests: Vec<u32>,
    pub hints: Vec<Hint>,
    pub out: Reply,
    /// Where each request's reply ends in `out`.
    pub ends: Vec<usize>,
    pub outcomes: Vec<(u32, Outcome)>,
    pub log: Vec<u8>,
    pub logged: Vec<Logged>,
}

/// A command in a batch's log.
#[derive(Clone)]
pub struct Logged {
    pub request: u32,
    pub db: usize,
    pub bytes: Range<usize>,
}

impl Batch {
    /// The replies of the requests at these positions in the batch.
    #[inline]
    pub fn replies(&self, positions: Range<usize>) -> &[u8] {
        let offset = |position: usize| position.checked_sub(1).map_or(0, |last| self.ends[last]);
        &self.out.bytes[offset(positions.start)..offset(positions.end)]
    }

    /// Tells the scaling model that this thread uses the batch: each request with its arguments,
    /// and the replies and changes so far.
    #[inline]
    pub fn report_use(&self) {
        let written_lines = || (self.out.bytes.len() + self.log.len()) / 64;
        let lines = || match self.ends.len() {
            0 => 6 + 4 * self.requests.len(),
            replies => 6 + replies / 8 + 2 * written_lines(),
        };
        probe::report(|| Touch::Handle(probe::address(self), lines()));
    }

    pub fn recycle(&mut self) {
        recycle(&mut self.requests);
        recycle(&mut self.hints);
        recycle(&mut self.out.bytes);
        recycle(&mut self.ends);
        recycle(&mut self.outcomes);
        recycle(&mut self.log);
        recycle(&mut self.logged);
    }
}

pub fn recycle<T>(buffer: &mut Vec<T>) {
    buffer.clear();
    if buffer.capacity() * size_of::<T>() > MAX_IDLE_BUFFER_BYTES {
        *buffer = Vec::new();
    }
}

/// A turn's batches, by lane. Most lanes of most turns are empty.
pub struct Batches {
    lanes: [Option<Box<Batch>>; LANES],
    used: Vec<Lane>,
}

impl Default for Batches {
    fn default() -> Self {
        Self { lanes: std::array::from_fn(|_| None), used: Vec::new() }
    }
}

/// Batches stay boxed, since a box is what travels between threads.
pub type Spares = Vec<Box<Batch>>;

impl Batches {
    /// The lane's batch, which is started if need be.
    #[inline]
    pub fn open(&mut self, lane: Lane, spares: &mut Spares) -> &mut Batch {
        self.lanes[lane].get_or_insert_with(|| {
            self.used.push(lane);
            let mut batch = spares.pop().unwrap_or_default();
            batch.lane = lane;
            batch
        })
    }

    /// The lanes that have been opened, whether or not their batches are here.
    pub fn used(&self) -> &[Lane] {
        &self.used
    }

    #[inline]
    pub fn get(&self, lane: Lane) -> &Batch {
        self.lanes[lane].as_deref().expect("the batch is back")
    }

    pub fn get_mut(&mut self, lane: Lane) -> &mut Batch {
        self.lanes[lane].as_deref_mut().expect("the batch is back")
    }

    pub fn take(&mut self, lane: Lane) -> Option<Box<Batch>> {
        self.lanes[lane].take()
    }

    pub fn put(&mut self, batch: Box<Batch>) {
        let lane = batch.lane;
        self.lanes[lane] = Some(batch);
    }

    /// The batches that are here.
    pub fn iter(&self) -> impl Iterator<Item = &Batch> {
        self.used.iter().filter_map(|&lane| self.lanes[lane].as_deref())
    }

    /// Recycles the batches of the lanes that `keep` rejects.
    pub fn retain(&mut self, spares: &mut Spares, keep: impl Fn(Lane) -> bool) {
        for lane in self.used.extract_if(.., |lane| !keep(*lane)) {
            if let Some(mut batch) = self.lanes[lane].take() {
                batch.recycle();
                spares.push(batch);
            }
        }
    }
}
