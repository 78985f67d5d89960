//! What clients see of primaries and replicas.

use std::io::Write;

use super::fixtures::*;
use crate::support::{Reply, Server, wait_until};

#[test]
fn each_side_reports_its_role() {
    let (primary, replica) = pair(NO_PINGS, &[]);
    let mut client = primary.client();
    client.pipeline(["SET a 1", "WAIT 1 0"]);
    let offset: i64 = field(&primary, "master_repl_offset").parse().unwrap();
    let listed = Reply::from(["127.0.0.1".into(), replica.port().to_string(), offset.to_string()]);
    let expected = Reply::from([Reply::from("master"), offset.into(), vec![listed].into()]);
    wait_until("the acknowledgement", || client.call("ROLE") == expected);
    let (host, port) = (Reply::from("127.0.0.1"), i64::from(primary.port()).into());
    replica.client().call("ROLE").is([
        "slave".into(),
        host,
        port,
        "connected".into(),
        offset.into(),
    ]);
    let line = format!("ip=127.0.0.1,port={},state=online,offset={offset},lag=", replica.port());
    assert!(field(&primary, "slave0").starts_with(&line));
    let again = replica.client().call(format!("SLAVEOF 127.0.0.1 {}", primary.port()));
    again.is_status("OK Already connected to specified master");
}

#[test]
fn bad_requests_are_refused() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    for (request, error) in [
        ("REPLICAOF 127.0.0.1 70000", "ERR Invalid master port"),
        ("REPLICAOF \"a\\r\\nrole:master\" 1", "ERR Invalid master host"),
        ("REPLCONF capa", "ERR syntax error"),
        ("REPLCONF a b", "ERR Unrecognized REPLCONF option: a"),
        ("REPLCONF version 9", "ERR Unrecognized version format: 9"),
        ("REPLCONF rdb-only 2", "ERR value is out of range, value must between 0 and 1"),
        ("PSYNC a b", "ERR value is not an integer"),
        ("WAIT 0 -1", "ERR timeout is negative"),
    ] {
        client.call(request).is_error(error);
    }
    for offset in [i64::MIN, 0, i64::MAX] {
        let mut replica = server.client();
        let reply = replica.call(format!("PSYNC {} {offset}", client.info_field("master_replid")));
        assert!(matches!(reply, Reply::Simple(text) if text.starts_with("FULLRESYNC")));
    }
}

#[test]
fn a_replica_is_read_only_unless_told_otherwise() {
    let (primary, replica) = pair(&[], &[]);
    let mut client = replica.client();
    client.call("SET a 1").is_error("READONLY");
    client.call("WAIT 0 0").is_error("ERR WAIT cannot be used with replica instances");
    client.pipeline(["CONFIG SET replica-read-only no", "SET a 1"])[1].is_ok();
    primary.client().pipeline(["SET b 2", "WAIT 1 0"]);
    client.call("MGET a b").is(["1", "2"]);
    primary.client().call("GET a").is_nil();
}

#[test]
fn a_replica_without_its_primary_can_refuse_reads() {
    let (mut primary, replica) = pair(&[], &["--replica-serve-stale-data", "no"]);
    let mut client = replica.client();
    client.call("GET a").is_nil();
    primary.kill();
    await_field(&replica, "master_link_status", "down");
    client.call("GET a").is_error("MASTERDOWN");
    client.call("REPLICAOF NO ONE").is_ok();
    client.call("SET a 1").is_ok();
}

#[test]
fn a_replica_hides_expired_keys_until_the_primary_deletes_them() {
    let (mut primary, replica) = pair(&[], &[]);
    primary.client().pipeline(["SET a 1 PX 700", "WAIT 1 0"]);
    primary.kill();
    let mut client = replica.client();
    wait_until("the key to expire", || client.call("GET a").absent());
    client.call("REPLICAOF NO ONE").is_ok();
    wait_until("the new primary to delete it", || client.call("DBSIZE").int() == 0);
}

#[test]
fn a_replica_serves_its_listeners_and_stream_readers() {
    let (primary, replica) = pair(&["--appendonly", "yes"], &[]);
    let (mut listener, mut reader) = (replica.client(), replica.client());
    listener.call("SUBSCRIBE news");
    reader.send("XREAD BLOCK 0 STREAMS x $");
    replica.client().wait_for_blocked(1);
    primary.client().pipeline(["PUBLISH news hello", "XADD x 1-1 a b"]);
    listener.read().is(["message", "news", "hello"]);
    reader.read().items()[0].items()[1].items()[0].items()[0].is("1-1");
}

#[test]
fn becoming_a_replica_turns_blocked_clients_away() {
    let (old, new) = (Server::start(3, &[]), Server::start(1, &[]));
    let blocked = ["BLPOP a b 0", "WAIT 1 0"].map(|request| {
        let mut client = old.client();
        client.send(request);
        client
    });
    old.client().wait_for_blocked(2);
    follow(&old, &new);
    for mut client in blocked {
        client.read().is_error("UNBLOCKED force unblock from blocking operation");
        assert_eq!(client.read_until_closed(), b"");
    }
}

#[test]
fn a_client_that_is_turned_away_is_not_closed_before_its_error() {
    const LINGER: &str = "local start = os.clock() while os.clock() < start + 0.3 do end";
    let (old, new) = (Server::start(2, &[]), Server::start(1, &[]));
    let mut blocked = [old.client(), old.client()];
    blocked.iter_mut().for_each(|client| client.send("BLPOP a 0"));
    let mut operator = old.client();
    operator.wait_for_blocked(2);
    operator.pipeline(["MULTI".into(), format!("REPLICAOF 127.0.0.1 {}", new.port())]);
    operator.call(["EVAL", LINGER, "0"]).is_status("QUEUED");
    operator.send("EXEC");
    // This has a loop look at them after their waits have ended, and before the transaction has.
    std::thread::sleep(std::time::Duration::from_millis(100));
    blocked.iter_mut().for_each(|client| _ = client.socket().write(b"\r\n"));
    for mut client in blocked {
        client.read().is_error("UNBLOCKED");
        assert_eq!(client.read_until_closed(), b"");
    }
}

#[test]
fn a_write_in_the_promoting_transaction_reaches_other_replicas() {
    let (_primary, middle) = pair(&[], &["--replica-read-only", "no"]);
    let last = Server::start(1, &[]);
    follow(&last, &middle);
    middle.client().pipeline(["MULTI", "REPLICAOF NO ONE", "SET a 1", "EXEC"]);
    assert_converges(&middle, &last);
}

#[test]
fn a_configured_replica_logs_in_to_its_primary() {
    let primary = Server::start(2, &["--requirepass", "secret"]);
    wait_until("a write", || !primary.client().pipeline(["AUTH secret", "SET a 1"])[1].failed());
    let address = format!("127.0.0.1 {}", primary.port());
    let replica = Server::start(2, &["--replicaof", &address, "--masterauth", "wrong"]);
    wait_until("the refusal", || replica.log().contains("the answer to AUTH is -WRONGPASS"));
    replica.client().call("CONFIG SET masterauth secret masteruser default").is_ok();
    await_field(&replica, "master_link_status", "up");
    replica.client().call("GET a").is("1");
}
