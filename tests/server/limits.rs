//! Each limit from both sides, and clients that must not be able to starve or exhaust the server.

use std::io::Write;
use std::time::{Duration, Instant};

use crate::support::gauges::{MB, assert_idles, crowd, figure};
use crate::support::{Client, Request, Server, wait_until};

fn is_served(client: &mut Client) -> bool {
    client.try_call("PING").is_ok_and(|reply| !reply.failed())
}

#[test]
fn maxclients_counts_all_threads_and_frees_a_closed_clients_seat() {
    let server = Server::start(2, &[]);
    let mut first = server.client();
    wait_until("the start-up probe to leave", || figure(&mut first, "connected_clients") == 1);
    first.call("CONFIG SET maxclients 5").is_ok();
    let mut others = crowd(&server, 4);
    assert_eq!(server.client().read_until_closed(), b"-ERR max number of clients reached\r\n");
    assert_eq!(figure(&mut first, "rejected_connections"), 1);
    assert!(others.iter_mut().all(is_served));
    others.pop();
    wait_until("a free seat", || is_served(&mut server.client()));
}

#[test]
fn proto_max_bulk_len_bounds_requests_and_values() {
    let server = Server::start(2, &["--proto-max-bulk-len", "1mb"]);
    let mut client = server.client();
    client.call(["SET", "k", &"x".repeat(MB)]).is_ok();
    client.call(format!("SETRANGE k {} y", MB - 1)).is(MB as i64);
    for growth in ["APPEND k y".into(), format!("SETRANGE k {MB} y")] {
        client.call(growth).is_error("ERR string exceeds maximum allowed size");
    }
    client.call(format!("SETBIT k {} 1", 8 * MB)).is_error("ERR bit offset");
    client.send_raw(format!("*2\r\n$4\r\nECHO\r\n${}\r\n", MB + 1));
    assert_eq!(client.read_until_closed(), b"-ERR Protocol error: invalid bulk length\r\n");
}

#[test]
fn the_query_buffer_limit_covers_requests_transactions_and_blocked_clients() {
    let server = Server::start(2, &["--client-query-buffer-limit", "1mb"]);
    let mut watcher = server.client();
    let set = |bytes: usize| ["SET", "k", &"x".repeat(bytes)].encode();
    watcher.send_raw(set(MB - 100));
    watcher.read().is_ok();
    // A pipeline is run as it arrives, so its total does not count.
    let pipeline = set(MB / 4).repeat(12);
    watcher.send_raw(&pipeline);
    (0..12).for_each(|_| watcher.read().is_ok());
    let behind = |first: &str| [&first.encode()[..], &pipeline].concat();
    for (count, input) in (1..).zip([set(MB + 100), behind("MULTI"), behind("BLPOP q 0")]) {
        let mut offender = server.client();
        let _ = offender.socket().write_all(&input);
        offender.read_until_closed();
        assert_eq!(figure(&mut watcher, "client_query_buffer_limit_disconnections"), count);
    }
    watcher.call("STRLEN k").is(MB as i64 / 4);
}

#[test]
fn the_hard_output_limit_closes_only_the_client_that_passes_it() {
    let server = Server::start(2, &["--client-output-buffer-limit", "normal 1mb 0 0"]);
    let (mut client, mut offender) = (server.client(), server.client());
    client.pipeline([format!("SETRANGE under {} x", MB - 100), format!("SETRANGE over {MB} x")]);
    (0..5).for_each(|_| assert_eq!(client.call("GET under").bytes().len(), MB - 99));
    offender.send("GET over");
    assert_eq!(offender.read_until_closed(), b"");
    assert_eq!(figure(&mut client, "client_output_buffer_limit_disconnections"), 1);
}

#[test]
fn the_hard_output_limit_stops_a_pipeline_part_way() {
    let server = Server::start(2, &["--client-output-buffer-limit", "normal 5mb 0 0"]);
    let (mut client, mut offender) = (server.client(), server.client());
    client.call(format!("SETRANGE k {MB} x"));
    offender.send_all(["GET k"; 200]);
    let name = "client_output_buffer_limit_disconnections";
    wait_until("the offender to be cut off", || figure(&mut client, name) == 1);
    assert!(figure(&mut client, "used_memory_peak") < 40 * MB);
}

#[test]
fn the_soft_output_limit_spares_a_client_that_catches_up() {
    let server = Server::start(2, &["--client-output-buffer-limit", "normal 0 1mb 3600"]);
    let (mut reader, mut idler) = (server.client(), server.client());
    reader.call(format!("SETRANGE k {} x", 16 * MB));
    assert_eq!(reader.call("GET k").bytes().len(), 16 * MB + 1);
    reader.call(["CONFIG", "SET", "client-output-buffer-limit", "normal 0 1mb 2"]).is_ok();
    let asked = Instant::now();
    idler.send("GET k");
    let name = "client_output_buffer_limit_disconnections";
    wait_until("the idler to be cut off", || figure(&mut reader, name) == 1);
    assert!(asked.elapsed() >= Duration::from_secs(2));
    assert!(idler.read_until_closed().len() < 16 * MB);
}

#[test]
fn timeout_closes_idle_clients_but_no_active_waiting_or_subscribed_one() {
    let server = Server::start(2, &[]);
    let [mut active, mut waiter, mut subscriber] = [(); 3].map(|()| server.client());
    waiter.send("BLPOP q 0");
    subscriber.call("SUBSCRIBE news");
    active.wait_for_blocked(1);
    active.call("CONFIG SET timeout 2").is_ok();
    let (opened, mut idler) = (Instant::now(), server.client());
    let id = idler.call("CLIENT ID").int();
    wait_until("the timeout", || active.call(format!("CLIENT LIST ID {id}")).bytes().is_empty());
    assert!(opened.elapsed() >= Duration::from_secs(2));
    assert_eq!(idler.read_until_closed(), b"");
    active.call("PUBLISH news x").is(1);
    active.call("RPUSH q x");
    waiter.read().is(["q", "x"]);
}

/// The seconds until the next keep-alive probe on the server's end of a connection.
#[cfg(target_os = "linux")]
fn keepalive_seconds(server: &Server) -> Option<u64> {
    let mut client = server.client();
    client.call("PING");
    let port = client.socket().local_addr().unwrap().port();
    let ends = format!(":{:04X} 0100007F:{port:04X} ", server.port());
    let mut timer = String::new();
    // Timer 1 runs until the reply is acknowledged, and 2 is for keep-alive.
    wait_until("the acknowledgement", || {
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let row = table.lines().find(|row| row.contains(&ends));
        timer = row.and_then(|row| row.split_whitespace().nth(5)).unwrap_or("01:").into();
        !timer.starts_with("01:")
    });
    Some(u64::from_str_radix(timer.strip_prefix("02:")?, 16).unwrap() / 100)
}

#[cfg(target_os = "linux")]
#[test]
fn tcp_keepalive_applies_to_new_connections() {
    let server = Server::start(1, &["--tcp-keepalive", "1000"]);
    assert!((900..=1000).contains(&keepalive_seconds(&server).unwrap()));
    server.client().call("CONFIG SET tcp-keepalive 0").is_ok();
    assert_eq!(keepalive_seconds(&server), None);
}

#[cfg(target_os = "linux")]
#[test]
fn without_descriptors_the_server_waits_quietly_and_recovers() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("PING");
    let limit = libc::rlimit { rlim_cur: 40, rlim_max: 40 };
    let (pid, resource) = (server.pid() as libc::pid_t, libc::RLIMIT_NOFILE);
    // SAFETY: the one pointer that is not null is to an initialised `rlimit`.
    assert_eq!(unsafe { libc::prlimit(pid, resource, &limit, std::ptr::null_mut()) }, 0);
    client.call("CONFIG SET maxclients 100").is_ok();
    client.call("CONFIG SET maxclients 101").is_error("ERR CONFIG SET failed");
    let mut excess: Vec<_> = (0..60).map(|_| server.client()).collect();
    wait_until("the warning", || server.log().contains("Cannot accept connections"));
    assert_idles(&mut client);
    assert_eq!(server.log().matches("Cannot accept connections").count(), 1);
    let mut last = excess.pop().unwrap();
    drop(excess);
    assert!(is_served(&mut last));
}

#[test]
fn announced_lengths_allocate_nothing() {
    let server = Server::start(2, &[]);
    let (mut watcher, mut clients) = (server.client(), crowd(&server, 100));
    let before = figure(&mut watcher, "used_memory");
    for client in &mut clients {
        client.send_raw("PING\r\n*2000000000\r\n$3\r\nSET\r\n$500000000\r\nx");
        client.read();
    }
    assert!(figure(&mut watcher, "used_memory") < before + MB);
}

#[test]
fn buffers_shrink_again() {
    let server = Server::start(2, &[]);
    let mut clients = crowd(&server, 4);
    let before = figure(&mut clients[0], "used_memory");
    let many_words = [vec!["EXISTS"], vec!["k"; 100_000]].concat();
    for client in &mut clients {
        client.call(["ECHO", &"x".repeat(20 * MB)]);
        client.call(&many_words).is(0);
    }
    wait_until("the buffers to go", || figure(&mut clients[0], "used_memory") < before + 4 * MB);
}

#[test]
fn a_deep_pipeline_starves_nobody() {
    const DEPTH: usize = 12_000;
    let mut server = Server::start(1, &[]);
    let mut clients = crowd(&server, 2);
    server.while_stopped(|| {
        clients[0].send_raw("INCR n\r\n".repeat(DEPTH));
        // A change of name keeps each look out of the turn of the one before.
        clients[1].send_all(["INCRBY n 0", "CLIENT SETNAME looker"].repeat(6));
    });
    let mut seen = Vec::new();
    for _ in 0..6 {
        seen.push(clients[1].read().int());
        clients[1].read().is_ok();
    }
    assert!(seen[0] < 3000, "the other client waited for {} requests", seen[0]);
    seen.dedup();
    assert!(seen.len() > 5, "the other client saw only {seen:?}");
}

#[test]
fn a_pathological_glob_is_answered() {
    let server = Server::start(2, &[]);
    let (mut client, mut subscriber) = (server.client(), server.client());
    let (name, pattern) = ("a".repeat(2000), "a*".repeat(100) + "b");
    client.call(format!("HSET {name} {name} v")).is(1);
    subscriber.call(["PSUBSCRIBE", &pattern]);
    // Matching by backtracking would take 2¹⁰⁰ steps or so.
    assert!(client.call(["KEYS", &pattern]).items().is_empty());
    assert!(client.call(["HSCAN", &name, "0", "MATCH", &pattern]).items()[1].items().is_empty());
    client.call(["PUBLISH", &name, "x"]).is(0);
}

#[test]
fn a_huge_count_costs_only_what_there_is() {
    let server = Server::start(2, &[]);
    let (mut client, long) = (server.client(), "x".repeat(MB));
    for fill in [format!("HSET h {long} v"), format!("SADD s {long}"), format!("ZADD z 1 {long}")] {
        client.call(fill).is(1);
    }
    for command in ["HRANDFIELD h", "SRANDMEMBER s", "ZRANDMEMBER z"] {
        assert_eq!(client.call(format!("{command} 9999999999")).items().len(), 1);
        assert_eq!(client.call(format!("{command} -3")).items().len(), 3);
        client.call(format!("{command} -9999999999")).is_error("ERR");
    }
    client.pipeline(["RPUSH l a", "XADD x 1-1 a b"]);
    for command in ["LPOP l", "SPOP s", "ZPOPMIN z", "SCAN 0 COUNT", "XRANGE x - + COUNT"] {
        assert!(client.call(format!("{command} 9999999999")).items().len() <= 2, "{command}");
    }
    assert!(figure(&mut client, "used_memory_peak") < 600 * MB);
}

#[test]
fn an_idle_server_and_ten_thousand_waiters_use_no_processor() {
    let server = Server::start(4, &["--maxclients", "10100", "--save", "3600 1"]);
    let mut client = server.client();
    client.pipeline((0..100).map(|n| format!("SET key:{n} v EX 1000")));
    assert_idles(&mut client);
    let mut waiters = crowd(&server, 10_000);
    for (n, waiter) in waiters.iter_mut().enumerate() {
        waiter.send(format!("BLPOP queue:{n} {}", n % 2 * 1000));
    }
    client.wait_for_blocked(10_000);
    assert_idles(&mut client);
    client.call("RPUSH queue:9999 job");
    waiters[9999].read().is(["queue:9999", "job"]);
}

#[test]
fn the_hard_output_limit_stops_one_request_part_way() {
    let server = Server::start(2, &["--client-output-buffer-limit", "normal 10mb 0 0"]);
    let mut client = server.client();
    client.call(format!("SETRANGE k {MB} x"));
    client.call(["HSET", "h", "f", &"v".repeat(MB)]);
    client.call(format!("RPUSH numbers{}", " 1234567890".repeat(5000)));
    let transaction = |command: &str| {
        let commands = [vec!["MULTI"], vec![command; 1000], vec!["INCR done", "EXEC"]];
        commands.concat().into_iter().map(String::from).collect()
    };
    let offences: [Vec<String>; 4] = [
        transaction("GET k"),
        transaction("LRANGE numbers 0 -1"),
        vec![format!("MGET{}", " k".repeat(1000))],
        vec![format!("HMGET h{}", " f".repeat(1000))],
    ];
    for requests in offences {
        let mut offender = server.client();
        offender.send_all(requests);
        assert!(offender.read_until_closed().len() < MB);
    }
    client.call("GET done").is("2");
    assert!(figure(&mut client, "used_memory_peak") < 50 * MB);
    let script = "local n = 0 for _, v in ipairs(redis.call('MGET', unpack(KEYS))) do n = n + #v end return n";
    client.call([&["EVAL", script, "20"][..], &["k"; 20]].concat()).is(20 * (MB as i64 + 1));
}
