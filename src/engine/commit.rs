//! Committing turns in the order in which they ran.
//!
//! Turns finish in any order. While something follows the whole stream (a log, a subscriber, a
//! monitor), each takes a number under its inbox locks, and what it leaves behind is let out in
//! that order. Otherwise none of this is used.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::hub::{Hub, Mail};
use super::sync::Mutex;
use super::turn::{Batches, Logged, Turn};
use crate::formats::journal::{Chunk, Journal};
use crate::server::client::Delivery;
use crate::server::context::Outcome;

enum Step {
    Log(Chunk),
    Call(Box<dyn FnOnce() + Send>),
}

/// What a turn leaves for others than its own loop's connections.
#[derive(Default)]
pub struct Commit {
    steps: Vec<Step>,
    /// By the loop that they go to.
    deliveries: BTreeMap<usize, Vec<Delivery>>,
    /// The loop and flight to tell afterwards.
    release: Option<(usize, usize)>,
}

impl Commit {
    /// Gathers the batches' effects in request order, which is the order that clients saw. What
    /// concerns the connections of `origin` goes to `own`.
    pub fn gather(
        turn: &Turn,
        batches: &mut Batches,
        origin: usize,
        own: &mut Vec<(u32, Outcome)>,
    ) -> Self {
        let (mut commit, mut outcomes) = (Self::default(), Vec::new());
        for at in 0..batches.used().len() {
            outcomes.append(&mut batches.get_mut(batches.used()[at]).outcomes);
        }
        outcomes.sort_by_key(|(request, _)| *request);
        let logged = batches.iter().flat_map(|batch| {
            batch.logged.iter().map(|logged| (logged, &batch.log[logged.bytes.clone()]))
        });
        let mut log: Vec<_> = logged.collect();
        log.sort_by_key(|(logged, _)| logged.request);
        let mut log = &log[..];
        for (request, outcome) in outcomes {
            match outcome {
                Outcome::Call(action) => {
                    let (before, after) =
                        log.split_at(log.partition_point(|(logged, _)| logged.request <= request));
                    commit.add_log(turn, before);
                    commit.steps.push(Step::Call(action));
                    log = after;
                }
                Outcome::Deliver(delivery) if delivery.client.home != origin => {
                    commit.deliveries.entry(delivery.client.home).or_default().push(delivery);
                }
                outcome => own.push((request, outcome)),
            }
        }
        commit.add_log(turn, log);
        commit
    }

    fn add_log(&mut self, turn: &Turn, log: &[(&Logged, &[u8])]) {
        if log.is_empty() {
            return;
        }
        let command = |logged: &Logged| turn.requests[logged.request as usize].command;
        let mut chunk = Chunk::with_capacity(log.iter().map(|(_, bytes)| bytes.len()).sum());
        for group in log.chunk_by(|first, second| command(first.0) == command(second.0)) {
            chunk.add(group.iter().map(|(logged, bytes)| (logged.db, *bytes)));
        }
        self.steps.push(Step::Log(chunk));
    }
}

pub struct Sequencer {
    journal: Arc<Journal>,
    issued: AtomicU64,
    /// The next number to commit, and the turns that finished before their time.
    early: Mutex<(u64, BTreeMap<u64, Commit>)>,
    /// Committed turns, each waiting for the journal to be durable up to an offset.
    held: Mutex<VecDeque<(u64, Commit)>>,
}

impl Sequencer {
    pub fn new(journal: Arc<Journal>) -> Self {
        Self { journal, issued: AtomicU64::new(0), early: Mutex::default(), held: Mutex::default() }
    }

    /// Call this under the turn's inbox locks. A number that is taken must be committed.
    pub fn take_number(&self) -> Option<u64> {
        self.journal.is_ordered().then(|| self.issued.fetch_add(1, SeqCst))
    }

    /// Drops the turns that have not been let out.
    pub fn clear(&self) {
        let _early = std::mem::take(&mut self.early.lock().1);
        let _held = std::mem::take(&mut *self.held.lock());
    }

    fn apply(&self, commit: &mut Commit) {
        for step in commit.steps.drain(..) {
            match step {
                Step::Log(chunk) => self.journal.append(&chunk),
                Step::Call(action) => action(),
            }
        }
    }
}

impl Hub {
    /// For a turn without a number.
    pub(super) fn commit_now(&self, mut commit: Commit) {
        self.sequencer.apply(&mut commit);
        self.let_out(commit);
    }

    /// The loop gets [`Mail::Released`] once the turn and all before it are committed and durable.
    pub(super) fn commit_in_order(&self, number: u64, commit: Commit, release: (usize, usize)) {
        let sequencer = &self.sequencer;
        let mut commit = Some(Commit { release: Some(release), ..commit });
        {
            let (next, early) = &mut *sequencer.early.lock();
            early.extend(commit.take_if(|_| number != *next).map(|commit| (number, commit)));
            while let Some(mut ready) = commit {
                sequencer.apply(&mut ready);
                sequencer.held.lock().push_back((sequencer.journal.offset(), ready));
                *next += 1;
                commit = early.remove(next);
            }
        }
        self.release_durable();
    }

    pub(super) fn release_durable(&self) {
        let mut held = self.sequencer.held.lock();
        let durable = self.sequencer.journal.durable();
        let count = held.iter().take_while(|(offset, _)| *offset <= durable).count();
        held.drain(..count).for_each(|(_, commit)| self.let_out(commit));
    }

    fn let_out(&self, commit: Commit) {
        for (home, deliveries) in commit.deliveries {
            self.exchange.mail(home, Mail::Deliveries(deliveries));
        }
        if let Some((origin, flight)) = commit.release {
            self.exchange.mail(origin, Mail::Released(flight));
        }
    }
}
