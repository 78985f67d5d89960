//! Eviction chooses as well as Redis's. Run with `--nocapture` for the figures.

use std::time::{Duration, Instant};

use crate::support::gauges::figure;
use crate::support::{Client, REDIS_8, Server};

const KEYS: usize = 100_000;
const CACHED_KEYS: usize = 10_000;
const VALUE_BYTES: usize = 2_000;
/// Idle times are whole seconds, so both servers get the same requests at the same slow pace.
const BATCH_LEN: usize = 100;
const BATCH_TIME: Duration = Duration::from_millis(20);
const BATCHES: usize = 2_000;

/// Gives a server room for the same number of keys, whatever they take there.
fn prepare(server: &Server, name: fn(usize) -> String) -> Client {
    let mut client = server.client();
    for first in (KEYS..KEYS + CACHED_KEYS).step_by(BATCH_LEN) {
        store(&mut client, (first..first + BATCH_LEN).map(name));
    }
    let limit = figure(&mut client, "used_memory");
    client.pipeline(["FLUSHALL".into(), format!("CONFIG SET maxmemory {limit}")]);
    client
}

fn store(client: &mut Client, keys: impl Iterator<Item = String>) {
    let requests = keys.map(|key| ["SET".into(), key, "x".repeat(VALUE_BYTES)]);
    client.pipeline(requests).iter().for_each(|reply| reply.is_ok());
}

/// Sherd's and Redis's, in percent, over the second half of a Zipf load.
fn hit_rates(policy: &str, name: fn(usize) -> String) -> [f64; 2] {
    let flags = ["--maxmemory-policy", policy];
    let servers = [Server::start(16, &flags), Server::peer(REDIS_8, &flags)];
    let mut clients = servers.each_ref().map(|server| prepare(server, name));
    let sums = Vec::from_iter((1..=KEYS).scan(0.0, |sum, rank| {
        *sum += (rank as f64).powf(-0.99);
        Some(*sum)
    }));
    let (mut rng, mut hits) = (fastrand::Rng::with_seed(1), [0; 2]);
    for batch in 0..BATCHES {
        let start = Instant::now();
        let draws = (0..BATCH_LEN).map(|_| rng.f64() * sums[KEYS - 1]);
        let keys = Vec::from_iter(draws.map(|at| name(sums.partition_point(|&sum| sum < at))));
        for (client, hits) in clients.iter_mut().zip(&mut hits) {
            let lengths = client.pipeline(keys.iter().map(|key| ["STRLEN", key]));
            let missed = keys.iter().zip(lengths).filter(|(_, length)| length.int() == 0);
            let missed = Vec::from_iter(missed.map(|(key, _)| key.clone()));
            *hits += if batch < BATCHES / 2 { 0 } else { BATCH_LEN - missed.len() };
            store(client, missed.into_iter());
        }
        std::thread::sleep(BATCH_TIME.saturating_sub(start.elapsed()));
    }
    hits.map(|hits| 100.0 * hits as f64 / (BATCHES / 2 * BATCH_LEN) as f64)
}

#[test]
#[ignore = "needs redis-8.10, and takes a minute"]
fn hit_rates_are_within_a_point_of_redis() {
    type KeyOfRank = fn(usize) -> String;
    let placements: [(&str, KeyOfRank); 3] = [
        ("even", |rank| format!("key:{rank:06}")),
        ("most keys on one shard", |rank| format!("{{{}}}{rank:06}", (rank % 50).max(39))),
        ("popular keys on one shard", |rank| match rank {
            ..5_000 => format!("{{ho}}{rank:06}"),
            _ => format!("key:{rank:06}"),
        }),
    ];
    std::thread::scope(|scope| {
        for policy in ["allkeys-lru", "allkeys-lfu"] {
            for (placement, name) in placements {
                scope.spawn(move || {
                    let [sherd, redis] = hit_rates(policy, name);
                    println!("{policy}, {placement}: Sherd {sherd:.2}%, Redis {redis:.2}%");
                    assert!(sherd > redis - 1.0);
                });
            }
        }
    });
}
