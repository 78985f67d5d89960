//! Who can reach the server, and what a client's text cannot do.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv6Addr, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::support::{Request, Server};

#[track_caller]
fn assert_pongs(mut stream: impl Read + Write) {
    stream.write_all(b"PING\r\n").unwrap();
    let mut reply = [0; 7];
    stream.read_exact(&mut reply).unwrap();
    assert_eq!(&reply, b"+PONG\r\n");
}

#[test]
fn requests_are_tiny_until_the_client_has_logged_in() {
    let server = Server::start(2, &["--requirepass", "p"]);
    crate::support::wait_until("loading to end", || server.log().contains("Ready to accept"));
    let mut client = server.client();
    client.call(["ECHO", &"x".repeat(16384)]).is_error("NOAUTH");
    client.call(["MGET"; 10]).is_error("NOAUTH");
    let replies = client.pipeline([vec!["AUTH", "p"], vec!["MGET"; 11]]);
    assert_eq!(replies[1].items().len(), 10);
    client.call(["SET", "k", &"x".repeat(100_000)]).is_ok();
    for (start, what) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.client();
        client.send_raw(start);
        client.read().is_error(&format!("ERR Protocol error: unauthenticated {what} length"));
        assert_eq!(client.read_until_closed(), b"");
    }
}

#[test]
fn files_can_be_redirected_only_where_that_is_enabled() {
    for (flags, allowed) in [(&[][..], false), (&["--enable-protected-configs", "local"], true)] {
        let server = Server::start(1, flags);
        let mut client = server.client();
        for (name, value) in [("dir", server.dir().to_str().unwrap()), ("dbfilename", "x.rdb")] {
            assert_eq!(client.call(["CONFIG", "SET", name, value]).failed(), !allowed, "{name}");
        }
    }
}

#[test]
fn an_http_request_is_dropped_before_its_body_runs() {
    let server = Server::start(2, &[]);
    for head in ["POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: localhost\r\n"] {
        let mut client = server.client();
        client.send_raw(format!("{head}\r\nSET k 1\r\n"));
        client.read_until_closed();
    }
    server.client().call("GET k").is_nil();
    server.client().call("SET post host:").is_ok();
}

#[test]
fn a_clients_text_cannot_start_a_line() {
    let server = Server::start(2, &["--loglevel", "debug"]);
    let (mut client, text) = (server.client(), "x\r\n+FORGED\r\n");
    for start in
        ["", "NOSUCH", "CONFIG", "ACL CAT", "ACL SETUSER", "ACL SETUSER u", "CLIENT SETNAME"]
    {
        let mut request = start.words();
        request.push(text.into());
        assert!(client.call(request).failed(), "{start}");
        client.call("PING").is_status("PONG");
    }
    for start in ["~", "&", "+select|", "-cluster|"] {
        assert!(client.call(["ACL", "SETUSER", "u", &format!("{start}{text}")]).failed());
    }
    client.call(["EVAL", "redis.log(redis.LOG_WARNING, ARGV[1])", "0", text]).is_nil();
    let log = server.log();
    assert!(log.contains("FORGED") && !log.contains("\n+FORGED"), "{log}");
    assert!(!client.call("INFO everything").text().contains("\n+FORGED"));
}

#[test]
fn passwords_are_shown_nowhere() {
    let server = Server::start(2, &["--loglevel", "debug", "--slowlog-log-slower-than", "0"]);
    let (mut client, mut monitor) = (server.client(), server.client());
    monitor.call("MONITOR").is_ok();
    client.pipeline([
        "CONFIG SET requirepass hunter2",
        "CONFIG SET masterauth hunter2",
        "AUTH hunter2",
        "AUTH nobody hunter2",
        "HELLO 2 AUTH default hunter2",
        "ACL SETUSER u >hunter2",
        "MULTI",
        "AUTH hunter2",
        "EXEC",
        "ECHO last",
    ]);
    let mut seen = String::new();
    while !seen.contains("last") {
        seen += &monitor.read().text();
    }
    let slow = format!("{:?}", client.call("SLOWLOG GET -1"));
    assert!(seen.contains("(redacted)") && slow.contains("(redacted)"), "{seen} {slow}");
    let others = format!("{:?}", client.pipeline(["ACL LOG", "ACL LIST", "CLIENT LIST"]));
    for text in [seen, slow, others, server.log()] {
        assert!(!text.contains("hunter2"), "{text}");
    }
}

#[test]
fn the_unix_socket_has_its_permissions_and_outlives_a_crash() {
    let mut server = Server::start(2, &["--unixsocket", "s.sock", "--unixsocketperm", "640"]);
    let path = server.dir().join("s.sock");
    for _ in 0..2 {
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o640);
        assert_pongs(UnixStream::connect(&path).unwrap());
        server.restart();
    }
}

#[test]
fn ipv6_loopback_is_served_only_if_it_is_bound() {
    let has_ipv6 = TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok();
    let mut server = Server::start(1, &["--bind", "127.0.0.1", "-::1"]);
    let address = (Ipv6Addr::LOCALHOST, server.port());
    assert_eq!(TcpStream::connect(address).map(assert_pongs).is_ok(), has_ipv6);
    server.restart_with(1, &[]);
    assert!(TcpStream::connect(address).is_err());
}
