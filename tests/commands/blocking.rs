//! A blocked client: its pipeline, its timeout, and how its wait ends without an element.

use std::time::{Duration, Instant};

use crate::support::{Client, Reply, Request, Server, for_each_placement};

/// A new client that is blocked in `command`, after all the clients that were blocked before.
pub fn waiter(server: &Server, command: impl Request) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    let before: usize = observer.info_field("blocked_clients").parse().unwrap();
    client.send(command);
    observer.wait_for_blocked(before + 1);
    client
}

/// The reply of a blocking pop from `key`.
pub fn popped(p: &str, key: &str, element: &str) -> Reply {
    [format!("{p}{key}"), element.into()].into()
}

#[test]
fn a_waiter_that_closed_takes_nothing() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        for command in [format!("BLMOVE {p}q {p}d LEFT LEFT 0"), format!("BLPOP {p}d {p}q 0")] {
            drop(waiter(server, command));
            client.wait_for_blocked(0);
            client.call(format!("RPUSH {p}q x")).is(1);
            client.call(format!("EXISTS {p}d")).is(0);
            client.call(format!("LPOP {p}q")).is("x");
        }
    });
}

#[test]
fn replies_do_not_wait_behind_a_blocked_command() {
    for_each_placement(|server, p| {
        let (mut worker, mut client) = (server.client(), server.client());
        let pop = format!("BLPOP {p}q 0");
        worker.send_all([&format!("SET {p}k v"), &pop, &pop, &format!("SET {p}k later")]);
        worker.read().is_ok();
        for job in ["1", "2"] {
            client.wait_for_blocked(1);
            client.call(format!("GET {p}k")).is("v");
            client.call(format!("RPUSH {p}q {job}")).is(1);
            worker.read().is(popped(p, "q", job));
        }
        worker.read().is_ok();
    });
}

#[test]
fn a_pipeline_of_blocking_pops_stops_wherever_a_queue_runs_dry() {
    for_each_placement(|server, p| {
        let (mut worker, mut client) = (server.client(), server.client());
        let step = |job| {
            let keys = if job % 7 == 0 { format!("{p}none {p}q") } else { format!("{p}q") };
            [
                format!("BLPOP {keys} 0"),
                format!("SET {p}done:{} {job}", job % 3),
                format!("INCR {p}n"),
            ]
        };
        let mut pushed = 0;
        client.call(format!("SET {p}n 0")).is_ok();
        worker.send_all((0..200).flat_map(step));
        for count in [1, 2, 30, 1, 150, 16] {
            client.wait_for_blocked(1);
            client.call(format!("GET {p}n")).is(pushed.to_string());
            let jobs = pushed..pushed + count;
            let words: String = jobs.clone().map(|job| format!(" {job}")).collect();
            client.call(format!("RPUSH {p}q{words}")).is(count);
            for job in jobs {
                worker.read().is(popped(p, "q", &job.to_string()));
                worker.read().is_ok();
                worker.read().is(job + 1);
            }
            pushed += count;
        }
    });
}

#[test]
fn a_protocol_error_behind_a_blocked_command_waits_its_turn() {
    let server = Server::start(2, &[]);
    let (mut worker, mut client) = (server.client(), server.client());
    worker.send_raw(b"BLPOP q 0\r\nSET k \"a b\"\r\n*1\r\nbad\r\n");
    client.wait_for_blocked(1);
    client.call("RPUSH q x").is(1);
    worker.read().is(popped("", "q", "x"));
    worker.read().is_ok();
    worker.read().is_error("ERR Protocol error");
    client.call("GET k").is("a b");
}

#[test]
fn keys_are_tried_in_the_order_given() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        for key in ["low", "high", "middle"] {
            client.call(format!("RPUSH {p}{key} job")).is(1);
        }
        for key in ["high", "middle", "low"] {
            client.call(format!("BLPOP {p}high {p}middle {p}low 0")).is(popped(p, key, "job"));
        }
    });
}

#[test]
fn a_timeout_is_never_early_nor_forever_and_takes_nothing() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("BLPOP {p}a {p}q 0.001")).is(Reply::NullArray);
        let start = Instant::now();
        client.call(format!("BZPOPMIN {p}a {p}q 0.05")).is(Reply::NullArray);
        assert!(start.elapsed() >= Duration::from_millis(48));
        assert_eq!(client.info_field("blocked_clients"), "0");
        client.call(format!("RPUSH {p}q x")).is(1);
        client.call(format!("LLEN {p}q")).is(1);
    });
}

#[test]
fn an_unblocked_client_takes_nothing() {
    for_each_placement(|server, p| {
        let (mut worker, mut client) = (server.client(), server.client());
        let id = worker.call("CLIENT ID").int();
        client.call(format!("CLIENT UNBLOCK {id}")).is(0);
        let error = Reply::Error("UNBLOCKED client unblocked via CLIENT UNBLOCK".into());
        for (mode, reply) in [("", Reply::NullArray), ("ERROR", error)] {
            worker.send(format!("BLPOP {p}a {p}q 0"));
            client.wait_for_blocked(1);
            client.call(format!("CLIENT UNBLOCK {id} {mode}")).is(1);
            client.call(format!("RPUSH {p}q x")).is(1);
            worker.read().is(reply);
            client.call(format!("LPOP {p}q")).is("x");
            assert_eq!(client.info_field("blocked_clients"), "0");
        }
    });
}

#[test]
fn each_null_is_of_the_right_kind() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let blmove = format!("BLMOVE {p}a {p}b LEFT LEFT 0.001");
        client.call(&blmove).is(Reply::NullArray);
        client.call(format!("LPOP {p}missing 2")).is(Reply::NullArray);
        client.call(format!("LPOP {p}missing")).is(Reply::NullBulk);
        let replies = client.pipeline(["MULTI", &blmove, &format!("BLPOP {p}a 0"), "EXEC"]);
        replies[3].is([Reply::NullBulk, Reply::NullArray]);
        client.resp3().call(&blmove).is(Reply::Null);
    });
}
