//! The limit on memory under every policy, and how well memory is counted.

#[cfg(target_os = "linux")]
mod fragmentation;
mod hit_rate;
mod live_data;

use std::ops::Range;
use std::time::Duration;

use crate::support::gauges::{MB, figure};
use crate::support::{Client, Reply, Server, wait_until};

const VALUE_BYTES: usize = 4000;
/// The room that [`limited`] leaves takes about this many keys.
const FITTING_KEYS: usize = 2000;
/// The buffers of a turn, which eviction makes up for at the start of the next.
const SLACK_BYTES: usize = MB;

/// A server, a client and the limit.
fn limited(policy: &str) -> (Server, Client, usize) {
    let server = Server::start(4, &["--maxmemory-policy", policy]);
    let mut client = server.client();
    let limit = figure(&mut client, "used_memory") + FITTING_KEYS * VALUE_BYTES + MB;
    client.call(format!("CONFIG SET maxmemory {limit}")).is_ok();
    (server, client, limit)
}

/// Returns how many of the writes were refused.
fn fill(client: &mut Client, prefix: &str, numbers: Range<usize>, options: &str) -> usize {
    let (value, numbers) = ("x".repeat(VALUE_BYTES), Vec::from_iter(numbers));
    let write = |n: &usize| {
        let key = format!("{prefix}{n}");
        let words = ["SET", &key, &value].into_iter().chain(options.split_whitespace());
        words.map(String::from).collect::<Vec<_>>()
    };
    let replies = numbers.chunks(10).flat_map(|chunk| client.pipeline(chunk.iter().map(write)));
    replies.filter(Reply::failed).inspect(|reply| reply.is_error("OOM")).count()
}

fn count(client: &mut Client, prefix: &str) -> usize {
    client.call(format!("KEYS {prefix}*")).items().len()
}

/// Eviction may take several rounds, and only the first is over when the reply comes.
fn lower_limit(client: &mut Client, limit: usize) {
    client.call(format!("CONFIG SET maxmemory {limit}")).is_ok();
    wait_until("eviction", || figure(client, "used_memory") < limit + 25 * VALUE_BYTES);
}

#[test]
fn noeviction_refuses_only_growth_and_only_while_memory_is_short() {
    let (_server, mut client, limit) = limited("noeviction");
    assert_eq!(fill(&mut client, "k", 0..FITTING_KEYS * 9 / 10, ""), 0);
    assert!(fill(&mut client, "more", 0..FITTING_KEYS, "") > FITTING_KEYS / 2);
    assert!(figure(&mut client, "used_memory") < limit + SLACK_BYTES);
    client.call(format!("CONFIG SET maxmemory {}", limit - 2 * MB)).is_ok();
    client.call("RPUSH q x").is_error("OOM command not allowed when used memory > 'maxmemory'.");
    client.pipeline(["MULTI", "SET a 1", "EXEC"])[2].is_error("EXECABORT");
    client.call("STRLEN k0").is(VALUE_BYTES as i64);
    assert_eq!(figure(&mut client, "evicted_keys"), 0);
    client.pipeline((0..FITTING_KEYS).map(|n| format!("DEL k{n}")));
    client.call("RPUSH q x").is(1);
}

#[test]
fn noeviction_stops_a_pipeline_part_way() {
    let (_server, mut client, limit) = limited("noeviction");
    let replies = client.pipeline((0..200).map(|n| format!("SETRANGE {n} {MB} x")));
    assert!(replies.iter().filter(|reply| !reply.failed()).count() >= 7);
    // Each thread may have one command under way as the limit is passed.
    assert!(figure(&mut client, "used_memory_peak") < limit + 5 * MB + SLACK_BYTES);
}

#[test]
fn every_policy_holds_the_limit_however_the_shards_fill() {
    let policies = "allkeys-lru allkeys-lfu allkeys-random allkeys-lrm \
        volatile-lrm volatile-lru volatile-lfu volatile-random volatile-ttl";
    for policy in policies.split_whitespace() {
        let (_server, mut client, limit) = limited(policy);
        // One shard takes all the room, and then has to give it up to another.
        for prefix in ["{a}", "{b}", "spread"] {
            assert_eq!(
                fill(&mut client, prefix, 0..FITTING_KEYS * 3 / 2, "EX 1000"),
                0,
                "{policy}"
            );
            assert!(figure(&mut client, "used_memory") < limit + SLACK_BYTES, "{policy}");
            let keys = count(&mut client, "");
            assert!(keys > FITTING_KEYS * 8 / 10, "{policy} kept {keys} keys");
        }
        assert!(count(&mut client, "{a}") < FITTING_KEYS / 4, "{policy}");
        // Eviction may go on between two commands.
        let replies = client.pipeline(["MULTI", "INFO stats", "DBSIZE", "EXEC"]);
        let [stats, kept] = replies[3].items() else { panic!("{replies:?}") };
        let evicted = FITTING_KEYS * 9 / 2 - kept.int() as usize;
        assert!(stats.text().contains(&format!("\nevicted_keys:{evicted}\r")), "{policy}");
    }
}

#[test]
fn volatile_policies_never_take_a_key_without_an_expiry() {
    for policy in ["volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"] {
        let (_server, mut client, _) = limited(policy);
        fill(&mut client, "brief", 0..500, "EX 1000");
        let refused = fill(&mut client, "lasting", 0..2 * FITTING_KEYS, "");
        assert!(refused > 0, "{policy}");
        assert_eq!(count(&mut client, "lasting"), 2 * FITTING_KEYS - refused, "{policy}");
        assert_eq!(count(&mut client, "brief"), 0, "{policy}");
    }
}

#[test]
fn each_policy_spares_the_keys_that_it_values() {
    for policy in ["allkeys-lru", "volatile-lru", "allkeys-lfu", "volatile-lfu", "volatile-ttl"] {
        let (_server, mut client, limit) = limited(policy);
        fill(&mut client, "{one}valued", 0..500, "EX 2000");
        fill(&mut client, "other", 0..1200, "EX 1000");
        if policy.ends_with("lru") {
            // Idle times are whole seconds.
            std::thread::sleep(Duration::from_millis(1100));
        }
        client.pipeline((0..1500).map(|n| format!("STRLEN {{one}}valued{}", n % 500)));
        lower_limit(&mut client, limit - 900 * VALUE_BYTES - MB);
        let kept = (count(&mut client, "{one}valued"), count(&mut client, "other"));
        assert!(kept.0 > 470 && kept.1 < 800, "{policy} kept {kept:?}");
    }
}

#[test]
fn lrm_policies_value_changes_and_not_reads() {
    for policy in ["allkeys-lrm", "volatile-lrm"] {
        let (_server, mut client, limit) = limited(policy);
        fill(&mut client, "changed", 0..500, "EX 1000");
        fill(&mut client, "read", 0..1200, "EX 1000");
        std::thread::sleep(Duration::from_millis(1100));
        client.pipeline((0..500).map(|n| format!("EXPIRE changed{n} 2000")));
        client.pipeline(
            (0..1200).flat_map(|n| [format!("STRLEN read{n}"), format!("SETNX read{n} v")]),
        );
        assert!(client.call("OBJECT IDLETIME read0").int() >= 1);
        lower_limit(&mut client, limit - 900 * VALUE_BYTES - MB);
        let kept = (count(&mut client, "changed"), count(&mut client, "read"));
        assert!(kept.0 > 470 && kept.1 < 800, "{policy} kept {kept:?}");
    }
}

#[test]
fn no_write_is_refused_while_any_shard_has_a_victim() {
    let (_server, mut client, limit) = limited("volatile-lru");
    fill(&mut client, "k", 0..1500, "");
    client.call("SETRANGE large 4000000 x");
    client.call(format!("CONFIG SET maxmemory {}", limit - MB)).is_ok();
    client.call("SET k0 v").is_error("OOM");
    client.call("EXPIRE large 1000").is(1);
    assert_eq!(fill(&mut client, "more", 0..100, ""), 0);
    client.call("EXISTS large").is(0);
}

#[test]
fn large_writes_do_not_outrun_the_eviction_of_small_keys() {
    let server = Server::start(4, &["--maxmemory-policy", "allkeys-lru"]);
    let mut client = server.client();
    let pairs =
        |first: usize| (first..first + 1000).map(|n| format!(" {{a}}{n} v")).collect::<String>();
    // One at a time, or the peak would depend on how many of them the server reads at once.
    for first in (0..100_000).step_by(1000) {
        client.call(format!("MSET{}", pairs(first))).is_ok();
    }
    let limit = figure(&mut client, "used_memory");
    client.call(format!("CONFIG SET maxmemory {limit}")).is_ok();
    for n in 0..40 {
        client.call(format!("SETRANGE {{b}}{n} 150000 x")).is(150_001);
    }
    assert!(figure(&mut client, "used_memory_peak") < limit + 2 * SLACK_BYTES);
}

#[test]
fn eviction_goes_on_without_traffic_and_reaches_every_database() {
    let (_server, mut client, _) = limited("allkeys-random");
    for db in ["SELECT 3", "SELECT 7"] {
        client.call(db);
        client.pipeline((0..5000).map(|n| format!("SET {n} v")));
    }
    client.call("CONFIG SET maxmemory 1").is_ok();
    wait_until("every key to go", || figure(&mut client, "evicted_keys") == 10_000);
}

#[test]
fn having_had_nothing_to_evict_refuses_no_later_write() {
    let (_server, mut client, limit) = limited("allkeys-lru");
    client.call("CONFIG SET maxmemory 1").is_ok();
    client.call("SET k v").is_error("OOM");
    client.call(format!("CONFIG SET maxmemory {limit}")).is_ok();
    assert_eq!(fill(&mut client, "k", 0..2 * FITTING_KEYS, ""), 0);
}

#[test]
fn an_eviction_is_a_write_like_any_other() {
    let flags = ["--maxmemory-policy", "allkeys-lru", "--appendonly", "yes"];
    let mut server = Server::start(4, &[&flags[..], &["--notify-keyspace-events", "Ee"]].concat());
    let [mut client, mut watcher, mut subscriber] = [(); 3].map(|()| server.client());
    client.call("SET k v");
    watcher.call("WATCH k");
    subscriber.call("SUBSCRIBE __keyevent@0__:evicted");
    client.pipeline(["CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"]);
    subscriber.read().items()[2].is("k");
    watcher.pipeline(["MULTI", "PING", "EXEC"])[2].is_nil();
    server.signal(libc::SIGTERM);
    server.wait_for_exit();
    server.restart();
    server.client().call("EXISTS k").is(0);
}

#[cfg(target_os = "linux")]
#[test]
fn used_memory_tracks_the_resident_size_and_freed_memory_returns() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    let sizes =
        |client: &mut Client| ["used_memory", "used_memory_rss"].map(|it| figure(client, it));
    let [used_at_start, resident_at_start] = sizes(&mut client);
    for (bytes, keys, removal) in [(2000, 32_000, "FLUSHALL"), (100_000, 640, "FLUSHALL ASYNC")] {
        let value = "x".repeat(bytes);
        for first in (0..keys).step_by(16) {
            client.pipeline(
                (first..first + 16).map(|n| vec!["SET".into(), n.to_string(), value.clone()]),
            );
        }
        let used = sizes(&mut client)[0] - used_at_start;
        assert!((bytes * keys..bytes * keys * 11 / 10).contains(&used), "{used} bytes used");
        // Pages of the values before these may still be on their way back.
        wait_until("the resident size to be that of the data", || {
            sizes(&mut client)[1].abs_diff(resident_at_start + used) < used / 5
        });
        client.call(removal).is_ok();
        wait_until("the memory to return", || {
            let [used, resident] = sizes(&mut client);
            used < used_at_start + 3 * MB && resident < resident_at_start + 12 * MB
        });
    }
}
