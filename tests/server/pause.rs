//! What changes admission takes effect at one exact point, whatever the other loops are doing.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use crate::support::{Client, Server, wait_until};

const ROUNDS: usize = 15;

/// Runs `check` again and again while four clients of the user `load` pipeline `INCR n`.
fn under_load(check: impl Fn(&mut Client) + Sync) {
    let (server, is_over) =
        (Server::start(4, &["--user", "load on nopass ~* +@all"]), AtomicBool::new(false));
    let load = || {
        let mut client = server.client();
        client.call("AUTH load any").is_ok();
        while !is_over.load(Relaxed) && client.try_call("PING").is_ok() {
            client.pipeline(["INCR n"; 300]);
        }
    };
    thread::scope(|scope| {
        (0..4).for_each(|_| _ = scope.spawn(load));
        let rounds = scope.spawn(|| {
            let mut operator = server.client();
            for _ in 0..ROUNDS {
                let before = operator.call("GET n");
                wait_until("the load", || operator.call("GET n") != before);
                check(&mut operator);
            }
        });
        let outcome = rounds.join();
        is_over.store(true, Relaxed);
        outcome.unwrap();
    });
}

fn assert_stays(operator: &mut Client, replies: &[crate::support::Reply]) {
    let seen = replies.last().map(|last| last.items().last().unwrap()).unwrap();
    // This follows whatever any loop has ordered so far.
    (0..3).for_each(|_| operator.call("DBSIZE").is(1));
    assert_eq!(&operator.call("GET n"), seen);
}

#[test]
fn no_write_follows_a_pause_in_a_transaction() {
    under_load(|operator| {
        let replies = operator.pipeline(["MULTI", "CLIENT PAUSE 50000 WRITE", "GET n", "EXEC"]);
        assert_stays(operator, &replies);
        operator.call("CLIENT UNPAUSE").is_ok();
    });
}

#[test]
fn no_write_follows_the_loss_of_a_permission_in_a_transaction() {
    under_load(|operator| {
        let replies = operator.pipeline(["MULTI", "ACL SETUSER load -incr", "GET n", "EXEC"]);
        assert_stays(operator, &replies);
        operator.call("ACL SETUSER load +incr").is_ok();
    });
}

#[test]
fn a_pause_stops_expiry_and_lets_reads_and_timeouts_go_on() {
    let server = Server::start(4, &[]);
    let (mut operator, mut waiter) = (server.client(), server.client());
    waiter.send("BLPOP q 2");
    wait_until("the wait", || operator.call("CLIENT LIST").text().contains(" cmd=blpop "));
    operator.pipeline(["MULTI", "SET k v PX 20", "CLIENT PAUSE 50000 WRITE", "EXEC"]);
    assert!(waiter.read().absent());
    wait_until("the key's time", || waiter.call("GET k").absent());
    assert_eq!(operator.info_field("expired_keys"), "0");
    operator.call("CLIENT UNPAUSE").is_ok();
    wait_until("the key to go", || operator.info_field("expired_keys") == "1");
}

#[test]
fn a_client_that_has_closed_its_side_is_still_served_after_a_fence() {
    let server = Server::start(4, &[]);
    for _ in 0..ROUNDS {
        let mut client = server.client();
        client.send_all(["ACL SETUSER someone on", "INCR n"]);
        client.socket().shutdown(std::net::Shutdown::Write).unwrap();
        client.read().is_ok();
        assert!(client.read().int() > 0);
    }
}

#[test]
fn a_script_that_declares_no_writes_goes_on_through_a_pause() {
    const READER: &str = "#!lua flags=no-writes\nreturn redis.call('EXISTS', 'k')";
    const LIBRARY: &str = "#!lua name=both
        redis.register_function('writer', function() return redis.call('INCR', 'k') end)
        redis.register_function{function_name='reader', flags={'no-writes'},
            callback=function() return redis.call('EXISTS', 'k') end}";
    let server = Server::start(3, &[]);
    let (mut client, mut writer) = (server.client(), server.client());
    let digest = client.call(["SCRIPT", "LOAD", READER]).text();
    client.call(["FUNCTION", "LOAD", LIBRARY]).is("both");
    client.call("CLIENT PAUSE 600000 WRITE").is_ok();
    writer.send("FCALL writer 0");
    client.wait_for_blocked(1);
    for [command, name] in [["EVAL", READER], ["EVALSHA", &digest], ["FCALL", "Reader"]] {
        client.call([command, name, "0"]).is(0);
    }
    for write in ["'SET', 'k', 1", "'PUBLISH', 'c', 1"] {
        let script = format!("#!lua flags=no-writes\nreturn redis.call({write})");
        client.call(["EVAL", &script, "0"]).is_error("ERR Write commands are not allowed");
    }
    client.call("CLIENT UNPAUSE").is_ok();
    writer.read().is(1);
}
