//! Scripts that run past `busy-reply-threshold`.

use std::time::Duration;

use crate::support::gauges::crowd;
use crate::support::{Client, Reply, Server, wait_until};

const ENDLESS: [&str; 3] = ["EVAL", "while true do end", "0"];
const LIBRARY: &str = "#!lua name=endless
redis.register_function{function_name='spin', callback=function() while true do end end, flags={'no-writes'}}";
/// Lets a script begin, well before a threshold of 500 ms.
const HEAD_START: Duration = Duration::from_millis(50);

/// Sends a request that never ends, and waits until another client is told so.
fn start_busy(server: &Server, request: [&str; 3]) -> (Client, Client) {
    let (mut runner, mut other) = (server.client(), server.client());
    runner.send(request);
    wait_until("BUSY", || other.call("PING").failed());
    other.call("GET k").is_error("BUSY");
    (runner, other)
}

#[track_caller]
fn is_busy_or(reply: Reply, check: impl FnOnce(&Reply)) {
    if reply.failed() { reply.is_error("BUSY") } else { check(&reply) }
}

#[test]
fn a_runaway_script_is_killed_wherever_it_hides() {
    for threads in [1, 4] {
        let server = Server::start(threads, &["--busy-reply-threshold", "10"]);
        server.client().call("SCRIPT KILL").is_error("NOTBUSY");
        for body in [
            "spin()",
            "while true do pcall(spin) end",
            "xpcall(spin, spin)",
            "while true do coroutine.resume(coroutine.create(spin)) end",
            "coroutine.resume(coroutine.create(spin)) return redis.call('SET', 'k', 1)",
        ] {
            let script = format!("local function spin() while true do end end {body}");
            let (mut runner, mut other) = start_busy(&server, ["EVAL", &script, "0"]);
            other.call("FUNCTION KILL").is_error("BUSY");
            other.call("SCRIPT KILL").is_ok();
            runner.read().is_error("ERR Script killed by user");
            other.call("EXISTS k").is(0);
        }
        server.client().call(["FUNCTION", "LOAD", LIBRARY]).is("endless");
        let (mut runner, mut other) = start_busy(&server, ["FCALL", "spin", "0"]);
        other.call("FUNCTION STATS").field("running_script").field("name").is("spin");
        other.call("FUNCTION KILL").is_ok();
        runner.read().is_error("ERR Script killed by user");
    }
}

#[test]
fn a_wait_goes_on_while_its_neighbours_are_told_busy() {
    let mut server = Server::start(2, &["--busy-reply-threshold", "500"]);
    let mut clients = crowd(&server, 12);
    let (mut runner, mut other) = (server.client(), server.client());
    runner.send(ENDLESS);
    std::thread::sleep(HEAD_START);
    let (readers, waiters) = clients.split_at_mut(6);
    server.while_stopped(|| {
        readers.iter_mut().for_each(|client| client.send("GET k"));
        waiters.iter_mut().for_each(|client| _ = client.send_all(["WAIT 1 100", "NOSUCH"]));
    });
    wait_until("BUSY", || other.call("PING").failed());
    readers.iter_mut().for_each(|reader| is_busy_or(reader.read(), Reply::is_nil));
    other.call("SCRIPT KILL").is_ok();
    for waiter in waiters {
        is_busy_or(waiter.read(), |reply| reply.is(0));
        waiter.read().is_error("ERR unknown command");
    }
}

#[test]
fn a_script_that_wrote_yields_only_to_shutdown_and_leaves_nothing() {
    for threads in [1, 4] {
        let flags = ["--busy-reply-threshold", "10", "--appendonly", "yes"];
        let mut server = Server::start(threads, &flags);
        let script = "redis.call('SET', 'k', 1) while true do end";
        let (_runner, mut other) = start_busy(&server, ["EVAL", script, "0"]);
        other.call("SCRIPT KILL").is_error("UNKILLABLE");
        other.send("SHUTDOWN NOSAVE");
        assert!(server.wait_for_exit().success());
        server.restart();
        server.client().call("EXISTS k").is(0);
    }
}

#[test]
fn requests_read_just_before_a_script_are_answered_while_it_runs() {
    let logged = ["--appendonly", "yes", "--appendfsync", "always"];
    for (threads, flags) in [(1, &[][..]), (1, &logged), (3, &[]), (3, &logged)] {
        let flags = [flags, &["--busy-reply-threshold", "10"]].concat();
        let mut server = Server::start(threads, &flags);
        for in_transaction in [false, true] {
            let mut clients = crowd(&server, 7);
            let (runner, others) = clients.split_last_mut().unwrap();
            if in_transaction {
                runner.call("MULTI").is_ok();
                runner.call(ENDLESS).is_status("QUEUED");
            }
            server.while_stopped(|| {
                others.iter_mut().for_each(|other| _ = other.send_all(["PING", "INCR n"]));
                if in_transaction { runner.send("EXEC") } else { runner.send(ENDLESS) }
            });
            let mut increments = 0;
            for other in others.iter_mut() {
                is_busy_or(other.read(), |reply| reply.is_status("PONG"));
                is_busy_or(other.read(), |_| increments += 1);
            }
            wait_until("BUSY", || others[0].call("PING").failed());
            others[0].call("SCRIPT KILL").is_ok();
            let reply = runner.read();
            let reply = if in_transaction { &reply.items()[0] } else { &reply };
            reply.is_error("ERR Script killed by user");
            runner.call("INCRBY n 0").is(increments);
            runner.call("DEL n").is(1);
        }
    }
}

#[test]
fn a_large_string_is_sent_although_its_turn_is_stuck() {
    let mut server = Server::start(4, &["--busy-reply-threshold", "500"]);
    let mut clients = crowd(&server, 24);
    let (mut runner, mut other) = (server.client(), server.client());
    let text = |n: usize| format!("{n:02}").repeat(10_000);
    for n in 0..clients.len() {
        runner.call(["SET", &format!("{{{n}}}"), &text(n)]).is_ok();
    }
    // A script that is known holds only its key's shard.
    runner.call(["SCRIPT", "LOAD", ENDLESS[1]]);
    runner.send(["EVAL", ENDLESS[1], "1", "k"]);
    std::thread::sleep(HEAD_START);
    server.while_stopped(|| {
        for (n, client) in clients.iter_mut().enumerate() {
            let (get, incr) = (format!("GET {{{n}}}"), format!("INCR {{{n}}}count"));
            client.send_all([get.as_str(), &incr, &get]);
        }
    });
    for (n, client) in clients.iter_mut().enumerate() {
        is_busy_or(client.read(), |reply| reply.is(text(n).as_str()));
        is_busy_or(client.read(), |reply| reply.is(1));
        is_busy_or(client.read(), |reply| reply.is(text(n).as_str()));
    }
    wait_until("BUSY", || other.call("PING").failed());
    other.call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
    clients.iter_mut().for_each(|client| client.call("PING").is_status("PONG"));
}

#[test]
fn a_monitor_holds_no_reply_back() {
    let server = Server::start(2, &["--busy-reply-threshold", "500"]);
    let mut monitor = server.client();
    monitor.call("MONITOR").is_ok();
    let mut clients = crowd(&server, 5);
    let (runner, others) = clients.split_last_mut().unwrap();
    runner.send(ENDLESS);
    std::thread::sleep(HEAD_START);
    let (pingers, waiters) = others.split_at_mut(2);
    pingers.iter_mut().for_each(|client| client.send("PING"));
    waiters.iter_mut().for_each(|client| client.send("WAIT 1 100"));
    for other in pingers.iter_mut() {
        is_busy_or(other.read(), |reply| reply.is_status("PONG"));
        wait_until("BUSY", || other.call("PING").failed());
        other.call("HELLO 2").field("proto").is(2);
        other.call("SELECT 1").is_ok();
    }
    pingers[0].call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
    // As in Redis, a wait need not time out while a script runs.
    for waiter in waiters {
        is_busy_or(waiter.read(), |reply| reply.is(0));
        waiter.call("PING").is_status("PONG");
    }
    wait_until("a SELECT", || monitor.read().text().ends_with(r#""SELECT" "1""#));
}

#[test]
fn every_loop_answers_what_needs_a_shard() {
    let server = Server::start(3, &["--busy-reply-threshold", "10"]);
    let mut clients = crowd(&server, 3);
    clients.iter_mut().for_each(|client| client.call("WATCH k").is_ok());
    let (mut runner, mut other) = start_busy(&server, ENDLESS);
    // With no timer left to fire, a loop that went to sleep on a reply would never wake.
    std::thread::sleep(Duration::from_millis(300));
    for client in &mut clients {
        client.call("UNWATCH").is_ok();
        client.call("WATCH k").is_error("BUSY");
        client.call("RESET").is_status("RESET");
    }
    other.call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
}

#[test]
#[cfg(target_os = "linux")]
fn requests_do_not_pile_up_behind_a_script() {
    let server = Server::start(1, &["--busy-reply-threshold", "10"]);
    let mut monitor = server.client();
    monitor.call("MONITOR").is_ok();
    let (mut runner, mut other) = start_busy(&server, ENDLESS);
    // INFO is refused meanwhile.
    let resident_bytes = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
        line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
    };
    let before = resident_bytes();
    for _ in 0..500 {
        other.call("WATCH k").is_error("BUSY");
        other.call("SELECT 1").is_ok();
    }
    let growth = resident_bytes().saturating_sub(before);
    assert!(growth < 10 * crate::support::gauges::MB, "grew by {growth} bytes");
    other.call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
}

#[test]
fn a_transaction_that_waited_behind_a_script_is_aborted() {
    let server = Server::start(2, &["--busy-reply-threshold", "500"]);
    let mut clients = crowd(&server, 3);
    let (runner, others) = clients.split_last_mut().unwrap();
    for other in others.iter_mut() {
        other.call("MULTI").is_ok();
        other.call("INCR n").is_status("QUEUED");
    }
    runner.send(ENDLESS);
    std::thread::sleep(HEAD_START);
    others.iter_mut().for_each(|other| other.send("EXEC"));
    let mut increments = 0;
    for other in others.iter_mut() {
        match other.read() {
            reply if reply.failed() => {
                reply.is_error("EXECABORT Transaction discarded because of: BUSY");
            }
            _ => increments += 1,
        }
    }
    wait_until("BUSY", || others[0].call("PING").failed());
    others[0].call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
    runner.call("INCRBY n 0").is(increments);
}

#[test]
fn a_script_that_waits_for_a_turn_of_its_own_keeps_its_place() {
    let mut server = Server::start(1, &[]);
    let mut clients = crowd(&server, 3);
    // The system nearly always reports sockets in the order in which they were written to.
    let is_in_order = (0..10).any(|_| {
        clients[0].call("SET n 0").is_ok();
        server.while_stopped(|| {
            clients[0].send("INCR n");
            clients[1].send(["EVAL", "return redis.call('INCR', 'n')", "0"]);
            clients[2].send("INCR n");
        });
        clients.iter_mut().map(|client| client.read().int()).collect::<Vec<_>>() == [1, 2, 3]
    });
    assert!(is_in_order, "the script always ran after a request that came later");
}

#[test]
fn a_reply_that_is_sent_as_a_message_keeps_its_place() {
    let server = Server::start(2, &["--busy-reply-threshold", "500", "--appendonly", "yes"]);
    let mut clients = crowd(&server, 3);
    let (runner, others) = clients.split_last_mut().unwrap();
    runner.send(ENDLESS);
    std::thread::sleep(HEAD_START);
    others.iter_mut().for_each(|other| _ = other.send_all(["CLIENT REPLY ON", "NOSUCH"]));
    for other in others.iter_mut() {
        is_busy_or(other.read(), Reply::is_ok);
        other.read().is_error("ERR unknown command");
    }
    wait_until("BUSY", || others[0].call("PING").failed());
    others[0].call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
    others.iter_mut().for_each(|other| other.call("PING").is_status("PONG"));
}

#[test]
fn a_reset_does_all_or_nothing() {
    let server = Server::start(2, &["--busy-reply-threshold", "500"]);
    let mut clients: Vec<_> = crowd(&server, 5).into_iter().map(Client::resp3).collect();
    let (runner, others) = clients.split_last_mut().unwrap();
    for subscriber in &mut others[..2] {
        subscriber.call("SUBSCRIBE c");
    }
    others.iter_mut().for_each(|other| other.call("WATCH k").is_ok());
    runner.send(ENDLESS);
    std::thread::sleep(HEAD_START);
    others.iter_mut().for_each(|other| other.send("RESET"));
    let refused: Vec<_> = others.iter_mut().map(|other| other.read().failed()).collect();
    assert_eq!(refused[2..], [false, false]);
    wait_until("BUSY", || others[2].call("PING").failed());
    others[2].call("SCRIPT KILL").is_ok();
    runner.read().is_error("ERR Script killed by user");
    runner.call("SET k 1").is_ok();
    for (other, refused) in others.iter_mut().zip(refused) {
        assert_eq!(other.pipeline(["MULTI", "EXEC"])[1].absent(), refused);
    }
}

#[test]
fn shutdown_nosave_gives_up_a_log_that_the_script_keeps_from_starting() {
    for closer in 0..2 {
        let mut server = Server::start(2, &["--busy-reply-threshold", "500"]);
        let mut clients = crowd(&server, 3);
        clients[2].send_all(["MULTI", "CONFIG SET appendonly yes"]);
        clients[2].send(ENDLESS);
        clients[2].send("EXEC");
        std::thread::sleep(HEAD_START);
        clients[closer].send("SHUTDOWN NOSAVE");
        assert!(server.wait_for_exit().success());
    }
}

#[test]
fn each_endless_script_of_one_pipeline_can_be_killed() {
    let server = Server::start(4, &["--busy-reply-threshold", "10"]);
    let (mut runner, mut other) = (server.client(), server.client());
    runner.call(["SCRIPT", "LOAD", ENDLESS[1]]);
    let keys = ["a", "b", "c", "d", "e", "f"];
    runner.send_all(keys.map(|key| ["EVAL", ENDLESS[1], "1", key]));
    std::thread::scope(|scope| {
        let replies = scope.spawn(|| keys.map(|_| runner.read()));
        wait_until("every reply", || other.call("SCRIPT KILL").failed() && replies.is_finished());
        replies.join().unwrap().iter().for_each(|reply| reply.is_error("ERR Script killed"));
    });
    other.call("SCRIPT KILL").is_error("NOTBUSY");
    other.call("SET a 1").is_ok();
}
