//! What stops during `CLIENT PAUSE`, and what goes on.

use super::fixtures::*;
use crate::persistence::fixtures::{LOGGED, run, settle};
use crate::support::{Server, wait_until};

const PINGS: &[&str] = &["--repl-ping-replica-period", "1"];

fn offset(server: &Server) -> u64 {
    field(server, "master_repl_offset").parse().unwrap()
}

#[test]
fn pings_go_on_through_a_pause_at_both_ends() {
    let (primary, replica) = pair(PINGS, &[]);
    [&primary, &replica]
        .iter()
        .for_each(|one| one.client().call("CLIENT PAUSE 60000 WRITE").is_ok());
    let paused_at = offset(&primary);
    wait_until("a ping", || offset(&replica) > paused_at);
}

#[test]
fn a_wait_adds_nothing_to_the_stream_until_the_pause_ends() {
    let (primary, _replica) = pair(NO_PINGS, &[]);
    let (mut client, mut operator) = (primary.client(), primary.client());
    run(&mut client, ["SET a 1", "CLIENT PAUSE 60000 WRITE"]);
    let paused_at = offset(&primary);
    client.send("WAIT 2 0");
    operator.wait_for_blocked(1);
    operator.call("WAIT 1 0").is(1);
    assert_eq!(offset(&primary), paused_at);
    operator.call("CLIENT UNPAUSE").is_ok();
    wait_until("the request for offsets", || offset(&primary) > paused_at);
}

#[test]
fn a_paused_replica_applies_nothing_and_then_catches_up() {
    let (primary, replica) = pair(&[], &[]);
    under_load(&primary, || {
        let mut client = replica.client();
        for _ in 0..10 {
            let before = offset(&replica);
            wait_until("more writes", || offset(&replica) > before);
            let pausing = ["MULTI", "CLIENT PAUSE 60000 WRITE", "MGET pair:a f:0 f:1 f:2", "EXEC"];
            let seen = client.pipeline(pausing)[3].items()[1].clone();
            let (paused_at, sent) = (offset(&replica), offset(&primary));
            wait_until("the primary to go on", || offset(&primary) > sent + 20_000);
            assert_eq!((client.call(pausing[2]), offset(&replica)), (seen, paused_at));
            client.call("CLIENT UNPAUSE").is_ok();
        }
    });
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary), ["1", "0"]);
}

#[test]
fn a_paused_replica_can_be_promoted_without_what_it_holds() {
    let (primary, replica) = pair(&[], &[]);
    let mut client = replica.client();
    client.call("CLIENT PAUSE 60000 WRITE").is_ok();
    primary.client().pipeline(["SET a 1", "WAIT 1 50"])[1].is(0);
    run(&mut client, ["REPLICAOF NO ONE", "CLIENT UNPAUSE"]);
    client.call("INCR a").is(1);
}

#[test]
fn saves_rewrites_and_syncs_go_on() {
    let (primary, replica) = (Server::start(2, LOGGED), Server::start(1, &[]));
    let mut client = primary.client();
    run(&mut client, ["SET a 1", "CLIENT PAUSE 60000 WRITE", "SAVE", "BGREWRITEAOF"]);
    settle(&mut client);
    client.call("WAITAOF 1 0 0").is([1, 0]);
    follow(&replica, &primary);
    replica.client().call("GET a").is("1");
}
