//! The scheduler: which loop, client or disk acts next, and how much time passes.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use parking_lot::Mutex;

use super::Trace;
use super::event_loop::{EventLoop, Stage};
use super::lockstep::{ManualClock, START};
use super::slots::Maps;
use super::visitor::Visitor;
use super::workload::{Plan, Script, Workload, pick};
use crate::commands;
use crate::engine::{self, Waker};
use crate::formats::journal::{Hold, JournalSink};
use crate::server::Server;
use crate::server::clock::Now;

/// Far more than any run takes, so reaching it means that loops are busy without progress.
const MAX_STEPS: usize = 2_000_000;
/// Long enough for most timeouts, and for an unused link to be dropped.
const STALL_US: u64 = 250_000;

#[derive(Default)]
pub struct Disk(pub Mutex<Vec<u8>>);

impl JournalSink for Disk {
    fn append(&self, bytes: &[u8], _: u64) {
        self.0.lock().extend_from_slice(bytes);
    }
}

#[derive(Clone, Copy)]
enum Actor {
    Loop(usize),
    Visitor(usize),
    Disk,
    Cluster,
}

pub struct World {
    pub server: Arc<Server>,
    pub stage: Stage,
    pub disk: Arc<Disk>,
    pub trace: Trace,
    clock: Arc<ManualClock>,
    loops: Vec<EventLoop>,
    /// By loop: it acts once in this many of its chances. Messages to a slow loop wait long.
    slowness: Vec<u8>,
    /// The most time that an ordinary step takes.
    step_us: u64,
    /// Clients hang up at random.
    is_fickle: bool,
    maps: Maps,
    /// How many of those have been handed to loops.
    maps_sent: usize,
    _logging: Option<[Hold; 2]>,
}

impl World {
    pub fn new(plan: &Plan, mut rng: Rng) -> Self {
        let bells: Vec<Arc<AtomicBool>> = (0..plan.shards).map(|_| Arc::default()).collect();
        let waker = |bell: Arc<AtomicBool>| Box::new(move || bell.store(true, Relaxed)) as Waker;
        let wakers = bells.iter().cloned().map(waker).collect();
        let clock = ManualClock::new();
        let (server, parts) =
            engine::assemble(plan.settings(), commands::names(), wakers, clock.clone());
        let trace = parts[0].0.trace().clone();
        trace.start();
        let loops = parts.into_iter().zip(bells).enumerate();
        let disk = Arc::new(Disk::default());
        if plan.journal {
            server.journal.attach(disk.clone());
            server.journal.set_durable(pick(&mut rng, &[0, u64::MAX]));
        }
        let mut world = Self {
            loops: loops
                .map(|(index, (parts, bell))| EventLoop::new(index, parts, bell, &mut rng))
                .collect(),
            slowness: (0..plan.shards).map(|_| pick(&mut rng, &[1, 1, 2, 8])).collect(),
            step_us: pick(&mut rng, &[5, 50, 500]),
            is_fickle: rng.u8(..3) == 0 || plan.workload == Workload::Queues,
            maps: plan.maps.clone(),
            maps_sent: 0,
            _logging: plan.journal.then(|| server.journal.hold_logging()),
            stage: Stage {
                rng,
                now: START,
                visitors: Vec::new(),
                history: Vec::new(),
                may_put_back: plan.workload == Workload::Queues,
                has_put_back: false,
            },
            server,
            disk,
            trace,
            clock,
        };
        plan.scripts.iter().for_each(|script| _ = world.connect(script));
        world
    }

    fn connect(&mut self, script: &Script) -> usize {
        let (mut visitor, number) = (Visitor::new(script), self.stage.visitors.len());
        let (home, id) = (&mut self.loops[script.home], self.server.next_client_id());
        visitor.slot = Some(home.origin.open(id, visitor.line.endpoint()));
        visitor.client = Arc::downgrade(&self.server.clients.lock()[&id]);
        visitor.impatient = self.is_fickle && self.stage.rng.u8(..4) == 0;
        home.visitors.push(number);
        self.stage.visitors.push(visitor);
        number
    }

    /// Runs until every client has finished or waits for good, then has them all hang up.
    pub fn play(&mut self) {
        self.run();
        self.is_fickle = false;
        (0..self.stage.visitors.len()).for_each(|visitor| self.hang_up(visitor));
        self.run();
    }

    /// Has one more client send these pipelines and hang up.
    pub fn ask(&mut self, pipelines: Vec<Vec<String>>) -> &Visitor {
        let home = self.stage.rng.usize(..self.loops.len());
        let number = self.connect(&Script { home, pipelines, listens: false });
        self.play();
        &self.stage.visitors[number]
    }

    /// Ends when nobody can act and no timer is set.
    fn run(&mut self) {
        let mut actors = Vec::new();
        for _ in 0..MAX_STEPS {
            self.list_actors(&mut actors);
            if actors.iter().all(|actor| matches!(actor, Actor::Visitor(_) | Actor::Cluster)) {
                self.loops.iter().for_each(|each| each.assert_at_rest(&self.stage));
            }
            if actors.is_empty() {
                let timers = self.loops.iter().filter_map(|each| each.asleep_until_us);
                let Some(at_us) = timers.filter(|&at_us| at_us != u64::MAX).min() else { return };
                self.set_time(at_us);
                continue;
            }
            let actor = pick(&mut self.stage.rng, &actors);
            self.act(actor);
            self.disconnect_someone();
            self.move_someone();
            let rng = &mut self.stage.rng;
            let passed_us = if rng.u16(..2000) == 0 { STALL_US } else { rng.u64(..=self.step_us) };
            self.set_time(self.stage.now.monotonic_us + passed_us);
        }
        panic!("livelock: the run has not ended after {MAX_STEPS} steps");
    }

    fn list_actors(&self, actors: &mut Vec<Actor>) {
        let (Stage { visitors, now, .. }, journal) = (&self.stage, &self.server.journal);
        actors.clear();
        let loops = (0..self.loops.len()).filter(|&index| self.loops[index].can_run(*now));
        actors.extend(loops.map(Actor::Loop));
        let senders = (0..visitors.len()).filter(|&index| visitors[index].sendable_bytes() > 0);
        actors.extend(senders.map(Actor::Visitor));
        actors.extend((journal.durable() < journal.offset()).then_some(Actor::Disk));
        actors.extend((self.maps_sent < self.maps.count()).then_some(Actor::Cluster));
    }

    fn act(&mut self, actor: Actor) {
        let (stage, journal) = (&mut self.stage, &self.server.journal);
        match actor {
            Actor::Loop(index) if stage.rng.u8(..self.slowness[index]) == 0 => {
                for _ in 0..stage.rng.u8(1..=12) {
                    if self.loops[index].can_run(stage.now) {
                        self.loops[index].step(stage);
                    }
                }
            }
            Actor::Loop(_) => {}
            Actor::Visitor(number) => {
                stage.visitors[number].send(&mut stage.rng);
                self.raise_socket_event(number);
            }
            Actor::Cluster if self.maps_sent == 0 || stage.rng.u8(..24) == 0 => {
                let (number, home) = (self.maps_sent, stage.rng.usize(..self.loops.len()));
                self.maps_sent +=
                    usize::from(self.loops[home].add_map(number, self.maps.task(number)));
            }
            Actor::Cluster => {}
            Actor::Disk => {
                let synced = journal.durable() + stage.rng.u64(1..200);
                journal.set_durable(synced.min(journal.offset()));
                self.server.engine.release_replies();
            }
        }
    }

    /// The likeliest moment is the worst one: just after a wait has ended. A listener stays, since
    /// `PUBLISH` stops counting it at once, which has no place in the order.
    fn disconnect_someone(&mut self) {
        let Stage { rng, visitors, .. } = &mut self.stage;
        let number = rng.usize(..visitors.len());
        let visitor = &visitors[number];
        let odds = if self.loops[visitor.home].is_being_woken(visitor) { 8 } else { 500 };
        if self.is_fickle && !visitor.listens && rng.u16(..odds) == 0 {
            self.hang_up(number);
        }
    }

    fn move_someone(&mut self) {
        let Stage { rng, visitors, .. } = &mut self.stage;
        if rng.u8(..32) != 0 {
            return;
        }
        let (number, to) = (rng.usize(..visitors.len()), rng.usize(..self.loops.len()));
        let (visitor, from) = (&mut visitors[number], &mut self.loops);
        let from = &mut from[visitor.home];
        let Some(newcomer) = visitor.slot.and_then(|slot| from.origin.hand_over(slot, to)) else {
            return;
        };
        from.see_off(number);
        (visitor.home, visitor.slot) = (to, Some(self.loops[to].origin.welcome(newcomer)));
        self.loops[to].visitors.push(number);
        self.raise_socket_event(number);
    }

    fn hang_up(&mut self, number: usize) {
        if !self.stage.visitors[number].line.hung_up.swap(true, Relaxed) {
            self.raise_socket_event(number);
        }
    }

    fn raise_socket_event(&mut self, number: usize) {
        let visitor = &mut self.stage.visitors[number];
        visitor.queued = true;
        self.loops[visitor.home].socket_event = true;
    }

    fn set_time(&mut self, monotonic_us: u64) {
        self.stage.now = Now { unix_ms: START.unix_ms + monotonic_us / 1000, monotonic_us };
        self.clock.set(self.stage.now);
    }
}
