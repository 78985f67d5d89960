//! The batches that a turn's requests are sorted into, and that travel between threads.

use std::ops::Range;
use std::sync::Arc;

use super::needs::Key;
use super::turn::Turn;
use crate::base::cpu::prefetch_all;
use crate::base::probe::{self, Touch};
use crate::keyspace::MAX_SHARDS;
use crate::resp::Reply;
use crate::server::context::Outcome;

/// A recycled buffer that has grown past this is given back.
pub const MAX_IDLE_BUFFER_BYTES: usize = 1 << 20;
const MAX_PREFETCHED_BYTES: usize = 4096;

/// Which of a turn's batches a request is in: a shard's number, or one of the two below.
pub type Lane = usize;
/// Runs after the shards' own batches, with their keys, or the whole of them, on loan.
pub const JOINT: Lane = MAX_SHARDS;
/// Needs no shard, and runs as it is parsed.
pub const LOCAL: Lane = MAX_SHARDS + 1;
pub const LANES: usize = MAX_SHARDS + 2;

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
