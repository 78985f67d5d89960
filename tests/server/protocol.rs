//! Requests as bytes: inline commands, arbitrary splits, binary data and malformed input.

use std::net::Shutdown;

use crate::support::{Reply, Request, Server, for_each_placement};

#[test]
fn inline_commands_are_split_and_unquoted() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.send_raw("\r\n\n   \r\nPING\r\nping\n");
        client.read().is_status("PONG");
        client.read().is_status("PONG");
        client.send_raw(format!("  RPUSH \t{p}l plain \"a b\\n\\x41\" 'it\\'s' \"\"\r\n"));
        client.read().is(4);
        client.call(format!("LRANGE {p}l 0 -1")).is(["plain", "a b\nA", "it's", ""]);
    });
}

#[test]
fn empty_arrays_are_ignored() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.send_raw("*0\r\n*-1\r\n*-10\r\n");
    client.call("ECHO first").is("first");
}

#[test]
fn a_request_may_be_split_at_any_byte() {
    for_each_placement(|server, p| {
        let (mut client, mut other) = (server.client(), server.client());
        let set = ["MSET", &format!("{p}a"), "x\r\ny", &format!("{p}b"), ""].encode();
        let inline = format!("MGET {p}a \"{p}b\"\r\n").into_bytes();
        let bytes = [set, inline, format!("DEL {p}a {p}b").encode()].concat();
        let splits = (1..bytes.len()).map(|at| vec![&bytes[..at], &bytes[at..]]);
        for pieces in splits.chain([bytes.chunks(1).collect()]) {
            for piece in pieces {
                client.send_raw(piece);
                // A round trip gives the server time to read the piece on its own.
                other.call("PING").is_status("PONG");
            }
            client.read().is_ok();
            client.read().is(["x\r\ny", ""]);
            client.read().is(2);
        }
    });
}

#[test]
fn keys_and_values_may_hold_any_bytes() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let every_byte: Vec<u8> = (0..=255).collect();
        let names = [&b""[..], b"\0", b"\0\0", b"\r\n", b"{", b"{}", b"}{", b"\xff", &every_byte];
        for name in names {
            let key = [p.as_bytes(), name].concat();
            client.call([&b"HSET"[..], &key, name, &every_byte]).is(1);
            client.call([&b"HGETALL"[..], &key]).is([name, &every_byte]);
        }
        client.call("DBSIZE").is(names.len() as i64);
    });
}

#[test]
fn large_requests_keep_their_place_in_a_pipeline() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        let (key, value) = (format!("{p}big"), "0123456789".repeat(500_000));
        let mut push = vec!["RPUSH".to_owned(), format!("{p}list")];
        push.extend((0..20_000).map(|n| n.to_string()));
        let last = format!("LINDEX {p}list -1").words();
        let replies = client.pipeline([
            ["SET", &key, &value].words(),
            push.words(),
            ["GET", &key].words(),
            last,
        ]);
        replies[1].is(20_000);
        assert!(replies[2].bytes() == value.as_bytes());
        replies[3].is("19999");
    });
}

#[test]
fn replies_come_in_request_order() {
    for_each_placement(|server, p| {
        let round = |n| [format!("INCRBY {p}{n} {n}"), format!("ECHO {n}"), "NOSUCH".into()];
        let replies = server.client().pipeline((0..3000).flat_map(round));
        for (n, replies) in (0..).zip(replies.chunks(3)) {
            replies[0].is(n);
            replies[1].is(n.to_string());
            replies[2].is_error("ERR unknown command");
        }
    });
}

#[test]
fn a_protocol_error_follows_earlier_replies_and_closes() {
    let cases = [
        ("*x\r\n".into(), "invalid multibulk length"),
        ("*3000000000\r\n".into(), "invalid multibulk length"),
        ("*1\r\n$-1\r\n".into(), "invalid bulk length"),
        ("*1\r\n$x\r\n".into(), "invalid bulk length"),
        ("*1\r\n$2000000000\r\n".into(), "invalid bulk length"),
        ("*1\r\n:1\r\n".into(), "expected '$', got ':'"),
        ("SET a \"b\r\n".into(), "unbalanced quotes in request"),
        ("x".repeat(65_537), "too big inline request"),
        (format!("*{}", "1".repeat(65_536)), "too big mbulk count string"),
        (format!("*1\r\n${}", "1".repeat(65_536)), "too big bulk count string"),
    ];
    for threads in [1, 4] {
        let server = Server::start(threads, &[]);
        for (n, (input, error)) in cases.iter().enumerate() {
            let mut client = server.client();
            let unread = if input.ends_with('\n') { "INCR unread\r\n" } else { "" };
            client.send_raw(format!("INCR {n}\r\n{input}{unread}"));
            let output = String::from_utf8(client.read_until_closed()).unwrap();
            assert_eq!(output, format!(":1\r\n-ERR Protocol error: {error}\r\n"));
        }
        server.client().call("EXISTS unread").is(0);
    }
}

#[test]
fn a_promised_length_allocates_nothing_and_a_cut_request_does_nothing() {
    let server = Server::start(2, &[]);
    let (mut client, mut many) = (server.client(), server.client());
    many.send_raw("PING\r\n*2000000000\r\n$4\r\nMSET\r\n$1\r\nk\r\n$1\r\nv\r\n");
    many.read().is_status("PONG");
    assert!(client.info_field("used_memory").parse::<u64>().unwrap() < 100_000_000);
    many.socket().shutdown(Shutdown::Write).unwrap();
    assert_eq!(many.read_until_closed(), b"");
    client.call("DBSIZE").is(0);
}

#[test]
fn commands_sent_just_before_closing_still_run() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.send_all((0..50).map(|n| format!("SET {p}{n} v")));
        client.socket().shutdown(Shutdown::Write).unwrap();
        assert_eq!(client.read_until_closed(), b"+OK\r\n".repeat(50));
        server.client().call("DBSIZE").is(50);
    });
}

#[test]
fn quit_follows_earlier_replies_and_drops_later_commands() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.send_all([&format!("INCR {p}a"), "QUIT", &format!("INCR {p}b")]);
        assert_eq!(client.read_until_closed(), b":1\r\n+OK\r\n");
        server.client().call("DBSIZE").is(1);
    });
}

#[test]
fn hello_and_select_take_effect_within_a_pipeline() {
    for_each_placement(|server, p| {
        let (get, score) = (format!("HGETALL {p}h"), format!("ZSCORE {p}z m"));
        let (hash, zset) = (format!("HSET {p}h f v"), format!("ZADD {p}z 1.5 m"));
        let replies = server.client().pipeline([
            &hash, &zset, &get, "HELLO 3", &get, &score, "SELECT 1", &score, "HELLO 4", "RESET",
            &score,
        ]);
        replies[2].is(["f", "v"]);
        replies[4].is(Reply::Map(vec!["f".into(), "v".into()]));
        replies[5].is(Reply::Double("1.5".into()));
        replies[7].is(Reply::Null);
        replies[8].is_error("NOPROTO");
        replies[10].is("1.5");
    });
}

#[test]
fn a_byte_of_urgent_data_is_dropped_and_stalls_nothing() {
    let mut server = Server::start(1, &[]);
    let mut client = server.client();
    for round in [0, 2] {
        server.while_stopped(|| {
            client.send_raw(b"INCR n\r\nIN");
            socket2::SockRef::from(client.socket()).send_out_of_band(b"!").unwrap();
            client.send_raw(b"CR n\r\n");
        });
        (1..=2).for_each(|count| client.read().is(round + count));
    }
}
