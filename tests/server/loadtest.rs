//! `sherd-loadtest` as a user runs it: against mock servers that misbehave, and against Sherd.

use std::collections::BTreeSet;
use std::io::{BufReader, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Command, Output, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{fs, thread};

use crate::support::{Reply, Server, wait_until};
use serde_json::Value;

const OK: Option<&str> = Some("+OK\r\n");

/// A server that answers its nth `WORK` with `answer(n)`, or hangs up if that is `None`.
/// It also answers `PING`, and knows no other command.
struct Mock {
    port: u16,
    requests: Arc<AtomicUsize>,
}

type Answer = fn(usize) -> Option<&'static str>;

impl Mock {
    fn start(answer: Answer) -> Mock {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let mock = Mock { port: listener.local_addr().unwrap().port(), requests: Arc::default() };
        let requests = mock.requests.clone();
        thread::spawn(move || {
            for stream in listener.incoming() {
                let requests = requests.clone();
                thread::spawn(move || serve(&stream.unwrap(), &requests, answer));
            }
        });
        mock
    }

    fn run(&self, flags: &str) -> Output {
        run(self.port, &format!("--command WORK {flags}"))
    }
}

fn serve(mut stream: &TcpStream, requests: &AtomicUsize, answer: Answer) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let mut input = BufReader::new(stream);
    loop {
        let reply = match Reply::read(&mut input).ok()?.items()[0].bytes() {
            b"PING" => "+PONG\r\n",
            b"WORK" => answer(requests.fetch_add(1, Ordering::Relaxed))?,
            _ => "-ERR unknown command\r\n",
        };
        stream.write_all(reply.as_bytes()).ok()?;
    }
}

fn loadtest(port: u16, flags: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sherd-loadtest"));
    command.arg(port.to_string()).args("-c 4 -t 2 --warmup 0 --timeout 60".split(' '));
    command.args(flags.split_whitespace()).env_remove("REDISCLI_AUTH");
    command
}

fn run(port: u16, flags: &str) -> Output {
    loadtest(port, flags).output().unwrap()
}

#[track_caller]
fn results(output: &Output) -> Vec<Value> {
    assert!(output.status.success(), "{output:?}");
    let document: Value = serde_json::from_slice(&output.stdout).unwrap();
    document["results"].as_array().unwrap().clone()
}

#[track_caller]
fn assert_fails(output: &Output, status: i32, message: &str) {
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains(message), "{output:?}");
}

#[test]
fn sends_exactly_the_count_at_each_depth() {
    let mock = Mock::start(|_| OK);
    let results = results(&mock.run("-n 1001 -P 1,16 --json -"));
    assert_eq!(mock.requests.load(Ordering::Relaxed), 2002);
    for (result, depth) in results.iter().zip([1, 16]) {
        assert_eq!(result["depth"], depth);
        assert_eq!(result["commands"]["WORK"]["requests"], 1001);
        assert_eq!(result["requests_per_server_cpu_second"], Value::Null);
    }
}

#[test]
fn error_replies_are_counted_and_fail_the_run() {
    let output =
        Mock::start(|n| if n % 10 == 0 { Some("-ERR nope\r\n") } else { OK }).run("-n 200");
    assert_fails(&output, 1, "20 requests got an error");
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("20 errors from WORK, first: ERR nope")
    );
}

#[test]
fn an_error_while_warming_up_counts_too() {
    let mock = Mock::start(|n| if n == 0 { Some("-ERR cold\r\n") } else { OK });
    assert_fails(&mock.run("--warmup 300ms -n 10"), 1, "1 request got an error");
}

#[test]
fn a_refused_connection_is_explained() {
    // Bound, so that the port is nobody else's, but not listening.
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, 0)).into()).unwrap();
    let port = socket.local_addr().unwrap().as_socket().unwrap().port();
    assert_fails(&run(port, "--timeout 1"), 2, &format!("127.0.0.1:{port}: cannot connect"));
}

#[test]
fn a_misbehaving_server_ends_the_run_with_a_reason() {
    let cases: [(Answer, &str); 5] = [
        (|n| OK.filter(|_| n != 20), "connection lost"),
        (|n| if n == 20 { Some("") } else { OK }, "no reply within 1s"),
        (|n| if n == 20 { Some("$5\r\nab") } else { OK }, "no reply within 1s"),
        (|_| Some("HTTP/1.1 400 Bad Request\r\n"), "not valid RESP"),
        (|_| Some("+OK\r\n+OK\r\n"), "more replies than it got requests"),
    ];
    thread::scope(|scope| {
        for (answer, message) in cases {
            let timeout = if message.starts_with("no reply") { 1 } else { 60 };
            let run = move || Mock::start(answer).run(&format!("-d 10m --timeout {timeout}"));
            scope.spawn(move || assert_fails(&run(), 2, message));
        }
    });
}

#[test]
fn a_server_that_never_speaks_is_not_waited_for() {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let output = run(listener.local_addr().unwrap().port(), "--timeout 200ms");
    assert_fails(&output, 2, "no reply within 200ms");
}

#[test]
fn a_stall_at_a_fixed_rate_delays_every_request_that_was_due() {
    let mock = Mock::start(|n| {
        thread::sleep(Duration::from_millis(if n == 100 { 400 } else { 0 }));
        OK
    });
    let result = &results(&mock.run("-c 1 --rate 1000 -d 1s --json -"))[0];
    assert_eq!(result["requests"], 1000);
    // Only one request met the stall, but 200 came due at least 200 ms before it ended.
    assert!(result["latency_us"]["p90"].as_f64().unwrap() > 200_000.0, "{result}");
    assert!(result["requests_per_second"].as_f64().unwrap() <= 1000.0, "{result}");
}

#[test]
fn a_rate_out_of_reach_is_reported() {
    // The timeout also bounds the catching up, so it is short unless a reply has taken longer.
    let run = |seconds| {
        Mock::start(|_| OK).run(&format!("-r 100m -d 100ms --timeout {seconds} --json -"))
    };
    let output = Some(run(1)).filter(|output| output.status.success()).unwrap_or_else(|| run(5));
    let result = &results(&output)[0];
    let [sent, unsent] = ["requests", "unsent"].map(|name| result[name].as_u64().unwrap());
    assert!(unsent > sent && (sent + unsent).abs_diff(10_000_000) < 4, "{result}");
}

#[test]
fn batches_larger_than_the_socket_buffers_get_through() {
    let mock = Mock::start(|_| OK);
    let mut command = loadtest(mock.port, "-c 1 -P 16 -n 32 --value-size 1m --json -");
    let output = command.args(["--command", "WORK {value}"]).output().unwrap();
    assert_eq!(results(&output)[0]["requests"], 32);
}

#[test]
fn servers_are_compared_in_every_format() {
    let (first, second) = (Mock::start(|_| OK), Mock::start(|_| OK));
    let dir = tempfile::tempdir().unwrap();
    let flags = format!("other={} --command WORK -n 50 --svg a.svg --hgrm h", second.port);
    let output = loadtest(first.port, &flags).current_dir(&dir).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!([first, second].map(|mock| mock.requests.load(Ordering::Relaxed)), [150, 150]);
    let read = |name| fs::read_to_string(dir.path().join(name)).unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("WORK     other"), "{output:?}");
    assert!(read("a.svg").contains(">other</text>"));
    assert!(read("h/custom-depth1-other-WORK.hgrm").contains("Total count    =          150]"));
}

#[test]
fn every_workload_runs_on_sherd_and_removes_only_its_own_keys() {
    let server = Server::start(3, &[]);
    let mut client = server.client();
    client.call("MSET mine 1 ab:kv:1 2 a*:other 3").is_ok();
    for protocol in ["", "--resp3 --zipf 0.99"] {
        let flags = format!("-w all -k 300 -n 200 -P 1,8 --prefix a*: --json - {protocol}");
        let results = results(&run(server.port(), &flags));
        assert_eq!(results.len(), 18);
        for result in results {
            assert_eq!(result["requests"], 200, "{result}");
            assert_eq!(result["push_to_pop_us"].is_object(), result["workload"] == "queue");
        }
        client.call("KEYS *").sorted().is(["a*:other", "ab:kv:1", "mine"]);
    }
}

#[test]
fn a_template_on_sherd_finds_the_preloaded_keys_and_can_keep_them() {
    let server = Server::start(2, &[]);
    let mut command = loadtest(server.port(), "--preload --keep -k 5 -n 100 --value-size 1");
    let output = command.args(["--command", "APPEND {key} x"]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let mut client = server.client();
    let lengths = (0..5).map(|id| client.call(format!("STRLEN loadtest:custom:{id:08}")).int());
    assert_eq!(lengths.sum::<i64>(), 105);
    client.call("DBSIZE").is(5);
}

#[test]
fn a_url_or_a_socket_leads_to_a_database_and_values_vary_in_size() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("s").display().to_string();
    let server = Server::start(2, &["--unixsocket", &path, "--user", "app on >p@ss ~* +@all"]);
    let (port, mut client) = (server.port(), server.client());
    let places = [
        format!("redis://app:p%40ss@127.0.0.1:{port}/1"),
        format!("unix://{path}?db=2"),
        format!("{path} --db 3"),
        format!("-h 127.0.0.1 -p {port} --db 4"),
    ];
    for (place, db) in places.iter().zip(1..) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sherd-loadtest"));
        let flags =
            format!("{place} -k 200 -n 50 --warmup 0 --timeout 60 --keep --value-size 8-11");
        let output = command.args(flags.split(' ')).env_remove("REDISCLI_AUTH").output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert!(!String::from_utf8_lossy(&output.stdout).contains("p%40ss"));
        client.call(format!("SELECT {db}")).is_ok();
        let sizes = (0..200).map(|id| client.call(format!("STRLEN loadtest:kv:{id:08}")).int());
        assert_eq!(sizes.collect::<BTreeSet<_>>(), (8..=11).collect());
    }
}

#[test]
fn logs_in_to_sherd() {
    let server = Server::start(1, &["--requirepass", "secret"]);
    assert_fails(&run(server.port(), ""), 2, "NOAUTH");
    assert_fails(&run(server.port(), "-a wrong"), 2, "cannot log in: WRONGPASS");
    assert_eq!(results(&run(server.port(), "-a secret -k 10 -n 10 --json -"))[0]["requests"], 10);
}

#[test]
fn an_interrupted_run_leaves_sherd_empty() {
    let server = Server::start(2, &[]);
    let mut command = loadtest(server.port(), "-k 100 -d 1m");
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    wait_until("the keys to load", || server.client().call("DBSIZE").int() == 100);
    // SAFETY: `kill` takes no pointers, and the child is not reaped, so the id is still its own.
    unsafe { libc::kill(child.id() as libc::pid_t, libc::SIGINT) };
    assert_fails(&child.wait_with_output().unwrap(), 130, "interrupted");
    server.client().call("DBSIZE").is(0);
}
