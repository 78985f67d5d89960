//! A turn: the requests that one loop orders together, and the batches that they are sorted into.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use parking_lot::Mutex;

use super::needs::Key;
use crate::base::cpu::prefetch_all;
use crate::base::probe::{self, Touch};
use crate::keyspace::{MAX_SHARDS, Slot};
use crate::resp::{Argv, Reply, Span};
use crate::server::Task;
use crate::server::Units;
use crate::server::client::Client;
use crate::server::context::Outcome;
use crate::server::spec::KeyPositions;
use crate::server::table::Spec;
use crate::server::transaction::Attachment;

/// A recycled buffer that has grown past this is given back.
const MAX_IDLE_BUFFER_BYTES: usize = 1 << 20;
const MAX_PREFETCHED_BYTES: usize = 4096;

/// Which of a turn's batches a request is in: a shard's number, or one of the two below.
pub type Lane = usize;
/// Runs after the shards' own batches, with their keys, or the whole of them, on loan.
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
    /// The commands that follow `CLIENT CACHING`, ascending.
    pub caching: Vec<u32>,
    /// Those that follow `ASKING`, ascending.
    pub asking: Vec<u32>,
    /// By request, for those whose part is `InSlot`.
    pub slots: Vec<Slot>,
    /// When it was ordered.
    pub now_ms: u64,
    /// See [`Turn::time_of_parts`]. 0 until that is first called.
    parts_ms: AtomicU64,
    #[cfg(test)]
    pub serial: u64,
    #[cfg(test)]
    pub ran_early: Mutex<Vec<super::simulation::Ran>>,
}

/// Consecutive requests of one client. Whatever changes these fields has a run to itself.
pub struct Run {
    pub client: Arc<Client>,
    pub resp3: bool,
    pub no_touch: bool,
    /// `CLIENT REPLY SKIP` came just before.
    pub skipped: bool,
    pub requests: Range<usize>,
    /// The index of its request that has blocked, or `u32::MAX`. Those after it must not run.
    pub blocked_at: AtomicU32,
    /// The size of replies at which the client is disconnected, and some of their size so far.
    pub output_limit: Option<NonZeroUsize>,
    pub output_bytes: AtomicUsize,
    pub fate: AtomicU8,
}

impl Run {
    pub fn new(client: Arc<Client>) -> Self {
        Self {
            client,
            resp3: false,
            no_touch: false,
            skipped: false,
            requests: 0..0,
            blocked_at: AtomicU32::new(u32::MAX),
            output_limit: None,
            output_bytes: AtomicUsize::new(0),
            fate: AtomicU8::new(UNDECIDED),
        }
    }

    /// Says whether its requests are to be run. If so, they can no longer be withdrawn.
    #[inline]
    pub fn start(&self) -> bool {
        self.fate.load(SeqCst) == STARTED || self.decide(STARTED) == STARTED
    }

    /// Takes back its requests, unless any that needs a shard has started.
    pub fn withdraw(&self) -> bool {
        self.decide(WITHDRAWN) == WITHDRAWN
    }

    fn decide(&self, fate: u8) -> u8 {
        self.fate.compare_exchange(UNDECIDED, fate, SeqCst, SeqCst).err().unwrap_or(fate)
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
    pub db: u16,
    pub lane: u8,
    pub part: Part,
}

impl Request {
    /// It stands for a command that has been queued provisionally, and has only to say so.
    pub fn is_queued(&self) -> bool {
        self.spec.is_none() && self.part == Part::Provisional
    }
}

/// A split command is a `First` part followed by `Later` ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    /// It is whole, and comes after a request of its run that may block.
    Provisional,
    /// It is whole, and a cluster may redirect it.
    Checked,
    /// The same, for one whose slot is known.
    InSlot,
    First,
    Later,
}

impl Part {
    #[inline]
    pub fn is_split(self) -> bool {
        matches!(self, Self::First | Self::Later)
    }
}

pub enum Extra {
    Attachment(Attachment),
    Task(Mutex<Option<Task>>),
    /// For a request for each unit, from the one at index `first` on.
    Units {
        units: Arc<dyn Units>,
        first: u32,
    },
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

    #[inline(always)]
    pub fn extra(&self, request: &Request) -> Option<&Extra> {
        request.extra.checked_sub(1).map(|index| &self.extras[index as usize])
    }

    /// All the parts of a split command must see one instant, so the first to run sets it.
    #[inline]
    pub fn time_of_parts(&self, now_ms: u64) -> u64 {
        match self.parts_ms.load(SeqCst) {
            0 => self.parts_ms.compare_exchange(0, now_ms, SeqCst, SeqCst).err().unwrap_or(now_ms),
            agreed_ms => agreed_ms,
        }
    }

    /// Visits each key that a request names, with its database.
    pub fn visit_keys(&self, index: u32, mut visit: impl FnMut(usize, &[u8])) {
        let mut of_command = |db: usize, spec: &Spec, argv: Argv<'_>| {
            let mut keys = KeyPositions::default();
            spec.find_keys(argv, &mut keys);
            keys.positions.iter().for_each(|&at| visit(db, argv.at(at)));
        };
        let request = &self.requests[index as usize];
        match (self.extra(request), request.spec) {
            (Some(Extra::Attachment(Attachment::Transaction(all))), _) => {
                all.queue.iter().for_each(|(spec, argv)| of_command(request.db.into(), spec, argv));
                all.watch
                    .iter()
                    .flat_map(|watch| &watch.keys)
                    .for_each(|(db, key)| visit(*db, key));
            }
            (Some(Extra::Units { units, first }), _) => {
                units.commands((index - first) as usize, &mut |db, spec, argv| {
                    of_command(db, spec, argv)
                });
            }
            (_, Some(spec)) => of_command(request.db.into(), spec, self.argv(request)),
            (_, None) => {}
        }
    }

    pub fn recycle(&mut self) {
        if self.input.capacity() > MAX_IDLE_BUFFER_BYTES {
            self.input = Vec::new();
        }
        recycle(&mut self.spans);
        recycle(&mut self.requests);
        self.runs.clear();
        self.extras.clear();
        self.caching.clear();
        self.asking.clear();
        self.slots.clear();
        *self.parts_ms.get_mut() = 0;
        #[cfg(test)]
        std::mem::take(&mut self.serial);
    }
}

/// A key that a request names.
#[derive(Clone, Copy)]
pub struct KeyUse {
    pub hash: u64,
    pub request: u32,
    pub db: u16,
    pub shard: u8,
    /// How many of the prefetch steps are worth taking.
    pub steps: u8,
}

impl KeyUse {
    #[inline]
    pub fn key(&self) -> Key {
        Key { hash: self.hash, db: self.db, shard: self.shard }
    }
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
    pub keys: Vec<KeyUse>,
    /// The most that any of the keys takes.
    pub prefetch_steps: u8,
    /// A request may touch keys that it does not name, or needs those before it to have run.
    pub needs_whole_shards: bool,
    /// It has a script with a loop.
    pub may_never_end: bool,
    /// The positions of the requests in the order in which they ran, unless that is their own.
    pub order: Vec<u32>,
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

    /// For replies that another core has written.
    pub fn prefetch_replies(&self) {
        prefetch_all(&self.ends[..self.ends.len().min(MAX_PREFETCHED_BYTES / 64)]);
        prefetch_all(&self.out.bytes[..self.out.bytes.len().min(MAX_PREFETCHED_BYTES)]);
    }

    pub fn is_finished(&self) -> bool {
        self.ends.len() == self.requests.len()
    }

    /// Lets go of the turn, and puts the replies in the order of their requests.
    pub fn finish(&mut self, spare: &mut Vec<u8>) {
        self.turn = None;
        if self.order.is_sorted() {
            return;
        }
        let mut ran_as = vec![0; self.order.len()];
        self.order.iter().enumerate().for_each(|(nth, &position)| ran_as[position as usize] = nth);
        for nth in &mut ran_as {
            spare.extend_from_slice(self.replies(*nth..*nth + 1));
            *nth = spare.len();
        }
        self.ends.copy_from_slice(&ran_as);
        std::mem::swap(&mut self.out.bytes, spare);
        recycle(spare);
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
        recycle(&mut self.keys);
        recycle(&mut self.order);
        (self.needs_whole_shards, self.may_never_end, self.prefetch_steps) = (false, false, 0);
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
    #[inline(always)]
    pub fn open(&mut self, lane: Lane, spares: &mut Spares) -> &mut Batch {
        #[inline(never)]
        fn start(used: &mut Vec<Lane>, lane: Lane, spares: &mut Spares) -> Box<Batch> {
            used.push(lane);
            let mut batch = spares.pop().unwrap_or_default();
            batch.lane = lane;
            batch
        }
        self.lanes[lane].get_or_insert_with(|| start(&mut self.used, lane, spares))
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
