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
    operator.wait_for_blocked(1);
    operator.pipeline(["MULTI", "SET k v PX 20", "CLIENT PAUSE 50000 WRITE", "EXEC"]);
    assert!(waiter.read().absent());
    waiter.call("GET k").is_nil();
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
