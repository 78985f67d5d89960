//! One server's turn: connect, warm up, measure.

use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;

use fastrand::Rng;

use crate::cluster::Cluster;
use crate::control::Control;
use crate::error::Error;
use crate::options::Options;
use crate::progress::{Progress, REDRAW_INTERVAL};
use crate::report::units;
use crate::schedule::{Limit, Plan, Schedule};
use crate::server::Server;
use crate::stats::Measurement;
use crate::system;
use crate::worker::{Shared, Worker};
use crate::workload::Workload;

/// Time for each thread to start, so that the first requests of a fixed rate are not late.
const HEAD_START_NS_PER_THREAD: u64 = 500_000;

pub struct Round<'a> {
    pub options: &'a Options,
    pub workload: &'a Workload,
    pub server: &'a Server,
    /// The one that `server` is a node of, under `--cluster`.
    pub cluster: Option<&'a Cluster<'a>>,
    pub depth: usize,
    /// From 0.
    pub number: usize,
}

impl Round<'_> {
    pub fn run(&self, measurement: &mut Measurement) -> Result<(), Error> {
        let mut workers = self.connect()?;
        if !self.options.warmup.is_zero() {
            self.phase("warming up", Limit::Duration(self.options.warmup), &mut workers)?;
            for worker in &mut workers {
                // Its latencies do not count, but an error must not pass unseen.
                for (kept, warm) in
                    measurement.tally.commands.iter_mut().zip(&worker.tally.commands)
                {
                    kept.add_errors(warm);
                }
                worker.forget_warmup();
            }
        }
        // A connection each time, since a server may close one that sits idle for a round.
        let cpu = |server| Control::open(server, self.options)?.cpu_seconds();
        let nodes = self.cluster.map(Cluster::nodes);
        let server_cpu = || match &nodes {
            // A node may have left meanwhile.
            Some(nodes) => Ok(nodes.iter().map(|node| cpu(node).ok().flatten()).sum()),
            None => cpu(self.server),
        };
        let (server_before, client_before) = (server_cpu()?, system::cpu_seconds());
        let title = format!("round {}/{}", self.number + 1, self.options.rounds);
        let seconds = self.phase(&title, self.options.limit, &mut workers)?;
        measurement.client_cpu_seconds += system::cpu_seconds() - client_before;
        let used = server_cpu()?.zip(server_before).map(|(after, before)| after - before);
        measurement.server_cpu_seconds =
            measurement.server_cpu_seconds.zip(used).map(|(a, b)| a + b);
        workers.iter().for_each(|worker| measurement.tally.add(&worker.tally));
        let requests: u64 = workers.iter().map(|worker| worker.tally.requests()).sum();
        measurement.round_rates.push(requests as f64 / seconds);
        measurement.seconds += seconds;
        Ok(())
    }

    fn connect(&self) -> Result<Vec<Worker<'_>>, Error> {
        let clients = self.options.connections.div_ceil(self.workload.roles.len());
        let threads = self.options.threads.min(clients);
        if let Some(cluster) = self.cluster {
            // There is room for a node that joins.
            let sockets = self.options.connections * (cluster.nodes().len() + 1);
            system::reserve_descriptors(sockets, threads)?;
        }
        let workers: Result<Vec<_>, _> = (0..threads).map(|_| Worker::new(self)).collect();
        let mut workers = workers.map_err(Error::system("create an event loop"))?;
        // Every server gets the same requests in a round, and every round gets new ones.
        let mut seeds = Rng::with_seed(self.options.seed ^ ((self.number as u64 + 1) << 32));
        let mut progress = self.progress("connecting");
        for client in 0..clients {
            system::check_interrupt()?;
            for role in &self.workload.roles {
                let source = self.workload.source(Rng::with_seed(seeds.u64(..)), client);
                let step = self.workload.first_step(role, client);
                workers[client % threads].connect(role, step, source)?;
            }
            progress.show(|| Progress::bar(client as f64 / clients as f64));
        }
        Ok(workers)
    }

    /// Runs each worker on a thread, and returns the seconds until the last one finished.
    fn phase(&self, title: &str, limit: Limit, workers: &mut [Worker]) -> Result<f64, Error> {
        let Options { rate, timeout: catch_up, .. } = *self.options;
        let (roles, threads) = (self.workload.roles.len(), workers.len());
        let plan = Plan { limit, rate, depth: self.depth, roles, threads, catch_up };
        let shared = &Shared::default();
        let head_start_ns = rate.map_or(0, |_| HEAD_START_NS_PER_THREAD * threads as u64);
        let start_ns = system::now_ns() + head_start_ns;
        let (finished, outcomes) = mpsc::sync_channel(threads);
        thread::scope(|scope| {
            for (index, worker) in workers.iter_mut().enumerate() {
                let finished = finished.clone();
                scope.spawn(move || {
                    let outcome = worker.run(Schedule::new(plan, index, start_ns), shared);
                    shared.failed.fetch_or(outcome.is_err(), Ordering::Relaxed);
                    // Nobody listens once another thread has failed.
                    let _ = finished.send(outcome.map(|()| system::now_ns()));
                });
            }
            drop(finished);
            let mut progress = self.progress(title);
            let mut end_ns = start_ns + 1;
            loop {
                match outcomes.recv_timeout(REDRAW_INTERVAL) {
                    Ok(outcome) => end_ns = end_ns.max(outcome?),
                    Err(RecvTimeoutError::Timeout) => {
                        progress.show(|| status(limit, start_ns, shared))
                    }
                    Err(RecvTimeoutError::Disconnected) => break,
                }
            }
            Ok((end_ns - start_ns) as f64 / 1e9)
        })
    }

    fn progress(&self, step: &str) -> Progress {
        let (workload, server) = (self.workload.name, &self.server.name);
        Progress::new(format!("{workload}, depth {} on {server}: {step}", self.depth))
    }
}

fn status(limit: Limit, start_ns: u64, shared: &Shared) -> String {
    let seconds = system::now_ns().saturating_sub(start_ns) as f64 / 1e9;
    let replies = shared.replies.load(Ordering::Relaxed) as f64;
    let fraction = match limit {
        Limit::Duration(duration) => seconds / duration.as_secs_f64(),
        Limit::Requests(total) => replies / total as f64,
    };
    let errors = match shared.errors.load(Ordering::Relaxed) {
        0 => String::new(),
        errors => format!(", {} errors", units::grouped(errors)),
    };
    format!("{} {}/s{errors}", Progress::bar(fraction), units::rate(replies / seconds))
}
