//! What wakes a blocked client, and in which order waiters are served.

use crate::blocking::{popped, waiter};
use crate::support::{Reply, Server, for_each_placement};

/// Runs `commands`, in which `@` stands for the key prefix, while a client waits on `q`.
fn assert_wakes(server: &Server, p: &str, commands: &[&str]) {
    let mut client = server.client();
    client.call("FLUSHALL").is_ok();
    client.call(format!("RPUSH {p}source x")).is(1);
    let mut worker = waiter(server, format!("BLPOP {p}other {p}q 0"));
    for reply in client.pipeline(commands.iter().map(|command| command.replace('@', p))) {
        assert!(!reply.failed(), "{commands:?}: {reply:?}");
    }
    assert_eq!(worker.read(), popped(p, "q", "x"), "{commands:?}");
}

#[test]
fn any_command_that_creates_the_key_wakes_its_waiter() {
    for_each_placement(|server, p| {
        assert_wakes(server, p, &["RENAME @source @q"]);
        assert_wakes(server, p, &["LMOVE @source @q LEFT LEFT"]);
        assert_wakes(server, p, &["COPY @source @q"]);
        assert_wakes(server, p, &["SORT @source ALPHA STORE @q"]);
        assert_wakes(server, p, &["SET @q text", "RENAME @source @q"]);
        assert_wakes(server, p, &["SELECT 1", "RPUSH @q x", "MOVE @q 0"]);
        assert_wakes(server, p, &["SELECT 1", "RPUSH @q x", "SWAPDB 0 1"]);
        assert_wakes(server, p, &["FLUSHALL", "RPUSH @q x"]);
    });
}

#[test]
fn a_script_wakes_a_waiter() {
    for_each_placement(|server, p| {
        assert_wakes(server, p, &["EVAL \"return redis.call('RPUSH', '@q', 'x')\" 0"]);
    });
}

#[test]
fn restore_wakes_a_waiter() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("RPUSH {p}source x")).is(1);
        let payload = client.call(format!("DUMP {p}source"));
        let mut worker = waiter(server, format!("BLPOP {p}q 0"));
        client.call([b"RESTORE", format!("{p}q").as_bytes(), b"0", payload.bytes()]).is_ok();
        worker.read().is(popped(p, "q", "x"));
    });
}

#[test]
fn a_push_that_races_a_pop_is_never_missed() {
    for_each_placement(|server, p| {
        let (mut worker, mut client) = (server.client(), server.client());
        for round in 0..300 {
            worker.send(format!("BLPOP {p}a {p}b {p}q{} 0", round % 5));
            client.call(format!("RPUSH {p}q{} {round}", round % 5)).is(1);
            worker.read().is(popped(p, &format!("q{}", round % 5), &round.to_string()));
        }
    });
}

#[test]
fn an_error_while_waking_loses_nothing() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("SET {p}d text")).is_ok();
        let mut mover = waiter(server, format!("BRPOPLPUSH {p}s {p}d 0"));
        client.call(format!("RPUSH {p}s x")).is(1);
        mover.read().is_error("WRONGTYPE");
        client.call(format!("LRANGE {p}s 0 -1")).is(["x"]);
    });
}

#[test]
fn one_push_serves_many_waiters_first_come_first_served() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        // Each also waits on a key of its own, so that they do not all wait on the same shards.
        let block = |n| waiter(server, format!("BLPOP {p}own{n} {p}q {p}q 0"));
        let mut waiters: Vec<_> = (0..8).map(block).collect();
        client.call(format!("RPUSH {p}q 0 1 2 3 4 5")).is(6);
        client.call(format!("EXISTS {p}q")).is(0);
        assert_eq!(client.info_field("blocked_clients"), "2");
        client.call(format!("RPUSH {p}q 6 7 8")).is(3);
        for (n, waiter) in waiters.iter_mut().enumerate() {
            waiter.read().is(popped(p, "q", &n.to_string()));
        }
        client.call(format!("LRANGE {p}q 0 -1")).is(["8"]);
        assert_eq!(client.info_field("blocked_clients"), "0");
    });
}

#[test]
fn a_waiter_is_served_before_the_pushers_next_command() {
    for_each_placement(|server, p| {
        let mut worker = waiter(server, format!("BLPOP {p}a {p}b {p}q 0"));
        let commands = [format!("RPUSH {p}q x"), format!("LPOP {p}q"), format!("RPUSH {p}a y")];
        let replies = server.client().pipeline(commands);
        assert_eq!(replies, [1.into(), Reply::NullBulk, 1.into()]);
        worker.read().is(popped(p, "q", "x"));
    });
}

#[test]
fn a_chain_of_moves_runs_through_at_once() {
    for_each_placement(|server, p| {
        let link = |n| waiter(server, format!("BLMOVE {p}{n} {p}{} LEFT RIGHT 0", n + 1));
        let mut movers: Vec<_> = [3, 0, 5, 1, 4, 2].map(link).into();
        let replies = server.client().pipeline([format!("RPUSH {p}0 x"), format!("LPOP {p}6")]);
        assert_eq!(replies, [1.into(), "x".into()]);
        movers.iter_mut().for_each(|mover| mover.read().is("x"));
        server.client().call("DBSIZE").is(0);
    });
}

#[test]
fn waiters_for_different_types_share_a_key() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let mut for_list = waiter(server, format!("BLMPOP 0 2 {p}a {p}k RIGHT COUNT 2"));
        let mut for_min = waiter(server, format!("BZPOPMIN {p}b {p}k 0"));
        let mut for_max = waiter(server, format!("BZMPOP 0 2 {p}k {p}c MAX"));
        let key = || Reply::from(format!("{p}k"));
        client.call(format!("ZADD {p}k 1 low 2 high")).is(2);
        for_min.read().is([key(), "low".into(), "1".into()]);
        for_max.read().is([key(), [["high", "2"]].into()]);
        client.call(format!("RPUSH {p}k 1 2 3")).is(3);
        for_list.read().is([key(), ["3", "2"].into()]);
    });
}
