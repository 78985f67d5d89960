//! What streams do by the clock, and readers that wait to claim.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

use super::lockstep::{Lockstep, START, encode};
use super::workload::{Plan, Workload, split};
use super::world::World;
use super::{check, describe, for_each_seed};
use crate::config::Settings;
use crate::server::client::Endpoint;

const SEEDS: u64 = 150;

/// Only a released entry is idle for long enough to end one of these waits.
const RELEASES: &str = "XADD $x 1-* n $e, XADD $x MAXLEN 1 ACKED 1-* n $e, DEL $x, XPENDING $x g, \
    XGROUP CREATE $x g 0 MKSTREAM; XADD $x 1-* n $e; XREADGROUP GROUP g $n STREAMS $x >, \
    XGROUP CREATE $x g 0 MKSTREAM; XREADGROUP GROUP g $n BLOCK $ms CLAIM 60000 STREAMS $x >, \
    XREADGROUP GROUP g $n MAXCOUNT 2 BLOCK 100 CLAIM 60000 STREAMS $x $x > >, \
    XREADGROUP GROUP g $n COUNT 2 CLAIM $ms STREAMS $x $x > >, XNACK $x g FAIL IDS 2 1-1 1-0, \
    XNACK $x g SILENT IDS 1 1-0 FORCE, XACKDEL $x g ACKED IDS 2 1-0 1-1, XDELEX $x DELREF IDS 1 1-1, \
    XREAD MAXSIZE 1 BLOCK $ms STREAMS $x $x $ $, PFADD $k $e, PFCOUNT $k, PFMERGE $k $k $k";

/// The sweep ends these waits, and when it finds a key is unspecified.
const IDLING: &str = "XREADGROUP GROUP g $n BLOCK 0 CLAIM $ms STREAMS $x $x > >, \
    XGROUP CREATE $x g 0 MKSTREAM; XREADGROUP GROUP g $n BLOCK 100 CLAIM $ms STREAMS $x >";

fn simulate(seed: u64, templates: &[&'static str], check: fn(&Plan, &mut World)) {
    fastrand::seed(seed);
    let mut rng = Rng::with_seed(seed);
    let (mut plan, templates) = (Plan::new(Workload::Mixed, &mut rng), split(templates));
    for number in 0..plan.scripts.len() {
        plan.scripts[number].pipelines = plan.worker(&templates, &mut rng);
    }
    let mut world = World::new(&plan, rng);
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        world.play();
        check(&plan, &mut world);
    }));
    assert!(outcome.is_ok(), "{}with SHERD_SIM_SEED={seed}", describe(&plan, &world));
}

#[test]
fn releasing_and_claiming_match_one_shard() {
    for_each_seed(0..SEEDS, |seed| simulate(seed, &[RELEASES], check::all));
}

#[test]
fn claims_that_the_sweep_sets_off_are_logged_and_leave_nothing_behind() {
    for_each_seed(0..SEEDS, |seed| simulate(seed, &[RELEASES, IDLING, IDLING], check::end_state));
}

fn engine(shards: usize) -> Lockstep {
    let mut engine = Lockstep::new(Settings::default(), shards);
    (0..3).for_each(|number| _ = engine.connect(number % shards, Endpoint::default()));
    engine
}

fn ask(engine: &mut Lockstep, connection: usize, at_ms: u64, command: &str) -> String {
    engine.now.unix_ms = START.unix_ms + at_ms;
    String::from_utf8_lossy(engine.exchange(connection, &encode(command))).replace("\r\n", " ")
}

#[test]
fn waiting_readers_claim_an_entry_in_turn_as_it_grows_idle() {
    for shards in [1, 2, 7] {
        let mut engine = engine(shards);
        for command in ["XGROUP CREATE s g 0 MKSTREAM", "XGROUP CREATE t g 0 MKSTREAM"] {
            assert_eq!(ask(&mut engine, 0, 0, command), "+OK ");
        }
        for (waiter, idle_ms) in [(1, 100), (2, 250)] {
            let wait =
                format!("XREADGROUP GROUP g c{waiter} BLOCK 0 CLAIM {idle_ms} STREAMS t s > >");
            assert_eq!(ask(&mut engine, waiter, 0, &wait), "");
        }
        // The entry becomes pending after they began to wait, and without waking them.
        for command in ["MULTI", "XADD s 1 f v", "XGROUP SETID s g $", "EXEC"] {
            ask(&mut engine, 0, 10, command);
        }
        ask(&mut engine, 0, 30, "XCLAIM s g c0 0 1 FORCE JUSTID");
        // There is no sweep here, so a look at the key stands in for one.
        let mut served = Vec::new();
        for at_ms in 31..500 {
            ask(&mut engine, 0, at_ms, "XLEN s");
            if !engine.received(served.len() % 2 + 1).is_empty() && served.len() < 2 {
                served.push(at_ms);
            }
        }
        assert_eq!(served, [130, 380], "{shards} shards");
        assert!(engine.received(1).ends_with(b":100\r\n:1\r\n"));
        assert!(engine.received(2).ends_with(b":250\r\n:2\r\n"));
    }
}

#[test]
fn a_message_is_remembered_for_its_duration_and_at_most_a_second_more() {
    let mut engine = engine(2);
    ask(&mut engine, 0, 0, "XADD s 1 f v");
    ask(&mut engine, 0, 0, "XCFGSET s IDMP-DURATION 5");
    let mut add = |at_ms| ask(&mut engine, 0, at_ms, "XADD s IDMP p m * f v");
    let first = add(400);
    assert_eq!(add(5400), first);
    assert_ne!(add(6400), first);
}
