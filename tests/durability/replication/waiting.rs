//! `WAIT`, `min-replicas-to-write` and timeouts.

use super::fixtures::*;
use crate::support::{Server, wait_until};

#[test]
fn wait_counts_the_replicas_that_have_the_write() {
    let (primary, mut replica) = pair(&[], &[]);
    let (mut client, mut reader) = (primary.client(), replica.client());
    for count in 1..50 {
        client.pipeline(["INCR n", "WAIT 1 0"])[1].is(1);
        reader.call("GET n").is(count.to_string());
    }
    client.call("WAIT 2 20").is(1);
    replica.signal(libc::SIGSTOP);
    client.pipeline(["INCR n", "WAIT 1 20"])[1].is(0);
    client.pipeline(["MULTI", "WAIT 1 0", "EXEC"])[2].is([0]);
    client.send("WAIT 1 0");
    primary.client().wait_for_blocked(1);
    replica.signal(libc::SIGCONT);
    client.read().is(1);
}

#[test]
fn a_client_may_leave_while_it_waits() {
    let primary = Server::start(2, &[]);
    let mut client = primary.client();
    client.send("WAIT 1 0");
    primary.client().wait_for_blocked(1);
    drop(client);
    primary.client().wait_for_blocked(0);
}

#[test]
fn writes_need_enough_healthy_replicas() {
    let primary =
        Server::start(2, &["--min-replicas-to-write", "1", "--min-replicas-max-lag", "1"]);
    let (mut replica, mut client) = (Server::start(1, &[]), primary.client());
    client.call("SET a 1").is_error("NOREPLICAS");
    follow(&replica, &primary);
    wait_until("writes to be taken", || !client.call("SET a 1").failed());
    replica.signal(libc::SIGSTOP);
    wait_until("writes to be refused", || client.call("SET a 1").failed());
    assert_eq!(client.info_field("min_slaves_good_slaves"), "0");
    client.pipeline(["CONFIG SET min-replicas-to-write 0", "SET a 1"])[1].is_ok();
}

#[test]
fn a_primary_drops_a_silent_replica() {
    let (primary, mut replica) = pair(&["--repl-timeout", "1"], &[]);
    replica.signal(libc::SIGSTOP);
    await_field(&primary, "connected_slaves", "0");
}

#[test]
fn a_primary_pings_and_a_replica_drops_a_silent_one() {
    let (mut primary, replica) =
        pair(&["--repl-ping-replica-period", "1"], &["--repl-timeout", "1"]);
    wait_until("a ping", || field(&replica, "slave_repl_offset") != "0");
    primary.signal(libc::SIGSTOP);
    await_field(&replica, "master_link_status", "down");
}

#[test]
fn a_shutdown_waits_for_replicas_unless_it_is_aborted() {
    let (mut primary, mut replica) = pair(&["--shutdown-timeout", "60"], &[]);
    let (mut client, mut stopper) = (primary.client(), primary.client());
    replica.signal(libc::SIGSTOP);
    client.call(["SET", "large", &"v".repeat(20_000_000)]).is_ok();
    stopper.send("SHUTDOWN NOSAVE");
    wait_until("the wait to start", || !client.call("SHUTDOWN ABORT").failed());
    stopper.read().is_error("ERR Errors trying to SHUTDOWN");
    primary.signal(libc::SIGTERM);
    wait_until("a second wait", || primary.log().matches("Waiting for replicas").count() == 2);
    replica.signal(libc::SIGCONT);
    assert!(primary.wait_for_exit().success());
    replica.client().call("STRLEN large").is(20_000_000);
}

#[test]
fn a_shutdown_does_not_wait_for_ever() {
    for request in ["SHUTDOWN NOW", "SHUTDOWN"] {
        let (mut primary, mut replica) = pair(&["--shutdown-timeout", "1"], &[]);
        replica.signal(libc::SIGSTOP);
        let mut client = primary.client();
        client.send_all(["SET a 1", request]);
        assert!(primary.wait_for_exit().success());
        assert_eq!(primary.log().contains("lack the last writes"), request == "SHUTDOWN");
    }
}

#[test]
fn waitaof_waits_for_the_local_sync() {
    let server = Server::start(2, &[]);
    let (mut client, mut admin) = (server.client(), server.client());
    client.call("WAITAOF 0 0 0").is([0, 0]);
    client.call("WAITAOF 1 0 0").is_error("ERR WAITAOF cannot be used when numlocal is set");
    admin.call("CONFIG SET appendonly yes appendfsync no").is_ok();
    client.call("WAITAOF 1 0 0").is([1, 0]);
    client.pipeline(["INCR n", "WAITAOF 1 0 50"])[1].is([0, 0]);
    client.pipeline(["MULTI", "WAITAOF 1 0 0", "EXEC"])[2].is([[0, 0]]);
    client.call(r#"EVAL "return redis.call('WAITAOF', 1, 0, 0)" 0"#).is([0, 0]);
    for policy in ["always", "everysec"] {
        admin.call(["CONFIG", "SET", "appendfsync", policy]).is_ok();
        client.call("WAITAOF 1 0 0").is([1, 0]);
        client.pipeline(["INCR n", "WAITAOF 1 0 0"])[1].is([1, 0]);
    }
    admin.call("CONFIG SET appendfsync no").is_ok();
    client.call("INCR n").is(4);
    client.send("WAITAOF 1 0 0");
    admin.wait_for_blocked(1);
    admin.call("CONFIG SET appendonly no").is_ok();
    client.read().is_error("ERR WAITAOF cannot be used when numlocal is set");
}

#[test]
fn waitaof_counts_the_replicas_that_have_synced() {
    let (primary, replica) = pair(&[], &[]);
    let (mut client, mut admin) = (primary.client(), replica.client());
    admin.call("WAITAOF 0 0 0").is_error("ERR WAITAOF cannot be used with replica instances");
    client.pipeline(["INCR n", "WAIT 1 0", "WAITAOF 0 1 200"])[2].is([0, 0]);
    admin.call("CONFIG SET appendonly yes appendfsync no").is_ok();
    client.call("WAITAOF 0 1 0").is([0, 1]);
    client.pipeline(["INCR n", "WAIT 1 0", "WAITAOF 0 1 200"])[2].is([0, 0]);
    admin.call("CONFIG SET appendfsync everysec").is_ok();
    client.call("WAITAOF 0 1 0").is([0, 1]);
}
