//! What a turn leaves behind for others than its own loop's connections.

use std::collections::BTreeMap;

use super::batch::{Batches, Logged};
use super::exchange::Exchange;
use super::hub::{Mail, Traffic};
use super::turn::Turn;
use crate::formats::journal::{Chunk, Journal};
use crate::keyspace::ShardSet;
use crate::server::client::Delivery;
use crate::server::context::Outcome;

enum Step {
    Log(Chunk),
    Call(Box<dyn FnOnce() + Send>),
}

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
                Outcome::Deliver(delivery) if delivery.client.home() != origin => {
                    commit.deliveries.entry(delivery.client.home()).or_default().push(delivery);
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

    /// Has the loop told, last of all, that the flight's replies may leave.
    pub fn releasing(self, origin: usize, flight: usize) -> Self {
        Self { release: Some((origin, flight)), ..self }
    }

    /// Says whether it has logged anything, in which case the journal must be flushed.
    #[must_use]
    pub fn apply(&mut self, journal: &Journal) -> bool {
        let logs = self.steps.iter().any(|step| matches!(step, Step::Log(_)));
        for step in self.steps.drain(..) {
            match step {
                Step::Log(chunk) => journal.append(&chunk),
                Step::Call(action) => action(),
            }
        }
        logs
    }

    /// Returns the loops that have been mailed, for the caller to wake.
    #[must_use]
    pub fn let_out(self, exchange: &Exchange<Traffic>) -> ShardSet {
        let deliveries = self.deliveries.into_iter().map(|(to, all)| (to, Mail::Deliveries(all)));
        let release = self.release.map(|(to, flight)| (to, Mail::Released(flight)));
        deliveries
            .chain(release)
            .map(|(to, mail)| (exchange.mail_quietly(to, mail), to).1)
            .collect()
    }
}
