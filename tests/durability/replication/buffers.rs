//! What waits for a replica that has stopped reading takes no room from the keys.

use crate::support::gauges::{MB, figure};
use crate::support::{Client, Server, wait_until};

const KEYS: usize = 1200;
const VALUE_BYTES: usize = 10_000;

/// A cache with 12 MB of data, and about 6 MB to spare. As in Redis, the backlog counts.
fn cache(flags: &[&str]) -> (Server, Client) {
    let usual = "--maxmemory-policy allkeys-lru --rdbcompression no --repl-backlog-size 1mb";
    let flags: Vec<_> = usual.split(' ').chain(flags.iter().copied()).collect();
    let server = Server::start(2, &flags);
    let (mut client, value) = (server.client(), "v".repeat(VALUE_BYTES));
    client.pipeline((0..KEYS).map(|key| format!("SET {key} {value}")));
    let limit_bytes = figure(&mut client, "used_memory") + 6 * MB;
    client.call(format!("CONFIG SET maxmemory {limit_bytes}")).is_ok();
    (server, client)
}

fn overwrite(client: &mut Client, total_bytes: usize, value_bytes: usize) {
    let write = format!("SET 0 {}", "w".repeat(value_bytes));
    let depth = (MB / 8).div_ceil(value_bytes);
    for _ in 0..total_bytes / (depth * value_bytes) {
        client.pipeline(vec![&write; depth]).iter().for_each(|reply| reply.is_ok());
    }
}

#[track_caller]
fn assert_nothing_evicted(client: &mut Client) {
    assert_eq!(figure(client, "evicted_keys"), 0);
    client.call("DBSIZE").is(KEYS as i64);
    assert_eq!(figure(client, "connected_slaves"), 1);
}

fn stalled_in_full_sync(server: &Server, client: &mut Client) -> Client {
    let mut replica = server.client();
    replica.send("PSYNC ? -1");
    wait_until("the snapshot to be sent", || {
        client.call("INFO replication").text().contains("send_bulk")
    });
    replica
}

#[test]
fn a_stalled_full_sync_evicts_nothing() {
    let (server, mut client) = cache(&[]);
    let _replica = stalled_in_full_sync(&server, &mut client);
    overwrite(&mut client, 40 * MB, 4000);
    assert_nothing_evicted(&mut client);
}

#[test]
fn a_stalled_full_sync_is_dropped_at_its_limit_and_frees_all() {
    let (server, mut client) = cache(&["--client-output-buffer-limit", "replica 16mb 0 0"]);
    let _replica = stalled_in_full_sync(&server, &mut client);
    overwrite(&mut client, 20 * MB, 4000);
    wait_until("the replica to go", || figure(&mut client, "connected_slaves") == 0);
    wait_until("its buffers to go", || figure(&mut client, "mem_not_counted_for_evict") == 0);
    assert_eq!(figure(&mut client, "evicted_keys"), 0);
}

/// Leaves the primary recording its changes, and returns the request that resumes from here.
fn resumption(server: &Server, client: &mut Client) -> String {
    drop(stalled_in_full_sync(server, client));
    wait_until("the replica to go", || figure(client, "connected_slaves") == 0);
    let next_offset = figure(client, "master_repl_offset") + 1;
    format!("PSYNC {} {next_offset}", client.info_field("master_replid"))
}

#[test]
fn a_stalled_stream_evicts_nothing() {
    let (server, mut client) = cache(&[]);
    let mut replica = server.client();
    replica.send(resumption(&server, &mut client));
    wait_until("the replica to resume", || figure(&mut client, "sync_partial_ok") == 1);
    // Writes of these sizes leave a growing buffer half empty.
    for value_bytes in [63_000, 3000, 130_000].repeat(200) {
        client.call(format!("SET 0 {}", "w".repeat(value_bytes))).is_ok();
    }
    assert_nothing_evicted(&mut client);
}

#[test]
fn resuming_from_a_long_backlog_evicts_nothing() {
    let (server, mut client) = cache(&["--repl-backlog-size", "24mb"]);
    let limit_bytes = figure(&mut client, "maxmemory") + 24 * MB;
    client.call(format!("CONFIG SET maxmemory {limit_bytes}")).is_ok();
    let (mut replica, request) = (server.client(), resumption(&server, &mut client));
    overwrite(&mut client, 22 * MB, 4000);
    replica.send(request);
    wait_until("the replica to resume", || figure(&mut client, "sync_partial_ok") == 1);
    overwrite(&mut client, MB, 4000);
    assert_nothing_evicted(&mut client);
}
