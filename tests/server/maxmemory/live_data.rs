//! `maxmemory` counts what keys lead to, and not what waits to be freed or saved.

use crate::support::gauges::{MB, figure};
use crate::support::{Client, Reply, Server, wait_until};

const POLICIES: [&str; 2] = ["noeviction", "allkeys-lru"];

fn add_sorted_set(client: &mut Client, key: &str, members: usize) {
    let member = "x".repeat(200);
    let add = |first: usize| {
        let members = (first..first + 100).map(|n| format!(" {n} {member}{n}"));
        format!("ZADD {key}{}", members.collect::<String>())
    };
    assert!(!client.pipeline((0..members).step_by(100).map(add)).iter().any(Reply::failed));
}

/// Requests that are short, for values of 10 KB.
fn strings(prefix: &str, bytes: usize) -> impl Iterator<Item = String> {
    (0..bytes / 10_000).map(move |n| format!("SETRANGE {prefix}{n} 9999 x"))
}

/// Returns the limit.
fn leave_room(client: &mut Client, bytes: usize) -> usize {
    let limit = figure(client, "used_memory") + bytes;
    client.call(format!("CONFIG SET maxmemory {limit}")).is_ok();
    limit
}

#[track_caller]
fn assert_all_fit(client: &mut Client, requests: impl IntoIterator<Item = String>) {
    assert_eq!(client.pipeline(requests).into_iter().find(Reply::failed), None);
    assert_eq!(figure(client, "evicted_keys"), 0);
}

#[test]
fn replaced_values_neither_count_nor_pile_up() {
    for policy in POLICIES {
        let server = Server::start(2, &["--maxmemory-policy", policy]);
        let mut client = server.client();
        client.pipeline(strings("k", 2 * MB));
        add_sorted_set(&mut client, "src", 3_000);
        let limit = leave_room(&mut client, 4 * MB);
        assert_all_fit(&mut client, (0..60).map(|_| "ZUNIONSTORE dst 1 src".into()));
        assert!(figure(&mut client, "used_memory_peak") < limit + 12 * MB);
        wait_until("the rest to be freed", || figure(&mut client, "lazyfree_pending_objects") == 0);
        assert!(figure(&mut client, "lazyfreed_objects") > 0);
    }
}

#[test]
fn what_is_freed_in_the_background_makes_room_at_once() {
    for policy in POLICIES {
        for removal in ["UNLINK z", "SET z v", "PEXPIRE z -1", "FLUSHALL ASYNC", "FLUSHDB ASYNC"] {
            let server = Server::start(1, &["--maxmemory-policy", policy]);
            let mut client = server.client();
            if removal.starts_with("FLUSH") {
                client.pipeline(strings("old", 4 * MB));
            } else {
                add_sorted_set(&mut client, "z", 16_000);
            }
            leave_room(&mut client, MB);
            assert_all_fit(&mut client, [removal.into()].into_iter().chain(strings("k", 3 * MB)));
        }
    }
}

#[test]
fn what_only_a_stalled_snapshot_needs_does_not_count() {
    for policy in POLICIES {
        let server = Server::start(2, &["--maxmemory-policy", policy, "--rdbcompression", "no"]);
        let (mut client, mut replica) = (server.client(), server.client());
        client.pipeline(strings("old", 48 * MB));
        leave_room(&mut client, 4 * MB);
        replica.call("REPLCONF capa eof").is_ok();
        replica.send("PSYNC ? -1");
        replica.read();
        client.call("FLUSHALL").is_ok();
        for first in 0..40 {
            assert_all_fit(&mut client, strings(&format!("k{first}:"), MB));
        }
        assert!(figure(&mut client, "used_memory") > figure(&mut client, "maxmemory"));
    }
}
