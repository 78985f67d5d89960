//! A server inside the test's own process.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use sherd::Server;
use support::{Client, wait_until};

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);
/// Memory and threads are counted for the whole process.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

struct Counting;

// SAFETY: every call is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE_BYTES.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn client(server: &Server) -> Client {
    Client::connect(server.addr().port()).unwrap()
}

#[test]
fn servers_are_separate_and_leave_no_files() {
    let _alone = ONE_AT_A_TIME.lock();
    let (first, second) = (Server::start().unwrap(), Server::start().unwrap());
    assert_eq!(first.url(), format!("redis://127.0.0.1:{}", first.addr().port()));
    client(&first).call("SET k v").is_ok();
    client(&second).call("GET k").is_nil();
    let dir = client(&first).call("CONFIG GET dir").field("dir").text();
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 0);
    client(&first).call("SAVE").is_ok();
    drop(first);
    assert!(!std::fs::exists(dir).unwrap());
}

#[test]
fn settings_apply_and_a_given_dir_keeps_the_data() {
    let _alone = ONE_AT_A_TIME.lock();
    let dir = tempfile::tempdir().unwrap();
    let settings = [("dir", dir.path().to_str().unwrap()), ("appendonly", "yes"), ("threads", "3")];
    for visits in 1..=2 {
        let server = Server::start_with(&settings).unwrap();
        client(&server).call("INCR visits").is(visits);
        assert_eq!(client(&server).info_field("threads"), "3");
    }
}

#[test]
fn what_cannot_work_is_refused() {
    let _alone = ONE_AT_A_TIME.lock();
    for (name, value, expected) in [
        ("maxmemory", "100mb", "maxmemory needs Sherd's allocator"),
        ("Daemonize", "yes", "Daemonize does not apply"),
        ("maxclient", "1", "maxclients"),
        ("databases", "none", "databases"),
    ] {
        let error = Server::start_with(&[(name, value)]).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    let server = Server::start().unwrap();
    client(&server).call("CONFIG SET maxmemory 100mb").is_error("ERR CONFIG SET failed");
    assert_eq!(client(&server).info_field("maxmemory"), "0");
    client(&server).call("CONFIG SET loglevel debug").is_error("ERR CONFIG SET failed");
    assert_eq!(log::max_level(), log::LevelFilter::Off);
}

/// Drops a server that has data, and clients in every state.
fn run_and_drop() {
    let server = Server::start_with(&[("threads", "3")]).unwrap();
    let primary = format!("127.0.0.1 {}", server.addr().port());
    let replica = Server::start_with(&[("replicaof", &primary)]).unwrap();
    wait_until("the sync", || client(&replica).info_field("master_link_status") == "up");
    let value = "x".repeat(100_000);
    let mut main = client(&server);
    main.pipeline((0..30).map(|n| format!("SET key:{n} {value} EX 1000")));
    main.call("EVAL \"return redis.call('SET', 'k', 'v')\" 0");
    let states = ["BLMOVE a b LEFT LEFT 0", "SUBSCRIBE news", "WATCH a b c", "MULTI", "MONITOR"];
    let mut clients = states.map(|_| client(&server));
    clients.iter_mut().zip(states).for_each(|(client, state)| client.send(state));
    main.wait_for_blocked(1);
    main.send_all(
        (0..300).map(|n| format!("RENAME key:{n} key:{}", n + 30)).chain(["BGSAVE".into()]),
    );
    drop(server);
    clients.iter_mut().for_each(|client| drop(client.read_until_closed()));
}

#[test]
fn dropping_frees_everything() {
    let _alone = ONE_AT_A_TIME.lock();
    // The first run also builds the tables that all servers share.
    run_and_drop();
    let before = LIVE_BYTES.load(Relaxed);
    (0..10).for_each(|_| run_and_drop());
    // A thread frees its own things as it ends, and the harness starts other tests meanwhile.
    wait_until("all to be freed", || LIVE_BYTES.load(Relaxed) < before + 50_000);
    if cfg!(target_os = "linux") {
        wait_until("the threads to end", || {
            let mut tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
            let name = |path: std::path::PathBuf| std::fs::read_to_string(path.join("comm"));
            !tasks.any(|task| name(task.path()).is_ok_and(|name| name.starts_with("sherd-")))
        });
    }
}
