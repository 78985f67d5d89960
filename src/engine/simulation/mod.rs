//! The deterministic simulator: the real engine on one thread, in virtual time, with a seed that
//! decides every step. `docs/consistency.md` says what it checks and how to run it.

mod check;
mod clock_steps;
mod cost;
mod event_loop;
mod fences;
mod lockstep;
mod machines;
mod slots;
mod stream_times;
mod trace;
mod visitor;
mod workload;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use fastrand::Rng;

use self::event_loop::Event;
pub use self::trace::{Ran, Trace};
use self::workload::{Plan, Workload};
use self::world::World;
use crate::internals;

const DEFAULT_SEEDS: u64 = 2000;
const SLOT_SEEDS: u64 = 100;
/// A client that hangs up while it waits, after a retry has created its consumer again.
const RARE_SEEDS: [u64; 1] = [144_163_693_498_792];

fn prepare(seed: u64) -> (Plan, World) {
    prepare_with(Workload::ALL[seed as usize % Workload::ALL.len()], seed)
}

fn prepare_with(workload: Workload, seed: u64) -> (Plan, World) {
    fastrand::seed(seed);
    let mut rng = Rng::with_seed(seed);
    let plan = Plan::new(workload, &mut rng);
    let world = World::new(&plan, rng);
    (plan, world)
}

fn simulate(seed: u64) {
    play_and_check(prepare(seed), seed, "histories");
}

fn play_and_check((plan, mut world): (Plan, World), seed: u64, test: &str) {
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        world.play();
        check::all(&plan, &mut world);
    }));
    if outcome.is_err() {
        println!("{}", describe(&plan, &world));
        panic!("to replay: SHERD_SIM_SEED={seed} cargo test --lib simulation::{test}");
    }
}

/// The serial order of what the plan's clients did, with the replies that they got.
fn describe(plan: &Plan, world: &World) -> String {
    let mut text = format!("{:?} on {} shards\n", plan.workload, plan.shards);
    for (now, event) in &world.stage.history {
        let (Event::Request { visitor: number, .. } | Event::Timeout { visitor: number }) = *event
        else {
            text += &format!("{:>9} us: {event:?}\n", now.monotonic_us);
            continue;
        };
        let visitor = &world.stage.visitors[number];
        let what = match *event {
            _ if number >= plan.scripts.len() => break,
            Event::Request { index, .. } => {
                let reply = visitor.answers().nth(index).unwrap_or_default().1;
                format!("{} -> {}", visitor.commands[index], reply.escape_ascii())
            }
            _ => "times out".to_owned(),
        };
        let (at_us, home) = (now.monotonic_us, visitor.home);
        text += &format!("{at_us:>9} us, loop {home}, visitor {number}: {what}\n");
    }
    text
}

fn variable(name: &str) -> Option<u64> {
    let value = std::env::var(name).ok()?;
    Some(value.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

/// Runs the `usual` seeds, unless the environment asks for others.
fn for_each_seed(usual: impl Iterator<Item = u64>, simulate: fn(u64)) {
    match (variable("SHERD_SIM_SEED"), variable("SHERD_SIM_SECONDS")) {
        (None, None) => usual.for_each(simulate),
        (Some(seed), None) => simulate(seed),
        (first, Some(seconds)) => {
            let first = first.unwrap_or_else(|| fastrand::u64(..1 << 48));
            let end = Instant::now() + Duration::from_secs(seconds);
            let count = (first..).take_while(|_| Instant::now() < end).map(simulate).count();
            println!("{count} seeds from {first} passed");
        }
    }
}

#[test]
fn histories_match_one_shard() {
    for_each_seed((0..DEFAULT_SEEDS).chain(RARE_SEEDS), simulate);
}

#[test]
fn redirections_match_one_shard() {
    let simulate = |seed| play_and_check(prepare_with(Workload::Slots, seed), seed, "redirections");
    for_each_seed(0..SLOT_SEEDS, simulate);
}

#[test]
fn slots_change_often_enough_for_every_redirection() {
    let mut unseen =
        vec!["-MOVED", "-ASK", "-TRYAGAIN", "-CROSSSLOT", "-CLUSTERDOWN", "-EXECABORT"];
    for seed in 0..SLOT_SEEDS {
        let (plan, mut world) = prepare_with(Workload::Slots, seed);
        world.play();
        let history = describe(&plan, &world);
        unseen.retain(|error| !history.contains(error));
        if unseen.is_empty() {
            return;
        }
    }
    panic!("no run had {unseen:?}");
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..35 {
        let [first, second] = [(); 2].map(|()| {
            let (plan, mut world) = prepare(seed);
            world.play();
            (describe(&plan, &world), world.stage.rng.get_seed())
        });
        assert_eq!(first, second, "seed {seed}");
    }
}
