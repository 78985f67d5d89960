//! Clients that read their replies late, or never.

use std::io::Write;

use crate::support::gauges::{MB, figure};
use crate::support::{Request, Server, for_each_placement, wait_until};

#[test]
fn a_client_may_write_everything_before_it_reads() {
    for threads in [1, 4] {
        let server = Server::start(threads, &[]);
        let mut client = server.client();
        let values = ["a", "b", "c", "d"].map(|letter| letter.repeat(1024));
        client.pipeline((0..4).map(|n| format!("SET k{n} {}", values[n])));
        let round = (0..4).flat_map(|n| format!("GET k{n}").encode()).collect::<Vec<_>>();
        client.send_raw(round.repeat(25_000));
        let expected = values.map(|value| format!("$1024\r\n{value}\r\n")).concat();
        for _ in 0..25_000 {
            assert!(client.read_raw(expected.len()) == expected.as_bytes());
        }
    }
}

#[test]
fn a_client_that_never_reads_holds_no_keys() {
    for_each_placement(|server, p| {
        let (idler, mut client) = (server.client(), server.client());
        client.call(format!("SET {p}big {}", "x".repeat(200_000))).is_ok();
        let transaction = ["MULTI", &format!("GET {p}big"), &format!("INCR {p}runs"), "EXEC"];
        // The replies are far more than the sockets hold.
        idler.socket().write_all(&transaction.map(|it| it.encode()).concat().repeat(200)).unwrap();
        wait_until("the first transaction", || !client.call(format!("GET {p}runs")).absent());
        for round in 0..100 {
            client.call(format!("MSET {p}big {round} {p}runs 0")).is_ok();
            client.call(format!("GET {p}big")).is(round.to_string());
        }
    });
}

#[test]
fn clients_that_go_quiet_get_their_last_replies() {
    for_each_placement(|server, p| {
        let mut clients: Vec<_> = (0..200).map(|_| server.client()).collect();
        let burst: Vec<_> = (0..100).flat_map(|n| format!("SET {p}{n} v").encode()).collect();
        clients.iter_mut().for_each(|client| client.send_raw(&burst));
        for client in &mut clients {
            assert_eq!(client.read_raw(500), b"+OK\r\n".repeat(100));
        }
    });
}

#[test]
fn a_stuck_subscriber_is_cut_off_while_publishers_go_on() {
    for_each_placement(|server, _| {
        let (mut stuck, mut publisher) = (server.client(), server.client());
        publisher.call("CONFIG SET client-output-buffer-limit \"pubsub 1mb 0 0\"").is_ok();
        stuck.call("SUBSCRIBE news");
        let message = "x".repeat(8 * 1024);
        let unheard = (0..30_000).any(|_| publisher.call(["PUBLISH", "news", &message]).int() == 0);
        assert!(unheard, "the subscriber outlasted 240 MB of messages");
        stuck.read_until_closed();
    });
}

#[test]
fn a_long_string_is_sent_as_it_was_when_it_was_read() {
    for_each_placement(|server, p| {
        let (mut slow, mut client) = (server.client(), server.client());
        let value = "abcdefg".repeat(1_000_000);
        let changes = ["SETRANGE # 6999990 x", "APPEND # x", "RENAME # #2", "SET # x", "UNLINK #"];
        for change in changes.map(|change| change.replace('#', &format!("{p}k"))) {
            client.call(["SET", &format!("{p}k"), &value]).is_ok();
            slow.send_all([format!("GET {p}k"), format!("GET {p}k"), change, format!("INCR {p}n")]);
            wait_until("the change", || !client.call(format!("GETDEL {p}n")).absent());
            assert!(slow.read().text() == value && slow.read().text() == value);
            assert!(!slow.read().failed());
            slow.read().is(1);
        }
    });
}

#[test]
fn a_long_string_keeps_its_place_among_other_replies() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    let values = ["a", "b", "c"].map(|letter| letter.repeat(50_000));
    client.pipeline((0..3).map(|n| format!("SET k{n} {}", values[n])));
    client.send_all([
        "GET k0",
        "MGET k1 none",
        "CLIENT REPLY SKIP",
        "GET k1",
        "GET k2",
        "CLIENT REPLY OFF",
        "GET k0",
        "CLIENT REPLY ON",
        "EVAL \"return #redis.call('GET', KEYS[1])\" 1 k0",
        "MULTI",
        "GET k1",
        "EXEC",
    ]);
    let [a, b, c] = values.map(|value| format!("$50000\r\n{value}\r\n"));
    let expected = format!("{a}*2\r\n{b}$-1\r\n{c}+OK\r\n:50000\r\n+OK\r\n+QUEUED\r\n*1\r\n{b}");
    assert!(client.read_raw(expected.len()) == expected.as_bytes());
}

#[test]
fn unread_replies_share_one_copy_of_a_long_string() {
    let server = Server::start(2, &[]);
    let (mut slow, mut client) = (server.client(), server.client());
    client.call(["SET", "k", &"x".repeat(4 * MB)]).is_ok();
    let before = figure(&mut client, "used_memory");
    slow.send_all(["GET k"; 100].into_iter().chain(["SET done 1"]));
    wait_until("the reads", || !client.call("GET done").absent());
    assert!(figure(&mut client, "used_memory") < before + 20 * MB);
}
