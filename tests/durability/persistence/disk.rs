//! A disk that stops taking data, and later takes it again.
#![cfg(target_os = "linux")]

use std::fs;
use std::path::PathBuf;

use super::fixtures::*;
use crate::support::{Client, Server, wait_until};

const FULL_BYTES: u64 = 20_000;

/// Makes writes beyond this offset of any file fail, as they would on a full disk.
fn limit_files(server: &Server, bytes: u64) {
    let limit = libc::rlimit { rlim_cur: bytes, rlim_max: libc::RLIM_INFINITY };
    let (pid, no_output) = (server.pid() as libc::pid_t, std::ptr::null_mut());
    // SAFETY: the limit outlives the call, and the output may be null.
    assert_eq!(unsafe { libc::prlimit(pid, libc::RLIMIT_FSIZE, &limit, no_output) }, 0);
}

fn start_limited(flags: &[&str]) -> Server {
    // SAFETY: ignoring a signal runs no code. The server inherits this, and gets an error instead.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    let server = Server::start(2, flags);
    limit_files(&server, FULL_BYTES);
    server
}

fn wait_for_recovery(client: &mut Client) {
    wait_until("writes to be taken again", || !client.call("SET recovered 1").failed());
}

#[test]
fn a_failed_save_keeps_the_last_snapshot_and_refuses_writes_until_one_succeeds() {
    let mut server = start_limited(SAVING);
    let (mut client, path) = (server.client(), server.dir().join("dump.rdb"));
    run(&mut client, ["SET kept 1", "SAVE"]);
    let good = fs::read(&path).unwrap();
    fill(&mut client);
    client.call("SAVE").is_error("ERR");
    client.call("SHUTDOWN").is_error("ERR Errors trying to SHUTDOWN");
    run(&mut client, ["BGSAVE"]);
    settle(&mut client);
    assert_eq!(client.info_field("rdb_last_bgsave_status"), "err");
    client.call("SET k v").is_error("MISCONF Redis is configured to save RDB snapshots");
    client.call("GET kept").is("1");
    assert_eq!(fs::read(&path).unwrap(), good);
    run(&mut client, ["CONFIG SET stop-writes-on-bgsave-error no", "SET k v"]);
    client.call("CONFIG SET stop-writes-on-bgsave-error yes").is_ok();
    limit_files(&server, libc::RLIM_INFINITY);
    wait_for_recovery(&mut client);
    client.call("DEL recovered").is(1);
    assert_survives(&mut server, 2, &[]);
}

/// Writes until that fails, and returns how many writes were acknowledged.
fn fill_disk(server: &Server) -> usize {
    let (mut client, push) = (server.client(), format!("RPUSH q {}", "x".repeat(500)));
    (0..).take_while(|_| client.try_call(&push).is_ok_and(|reply| !reply.failed())).count()
}

#[test]
fn a_full_log_refuses_writes_keeps_reads_and_recovers() {
    for flags in [LOGGED, ALWAYS] {
        let mut server = start_limited(flags);
        let acknowledged = fill_disk(&server);
        let mut client = server.client();
        client.call("SET k v").is_error("MISCONF Errors writing to the AOF file: File too large");
        assert!(client.call("LLEN q").int() as usize >= acknowledged);
        assert_eq!(client.info_field("aof_last_write_status"), "err");
        limit_files(&server, libc::RLIM_INFINITY);
        wait_for_recovery(&mut client);
        assert_survives(&mut server, 3, flags);
    }
}

#[test]
fn always_acknowledges_nothing_that_the_disk_refused() {
    let mut server = start_limited(ALWAYS);
    let acknowledged = fill_disk(&server);
    server.restart();
    server.client().call("LLEN q").is(acknowledged as i64);
}

#[test]
fn a_rewrite_that_fits_mends_a_full_log() {
    let mut server = start_limited(LOGGED);
    fill_disk(&server);
    let mut client = server.client();
    run(&mut client, ["BGREWRITEAOF"]);
    wait_for_recovery(&mut client);
    assert_eq!(client.info_field("aof_rewrites"), "1");
    assert_survives(&mut server, 2, LOGGED);
}

#[test]
fn a_failed_rewrite_leaves_the_log_whole() {
    let mut server = start_limited(LOGGED);
    let mut client = server.client();
    run(
        &mut client,
        ["CONFIG SET rdbcompression no", "SETRANGE big 50000 x", "BGREWRITEAOF", "INCR n"],
    );
    settle(&mut client);
    assert_eq!(client.info_field("aof_last_bgrewrite_status"), "err");
    client.call("INCR n").is(2);
    assert_survives(&mut server, 2, LOGGED);
}

/// Restarts with an increment that takes every write, and refuses every sync.
fn break_syncs(server: &mut Server) -> PathBuf {
    server.kill();
    let increment = log_parts(server.dir()).pop().unwrap();
    fs::remove_file(&increment).unwrap();
    std::os::unix::fs::symlink("/dev/null", &increment).unwrap();
    server.restart();
    increment
}

#[test]
fn a_rewrite_mends_a_log_that_can_never_be_synced() {
    for (policy, last) in [("everysec", "PING"), ("no", "BGREWRITEAOF")] {
        let flags = [LOGGED, &["--appendfsync", policy]].concat();
        let mut server = Server::start(2, &flags);
        let increment = break_syncs(&mut server);
        let mut client = server.client();
        run(&mut client, ["SET kept 1", last]);
        wait_until("the file to be replaced", || !log_parts(server.dir()).contains(&increment));
        wait_for_recovery(&mut client);
        assert_survives(&mut server, 2, &flags);
    }
}

#[test]
fn a_failed_last_sync_is_a_failed_exit() {
    let mut server = Server::start(2, &[LOGGED, &["--appendfsync", "no"]].concat());
    break_syncs(&mut server);
    server.client().send_all(["SET lost 1", "SHUTDOWN"]);
    assert_eq!(server.wait_for_exit().code(), Some(1));
    assert!(server.log().contains("The append-only file may lack the last writes"));
}
