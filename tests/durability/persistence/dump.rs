//! DUMP and RESTORE.

use super::fixtures::*;
use crate::support::{Client, Reply, Request, Server, assert_same_data, dataset};

pub fn restore(client: &mut Client, head: &str, payload: &Reply, options: &str) -> Reply {
    let head = format!("RESTORE {head}");
    client.call([head.words(), vec![payload.bytes().to_vec()], options.words()].concat())
}

/// Copies database 0 key by key, and the one key of database 9 by hand.
pub fn copy_by_dump(from: &mut Client, to: &mut Client) {
    for key in from.call("KEYS *").texts() {
        let expiry_ms = from.call(["PEXPIRETIME", &key]).int().max(0);
        let payload = from.call(["DUMP", &key]);
        restore(to, &format!("\"{key}\" {expiry_ms}"), &payload, "ABSTTL").is_ok();
    }
    run(to, ["SELECT 9", "SET elsewhere 1", "SELECT 0"]);
    assert_same_data(&dataset(from), &dataset(to));
}

#[test]
fn every_value_survives_a_dump() {
    let (from, to) = (Server::start(3, &[]), Server::start(2, &[]));
    let mut client = from.client();
    fill(&mut client);
    expire_fields(&mut client);
    copy_by_dump(&mut client, &mut to.client());
    client.call("DUMP missing").is_nil();
}

#[test]
fn restore_checks_everything_before_it_changes_anything() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    client.call("SET k v").is_ok();
    let (payload, junk) = (client.call("DUMP k"), Reply::from("0123456789ab"));
    for (head, payload, options, error) in [
        ("k 0", &payload, "", "BUSYKEY"),
        ("k -1", &payload, "REPLACE", "ERR Invalid TTL value"),
        ("k 9223372036854775807", &payload, "REPLACE", "ERR invalid expire time"),
        ("k 0", &junk, "REPLACE", "ERR DUMP payload version or checksum are wrong"),
        ("k 0", &payload, "IDLETIME -1", "ERR Invalid IDLETIME value"),
        ("k 0", &payload, "FREQ 256", "ERR Invalid FREQ value"),
        ("k 0", &payload, "FREQ 1 IDLETIME 1", "ERR syntax error"),
    ] {
        restore(&mut client, head, payload, options).is_error(error);
        client.call("GET k").is("v");
    }
}

#[test]
fn restore_applies_its_options_and_is_logged_with_an_absolute_time() {
    let mut server = Server::start(2, LOGGED);
    let mut client = server.client();
    run(&mut client, ["SET k v", "SET doomed v"]);
    let payload = client.call("DUMP k");
    restore(&mut client, "a 500000", &payload, "IDLETIME 1000").is_ok();
    assert!((1000..1100).contains(&client.call("OBJECT IDLETIME a").int()));
    assert!((400..=500).contains(&client.call("TTL a").int()));
    restore(&mut client, "doomed 1", &payload, "ABSTTL REPLACE").is_ok();
    client.call("EXISTS doomed").is(0);
    client.call("CONFIG SET maxmemory-policy allkeys-lfu").is_ok();
    restore(&mut client, "b 0", &payload, "FREQ 100").is_ok();
    assert!((99..=100).contains(&client.call("OBJECT FREQ b").int()));
    assert_survives(&mut server, 2, LOGGED);
}

#[test]
fn restore_wakes_a_waiter() {
    let server = Server::start(4, &[]);
    let (mut waiter, mut client) = (server.client(), server.client());
    client.call("RPUSH source x").is(1);
    waiter.send("BLPOP q 0");
    client.wait_for_blocked(1);
    let payload = client.call("DUMP source");
    restore(&mut client, "q 0", &payload, "").is_ok();
    waiter.read().is(["q", "x"]);
}
