//! Whole servers on simulated machines: the real engine, storage and replication, with disks, links
//! and clocks that fail. `docs/consistency.md` says what is checked.

mod bounds;
mod copies;
mod crowd;
mod endings;
mod moves;
mod pauses;
mod process;
mod promises;
mod serial;
mod serving;
mod story;
mod talk;
mod troubles;
mod witness;

use std::sync::Arc;

use fastrand::Rng;

use self::copies::LONG_AGO_US;
use self::crowd::{Crowd, await_beat};
use self::process::{Flags, Process};
use self::promises::Promises;
use self::story::{Ending, Story};
use self::talk::{Talk, pause};
use self::troubles::Trouble;
use self::witness::{STALE_MARK, Witness};
use super::workload::pick;
use super::{for_each_seed, variable};
use crate::base::os::simulated::Machine;
use crate::base::os::simulated::kernel::{self, Simulation};
use crate::server::clock::Now;

const DEFAULT_SEEDS: u64 = 260;
/// The machines' clocks start a day later than [`LONG_AGO_US`], which no run's jumps undo.
const START_US: i64 = LONG_AGO_US + 86_400_000_000;
/// The engine's own limit, and the time between its looks at the clock.
const MAX_LAG_MS: u64 = 14;

struct Run {
    rng: Rng,
    story: Story,
    primary: Process,
    replica: Option<Process>,
    /// Where copies of disks are loaded.
    bench: Arc<Machine>,
    /// These three are of the first primary.
    witness: Arc<Witness>,
    promises: Promises,
    talks: Vec<Talk>,
    /// When a clock was set.
    jumps_us: Vec<u64>,
    /// Every reply has been compared with what one shard gives.
    is_replayed: bool,
}

fn following(flags: Flags, primary: &Machine) -> Flags {
    flags.with("replicaof", format!("127.0.0.1 {}", primary.port))
}

impl Run {
    fn new(simulation: &Simulation, story: Story, mut rng: Rng) -> Self {
        let [first, second] = [1, 2].map(|port| simulation.add_machine(port, START_US));
        for machine in [&first, &second] {
            machine.disk.lock().latency_us = pick(&mut rng, &[0, 50, 1000]);
        }
        let start = |machine, flags| Process::start(machine, flags).expect("its disk is empty");
        let (primary, witness) = (start(&first, story.primary.clone()), Arc::<Witness>::default());
        if story.is_witnessed {
            witness.attend(&primary);
        }
        primary.trace.start();
        let may_be_stale = rng.bool();
        let replica = story.replica.clone().map(|flags| {
            if may_be_stale {
                let past = start(&second, flags.clone());
                past.talk().pipeline(&[format!("SET mark {STALE_MARK}"), "SAVE".into()]);
            }
            start(&second, following(flags, &first))
        });
        let (bench, talks) = (simulation.add_machine(3, LONG_AGO_US), Vec::new());
        let promises = Promises::new(may_be_stale);
        Self {
            rng,
            story,
            primary,
            replica,
            bench,
            witness,
            promises,
            talks,
            jumps_us: Vec::new(),
            is_replayed: false,
        }
    }

    fn play(&mut self) {
        let crowd = Crowd::gather(&mut self.story, &self.primary.machine, &mut self.rng);
        for _ in 0..self.rng.usize(1..=12) {
            self.bide_time();
            let trouble = pick(&mut self.rng, &self.story.troubles);
            self.cause(trouble, &crowd);
        }
        self.bide_time();
        self.check_times();
        if self.story.ending == Ending::Calm {
            self.end_calmly(crowd);
        } else {
            match self.story.ending {
                Ending::Handover => self.hand_over(crowd),
                _ => self.interrupt(crowd),
            }
            let crowd = Crowd::gather(&mut self.story, &self.primary.machine, &mut self.rng);
            crowd.await_end(&self.primary);
            self.check_agreement();
        }
    }

    /// The replay on one shard takes each request's time on trust, so that is checked here.
    fn check_times(&self) {
        for ran in self.primary.trace.history() {
            let Some(Now { unix_ms, monotonic_us }) = ran.ended else { continue };
            let is_recent = |&at_us: &u64| monotonic_us.abs_diff(at_us) < 3000;
            let is_right =
                ran.now_ms.abs_diff(unix_ms) <= MAX_LAG_MS || self.jumps_us.iter().any(is_recent);
            assert!(is_right, "at {monotonic_us} us, a request took {unix_ms} for {}", ran.now_ms);
        }
    }

    /// Mostly it ends among the clients' requests, or their consequences.
    fn bide_time(&mut self) {
        if self.rng.bool() {
            await_beat();
        }
        let usual_us = pick(&mut self.rng, &[0, 200, 200, 5000, 5000, 100_000]);
        let most_us = if self.rng.u8(..24) == 0 { 5_000_000 } else { usual_us };
        pause(self.rng.u64(..=most_us));
    }
}

/// Any difference between two runs would show in this.
#[derive(Debug, PartialEq)]
struct Outcome {
    ended_us: Option<u64>,
    next_random: u64,
    is_replayed: bool,
}

fn simulate(seed: u64) -> Outcome {
    fastrand::seed(seed);
    let mut rng = Rng::with_seed(seed);
    let story = Story::new(seed, &mut rng);
    let work_us = if story.has(Trouble::BusyScripts) { 200 } else { pick(&mut rng, &[0, 5, 200]) };
    let simulation = Simulation::start(rng.fork(), work_us);
    log::debug!("{:?}, then {:?}", story.troubles, story.ending);
    let mut run = Run::new(&simulation, story, rng);
    run.play();
    let next_random = kernel::random(u64::MAX);
    Outcome { ended_us: kernel::now_us(), next_random, is_replayed: run.is_replayed }
}

/// On a thread of its own, so that nothing that a thread keeps carries over from other seeds.
fn simulate_apart(seed: u64) -> std::thread::Result<Outcome> {
    std::thread::spawn(move || simulate(seed)).join()
}

/// Tells a run's story, with the servers' logs.
struct Narrator;

impl log::Log for Narrator {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        if let Some((now_us, here)) = kernel::now_us().zip(kernel::here()) {
            println!("{now_us:>9} us, machine {}: {}", here.port, record.args());
        }
    }

    fn flush(&self) {}
}

#[test]
fn every_copy_agrees() {
    let is_replay = variable("SHERD_SIM_SEED").is_some() && variable("SHERD_SIM_SECONDS").is_none();
    if is_replay && log::set_logger(&Narrator).is_ok() {
        log::set_max_level(log::LevelFilter::Debug);
    }
    for_each_seed(0..DEFAULT_SEEDS, |seed| {
        let outcome = simulate_apart(seed);
        assert!(outcome.is_ok(), "to replay: SHERD_SIM_SEED={seed} cargo test --lib every_copy");
    });
}

#[test]
fn a_seed_replays_exactly() {
    let [first, second] =
        [(); 2].map(|()| Vec::from_iter((0..13).map(|seed| simulate_apart(seed).unwrap())));
    assert_eq!(first, second);
    assert!(first.iter().filter(|outcome| outcome.is_replayed).count() >= 3, "few were replayed");
}
