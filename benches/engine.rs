//! The engine without sockets: from a pipeline's bytes to its replies' bytes. All the shards run on
//! one thread, so more of them show what routing and loans cost, and not how the server scales.

#[allow(dead_code)]
#[path = "../src/engine/simulation/lockstep.rs"]
mod lockstep;

use divan::Bencher;
use divan::counter::ItemsCount;
use lockstep::{Lockstep, encode};
use sherd::internals::{self, config::Settings, memory::Allocator, server::client::Endpoint};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

const SHARDS: [usize; 3] = [1, 2, 16];
const DEPTHS: [usize; 3] = [1, 16, 128];
const KEYS: usize = 100_000;

fn main() {
    divan::main();
}

/// Runs `setup` for every key, then times pipelines of `command`, each `$` a random key's number.
fn run(bencher: Bencher, (shards, depth): (usize, usize), setup: &str, command: &str) {
    let mut engine = Lockstep::new(Settings::default(), shards);
    let connection = engine.connect(0, Endpoint::default());
    for key in 0..KEYS {
        engine.exchange(connection, &encode(&setup.replace('$', &key.to_string())));
    }
    let request = |_| {
        let word = |word: &str| word.replace('$', &fastrand::usize(..KEYS).to_string());
        encode(&command.split(' ').map(word).collect::<Vec<_>>().join(" "))
    };
    bencher
        .counter(ItemsCount::new(depth))
        .with_inputs(|| (0..depth).flat_map(request).collect::<Vec<u8>>())
        .bench_local_refs(|pipeline| engine.exchange(connection, pipeline).len());
}

macro_rules! benches {
    ($($name:ident: $setup:literal => $command:literal,)*) => {$(
        #[divan::bench(consts = SHARDS, args = DEPTHS)]
        fn $name<const SHARD_COUNT: usize>(bencher: Bencher, depth: usize) {
            run(bencher, (SHARD_COUNT, depth), $setup, $command);
        }
    )*};
}

benches! {
    get: "SET key:$ value" => "GET key:$",
    set: "SET key:$ value" => "SET key:$ other",
    mget: "SET key:$ value" => "MGET key:$ key:$ key:$ key:$",
    hincrby: "HSET hash:$ name value count 0" => "HINCRBY hash:$ count 1",
    zadd: "ZADD board $ member:$" => "ZADD board $ member:$",
    lmove: "RPUSH list:$ a b c d e f g h" => "LMOVE list:$ list:$ LEFT RIGHT",
}
