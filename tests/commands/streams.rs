//! Streams and consumer groups, over TCP.

use crate::support::{
    Client, Launch, Reply, Server, assert_same_data, dataset, for_each_placement,
};

pub fn ids(entries: &Reply) -> Vec<String> {
    entries.items().iter().map(|entry| entry.items()[0].text()).collect()
}

/// The ids in a RESP2 reply to a read, which must concern `key` alone.
#[track_caller]
pub fn ids_read(reply: &Reply, key: &str) -> Vec<String> {
    let [stream] = reply.items() else { panic!("not one stream: {reply:?}") };
    stream.items()[0].is(key);
    ids(&stream.items()[1])
}

/// Adds entries 1-0 to `count`-0.
pub fn fill(client: &mut Client, key: &str, count: usize, value: &str) {
    let replies = client.pipeline((1..=count).map(|ms| format!("XADD {key} {ms} f {value}")));
    replies[count - 1].is(format!("{count}-0"));
}

/// A stream `s` of five entries, whose group `g` has given the first three to `alice`.
pub fn with_group(flags: &[&str]) -> (Server, Client) {
    let server = Server::start(2, flags);
    let mut client = server.client();
    fill(&mut client, "s", 5, "v");
    client.call("XGROUP CREATE s g 0").is_ok();
    let read = client.call("XREADGROUP GROUP g alice COUNT 3 STREAMS s >");
    assert_eq!(ids_read(&read, "s"), ["1-0", "2-0", "3-0"]);
    (server, client)
}

/// Each pending entry of `g` as "id owner deliveries".
pub fn pending(client: &mut Client) -> Vec<String> {
    let describe = |row: &[Reply]| format!("{} {} {}", row[0].text(), row[1].text(), row[3].int());
    client.call("XPENDING s g - + 100").items().iter().map(|row| describe(row.items())).collect()
}

#[test]
fn ids_only_ever_grow() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    client.call("XADD s 0-0 f v").is_error("ERR The ID specified in XADD must be greater");
    client.call("XADD s NOMKSTREAM * f v").is_nil();
    client.call("EXISTS s").is(0);
    client.call("XADD s 0-* f v").is("0-1");
    client.call("XADD s 7-* f v").is("7-0");
    client.call("XADD s 7-* f v").is("7-1");
    client.call("XADD s 7 f v").is_error("ERR The ID specified in XADD is equal or smaller");
    client.call("XADD s 8-x f v").is_error("ERR Invalid stream ID");
    client.call("XADD s 8 f v odd").is_error("ERR wrong number of arguments for 'xadd'");

    let max = u64::MAX;
    client.call(format!("XSETID s {}-{max}", max - 1)).is_ok();
    client.call(format!("XADD s {}-* f v", max - 1)).is_error("ERR The ID specified in XADD is");
    client.call("XADD s * f v").is(format!("{max}-0"));
    client.call(format!("XSETID s {max}-{max}")).is_ok();
    client.call("XADD s * f v").is_error("ERR The stream has exhausted");
    client.call(format!("XREAD STREAMS s {max}-{max}")).is(Reply::NullArray);
}

#[test]
fn ranges_run_both_ways_and_an_emptied_stream_stays() {
    let server = Server::start(1, &["--stream-node-max-entries", "2"]);
    let mut client = server.client();
    fill(&mut client, "s", 5, "007");
    client.call("XDEL s 3 9").is(1);
    assert_eq!(ids(&client.call("XRANGE s (1 + COUNT 2")), ["2-0", "4-0"]);
    assert_eq!(ids(&client.call("XREVRANGE s (5-0 2")), ["4-0", "2-0"]);
    client.call("XRANGE s 5 5").items()[0].items()[1].is(["f", "007"]);
    client.call("XRANGE s - + COUNT 0").is(Reply::NullArray);
    client.call("XDEL s 1 nonsense").is_error("ERR Invalid stream ID");
    client.call("XTRIM s MAXLEN 0").is(4);
    let info = client.call("XINFO STREAM s");
    info.field("last-generated-id").is("5-0");
    info.field("max-deleted-entry-id").is("3-0");
    info.field("entries-added").is(5);
}

#[test]
fn approximate_trimming_removes_what_redis_removes() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    fill(&mut client, "small", 450, "v");
    client.call("XTRIM small MAXLEN ~ 0 LIMIT 199").is(100);
    client.call("XTRIM small MINID ~ 250").is(100);
    client.call("XTRIM small MAXLEN ~ 151").is(0);
    client.call("XTRIM small MAXLEN 151").is(99);
    fill(&mut client, "large", 450, &"v".repeat(100));
    client.call("XTRIM large MAXLEN ~ 400").is(36);
}

#[test]
fn a_reader_of_several_streams_gets_what_came_after_it_blocked() {
    for_each_placement(|server, prefix| {
        let (mut reader, mut writer) = (server.client(), server.client());
        let [a, b, c] = ["a", "b", "c"].map(|name| format!("{prefix}{name}"));
        fill(&mut writer, &b, 2, "v");
        assert_eq!(ids_read(&reader.call(format!("XREAD STREAMS {a} {b} + +")), &b), ["2-0"]);
        reader.call(format!("XREAD BLOCK 1 STREAMS {a} {b} $ $")).is(Reply::NullArray);
        reader.send(format!("XREAD BLOCK 0 STREAMS {a} {b} {c} $ $ $"));
        writer.wait_for_blocked(1);
        let add = |ms| format!("XADD {b} {ms} f v");
        writer.pipeline([format!("XDEL {b} 1"), "MULTI".into(), add(3), add(4), "EXEC".into()]);
        assert_eq!(ids_read(&reader.read(), &b), ["3-0", "4-0"]);
    });
}

#[test]
fn blocked_consumers_are_served_in_turn_until_their_group_goes() {
    for_each_placement(|server, prefix| {
        let mut writer = server.client();
        let [a, b] = ["a", "b"].map(|name| format!("{prefix}{name}"));
        for key in [&a, &b] {
            writer.call(format!("XGROUP CREATE {key} g $ MKSTREAM")).is_ok();
        }
        let [mut first, mut second, mut third] = [1, 2, 3].map(|turn| {
            let mut consumer = server.client();
            consumer.send(format!("XREADGROUP GROUP g c{turn} BLOCK 0 STREAMS {a} {b} > >"));
            writer.wait_for_blocked(turn);
            consumer
        });
        fill(&mut writer, &b, 2, "v");
        assert_eq!(ids_read(&first.read(), &b), ["1-0"]);
        assert_eq!(ids_read(&second.read(), &b), ["2-0"]);
        writer.call(format!("XGROUP DESTROY {a} g")).is(1);
        third.read().is_error("NOGROUP");

        for (change, error) in [("SET {} text", "WRONGTYPE"), ("DEL {}", "NOGROUP")] {
            writer.pipeline([format!("DEL {a}"), format!("XGROUP CREATE {a} g $ MKSTREAM")]);
            first.send(format!("XREADGROUP GROUP g c BLOCK 0 STREAMS {a} {b} > >"));
            writer.wait_for_blocked(1);
            writer.call(change.replace("{}", &a));
            first.read().is_error(error);
        }
    });
}

#[test]
fn pending_entries_are_reread_claimed_and_acknowledged() {
    let (_server, mut client) = with_group(&[]);
    client.call("XINFO GROUPS s").items()[0].field("lag").is(2);
    client.call("XDEL s 2").is(1);
    let history = client.call("XREADGROUP GROUP g alice STREAMS s 1");
    assert_eq!(ids_read(&history, "s"), ["2-0", "3-0"]);
    history.items()[0].items()[1].items()[0].items()[1].is(Reply::NullArray);
    assert_eq!(pending(&mut client), ["1-0 alice 1", "2-0 alice 1", "3-0 alice 2"]);

    assert!(client.call("XCLAIM s g bob 3600000 1").items().is_empty());
    client.call("XCLAIM s g bob 0 1 5 9 FORCE JUSTID").is(["1-0", "5-0"]);
    let claimed = client.call("XAUTOCLAIM s g carol 0 (1 COUNT 2");
    claimed.items()[0].is("5-0");
    assert_eq!(ids(&claimed.items()[1]), ["3-0"]);
    claimed.items()[2].is(["2-0"]);
    assert_eq!(pending(&mut client), ["1-0 bob 1", "3-0 carol 3", "5-0 bob 1"]);

    client.call("XACK s g 1 1 4").is(1);
    client.call("XGROUP DELCONSUMER s g bob").is(1);
    client.call("XPENDING s g").items()[3].is([["carol", "1"]]);
}

#[test]
fn extreme_numbers_get_replies() {
    let (_server, mut client) = with_group(&[]);
    let (min, max) = (i64::MIN, i64::MAX);
    client.call(format!("XCLAIM s g bob {min} 1 IDLE {min} RETRYCOUNT {max} JUSTID")).is(["1-0"]);
    assert_eq!(ids(&client.call(format!("XCLAIM s g bob 0 1 TIME {min}"))), ["1-0"]);
    client.call(format!("XAUTOCLAIM s g bob 0 - COUNT {max}")).is_error("ERR COUNT must be > 0");
    assert!(client.call(format!("XPENDING s g IDLE {min} + - {max}")).items().is_empty());
    client.call(format!("XGROUP SETID s g 1 ENTRIESREAD {max}")).is_ok();
    let read = client.call(format!("XREADGROUP GROUP g bob COUNT {max} STREAMS s >"));
    assert_eq!(ids_read(&read, "s").len(), 4);
    client.call(format!("XTRIM s MAXLEN ~ {max} LIMIT {max}")).is(0);
}

#[test]
fn resp3_reads_are_maps() {
    let (_server, client) = with_group(&[]);
    let mut client = client.resp3();
    let read = client.call("XREAD STREAMS s 4");
    assert!(matches!(read, Reply::Map(_)));
    assert_eq!(ids(read.field("s")), ["5-0"]);
    client.call("XREAD STREAMS s $").is(Reply::Null);
}

#[test]
fn group_changes_are_announced_but_do_not_trip_watchers() {
    let (server, mut client) = with_group(&["--notify-keyspace-events", "Kt"]);
    let (mut listener, mut watcher) = (server.client(), server.client());
    listener.call("SUBSCRIBE __keyspace@0__:s");
    watcher.call("WATCH s").is_ok();
    client.pipeline(["XREADGROUP GROUP g bob STREAMS s >", "XACK s g 1", "XGROUP SETID s g 0"]);
    watcher.pipeline(["MULTI", "XLEN s", "EXEC"])[2].is([5]);
    client.pipeline(["XADD s MAXLEN 2 6 f v", "XDEL s 6", "XGROUP DESTROY s g"]);
    for event in
        ["xgroup-createconsumer", "xgroup-setid", "xadd", "xtrim", "xdel", "xgroup-destroy"]
    {
        listener.read().items()[2].is(event);
    }
}

/// Leaves state that only a log of results, not of requests, can rebuild.
fn logged_server() -> (Server, crate::support::Dataset) {
    let flags =
        ["--appendonly", "yes", "--appendfsync", "always", "--stream-node-max-entries", "3"];
    let (server, mut client) = with_group(&flags);
    let replies = client.pipeline([
        "XADD s MAXLEN ~ 3 * f v",
        "XADD s * other fields",
        "XREADGROUP GROUP g bob COUNT 2 STREAMS s >",
        "XREADGROUP GROUP g bob STREAMS s 0",
        "XREADGROUP GROUP g carol COUNT 1 NOACK STREAMS s >",
        "XREADGROUP GROUP g idle STREAMS s 0",
        "XCLAIM s g dave 0 1 4 IDLE 5000",
        "XAUTOCLAIM s g erin 4000 3",
        "XGROUP CREATE s h 0",
        "XCLAIM s h frank 0 5 FORCE LASTID 5",
    ]);
    assert!(!replies.iter().any(Reply::failed));
    assert_eq!(pending(&mut client), ["2-0 alice 1", "4-0 erin 4", "5-0 bob 2"]);
    (server, dataset(&mut client))
}

#[test]
fn the_log_rebuilds_streams_and_groups() {
    let (mut server, before) = logged_server();
    server.restart_with(3, &["--appendonly", "yes"]);
    assert_same_data(&dataset(&mut server.client()), &before);
}

#[test]
#[ignore = "needs redis-server"]
fn redis_replays_the_log() {
    let (mut server, before) = logged_server();
    server.kill();
    let redis = Launch::peer("redis-server").dir(server.dir()).flags(&["--appendonly", "yes"]);
    assert_same_data(&dataset(&mut redis.start().client()), &before);
}
