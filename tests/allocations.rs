//! The hot commands allocate nothing of their own once the engine's buffers are warm.

#[allow(dead_code)]
#[path = "../src/engine/simulation/lockstep.rs"]
mod lockstep;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use lockstep::{Lockstep, encode};
use sherd::internals::{self, config::Settings, server::client::Endpoint};

const DEPTH: usize = 128;
const KEYS: usize = 16;
const WARM_UP_PIPELINES: usize = 16;
const PIPELINES: usize = 32;
/// For each turn: its shared header, and for a loan the loan and its list of shards.
const ALLOCATIONS_PER_TURN: f64 = 3.0;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

/// Counts by thread, so that tests may run at once. Growing a block counts as an allocation.
struct Counting;

// SAFETY: the system's allocator does all the work, and the count allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are the ones that this call needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System.alloc` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// `$k` and `$j` become the numbers of two keys, and `$n` the command's own number.
fn pipeline(template: &str, numbers: std::ops::Range<usize>) -> Vec<u8> {
    let fill = |number: usize| {
        let (key, next) = ((number % KEYS).to_string(), ((number + 1) % KEYS).to_string());
        let command = template.replace("$k", &key).replace("$j", &next);
        encode(&command.replace("$n", &format!("{:06}", number / KEYS)))
    };
    numbers.flat_map(fill).collect()
}

/// Runs `setup` until each key has had it `elements` times, then holds `command` to its budget of
/// allocations per call, on one shard and on several.
#[track_caller]
fn assert_budget((setup, elements): (&str, usize), command: &str, budget: f64) {
    for shards in [1, 4] {
        let mut engine = Lockstep::new(Settings::default(), shards);
        let connection = engine.connect(0, Endpoint::default());
        engine.exchange(connection, &pipeline(setup, 0..elements * KEYS));
        let mut allocations = 0;
        for round in 0..WARM_UP_PIPELINES + PIPELINES {
            let requests = pipeline(command, round * DEPTH..(round + 1) * DEPTH);
            let before = ALLOCATIONS.get();
            let replies = engine.exchange(connection, &requests);
            allocations += if round < WARM_UP_PIPELINES { 0 } else { ALLOCATIONS.get() - before };
            let mut lines = replies.split(|&byte| byte == b'\n');
            let missed = lines.find(|&line| matches!(line, [b'-', ..] | b"$-1\r" | b"*0\r"));
            assert_eq!(missed.map(String::from_utf8_lossy), None, "{command} found no data");
        }
        let per_call = allocations as f64 / (PIPELINES * DEPTH) as f64;
        let allowed = budget + ALLOCATIONS_PER_TURN / DEPTH as f64;
        println!("{command} on {shards} shards: {per_call:.3} allocations per call");
        assert!(per_call <= allowed, "{command} on {shards} shards: {per_call} > {allowed}");
    }
}

/// As many as a key gets commands, so that none misses.
const FULL: usize = (WARM_UP_PIPELINES + PIPELINES) * DEPTH / KEYS;
/// What a collection that grows may spend on blocks.
const GROWTH: f64 = 0.1;
/// A turn that borrows keys allocates its plan and its parcels, however many keys it has.
const LOAN: f64 = 24.0 / DEPTH as f64;

#[test]
fn strings() {
    let values = ("SET key:$k value-$n", 1);
    assert_budget(values, "GET key:$k", 0.0);
    assert_budget(values, "SET key:$k value-$n", 0.0);
    assert_budget(values, "MGET key:$k key:$j key:0", 0.0);
    assert_budget(values, "SET new:$k:$n value", 1.0 + GROWTH);
    assert_budget(values, "INCR counter:$k", 0.0);
}

#[test]
fn lists() {
    let lists = ("RPUSH list:$k job-$n", FULL);
    assert_budget(lists, "LPUSH list:$k job-$n", GROWTH);
    assert_budget(lists, "RPOP list:$k", GROWTH);
    assert_budget(lists, "LRANGE list:$k 0 99", 0.0);
    assert_budget(lists, "LMOVE list:$k list:$j LEFT RIGHT", LOAN);
}

#[test]
fn hashes() {
    let (small, large) = (("HSET hash:$k f$n 100000", 10), ("HSET hash:$k f$n 100000", 2 * FULL));
    for (hashes, field) in [(small, "f000005"), (large, "f$n")] {
        assert_budget(hashes, &format!("HGET hash:$k {field}"), 0.0);
        assert_budget(hashes, &format!("HSET hash:$k {field} 200000"), 0.0);
        assert_budget(hashes, &format!("HINCRBY hash:$k {field} 1"), 0.0);
    }
    assert_budget(large, "HSET hash:$k f$n longer-$n", 1.0);
    assert_budget(large, "HSET hash:$k new$n value", 1.0 + GROWTH);
}

#[test]
fn sorted_sets() {
    let (small, large) = (("ZADD board:$k $n m$n", 10), ("ZADD board:$k $n m$n", FULL));
    for (boards, member) in [(small, "m000005"), (large, "m$n")] {
        assert_budget(boards, &format!("ZADD board:$k 1$n {member}"), GROWTH);
        assert_budget(boards, &format!("ZRANK board:$k {member}"), 0.0);
        assert_budget(boards, "ZRANGE board:$k 0 9 WITHSCORES", 0.0);
    }
    assert_budget(large, "ZADD board:$k $n new$n", 1.0 + GROWTH);
}
