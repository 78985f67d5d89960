//! The wall clock is set forward and back, and what depends on it follows.

use super::lockstep::{Lockstep, START, encode};
use crate::config::Settings;
use crate::server::client::Endpoint;

const HOUR_MS: u64 = 3_600_000;

fn ask(engine: &mut Lockstep, at_ms: u64, command: &str) -> String {
    engine.now.unix_ms = START.unix_ms + at_ms;
    String::from_utf8_lossy(engine.exchange(0, &encode(command))).trim_end().to_owned()
}

#[test]
fn a_clock_that_was_fast_for_a_while_leaves_no_trace() {
    for (shards, fast_ms) in [(1, HOUR_MS), (4, HOUR_MS), (4, 500), (4, 5)] {
        let mut engine = Lockstep::new(Settings::default(), shards);
        engine.connect(0, Endpoint::default());
        assert_eq!(ask(&mut engine, fast_ms, "DBSIZE"), ":0");
        ask(&mut engine, 0, "SET short v PX 100");
        ask(&mut engine, 0, &format!("SET long v EXAT {}", START.unix_ms / 1000 + 600));
        assert_eq!(ask(&mut engine, 100, "EXISTS short long"), ":2");
        assert_eq!(ask(&mut engine, 101, "EXISTS short"), ":0");
        assert_eq!(ask(&mut engine, 1000, "TTL long"), ":599");
    }
}
