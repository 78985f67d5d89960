//! Clients that read their replies late, or never.

use std::io::Write;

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
