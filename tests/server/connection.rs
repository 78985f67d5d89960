//! The commands about connections, over TCP.

use std::io::Write;
use std::time::{Duration, Instant};

use crate::support::{Client, Reply, Server, for_each_placement};

/// One field of a line of `CLIENT LIST`.
fn field(line: &Reply, name: &str) -> String {
    let line = line.text();
    let value = line.split_whitespace().find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    value.unwrap_or_else(|| panic!("no {name} in {line}")).to_owned()
}

fn identified(server: &Server) -> (Client, i64) {
    let mut client = server.client();
    let id = client.call("CLIENT ID").int();
    (client, id)
}

#[test]
fn select_and_hello_apply_from_the_next_command() {
    for_each_placement(|server, prefix| {
        let (set, get) = (format!("SET {prefix}k v"), format!("GET {prefix}k"));
        let mut client = server.client();
        let replies = client.pipeline([&*set, "SELECT 1", &get, "HELLO 3", &get, "SELECT 0", &get]);
        replies[2].is(Reply::NullBulk);
        assert!(matches!(replies[3], Reply::Map(_)));
        replies[4].is(Reply::Null);
        replies[6].is("v");

        client.pipeline(["MULTI", "SELECT 2", &get, "HELLO 2", &get]);
        let replies = client.call("EXEC");
        replies.items()[1].is(Reply::Null);
        replies.items()[3].is(Reply::NullBulk);
        client.call(&get).is(Reply::NullBulk);
    });
}

#[test]
fn a_refused_greeting_changes_nothing() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("HELLO 4").is_error("NOPROTO");
    client
        .call("HELLO 3 SETNAME a AUTH default")
        .is_error("ERR Syntax error in HELLO option 'AUTH'");
    client.call("HELLO 3 SETNAME \"a b\"").is_error("ERR Client names cannot contain");
    client.call("SELECT 16").is_error("ERR DB index is out of range");
    client.call("CLIENT GETNAME").is(Reply::NullBulk);
    client.call("HELLO 2 SETNAME worker").field("role").is("master");
    client.call("CLIENT GETNAME").is("worker");
}

#[test]
fn reset_restores_a_new_connection() {
    let server = Server::start(4, &[]);
    let mut client = server.client().resp3();
    client.pipeline([
        "SELECT 5",
        "CLIENT NO-TOUCH ON",
        "SUBSCRIBE c",
        "WATCH k",
        "MULTI",
        "SET k v",
    ]);
    client.call("RESET").is_status("RESET");
    let line = client.call("CLIENT INFO");
    let state = ["db", "flags", "sub", "multi", "watch", "resp"].map(|name| field(&line, name));
    assert_eq!(state, ["0", "N", "0", "-1", "0", "2"]);
    client.call("EXEC").is_error("ERR EXEC without MULTI");
}

#[test]
fn quit_answers_what_came_before_and_runs_nothing_after() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.send_all(["SET a 1", "QUIT", "SET b 1"]);
    assert_eq!(client.read_until_closed(), b"+OK\r\n+OK\r\n");
    server.client().call("EXISTS a b").is(1);
}

#[test]
fn replies_can_be_turned_off_or_skipped() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.send_all(["INCR n", "CLIENT REPLY SKIP", "INCR n", "INCR n"]);
    client.send_all(["CLIENT REPLY OFF", "INCR n", "NOSUCH", "CLIENT REPLY ON", "INCR n"]);
    client.send_all(["CLIENT REPLY SKIP", "CLIENT REPLY ON", "INCR n"]);
    let expected = b":1\r\n:3\r\n+OK\r\n:5\r\n+OK\r\n:6\r\n";
    assert_eq!(client.read_raw(expected.len()), expected);
}

#[test]
fn the_list_shows_clients_of_every_thread_and_cannot_be_forged() {
    let server = Server::start(4, &[]);
    let mut clients: Vec<_> = (0..8).map(|_| identified(&server)).collect();
    let mut observer = server.client();
    for (number, (client, id)) in clients.iter_mut().enumerate() {
        client.call(["CLIENT", "SETNAME", "a\nid=1"]).is_error("ERR Client names cannot");
        client.call("CLIENT SETINFO LIB-VER \"1 user=x\"").is_error("ERR LIB-VER cannot");
        client.call(format!("CLIENT SETNAME w{number}")).is_ok();
        client.call("CLIENT SETINFO lib-name tester").is_ok();
        client.call(format!("SELECT {number}")).is_ok();
        client.send("BLPOP q 0");
        observer.wait_for_blocked(number + 1);
        let line = observer.call(format!("CLIENT LIST ID {id}"));
        let shown = ["name", "db", "flags", "cmd", "addr"].map(|name| field(&line, name));
        let address = client.socket().local_addr().unwrap().to_string();
        assert_eq!(shown, [&*format!("w{number}"), &number.to_string(), "b", "blpop", &address]);
    }
    let mut count = |filter| observer.call(format!("CLIENT LIST {filter}")).text().lines().count();
    assert_eq!(["LIB-NAME tester", "FLAGS b DB 3", "TYPE pubsub"].map(&mut count), [8, 1, 0]);
}

#[test]
fn a_killed_waiter_takes_nothing() {
    for_each_placement(|server, prefix| {
        let ((mut waiter, id), mut other) = (identified(server), server.client());
        waiter.send(format!("BLMOVE {prefix}q {prefix}d LEFT LEFT 0"));
        other.wait_for_blocked(1);
        let (kill, push) = (format!("CLIENT KILL ID {id}"), format!("RPUSH {prefix}q x"));
        let replies =
            other.pipeline([&*kill, "INFO clients", &push, &format!("LLEN {prefix}q"), &kill]);
        assert!(replies[1].text().contains("blocked_clients:0\r\n"));
        assert_eq!([0, 3, 4].map(|at| replies[at].int()), [1, 1, 0]);
        assert!(waiter.read_until_closed().is_empty());
    });
}

#[test]
fn a_request_that_waits_behind_a_kill_does_not_run() {
    let server = Server::start(4, &[]);
    let mut killer = server.client();
    let mut victims: Vec<_> = (0..8).map(|_| server.client()).collect();
    victims.iter_mut().for_each(|victim| victim.call("PING").is_status("PONG"));
    killer.call("RPUSH q 1 2 3 4 5 6 7 8").is(8);
    let slow = r#"EVAL "for i = 1, 3e7 do end" 0"#;
    killer.send_all(["MULTI", slow, "CLIENT KILL TYPE normal", "LLEN q", "EXEC"]);
    std::thread::sleep(Duration::from_millis(20));
    victims.iter().for_each(|victim| _ = victim.socket().write_all(b"LPOP q\r\n"));
    (0..4).for_each(|_| _ = killer.read());
    let replies = killer.read();
    replies.items()[0].is_nil();
    let left = replies.items()[2].int();
    victims.iter_mut().for_each(|victim| _ = victim.read_until_closed());
    killer.call("LLEN q").is(left);
}

#[test]
fn a_skipped_command_that_blocks_has_no_reply_either() {
    let server = Server::start(4, &[]);
    let (mut client, mut other) = (server.client(), server.client());
    client.send_all(["CLIENT REPLY SKIP", "BLPOP q 0", "ECHO served"]);
    other.wait_for_blocked(1);
    other.call("RPUSH q a").is(1);
    client.read().is("served");
    client.send_all(["CLIENT REPLY SKIP", "BLPOP q 0.01", "ECHO late"]);
    client.read().is("late");
}

#[test]
fn a_client_kills_itself_only_on_request() {
    let server = Server::start(2, &[]);
    let (mut client, id) = identified(&server);
    client.call("CLIENT KILL 127.0.0.1:1").is_error("ERR No such client");
    client.call("CLIENT KILL ID 0").is_error("ERR client-id should be greater than 0");
    client.call("CLIENT KILL DB 16").is_error("ERR DB number should be between 0 and 15");
    client.call("CLIENT KILL FLAGS Q").is_error("ERR Unknown flags found");
    client.call(format!("CLIENT KILL ID {id}")).is(0);
    client.send_all([format!("CLIENT KILL ID {id} SKIPME no"), "PING".into()]);
    assert_eq!(client.read_until_closed(), b":1\r\n");
}

#[test]
fn unblock_ends_a_wait_as_a_timeout_or_an_error() {
    let server = Server::start(4, &[]);
    let ((mut waiter, id), mut other) = (identified(&server), server.client());
    let mut unblock = |reason: &str| {
        waiter.send("BLPOP a b c 0");
        other.wait_for_blocked(1);
        let request = format!("CLIENT UNBLOCK {id} {reason}");
        assert_eq!(other.pipeline([&request, &request]), [1.into(), 0.into()]);
        waiter.read()
    };
    unblock("").is(Reply::NullArray);
    unblock("ERROR").is_error("UNBLOCKED client unblocked via CLIENT UNBLOCK");
}

#[test]
fn a_write_pause_holds_writes_until_it_is_lifted() {
    let server = Server::start(4, &[]);
    let (mut operator, mut writer) = (server.client(), server.client());
    operator.call("CLIENT PAUSE 600000 WRITE").is_ok();
    operator.call("CLIENT PAUSE 1 WRITE").is_ok();
    writer.send("SET k v");
    std::thread::sleep(Duration::from_millis(100));
    operator.call("GET k").is_nil();
    operator.call("CLIENT UNPAUSE").is_ok();
    writer.read().is_ok();
    operator.call("GET k").is("v");
}

#[test]
fn a_full_pause_ends_by_itself() {
    let server = Server::start(4, &[]);
    let (mut operator, mut reader, start) = (server.client(), server.client(), Instant::now());
    operator.call("CLIENT PAUSE 200").is_ok();
    reader.call("GET k").is_nil();
    assert!(start.elapsed() >= Duration::from_millis(190));
}

#[test]
fn what_is_missing_says_so() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    for request in ["READONLY", "READWRITE", "ASKING", "CLUSTER INFO"] {
        client.call(request).is_error("ERR This instance has cluster support disabled");
    }
    let script = "return redis.pcall('CLUSTER', ARGV[1])";
    client.call(["EVAL", script, "0", "INFO"]).is_error("ERR This instance has cluster support");
    client.call(["EVAL", script, "0", "RESET"]).is_error("ERR This Redis command is not allowed");
}

#[test]
fn a_replica_refers_a_client_that_asks_for_it_to_the_primary() {
    let primary = Server::start(1, &[]);
    let replica = Server::start(2, &["--replicaof", &format!("127.0.0.1 {}", primary.port())]);
    let (mut client, redirect) =
        (replica.client(), format!("REDIRECT 127.0.0.1:{}", primary.port()));
    client.call("SET k v").is_error("READONLY");
    let replies = client.pipeline(["CLIENT CAPA other REDIRECT", "SET k v", "GET k", "READONLY"]);
    replies[1..3].iter().for_each(|reply| reply.is_error(&redirect));
    crate::support::wait_until("the data", || client.call("GET k").absent());
    client.call("SET k v").is_error(&redirect);
    client.call("READWRITE").is_ok();
    client.call("GET k").is_error(&redirect);
}
