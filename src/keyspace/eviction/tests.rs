//! Expiry and eviction do not pay for keys, or databases, that they cannot take.

use std::sync::Arc;

use super::*;
use crate::collections::table::STEPS;
use crate::config::{EvictionPolicy, Settings};
use crate::keyspace::Ttl;

const DATABASES: usize = 20_000;

fn set(keyspace: &mut Keyspace, key: String, ttl: Ttl) {
    keyspace.open(key.as_bytes()).set_string(b"value", ttl, Event::SILENT);
}

/// Many keys without expiry, among which many with one have been deleted, and ten remain.
fn crowded() -> Keyspace {
    let maxmemory_policy = EvictionPolicy::VolatileLru;
    let settings = Settings { databases: DATABASES, maxmemory_policy, ..Settings::default() };
    let mut keyspace = Keyspace::new(1, Arc::new(settings));
    keyspace.hold(Box::new(Shard::new(0, DATABASES)));
    for db in (0..DATABASES).step_by(7) {
        keyspace.select(db);
        set(&mut keyspace, "lasting".into(), Ttl::Clear);
    }
    (0..60_000).for_each(|n| set(&mut keyspace, format!("lasting{n}"), Ttl::Clear));
    (0..1_000).for_each(|n| set(&mut keyspace, format!("brief{n}"), Ttl::At(1_000 + n)));
    (10..1_000).for_each(|n| _ = keyspace.open(format!("brief{n}").as_bytes()).remove(Event::DEL));
    assert_eq!(keyspace.shard(0).databases.timed.from(0).count(), 1);
    STEPS.set(0);
    keyspace
}

#[test]
fn volatile_eviction_finds_rare_candidates_directly() {
    let (mut keyspace, barren) = (crowded(), Arc::default());
    assert_eq!(keyspace.survey(0, &barren).candidates, 10);
    keyspace.evict(0, Quota { keys: 100, fraction: 1.0, max_rank: u64::MAX }, || true);
    assert_eq!(keyspace.shard(0).stats.evicted_keys, 10);
    assert_eq!(keyspace.survey(0, &barren).candidates, 0);
    // A draw passes at most a few hundred summaries, and reads one key.
    assert!(STEPS.get() < 3 * 80 * 400, "{}", STEPS.get());
}

#[test]
fn expiry_looks_only_at_keys_that_can_expire() {
    let mut keyspace = crowded();
    keyspace.set_now_ms(5_000);
    keyspace.expire_some(0);
    let shard = keyspace.shard(0);
    assert_eq!((shard.stats.expired_keys, shard.deadline_ms()), (10, u64::MAX));
    assert_eq!(shard.databases.timed.from(0).count(), 0);
    assert!(STEPS.get() < 1_000, "{}", STEPS.get());
}
