//! The clients, each a thread that sends its pipelines and connects again when it is cut off.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use fastrand::Rng;

use super::process::{Process, spawn};
use super::story::Story;
use super::talk::{Talk, pause, poll};
use crate::base::clock;
use crate::base::os::simulated::{Machine, kernel};
use crate::base::os::thread::JoinHandle;

/// Clients and troubles often start on a multiple of this, and so meet.
const BEAT_US: u64 = 250_000;

pub fn await_beat() {
    pause(BEAT_US - clock::monotonic_us() % BEAT_US);
}

#[derive(Default)]
pub struct Crowd {
    threads: Vec<JoinHandle<Vec<Talk>>>,
    /// Of each client's present connection.
    pub ids: Vec<Arc<AtomicU64>>,
    is_dismissed: Arc<AtomicBool>,
}

impl Crowd {
    pub fn gather(story: &mut Story, machine: &Arc<Machine>, rng: &mut Rng) -> Self {
        let mut crowd = Self::default();
        for _ in 0..rng.usize(2..=6) {
            let (pipelines, machine) = (story.pipelines(rng), machine.clone());
            let (id, is_dismissed) = (Arc::<AtomicU64>::default(), crowd.is_dismissed.clone());
            crowd.ids.push(id.clone());
            crowd.threads.push(spawn(move || visit(&machine, &pipelines, &id, &is_dismissed)));
        }
        crowd
    }

    /// Has every client stop after its present pipeline.
    pub fn dismiss(&self) {
        self.is_dismissed.store(true, Relaxed);
    }

    /// Helps those that wait for good, and returns all that was said.
    pub fn await_end(self, server: &Process) -> Vec<Talk> {
        for (thread, id) in self.threads.iter().zip(&self.ids) {
            poll("the clients finish", || {
                let until_us = clock::monotonic_us() + 2 * BEAT_US;
                let is_finished = kernel::wait_until(until_us, &mut || thread.is_finished());
                if !is_finished {
                    server.call("SCRIPT KILL");
                    server.call(&format!("CLIENT UNBLOCK {}", id.load(Relaxed)));
                }
                is_finished
            });
        }
        self.threads.into_iter().flat_map(|thread| thread.join().expect("it returns")).collect()
    }
}

/// Returns a connection that knows its id, unless the machine is down.
fn introduce(machine: &Machine) -> Option<Talk> {
    while !machine.is_down() {
        let mut talk = Talk::connect(machine);
        if talk.call("CLIENT ID").starts_with(b":") {
            return Some(talk);
        }
        await_beat();
    }
    None
}

fn visit(
    machine: &Machine,
    pipelines: &[Vec<String>],
    id: &AtomicU64,
    is_dismissed: &AtomicBool,
) -> Vec<Talk> {
    let mut talks: Vec<Talk> = Vec::new();
    for pipeline in pipelines.iter().take_while(|_| !is_dismissed.load(Relaxed)) {
        if !talks.last().is_some_and(Talk::is_open) {
            let Some(talk) = introduce(machine) else { break };
            id.store(talk.id().unwrap_or(0), Relaxed);
            talks.push(talk);
            await_beat();
        } else if kernel::random(3) != 0 {
            await_beat();
        }
        talks.last_mut().map(|talk| talk.pipeline(pipeline));
    }
    talks.iter_mut().for_each(Talk::hang_up);
    talks
}
