//! Full and partial syncs between Sherd servers.

use super::fixtures::*;
use crate::support::{Client, Server, wait_until};

#[test]
fn a_replica_syncs_resumes_and_takes_over_under_load() {
    for (primary_threads, replica_threads) in [(4, 3), (1, 2)] {
        let primary = Server::start(primary_threads, NO_PINGS);
        exercise(&primary, &Server::start(replica_threads, NO_PINGS));
    }
}

#[test]
fn a_chain_passes_the_stream_on_in_the_selected_database() {
    let (primary, middle) = pair(&[], &[]);
    let (last, mut client) = (Server::start(1, &[]), primary.client());
    client.pipeline(["SELECT 5", "SET a 1", "WAIT 1 0"]);
    follow(&last, &middle);
    client.call("SET b 2").is_ok();
    under_load(&primary, || ());
    assert_converges(&primary, &last);

    middle.client().call("REPLICAOF NO ONE").is_ok();
    under_load(&middle, || ());
    assert_converges(&middle, &last);
    assert_eq!(syncs(&middle), ["1", "1"]);
}

#[test]
fn a_replica_beyond_the_backlog_gets_a_full_sync() {
    let (primary, mut replica) = pair(&["--repl-backlog-size", "1000"], &[]);
    let mut client = primary.client();
    replica.signal(libc::SIGSTOP);
    client.call("CLIENT KILL TYPE replica").is(1);
    client.call(["SET", "large", &"v".repeat(2000)]).is_ok();
    replica.signal(libc::SIGCONT);
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary), ["2", "0"]);
    assert_eq!(field(&primary, "sync_partial_err"), "1");
}

#[test]
fn a_replica_can_drop_its_own_link() {
    let (primary, replica) = pair(&[], &[]);
    replica.client().call("CLIENT KILL TYPE master").is(1);
    await_field(&primary, "sync_partial_ok", "1");
}

#[test]
fn a_snapshot_larger_than_the_output_limit_gets_through() {
    let limit = ["--client-output-buffer-limit", "replica 64kb 0 0", "--rdbcompression", "no"];
    let (primary, replica) = (Server::start(2, &limit), Server::start(2, &[]));
    primary.client().call("SETRANGE large 8000000 x").is(8_000_001);
    follow(&replica, &primary);
    replica.client().call("STRLEN large").is(8_000_001);
    assert_eq!(syncs(&primary), ["1", "0"]);
}

#[test]
fn replicas_that_come_together_all_sync() {
    let (primary, replicas) = (Server::start(2, &[]), [1, 2, 3].map(|n| Server::start(n, &[])));
    under_load(&primary, || {
        primary.client().call("BGSAVE");
        replicas.iter().for_each(|replica| point_at(replica, primary.port()));
        replicas.iter().for_each(|replica| await_field(replica, "master_link_status", "up"));
    });
    replicas.iter().for_each(|replica| assert_converges(&primary, replica));
}

#[test]
fn field_expiry_is_replicated() {
    let (primary, replica) = (Server::start(2, &[]), Server::start(2, &[]));
    primary.client().call("HSETEX h EXAT 4102444800 FIELDS 1 a 1").is(1);
    follow(&replica, &primary);
    primary.client().pipeline(["HSETEX h EXAT 4102444801 FIELDS 1 b 1", "WAIT 1 0"]);
    replica.client().call("HEXPIRETIME h FIELDS 2 a b").is([4102444800, 4102444801]);
}

#[test]
fn a_replica_logs_what_it_applies() {
    let (primary, mut replica) = pair(&[], &["--appendonly", "yes"]);
    under_load(&primary, || ());
    assert_converges(&primary, &replica);
    replica.signal(libc::SIGTERM);
    replica.wait_for_exit();
    replica.restart();
    let [source, copy] = [&primary, &replica].map(|one| crate::support::dataset(&mut one.client()));
    crate::support::assert_same_data(&source, &copy);
}

#[test]
fn a_snapshot_alone_ends_the_connection_and_starts_no_backlog() {
    let primary = Server::start(2, &[]);
    let mut client = primary.client();
    client.pipeline(["SET key value", "REPLCONF rdb-only 1"]);
    client.send("SYNC");
    let bytes = client.read_until_closed();
    let (header, snapshot) = bytes.split_at(bytes.iter().position(|&b| b == b'R').unwrap());
    assert_eq!(header.trim_ascii(), format!("${}", snapshot.len()).as_bytes());
    assert_eq!(field(&primary, "repl_backlog_active"), "0");
    wait_until("the temporary file to go", || {
        let mut files = std::fs::read_dir(primary.dir()).unwrap().flatten();
        !files.any(|file| file.file_name().to_string_lossy().starts_with("temp"))
    });
}

#[test]
fn an_unused_backlog_is_freed_with_its_name() {
    let (primary, replica) = pair(&["--repl-backlog-ttl", "1"], &[]);
    let id = field(&primary, "master_replid");
    drop(replica);
    await_field(&primary, "repl_backlog_active", "0");
    assert_ne!(field(&primary, "master_replid"), id);
}

#[test]
fn a_replica_that_does_not_read_is_cut_off() {
    for snapshot_bytes in [1, 30_000_000] {
        let limit = ["--client-output-buffer-limit", "replica 1mb 0 0", "--rdbcompression", "no"];
        let primary = Server::start(2, &limit);
        let (mut client, mut stuck): (Client, Client) = (primary.client(), primary.client());
        client.call(format!("SETRANGE large {snapshot_bytes} x"));
        stuck.send("PSYNC ? -1");
        await_field(&primary, "connected_slaves", "1");
        wait_until("the replica to be cut off", || {
            client.call(["SET", "key", &"v".repeat(300_000)]).is_ok();
            client.info_field("connected_slaves") == "0"
        });
    }
}
