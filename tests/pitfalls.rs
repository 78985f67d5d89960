//! Faults that users have met in other servers, and the promises that blocking commands make.

mod support;

use std::io::Write;
use std::thread;
use std::time::{Duration, Instant};

use support::{Client, Reply, Request, Server, for_each_placement, wait_until};

/// A new client that is blocked in `command`, after all the clients that were blocked before.
fn waiter(server: &Server, command: impl Request) -> Client {
    let (mut client, mut observer) = (server.client(), server.client());
    let before: usize = observer.info_field("blocked_clients").parse().unwrap();
    client.send(command);
    observer.wait_for_blocked(before + 1);
    client
}

/// The reply of a blocking pop from `key`.
fn popped(p: &str, key: &str, element: &str) -> Reply {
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

#[test]
fn a_result_does_not_depend_on_where_it_is_stored() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("ZADD {p}a 1 x 2 y 3 z")).is(3);
        client.call(format!("ZADD {p}b 10 y 20 z 30 w")).is(3);
        for name in (0..40).map(|n| format!("dst{n}")).chain(["a".into()]) {
            client.call(format!("ZINTERSTORE {p}{name} 2 {p}a {p}b WEIGHTS 2 3")).is(2);
            client.call(format!("ZRANGE {p}{name} 0 -1 WITHSCORES")).is(["y", "34", "z", "66"]);
        }
    });
}

#[test]
fn floats_have_the_digits_that_redis_gives() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("ZADD z 0.987654321 m").is(1);
    client.call("ZSCORE z m").is("0.987654321");
    client.call("HINCRBYFLOAT h f 0.1").is("0.1");
    client.call("HINCRBYFLOAT h f 0.2").is("0.3");
    client.call("ZINCRBY z 0.1 n").is("0.1");
    client.call("ZINCRBY z 0.2 n").is("0.30000000000000004");
}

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
fn a_script_may_build_its_key_names() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let script =
            "return redis.call('RPUSH', redis.call('GET', KEYS[1]) .. cjson.decode('5'), 1)";
        for n in 0..10 {
            client.call(format!("SET {p}name {p}{n}k")).is_ok();
            client.call(["EVAL", script, "1", &format!("{p}name")]).is(1);
            client.call(format!("LLEN {p}{n}k5")).is(1);
        }
    });
}

#[test]
fn messages_are_in_order_and_none_follows_unsubscribe() {
    for_each_placement(|server, _| {
        let (mut listener, mut publisher) = (server.client(), server.client());
        listener.call("SUBSCRIBE news");
        thread::scope(|scope| {
            let publishing = scope.spawn(|| {
                let heard = |n: &i64| publisher.call(format!("PUBLISH news {n}")).int() == 1;
                (0..100_000).take_while(heard).count()
            });
            let mut received = 0;
            while let [_, _, Reply::Bulk(message)] = listener.read().items() {
                assert_eq!(*message, received.to_string().into_bytes());
                received += 1;
                if received == 50 {
                    listener.send("UNSUBSCRIBE news");
                }
            }
            assert_eq!(publishing.join().unwrap(), received);
            listener.call("PING").is_status("PONG");
        });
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
