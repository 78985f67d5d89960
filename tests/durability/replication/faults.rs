//! A replica of a primary that sends what it should not.

use std::io::{BufReader, Write};
use std::net::{TcpListener, TcpStream};

use super::fixtures::*;
use crate::support::{Reply, Server, wait_until};

pub const ID: &str = "0123456789012345678901234567890123456789";

/// Plays a primary up to `+FULLRESYNC`. Also returns the id that the replica asked for.
pub fn accept(listener: &TcpListener) -> (TcpStream, String) {
    let mut socket = listener.accept().unwrap().0;
    let mut input = BufReader::new(socket.try_clone().unwrap());
    loop {
        let request = Reply::read(&mut input).unwrap().texts();
        if request[0] == "PSYNC" {
            write!(socket, "\n+FULLRESYNC {ID} 100\r\n\n").unwrap();
            return (socket, request[1].clone());
        }
        socket.write_all(b"+OK\r\n").unwrap();
    }
}

/// A replica that holds `old`, where its primary is to listen, and a snapshot that holds `new`.
pub fn set_up(flags: &[&str]) -> (Server, TcpListener, Vec<u8>) {
    let (replica, listener) = (Server::start(3, flags), TcpListener::bind("127.0.0.1:0").unwrap());
    replica.client().pipeline(["SET new 1", "SAVE", "RENAME new old"]);
    let snapshot = std::fs::read(replica.dir().join("dump.rdb")).unwrap();
    point_at(&replica, listener.local_addr().unwrap().port());
    (replica, listener, snapshot)
}

pub fn marked(snapshot: &[u8], end: &str) -> Vec<u8> {
    [format!("$EOF:{ID}\r\n").as_bytes(), snapshot, end.as_bytes()].concat()
}

fn await_error(replica: &Server) -> String {
    wait_until("the link to fail", || replica.log().contains("is down"));
    field(replica, "master_link_last_error")
}

#[test]
fn a_failed_full_sync_leaves_the_old_data() {
    type Spoil = fn(&[u8]) -> Vec<u8>;
    let payloads: [Spoil; 5] = [
        |whole| marked(&whole[..whole.len() - 9], ""),
        |whole| marked(whole, &"x".repeat(40)),
        |whole| marked(&[&whole[..whole.len() - 8], b"checksum"].concat(), ID),
        |whole| [format!("${}\r\n", i64::MAX).as_bytes(), whole].concat(),
        |_| b"-ERR no space left\r\n".to_vec(),
    ];
    for payload in payloads {
        let (replica, listener, snapshot) = set_up(&[]);
        accept(&listener).0.write_all(&payload(&snapshot)).unwrap();
        await_error(&replica);
        replica.client().call("KEYS *").is(["old"]);
    }
}

#[test]
fn half_a_transaction_is_never_applied() {
    let (replica, listener, snapshot) = set_up(&[]);
    let stream = b"SET a 1\r\nMULTI\r\nSET a 2\r\n";
    let mut socket = accept(&listener).0;
    socket.write_all(&[&marked(&snapshot, ID)[..], stream].concat()).unwrap();
    // Closing it whole would fail an acknowledgement, and might end the link before the stream.
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    await_error(&replica);
    replica.client().call("MGET new a").is(["1", "1"]);
    assert_eq!(field(&replica, "slave_repl_offset"), "109");
    assert_eq!(accept(&listener).1, ID);
}

#[test]
fn a_command_that_cannot_be_applied_breaks_the_link() {
    for (bad, behavior, error) in [
        ("MULTI\r\nSET a 2\r\nNOSUCH a\r\nEXEC", "ignore", "NOSUCH fails with ERR unknown command"),
        ("LPUSH a x", "panic", "LPUSH fails with WRONGTYPE"),
        ("SELECT 99", "ignore", "SELECT fails with ERR DB index is out of range"),
        ("*1\r\n$x", "ignore", "Protocol error"),
    ] {
        let (replica, listener, snapshot) = set_up(&["--propagation-error-behavior", behavior]);
        let (mut socket, stream) =
            (accept(&listener).0, format!("SET a 1\r\n{bad}\r\nSET a 3\r\n"));
        socket.write_all(&[&marked(&snapshot, ID), stream.as_bytes()].concat()).unwrap();
        assert!(await_error(&replica).contains(error), "{}", replica.log());
        assert_eq!(field(&replica, "master_link_status"), "down");
        assert_eq!(field(&replica, "unexpected_error_replies"), "1");
        replica.client().call("GET a").is("1");
        if bad.starts_with("LPUSH") {
            assert_eq!(accept(&listener).1, "?", "it must not resume");
        }
    }
}
