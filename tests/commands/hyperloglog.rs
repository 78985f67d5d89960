//! HyperLogLog counters. The bytes and estimates expected here are Redis 8.10's.

use crate::support::{Client, Server, assert_same_data, dataset, for_each_placement};

fn add(client: &mut Client, key: &str, numbers: std::ops::Range<u32>) {
    let words = ["PFADD".to_owned(), key.to_owned()].into_iter();
    client.call(words.chain(numbers.map(|n| n.to_string())).collect::<Vec<_>>()).is(1);
}

#[test]
fn a_counter_has_the_bytes_and_estimates_of_redis() {
    let server = Server::start(2, &["--enable-debug-command", "yes"]);
    let mut client = server.client();
    client.call("PFADD c").is(1);
    assert_eq!(client.call("GET c").bytes(), b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80\x7f\xff");
    client.call("PFADD c a b").is(1);
    client.call("PFADD c b a").is(0);
    client.call("PFDEBUG DECODE c").is("Z:12711 v:2,1 Z:3068 v:1,1 Z:603");
    for (numbers, encoding, estimate, digest) in [
        (0..1000, "sparse", 1001, "2b8570dd7ebaf5d3d9cd90b946c2a7b905fca12a"),
        (1000..1700, "dense", 1709, "7d64352d8173d735268d318ab7c87afea4a982cb"),
        (1700..50000, "dense", 50354, "e21ee860f5f2dfb0d411d0b34d46417fec446663"),
    ] {
        add(&mut client, "n", numbers);
        client.call("PFDEBUG ENCODING n").is_status(encoding);
        client.call("PFCOUNT n").is(estimate);
        client.call("DEBUG DIGEST-VALUE n").items()[0].is_status(digest);
    }
    client.call("PFSELFTEST").is_ok();
}

#[test]
fn counters_merge_wherever_they_are() {
    for_each_placement(|server, p| {
        let mut client = server.client();
        add(&mut client, &format!("{p}a"), 0..60);
        add(&mut client, &format!("{p}b"), 40..100);
        client.call(format!("PFCOUNT {p}a {p}b {p}missing")).is(100);
        client.call(format!("PFMERGE {p}all {p}a {p}missing")).is_ok();
        client.call(format!("PFDEBUG ENCODING {p}all")).is_status("sparse");
        client.call(format!("PFDEBUG TODENSE {p}b")).is(1);
        client.call(format!("PFMERGE {p}all {p}b")).is_ok();
        client.call(format!("PFDEBUG ENCODING {p}all")).is_status("dense");
        client.call(format!("PFCOUNT {p}all")).is(100);
    });
}

#[test]
fn a_string_that_is_no_sound_counter_is_refused_and_kept() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.pipeline([
        "SET number 1",
        "SET text HYLLx",
        "PFADD long a",
        "APPEND long more",
        "RPUSH list a",
    ]);
    client.call([&b"SET"[..], b"short", b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\x80\x7f"]).is_ok();
    let before = dataset(&mut client);
    for (key, error) in [
        ("number", "WRONGTYPE Key is not a valid HyperLogLog"),
        ("text", "WRONGTYPE Key is not a valid HyperLogLog"),
        ("list", "WRONGTYPE Operation against"),
        ("long", "INVALIDOBJ Corrupted HLL object detected"),
        ("short", "INVALIDOBJ Corrupted HLL object detected"),
    ] {
        for command in ["PFCOUNT", "PFCOUNT missing", "PFMERGE new", "PFMERGE", "PFDEBUG TODENSE"] {
            client.call(format!("{command} {key}")).is_error(error);
        }
    }
    client.call("CONFIG SET hll-sparse-max-bytes 30").is_ok();
    client.call("PFADD long b c d e f g").is_error("INVALIDOBJ");
    assert_same_data(&before, &dataset(&mut client));
}

#[test]
fn a_cached_estimate_is_a_change_that_the_log_repeats() {
    let mut server = Server::start(2, &["--appendonly", "yes"]);
    let mut client = server.client();
    add(&mut client, "c", 0..10);
    client.call("WATCH c").is_ok();
    client.call("PFCOUNT c").is(10);
    client.pipeline(["MULTI", "EXEC"])[1].is_nil();
    client.call("GETRANGE c 8 15").is("\n\0\0\0\0\0\0\0");
    let before = dataset(&mut client);
    server.restart();
    assert_same_data(&before, &dataset(&mut server.client()));
}
