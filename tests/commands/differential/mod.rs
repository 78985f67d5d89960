//! Sends the same random commands to Sherd and to a peer, and compares every reply.
//!
//! The peers are `redis-8.10` and `valkey-server`, from PATH. `.ci/install_redis.py` installs the first.
//!
//! ```text
//! DIFF_FAMILIES=lists,sort cargo test --test commands differential -- --ignored
//! ```
//!
//! | Variable | Meaning | Default |
//! |---|---|---|
//! | `DIFF_FAMILIES` | Names from `families/mod.rs`, joined by commas | all |
//! | `DIFF_SEED` | The first seed; each run within a test adds one | 1 |
//! | `DIFF_COMMANDS` | Commands per run | 8000 |
//! | `DIFF_REPORTS` | Distinct differences to list before a test stops | 10 |
//!
//! There is a test per peer and thread count; name one (`redis_one_thread`) to read each
//! difference only once.
//! `template.rs` describes the notation that the families are written in.

mod compare;
mod copies;
mod families;
mod generate;
mod round_trip;
mod run;
mod template;

use crate::support::{REDIS_8, Server};
use generate::Generator;
use run::{Findings, Run};

const DEFAULT_LIMITS: &str = "";

/// Small enough that a few commands reach every encoding, node split and compressed node.
const TINY_LIMITS: &str = "--list-max-listpack-size 3 --list-compress-depth 1 \
    --hash-max-listpack-entries 4 --hash-max-listpack-value 16 \
    --zset-max-listpack-entries 4 --zset-max-listpack-value 16 \
    --set-max-listpack-entries 4 --set-max-listpack-value 16 --set-max-intset-entries 6 \
    --stream-node-max-entries 3 --hll-sparse-max-bytes 200";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Peer {
    Redis,
    Valkey,
}

fn setting<T: std::str::FromStr>(name: &str, default: T) -> T {
    let Ok(text) = std::env::var(name) else { return default };
    text.parse().unwrap_or_else(|_| panic!("{name} cannot be {text:?}"))
}

fn compare_at(make: Peer, threads: usize) {
    let program = if make == Peer::Redis { REDIS_8 } else { "valkey-server" };
    let families = families::choose(&setting("DIFF_FAMILIES", String::new()), make);
    if families.is_empty() {
        return println!("none of these families is for {program}");
    }
    let mut findings = Findings::new(setting("DIFF_REPORTS", 10));
    let mut seed = setting("DIFF_SEED", 1u64);
    for (limits, flags) in [("default", DEFAULT_LIMITS), ("tiny", TINY_LIMITS)] {
        let flags: Vec<_> =
            flags.split_whitespace().chain(["--enable-debug-command", "yes"]).collect();
        let dialect = ["--rdb-dialect", if make == Peer::Redis { "redis" } else { "valkey" }];
        let sherd = Server::start(threads, &[&flags[..], &dialect].concat());
        let peer = Server::peer(program, &flags);
        for protocol in [2, 3] {
            println!("seed {seed}, {threads} threads, RESP{protocol}, {limits} limits");
            // The thread count is mixed in so that the tests cover different commands.
            let generator = Generator::new(seed ^ (threads as u64) << 56, &families, make);
            let commands = setting("DIFF_COMMANDS", 8000);
            Run::new([&sherd, &peer], protocol, &mut findings).play(generator, commands);
            seed = seed.wrapping_add(1);
        }
    }
    assert_eq!(findings.count(), 0, "distinct differences from {program}, listed above");
}

#[test]
#[ignore = "needs redis-8.10"]
fn redis_one_thread() {
    compare_at(Peer::Redis, 1);
}

#[test]
#[ignore = "needs redis-8.10"]
fn redis_two_threads() {
    compare_at(Peer::Redis, 2);
}

#[test]
#[ignore = "needs redis-8.10"]
fn redis_seven_threads() {
    compare_at(Peer::Redis, 7);
}

#[test]
#[ignore = "needs valkey-server"]
fn valkey_four_threads() {
    compare_at(Peer::Valkey, 4);
}
