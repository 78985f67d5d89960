//! Going on from a snapshot after a restart.

use super::fixtures::*;
use crate::persistence::fixtures::{LOGGED, SAVING, run, settle};
use crate::support::{Launch, REDIS_8, Server};

fn replica_of(primary: &Server, launch: Launch, flags: &[&str]) -> Server {
    let port = primary.port().to_string();
    let replica = launch.flags(flags).flags(&["--replicaof", "127.0.0.1", &port]).start();
    await_field(&replica, "master_link_status", "up");
    replica
}

fn shut_down(server: &mut Server) {
    server.client().send("SHUTDOWN");
    assert!(server.wait_for_exit().success());
}

/// Each snapshot is taken under load, but the first, which is the primary's own.
fn resume_from_each_kind_of_snapshot(primary: &Server) {
    let mut replica = replica_of(primary, Launch::sherd(3), SAVING);
    under_load(primary, || {
        for last in ["PING", "SAVE", "BGSAVE", "SHUTDOWN"] {
            if last == "SHUTDOWN" {
                shut_down(&mut replica);
            } else {
                run(&mut replica.client(), [last]);
                settle(&mut replica.client());
            }
            replica.restart();
            await_field(&replica, "master_link_status", "up");
        }
    });
    assert_converges(primary, &replica);
    assert_eq!(syncs(primary), ["1", "4"]);
}

const LONG_BACKLOG: &[&str] = &["--repl-backlog-size", "200mb", "--repl-diskless-sync-delay", "0"];

#[test]
fn a_restarted_replica_resumes() {
    resume_from_each_kind_of_snapshot(&Server::start(2, LONG_BACKLOG));
}

#[test]
#[ignore = "needs redis-8.10 and valkey-server"]
fn a_restarted_replica_resumes_from_a_peer() {
    for peer in [REDIS_8, "valkey-server"] {
        resume_from_each_kind_of_snapshot(&Server::peer(peer, LONG_BACKLOG));
    }
}

#[test]
fn it_resumes_in_the_selected_database() {
    let primary = Server::start(2, &[]);
    let (mut replica, mut client) =
        (replica_of(&primary, Launch::sherd(2), SAVING), primary.client());
    run(&mut client, ["SELECT 3", "SET a 1 PX 60000", "WAIT 1 0"]);
    shut_down(&mut replica);
    run(&mut client, ["INCR a"]);
    replica.restart();
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary), ["1", "1"]);
}

#[test]
fn a_log_is_not_taken_for_the_snapshot_that_it_starts_with() {
    let primary = Server::start(2, &[]);
    let mut replica = replica_of(&primary, Launch::sherd(2), LOGGED);
    primary.client().pipeline(["INCR a", "WAIT 1 0"]);
    shut_down(&mut replica);
    replica.restart();
    assert_converges(&primary, &replica);
}

#[test]
fn replicas_resume_from_a_restarted_primary_unless_it_has_lost_writes() {
    let (mut primary, replica) = pair(&[SAVING, NO_PINGS].concat(), &[]);
    run(&mut primary.client(), ["INCR a"]);
    shut_down(&mut primary);
    primary.restart();
    run(&mut primary.client(), ["INCR a"]);
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary), ["0", "1"]);
    primary.restart();
    run(&mut primary.client(), ["INCR b", "INCR b", "INCR b"]);
    assert_converges(&primary, &replica);
    assert_eq!(syncs(&primary), ["1", "0"]);
}

#[test]
#[ignore = "needs redis-server"]
fn either_program_resumes_from_the_snapshot_of_the_other() {
    let primary = Server::start(2, &[]);
    let mut replica = replica_of(&primary, Launch::peer("redis-server"), SAVING);
    let dir = tempfile::tempdir().unwrap();
    for next in [Launch::sherd(2), Launch::peer("redis-server")] {
        primary.client().pipeline(["SELECT 1", "INCR a", "WAIT 1 0"]);
        shut_down(&mut replica);
        let snapshot = std::fs::read(replica.dir().join("dump.rdb")).unwrap();
        std::fs::write(dir.path().join("dump.rdb"), snapshot).unwrap();
        primary.client().pipeline(["SELECT 1", "INCR a"]);
        replica = replica_of(&primary, next.dir(dir.path()), SAVING);
        assert_converges(&primary, &replica);
    }
    assert_eq!(syncs(&primary), ["1", "2"]);
}
