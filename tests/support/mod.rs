//! Servers and clients for the integration tests.
//!
//! ```ignore
//! let server = Server::start(4, &["--list-max-listpack-size", "2"]);
//! let mut client = server.client();
//! client.call("RPUSH q a \"b c\"").is(2);
//! client.call("LRANGE q 0 -1").is(["a", "b c"]);
//! client.call(["GET", "q"]).is_error("WRONGTYPE");
//! ```
//!
//! To see what a real server makes of a test, set `SHERD_TEST_SERVER=valkey-server`: that program
//! then stands in for Sherd, without `--threads`.

// Each test binary compiles this module for itself and uses a different part of it.
#![allow(dead_code, unused_imports)]

mod authority;
mod client;
pub mod cluster;
mod dataset;
pub mod gauges;
mod reply;
mod server;

use std::time::{Duration, Instant};

pub use authority::Authority;
pub use client::{Client, Request};
pub use dataset::{Dataset, UNUSED_STREAM_FIELDS, assert_same_data, dataset};
pub use reply::Reply;
pub use server::{Launch, Server, reserve_port};

/// The name on PATH of the newest Redis, which `.ci/install_redis.py` installs.
pub const REDIS_8: &str = "redis-8.10";

/// How long anything may take before a test gives up. Generous, since only failures wait it out.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `condition` holds, and panics naming `what` if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Runs `test` on a fresh server for each way its keys can be placed: one thread, one shard of
/// several, and spread over shards. Its second argument is the prefix to put before every key.
pub fn for_each_placement(test: impl Fn(&Server, &str)) {
    for (threads, prefix) in [(1, ""), (4, "{tag}"), (4, ""), (7, "p:")] {
        println!("{threads} threads, key prefix {prefix:?}");
        test(&Server::start(threads, &[]), prefix);
    }
}
