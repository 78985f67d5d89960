//! A turn: the requests that one loop orders together.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use parking_lot::Mutex;

use super::batch::{MAX_IDLE_BUFFER_BYTES, recycle};
use crate::keyspace::Slot;
use crate::resp::{Argv, Span};
use crate::server::Task;
use crate::server::Units;
use crate::server::client::Client;
use crate::server::spec::KeyPositions;
use crate::server::table::Spec;
use crate::server::transaction::Attachment;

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
