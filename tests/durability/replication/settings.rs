//! The settings that shape a full sync, and what a replica does on its own account.

use std::fs;
use std::io::Write;

use super::faults::{ID, accept, marked, set_up};
use super::fixtures::*;
use crate::persistence::fixtures::{LOGGED, SAVING, fill, run};
use crate::support::{Server, wait_until};

#[test]
fn only_a_diskless_sync_works_without_a_disk() {
    let (primary, replica) = (Server::start(3, &[]), Server::start(2, &[]));
    fill(&mut primary.client());
    let incompressible = |key: u64| {
        let mut rng = fastrand::Rng::with_seed(key);
        ["SET".into(), key.to_string(), (0..100_000).map(|_| rng.alphanumeric()).collect()]
    };
    run(
        &mut primary.client(),
        (0..60).map(incompressible).map(|words: [String; 3]| words.join(" ")),
    );
    fs::remove_dir_all(primary.dir()).unwrap();
    primary.client().call("CONFIG SET repl-diskless-sync no").is_ok();
    point_at(&replica, primary.port());
    wait_until("the sync to fail", || primary.log().contains("has failed"));
    primary.client().call("CONFIG SET repl-diskless-sync yes").is_ok();
    under_load(&primary, || await_field(&replica, "master_link_status", "up"));
    assert_converges(&primary, &replica);
}

#[test]
fn a_sync_through_a_file_works_too() {
    let flags = [NO_PINGS, &["--repl-diskless-sync", "no"]].concat();
    exercise(&Server::start(2, &flags), &Server::start(3, NO_PINGS));
}

#[test]
fn a_diskless_sync_waits_for_more_replicas() {
    let flags = ["--repl-diskless-sync-delay", "3600", "--repl-diskless-sync-max-replicas", "2"];
    let (primary, replicas) = (Server::start(2, &flags), [1, 2].map(|n| Server::start(n, &[])));
    point_at(&replicas[0], primary.port());
    await_field(&primary, "connected_slaves", "1");
    primary.client().pipeline(["SET a 1", "WAIT 1 200"])[1].is(0);
    assert!(field(&primary, "slave0").contains("state=wait_bgsave"));
    follow(&replicas[1], &primary);
    replicas.iter().for_each(|replica| assert_converges(&primary, replica));
}

#[test]
fn a_replica_that_leaves_a_diskless_sync_holds_up_nobody() {
    let primary = Server::start(2, &["--rdbcompression", "no"]);
    run(&mut primary.client(), (0..30).map(|key| format!("SETRANGE {key} 1000000 x")));
    let mut stuck = primary.client();
    stuck.send_all(["REPLCONF capa eof", "PSYNC ? -1"]);
    await_field(&primary, "connected_slaves", "1");
    wait_until("the transfer", || field(&primary, "slave0").contains("send_bulk"));
    drop(stuck);
    let replica = Server::start(1, &[]);
    follow(&replica, &primary);
    replica.client().call("DBSIZE").is(30);
}

#[test]
fn a_replica_can_drop_its_data_before_it_loads_the_new() {
    let (replica, listener, snapshot) =
        set_up(&[LOGGED, &["--repl-diskless-load", "flushdb"]].concat());
    let mut client = replica.client();
    let socket = accept(&listener).0;
    wait_until("the load", || client.call("DBSIZE").failed());
    client.call("GET old").is_error("LOADING");
    drop(socket);
    wait_until("the load to be given up", || client.call("DBSIZE") == 0.into());
    client.call("CONFIG SET replica-read-only no").is_ok();
    client.call("SET local 1").is_ok();
    let (mut socket, asked_for) = accept(&listener);
    assert_eq!(asked_for, "?");
    socket.write_all(&marked(&snapshot, ID)).unwrap();
    await_field(&replica, "master_link_status", "up");
    client.call("KEYS *").is(["new"]);
}

#[test]
fn a_full_sync_can_remove_the_snapshot_of_a_server_that_keeps_none() {
    let primary = Server::start(1, &[]);
    for (flags, is_kept) in [(&[][..], false), (SAVING, true)] {
        let replica = Server::start(1, &[flags, &["--rdb-del-sync-files", "yes"]].concat());
        replica.client().call("SAVE").is_ok();
        follow(&replica, &primary);
        assert_eq!(replica.dir().join("dump.rdb").exists(), is_kept);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_replica_connects_from_the_address_that_it_is_given() {
    let (primary, replica) = pair(
        &["--repl-disable-tcp-nodelay", "yes", "--protected-mode", "no"],
        &["--bind-source-addr", "127.0.0.2"],
    );
    assert!(field(&primary, "slave0").starts_with("ip=127.0.0.2,"));
    primary.client().call("SET a 1").is_ok();
    assert_converges(&primary, &replica);
}

#[test]
fn a_replica_can_wait_for_its_disk() {
    let (primary, replica) =
        pair(&[], &[SAVING, &["--replica-ignore-disk-write-errors", "no"]].concat());
    fs::remove_dir_all(replica.dir()).unwrap();
    replica.client().call("BGSAVE");
    await_field(&replica, "rdb_last_bgsave_status", "err");
    primary.client().pipeline(["SET a 1", "WAIT 1 100"])[1].is(0);
    fs::create_dir(replica.dir()).unwrap();
    assert_converges(&primary, &replica);
}

#[test]
fn a_replica_can_evict_for_itself() {
    let flags = ["--maxmemory-policy", "allkeys-lru", "--replica-ignore-maxmemory", "no"];
    let (primary, replica) = pair(&[], &flags);
    let limit = field(&replica, "used_memory").parse::<usize>().unwrap() + (2 << 20);
    run(
        &mut replica.client(),
        ["CONFIG SET repl-backlog-size 1000", &format!("CONFIG SET maxmemory {limit}")],
    );
    run(&mut primary.client(), (0..100).map(|key| format!("SETRANGE {key} 100000 x")));
    primary.client().call("WAIT 1 0").is(1);
    wait_until("evictions", || replica.client().call("DBSIZE").int() < 50);
}

#[test]
fn a_writable_replica_frees_what_it_has_set_to_expire() {
    let (primary, replica) = pair(&[], &["--replica-read-only", "no"]);
    run(&mut primary.client(), ["MULTI", "SET theirs 1 PX 1", "CLIENT PAUSE 60000 WRITE", "EXEC"]);
    let mut client = replica.client();
    wait_until("the primary's key", || client.call("DBSIZE") == 1.into());
    run(&mut client, ["SET a 1 PX 20", "HSETEX h PX 20 FIELDS 1 f 1", "SET later 1 EX 1000"]);
    wait_until("its own keys to go", || client.call("DBSIZE") == 2.into());
    assert_eq!(client.info_field("expired_keys"), "1");
}

#[test]
fn a_wait_can_be_ended_as_if_it_had_timed_out() {
    let (primary, _replica) = pair(&[], &[]);
    let (mut client, mut operator) = (primary.client(), primary.client());
    let id = client.pipeline(["WAIT 1 0", "CLIENT ID"])[1].int();
    client.send("WAIT 2 0");
    operator.wait_for_blocked(1);
    operator.call(format!("CLIENT UNBLOCK {id}")).is(1);
    client.read().is(1);
}
