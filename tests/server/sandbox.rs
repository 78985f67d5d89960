//! Under seccomp filters: that of Debian's `redis-server.service`, and one that takes IPv6 away.

use std::collections::BTreeSet;
use std::process::Command;
use std::{fs, thread};

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};

use crate::support::{Launch, Server, wait_until};

const fn step(code: u32, k: u32, skip_unless: u8) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: skip_unless, k }
}

const LOAD_CALL: sock_filter = step(BPF_LD | BPF_W | BPF_ABS, 0, 0);
const LOAD_FIRST_ARGUMENT: sock_filter = step(BPF_LD | BPF_W | BPF_ABS, 16, 0);

const fn unless_equal(value: i64, skip: u8) -> sock_filter {
    step(BPF_JMP | BPF_JEQ | BPF_K, value as u32, skip)
}

const fn verdict(action: u32) -> sock_filter {
    step(BPF_RET | BPF_K, action, 0)
}

/// The server inherits the filter from a thread that exists only to start it.
fn start_under(mut filter: Vec<sock_filter>, launch: Launch) -> Server {
    filter.push(verdict(libc::SECCOMP_RET_ALLOW));
    let start = move || {
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
        // SAFETY: the program outlives the call that copies it.
        unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1u64, 0u64, 0u64, 0u64), 0);
            let mode = u64::from(libc::SECCOMP_MODE_FILTER);
            assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program), 0);
        }
        launch.start()
    };
    thread::spawn(start).join().unwrap()
}

/// Those of the calls that Debian's unit kills for, which Sherd makes elsewhere.
fn debians_filter() -> Vec<sock_filter> {
    let calls = [libc::SYS_sched_setaffinity, libc::SYS_mincore, libc::SYS_fchown];
    let kill = |call| [unless_equal(call, 1), verdict(libc::SECCOMP_RET_KILL_PROCESS)];
    [LOAD_CALL].into_iter().chain(calls.into_iter().flat_map(kill)).collect()
}

/// Has a server under that filter start every kind of thread, fill some memory and stop.
fn work_under_debians_filter(launch: Launch) {
    let config = tempfile::NamedTempFile::new().unwrap();
    fs::write(&config, "appendonly yes\nserver-cpulist 0-63\noom-score-adj yes\n").unwrap();
    let mut server = start_under(debians_filter(), launch.config_file(config.path()));
    let mut client = server.client();
    client.pipeline((0..600).map(|n| format!("SETRANGE k{n} 10000 v")));
    let replica = Server::start(1, &["--replicaof", "127.0.0.1", &server.port().to_string()]);
    client.call("CONFIG SET repl-diskless-sync-delay 0").is_ok();
    client.pipeline(["SET k v", "WAIT 1 0"])[1].is(1);
    drop(replica);
    client.call("CONFIG REWRITE").is_ok();
    wait_until("a save", || !client.call("SAVE").failed());
    client.call(["EVAL", "return #redis.call('INFO', 'everything') > 0", "0"]).is(1);
    // The allocator looks for huge pages five times a second.
    thread::sleep(std::time::Duration::from_millis(500));
    client.send("SHUTDOWN NOW");
    assert!(server.wait_for_exit().success());
}

#[test]
fn debians_filter_is_survived() {
    work_under_debians_filter(Launch::sherd(2));
}

#[test]
fn a_filter_that_allows_pinning_does_not_prevent_it() {
    let server = start_under(Vec::new(), Launch::sherd(1).flags(&["--pin-threads", "yes"]));
    server.client().call("SET k v").is_ok();
    assert!(!server.log().contains("could not be pinned"));
}

/// The system calls in one of systemd's groups.
fn calls_in(group: &str) -> BTreeSet<String> {
    let output = Command::new("systemd-analyze").args(["syscall-filter", group]).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let members = text.lines().skip(1).map(str::trim).filter(|line| !line.starts_with('#'));
    let expand = |it: &str| if it.starts_with('@') { calls_in(it) } else { [it.to_owned()].into() };
    members.flat_map(expand).collect()
}

#[test]
#[ignore = "needs strace and systemd-analyze"]
fn no_other_call_is_one_that_debians_unit_forbids() {
    let trace = tempfile::NamedTempFile::new().unwrap();
    let strace = ["strace", "-Dfqq", "-o", trace.path().to_str().unwrap()];
    work_under_debians_filter(Launch::sherd(2).through(&strace));
    let allowed =
        &(&calls_in("@system-service") - &calls_in("@privileged")) - &calls_in("@resources");
    let trace = fs::read_to_string(trace).unwrap();
    let name = |line: &str| Some(line.split_whitespace().nth(1)?.split_once('(')?.0.to_owned());
    let forbidden = Vec::from_iter(&trace.lines().filter_map(name).collect() - &allowed);
    assert_eq!(forbidden, ["fchown", "mincore", "sched_setaffinity"], "only the probes make these");
}

#[test]
fn an_ipv6_address_is_skipped_on_a_kernel_without_ipv6() {
    let filter = vec![
        LOAD_CALL,
        unless_equal(libc::SYS_socket, 3),
        LOAD_FIRST_ARGUMENT,
        unless_equal(libc::AF_INET6.into(), 1),
        verdict(libc::SECCOMP_RET_ERRNO | libc::EAFNOSUPPORT as u32),
    ];
    let server = start_under(filter, Launch::sherd(1).flags(&["--bind", "127.0.0.1", "::1"]));
    server.client().call("PING").is_status("PONG");
    assert!(server.log().contains("Not listening on ::1"));
}
