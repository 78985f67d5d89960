//! Compaction moves every block while keys are lent, scans go on and a snapshot is written.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;

use super::super::for_each_seed;
use super::super::workload::pick;
use super::START_US;
use super::process::{Flags, Process, spawn};
use super::talk::{Talk, pause, poll};
use crate::base::memory::Mover;
use crate::base::os::simulated::kernel::Simulation;
use crate::keyspace::{Pacer, ShardSet};
use crate::server::context::Ctx;
use crate::server::memory::compaction;

const SEEDS: u64 = 8;
const ELEMENTS: usize = 200;
/// How to add an element, and how to scan for it. `#` is its name, or the cursor.
const SCANNED: [(&str, &str); 4] = [
    ("SET # v", "SCAN #"),
    ("HSET hash # v", "HSCAN hash #"),
    ("SADD set #", "SSCAN set #"),
    ("ZADD zset 1 #", "ZSCAN zset #"),
];
/// These keep the two lists, end to end, as they were. `#` is a name that comes and goes.
const CHANGES: [&str; 10] = [
    "LMOVE back front LEFT RIGHT",
    "LMOVE front back RIGHT LEFT",
    "COPY hash # REPLACE",
    "ZUNIONSTORE # 1 zset",
    "SINTERSTORE # set",
    "DEL #",
    "HSET hash # v",
    "HDEL hash #",
    "ZADD zset 1 #",
    "ZREM zset #",
];

fn names() -> impl Iterator<Item = String> {
    (0..ELEMENTS).map(|n| format!("a-lasting-name:{n:04}"))
}

/// The strings in a reply.
fn strings(reply: &[u8]) -> impl Iterator<Item = &str> {
    str::from_utf8(reply).unwrap().lines().filter(|line| !line.starts_with(['*', '$']))
}

/// A scan gives each lasting element once, and the lists hold them in order.
fn check(talk: &mut Talk) {
    for (_, scan) in SCANNED {
        let (mut cursor, mut seen) = ("0".to_owned(), Vec::new());
        loop {
            let reply = talk.call(&format!("{} MATCH a-*", scan.replace('#', &cursor)));
            cursor = strings(&reply).next().unwrap().into();
            seen.extend(strings(&reply).filter(|it| it.starts_with("a-")).map(String::from));
            if cursor == "0" {
                break;
            }
        }
        seen.sort();
        assert_eq!(seen, Vec::from_iter(names()), "{scan}");
    }
    let read = ["MULTI", "LRANGE front 0 -1", "LRANGE back 0 -1", "EXEC"];
    let lists = talk.pipeline(&read.map(String::from));
    assert_eq!(Vec::from_iter(strings(&lists)), Vec::from_iter(names()));
}

fn simulate(seed: u64) {
    fastrand::seed(seed);
    let mut rng = Rng::with_seed(seed);
    let simulation = Simulation::start(rng.fork(), pick(&mut rng, &[5, 200]));
    let machine = simulation.add_machine(1, START_US);
    machine.disk.lock().latency_us = pick(&mut rng, &[50, 5000]);
    let flags = Flags { threads: rng.usize(2..=4), ..Flags::default() }
        .with("list-max-listpack-size", 16)
        .with("hash-max-listpack-entries", 16);
    let mut process = Process::start(&machine, flags.clone()).unwrap();
    let mut talk = process.talk();
    for add in SCANNED.map(|(add, _)| add).into_iter().chain(["RPUSH back #"]) {
        talk.pipeline(&Vec::from_iter(names().map(|name| add.replace('#', &name))));
    }

    let is_over = Arc::<AtomicBool>::default();
    let (server, mut writer) = (process.server.clone(), process.talk());
    let (mut own_rng, must_stop) = (rng.fork(), is_over.clone());
    let changes = spawn(move || {
        while !must_stop.load(Relaxed) {
            for shard in 0..server.shard_count {
                let work = own_rng.usize(1..200);
                let step = move |ctx: &mut Ctx| {
                    compaction::step(ctx, shard, Pacer::Clock, &mut Mover::everything(work));
                };
                server.engine.submit(ShardSet::one(shard), Box::new(step));
            }
            let name = format!("passing:{}", own_rng.u8(..20));
            writer.pipeline(&[(); 3].map(|()| pick(&mut own_rng, &CHANGES).replace('#', &name)));
            pause(own_rng.u64(1..500));
        }
    });
    check(&mut talk);
    talk.call("BGSAVE");
    check(&mut talk);
    poll("the snapshot ends", || process.info("persistence", "rdb_bgsave_in_progress") == "0");
    is_over.store(true, Relaxed);
    changes.join().unwrap();
    let moved: usize = process.info("stats", "active_defrag_hits").parse().unwrap();
    assert!(moved > 3 * ELEMENTS, "only {moved} blocks were moved");

    process.kill();
    check(&mut Process::start(&machine, flags).unwrap().talk());
}

#[test]
fn compaction_is_unseen_by_loans_scans_and_snapshots() {
    for_each_seed(0..SEEDS, |seed| {
        let outcome = std::thread::spawn(move || simulate(seed)).join();
        assert!(outcome.is_ok(), "to replay: SHERD_SIM_SEED={seed} cargo test --lib compaction_is");
    });
}
