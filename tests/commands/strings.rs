//! String and bit commands over TCP. Every expected reply is Valkey's.

use std::thread;

use crate::support::{Reply, Server, for_each_placement};

#[test]
fn set_obeys_its_conditions() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("SET k a XX").is_nil();
    client.call("SET k a NX GET").is_nil();
    client.call("SET k b NX GET").is("a");
    client.call("SET k b IFEQ z").is_nil();
    client.call("SET k b IFEQ a").is_ok();
    client.call("GETSET k c").is("b");
    client.call("DELIFEQ k b").is(0);
    client.call("GETDEL k").is("c");
    for options in ["NX XX", "EX 1 PX 1", "EX x KEEPTTL", "IFEQ a IFEQ a", "PERSIST", "EX"] {
        client.call(format!("SET k v {options}")).is_error("ERR syntax error");
    }
    client.call("SETNX k v").is(1);
}

#[test]
fn writes_keep_clear_or_change_the_expiry_time() {
    const LATER: i64 = 4_102_444_800;
    let server = Server::start(2, &[]);
    let mut client = server.client();
    for (write, expiry) in [
        ("SET k 2 KEEPTTL", LATER),
        ("INCRBYFLOAT k 0.5", LATER),
        ("INCR k", LATER),
        ("APPEND k 0", LATER),
        ("SETBIT k 99 1", LATER),
        ("GETEX k", LATER),
        ("GETEX k PXAT 4102444801000", LATER + 1),
        ("SET k 2", -1),
        ("GETEX k PERSIST", -1),
        ("BITOP NOT k k", -1),
        ("GETEX k EXAT 1", -2),
        ("SET k 2 PXAT 1", -2),
    ] {
        client.call(format!("SET k 1 EXAT {LATER}")).is_ok();
        assert!(!client.call(write).failed(), "{write}");
        assert_eq!(client.call("EXPIRETIME k").int(), expiry, "{write}");
    }
    client.call("SETEX k 0 v").is_error("ERR invalid expire time in 'setex' command");
    client.call(format!("SET k v PX {}", i64::MAX)).is_error("ERR invalid expire time in 'set'");
}

#[test]
fn several_keys_work_wherever_they_live() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        client.call(format!("MSET {p}a 1 {p}b ohmytext {p}a mynewtext")).is_ok();
        client.call(format!("MSET {p}a 1 {p}b 2 {p}c")).is_error("ERR wrong number of arguments");
        client.call(format!("MSETNX {p}c 1 {p}b 2")).is(0);
        client.call(format!("MSETEX 2 {p}b 1 {p}c 2 XX EX 100")).is(0);
        client.call(format!("MSETEX 2 {p}c 1 {p}d 22 NX EX 100")).is(1);
        client.call(format!("MGET {p}d {p}a {p}c")).is(["22", "mynewtext", "1"]);
        client.call(format!("LCS {p}b {p}a")).is("mytext");
        let found = client.call(format!("LCS {p}b {p}a IDX"));
        found.field("matches").is([[[4, 7], [5, 8]], [[2, 3], [0, 1]]]);
        client.call(format!("BITOP AND {p}e {p}d {p}c")).is(2);
        client.call(format!("GET {p}e")).is("0\0");
    });
}

#[test]
fn no_reader_sees_half_of_an_mset() {
    let server = Server::start(4, &[]);
    let (mut writer, mut reader) = (server.client(), server.client());
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..500).for_each(|n| writer.call(format!("MSET a {n} b {n} c {n}")).is_ok())
        });
        for _ in 0..500 {
            let values = reader.call("MGET a b c");
            assert!(values.items().windows(2).all(|pair| pair[0] == pair[1]), "{values:?}");
        }
    });
}

#[test]
fn counters_refuse_to_overflow() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call(format!("INCRBY n {}", i64::MAX)).is(i64::MAX);
    client.call("INCR n").is_error("ERR increment or decrement would overflow");
    client.call(format!("DECRBY n {}", i64::MIN)).is_error("ERR decrement would overflow");
    client.call("INCRBYFLOAT f 0.1").is("0.1");
    client.call("INCRBYFLOAT f 0.2").is("0.3");
    client.call("INCRBYFLOAT f inf").is_error("ERR increment would produce NaN or Infinity");
    client.call("INCR f").is_error("ERR value is not an integer");
}

#[test]
fn strings_grow_to_the_limit_and_no_further() {
    let server = Server::start(1, &["--proto-max-bulk-len", "1mb"]);
    let mut client = server.client();
    client.call("SETRANGE k 1048576 x").is_error("ERR string exceeds maximum allowed size");
    client.call("SETBIT k 8388608 1").is_error("ERR bit offset is not an integer");
    client.call("BITFIELD k SET u8 #2305843009213693952 1").is_error("ERR bit offset");
    client.call("GET k").is_nil();
    client.call("SETRANGE k 1048574 x").is(1048575);
    client.call("APPEND k y").is(1048576);
    client.call("APPEND k z").is_error("ERR string exceeds maximum allowed size");
    client.call("GETRANGE k -3 -1").is("\0xy");
    client.call("LCS k k").is_error("ERR Insufficient memory");
}

#[test]
fn ranges_are_clamped_as_in_redis() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call("SET k hello").is_ok();
    client.call("GETRANGE k 0 -100").is("h");
    client.call("GETRANGE k -100 -200").is("");
    client.call(format!("GETRANGE k {} {}", i64::MIN, i64::MAX)).is("hello");
    client.call("BITCOUNT k 1").is(18);
    client.call("BITCOUNT k -100 -200").is(0);
    client.call("BITPOS k 1 -100 -200").is(1);
    client.call("BITFIELD ones SET i16 0 -1").is([0]);
    client.call("BITPOS ones 0").is(16);
    client.call("BITPOS ones 0 0 -1").is(-1);
}

#[test]
fn bitfields_wrap_saturate_or_fail() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call("BITFIELD k INCRBY i8 3 130 OVERFLOW SAT INCRBY i8 3 -9").is([-126, -128]);
    client.call("BITFIELD k OVERFLOW SAT SET u8 #2 -1 GET u8 16").is([0, 255]);
    let refused = client.call("BITFIELD k OVERFLOW FAIL SET u2 100 9");
    assert!(refused.items().iter().all(Reply::absent));
    client.call("STRLEN k").is(13);
    client.call("BITFIELD_RO k SET u8 0 1").is_error("ERR BITFIELD_RO only supports");
}

#[test]
fn a_digest_stands_in_for_the_value_in_a_condition() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("SET k 2 IFDEQ fb95a7322f5da314").is_nil();
    client.call("SET k 2 IFNE 2").is_ok();
    client.call("DIGEST k").is("fb95a7322f5da314");
    client.call("SET k 3 IFNE 2").is_nil();
    client.call("SET k 3 IFDNE fb95a7322f5da314 GET").is("2");
    client.call("SET k 3 IFDEQ fb95 GET").is_error("ERR must be exactly 16 hexadecimal");
    client.call("DELEX k IFEQ 3").is(0);
    client.call("DELEX k IFDEQ FB95A7322F5DA314").is(1);
    client.call("RPUSH k x");
    client.call("DELEX k IFNE 1").is_error("ERR Key should be of string type");
    client.call("DELEX k").is(1);
}

#[test]
fn a_bounded_counter_stops_or_saturates() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("INCREX n LBOUND 5").is([0, 0]);
    client.call("EXISTS n").is(0);
    client.call("INCREX n BYINT 8 UBOUND 10 PXAT 4102444800000 ENX").is([8, 8]);
    client.call("INCREX n BYINT 8 UBOUND 10 PERSIST").is([8, 0]);
    client.call("INCREX n BYINT 8 UBOUND 10 SATURATE EX 5 ENX").is([10, 2]);
    client.call("PEXPIRETIME n").is(4_102_444_800_000);
    client.call("INCREX n BYINT 9223372036854775807 SATURATE").is([i64::MAX, i64::MAX - 10]);
    client.call("INCREX n UBOUND -5 SATURATE").is_error("ERR applied increment would overflow");
    client.call("INCREX n PXAT 1 BYINT -1").is([i64::MAX - 1, -1]);
    client.call("INCREX n BYFLOAT -1.5 LBOUND -0.25 SATURATE").is(["-0.25", "-0.25"]);
    client.call("INCREX n").is_error("ERR value is not an integer");
}

#[test]
fn bits_are_compared_with_those_of_the_first_source() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.call([&b"MSET"[..], b"x", b"\x0f", b"y", b"\x33\x01", b"z", b"\x55"]).is_ok();
    for (operator, result) in
        [("DIFF", [8_u8, 0]), ("DIFF1", [0x70, 1]), ("ANDOR", [7, 0]), ("ONE", [0x68, 1])]
    {
        client.call(format!("BITOP {operator} out x y z")).is(2);
        client.call("GET out").is(&result[..]);
    }
    client.call("BITOP diff out x").is_error("ERR BITOP DIFF must be called with at least two");
}
