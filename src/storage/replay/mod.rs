//! Running commands that have run once already: the append-only file's, and a primary's.
//!
//! A [`Reader`] cuts the bytes into batches, and a [`Replayer`] hands each to the engine as one
//! turn, several at a time. Their units are routed by key, like a client's pipeline.
//!
//! - What has run is always the first so many batches, each whole.
//! - A command that fails is counted and passed over, unless `propagation-error-behavior` says to
//!   stop. Damage and unknown commands always stop the reader.

mod apply;
mod batch;
mod log_files;
mod reader;

use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use self::apply::Job;
pub use self::batch::{Batch, Position};
pub(super) use self::log_files::replay_files;
pub use self::reader::{Fault, Medium, Reader};
use super::HasStorage;
use crate::base::os::{Mutex, mpsc};
use crate::config::PropagationErrors;
use crate::server::Server;
use crate::server::client::Client;
use crate::server::context::Ctx;

/// Enough to keep every shard busy while the next batch is read.
pub const MAX_BATCHES_IN_FLIGHT: usize = 4;

/// How many replayed commands have failed, or were unknown.
pub fn failure_count(server: &Server) -> &AtomicU64 {
    &server.storage().replay_failures
}

/// Where the commands come from. It is shown in warnings.
pub trait Source: Display + Send + Sync {
    /// Whether a batch must wait. For the answer to be exact, it may turn to yes only while every
    /// shard is held.
    fn holds_back(&self, _: &Batch) -> bool {
        false
    }

    /// Everything up to the batch's end will have run before anything next holds every shard.
    fn begin(&self, _: &Batch) {}

    /// Called in order, at each batch's commit.
    fn commit(&self, _: &Batch) {}

    /// A batch has broken off, and will not commit. Every shard is held.
    fn fail(&self, _: &mut Ctx) {}
}

pub enum Halt {
    /// The source holds back a batch. It is kept for the next try.
    Held,
    Failed(Fault),
    Stopping,
}

struct Shared {
    medium: Medium,
    source: Box<dyn Source>,
    client: Arc<Client>,
    valve: Mutex<Valve>,
}

/// Batches on different shards start in any order, so whether they run is settled here.
#[derive(Default)]
struct Valve {
    /// The batches below this number run.
    open_below: u64,
    is_shut: bool,
}

impl Shared {
    fn admit(&self, number: u64, batch: &Batch) -> bool {
        let mut valve = self.valve.lock();
        if number >= valve.open_below && !valve.is_shut {
            valve.is_shut = self.source.holds_back(batch);
            if !valve.is_shut {
                valve.open_below = number + 1;
                self.source.begin(batch);
            }
        }
        number < valve.open_below
    }

    fn fail(&self, ctx: &mut Ctx) {
        self.valve.lock().is_shut = true;
        self.source.fail(ctx);
    }
}

/// For a background thread.
pub struct Replayer<'a> {
    server: &'a Server,
    shared: Arc<Shared>,
    waiting: VecDeque<Arc<Batch>>,
    in_flight: VecDeque<(Arc<Job>, mpsc::Receiver<()>)>,
    submitted: u64,
}

impl<'a> Replayer<'a> {
    /// The commands run on behalf of `client`.
    pub fn new(
        server: &'a Server,
        medium: Medium,
        client: Arc<Client>,
        source: impl Source + 'static,
    ) -> Self {
        let shared = Shared { medium, source: Box::new(source), client, valve: Mutex::default() };
        let (waiting, in_flight) = Default::default();
        Self { server, shared: Arc::new(shared), waiting, in_flight, submitted: 0 }
    }

    pub fn extend(&mut self, batch: Option<Batch>) {
        self.waiting.extend(batch.map(Arc::new));
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.in_flight.is_empty()
    }

    /// Submits what was added, and waits until no more than `max_in_flight` batches have yet to
    /// commit. After a [`Halt`] there are none.
    pub fn run(&mut self, max_in_flight: usize) -> Result<(), Halt> {
        while let Some(batch) = self.waiting.pop_front_if(|one| !self.shared.source.holds_back(one))
        {
            self.submit(batch);
        }
        let (mut refused, mut fault) = (Vec::new(), None);
        while let Some((job, done)) = self.in_flight.front() {
            let is_halting = !(self.waiting.is_empty() && refused.is_empty() && fault.is_none());
            if self.in_flight.len() > max_in_flight || is_halting {
                self.server.wait_for(done).ok_or(Halt::Stopping)?;
            } else if done.try_recv().is_err() {
                break;
            }
            refused.extend((job.is_admitted.get() != Some(&true)).then(|| job.batch.clone()));
            fault = fault.or(job.fault.get().cloned());
            self.in_flight.pop_front();
        }
        if let Some(fault) = fault {
            self.waiting.clear();
            return Err(Halt::Failed(fault));
        } else if !refused.is_empty() {
            refused.into_iter().rev().for_each(|batch| self.waiting.push_front(batch));
            self.shared.valve.lock().is_shut = false;
        }
        if self.waiting.is_empty() { Ok(()) } else { Err(Halt::Held) }
    }

    fn submit(&mut self, batch: Arc<Batch>) {
        let is_strict = match self.server.settings().propagation_error_behavior {
            PropagationErrors::Ignore => false,
            PropagationErrors::Panic => true,
            PropagationErrors::PanicOnReplicas => self.shared.medium == Medium::Stream,
        };
        let (done, has_committed) = mpsc::channel();
        let job = Arc::new(Job {
            batch,
            shared: self.shared.clone(),
            number: self.submitted,
            is_strict,
            is_admitted: OnceLock::new(),
            failures: 0.into(),
            fault: OnceLock::new(),
            done,
        });
        self.submitted += 1;
        self.server.engine.submit_units(job.clone());
        self.in_flight.push_back((job, has_committed));
    }
}
