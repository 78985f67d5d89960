//! `FAILOVER`.

use super::fixtures::*;
use crate::support::{Launch, REDIS_8, Server};

fn await_roles(new: &Server, old: &Server) {
    await_field(new, "role", "master");
    await_field(old, "master_link_status", "up");
    assert_eq!(field(old, "master_failover_state"), "no-failover");
}

/// Every write that was acknowledged must be on the new primary, which needs no full sync.
fn swap_roles_under_load(old: &Server, new: &Server) {
    let before = syncs(new)[0].clone();
    let mut writer = old.client();
    let start = writer.call("INCR count").int();
    let acknowledged = std::thread::scope(|scope| {
        let count = scope.spawn(move || {
            let replies = std::iter::repeat_with(|| writer.pipeline(["INCR count"; 20])).flatten();
            replies.take_while(|reply| !reply.failed()).count() as i64
        });
        old.client().call("FAILOVER").is_ok();
        count.join().unwrap()
    });
    await_roles(new, old);
    new.client().call("INCR count").is(start + acknowledged + 1);
    assert_converges(new, old);
    assert_eq!(syncs(new)[0], before);
}

#[test]
fn roles_are_swapped_without_losing_a_write() {
    let (first, second) = pair(&[], &[]);
    swap_roles_under_load(&first, &second);
    swap_roles_under_load(&second, &first);
}

#[test]
#[ignore = "needs redis-server, redis-8.10 and valkey-server"]
fn roles_are_swapped_with_a_peer_and_back() {
    for program in ["redis-server", REDIS_8, "valkey-server"] {
        let (sherd, peer) = (Server::start(2, &[]), Launch::peer(program).start());
        follow(&peer, &sherd);
        swap_roles_under_load(&sherd, &peer);
        swap_roles_under_load(&peer, &sherd);
    }
}

#[test]
fn it_waits_for_its_target_until_it_is_aborted_or_times_out() {
    let (primary, mut replica) = pair(&[], &[]);
    let (mut operator, mut writer) = (primary.client(), primary.client());
    replica.signal(libc::SIGSTOP);
    operator.pipeline(["SET a 1", "FAILOVER", "CLIENT UNPAUSE"])[1].is_ok();
    writer.send("INCR a");
    assert_eq!(field(&primary, "master_failover_state"), "waiting-for-sync");
    operator.call("FAILOVER").is_error("ERR FAILOVER already in progress.");
    operator.call("REPLICAOF NO ONE").is_error("ERR REPLICAOF not allowed while failing over.");
    primary.client().call("PSYNC ? -1").is_error("NOMASTERLINK Can't SYNC while failing over");
    operator.call("GET a").is("1");
    operator.call("FAILOVER ABORT").is_ok();
    writer.read().is(2);
    operator.pipeline(["FAILOVER TIMEOUT 30", "INCR a"])[1].is(3);
    assert_eq!(field(&primary, "master_failover_state"), "no-failover");
    replica.signal(libc::SIGCONT);
    assert_converges(&primary, &replica);
}

#[test]
fn a_forced_one_goes_on_without_the_last_writes_and_can_still_be_aborted() {
    let (primary, mut replica) = pair(&[], &[]);
    let force = format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 10", replica.port());
    let (mut operator, mut holder) = (primary.client(), replica.client());
    replica.signal(libc::SIGSTOP);
    operator.pipeline(["SET a 1", &force])[1].is_ok();
    await_field(&primary, "master_failover_state", "failover-in-progress");
    assert_eq!(field(&primary, "role"), "slave");
    operator.pipeline(["FAILOVER ABORT", "INCR a"])[1].is(2);
    replica.signal(libc::SIGCONT);
    assert_converges(&primary, &replica);

    holder.call("CLIENT PAUSE 60000 WRITE").is_ok();
    operator.pipeline(["INCR a", &force])[1].is_ok();
    await_roles(&replica, &primary);
    operator.call("GET a").is("2");
}

#[test]
fn a_successor_that_refuses_leaves_the_primary_as_it_was() {
    let (primary, replica) = pair(&[], &[]);
    replica.client().call("ACL SETUSER default -psync").is_ok();
    primary.client().pipeline(["FAILOVER", "SET a 1"]).iter().for_each(|reply| reply.is_ok());
    assert_converges(&primary, &replica);
}

#[test]
fn bad_requests_are_refused() {
    let alone = Server::start(1, &[]);
    alone.client().call("FAILOVER").is_error("ERR FAILOVER requires connected");
    let (primary, replica) = pair(&[], &[]);
    for (request, error) in [
        ("FAILOVER ABORT", "ERR No failover in progress."),
        ("FAILOVER ABORT FORCE", "ERR syntax error"),
        ("FAILOVER TO 127.0.0.1", "ERR syntax error"),
        ("FAILOVER TIMEOUT 0", "ERR FAILOVER timeout must be greater than 0"),
        ("FAILOVER FORCE TIMEOUT 5", "ERR FAILOVER with force option requires both a timeout"),
        ("FAILOVER TO 127.0.0.1 1", "ERR FAILOVER target HOST and PORT is not a replica."),
        ("PSYNC id 1 FAILOVER", "ERR PSYNC FAILOVER can't be sent to a master."),
    ] {
        primary.client().call(request).is_error(error);
    }
    replica
        .client()
        .call("FAILOVER")
        .is_error("ERR FAILOVER is not valid when server is a replica");
    replica.client().call("PSYNC id 1 FAILOVER").is_error("ERR PSYNC FAILOVER replid must match");
}
