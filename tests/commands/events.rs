//! The keyspace events that commands cause.

use crate::support::{Client, REDIS_8, Server};

/// Each request, with its events and their keys. `name=fields` is a message that names fields.
const EVENTS: &[(&str, &str)] = &[
    ("HSET h a 1 b 2 cc 3 a 4", "new h, hset h, hset=1:h|1:a,1:b,2:cc,1:a"),
    ("HSETNX h a 1", ""),
    ("HINCRBY h n 1", "hincrby h, hincrby=1:h|1:n"),
    ("HINCRBYFLOAT h n 1", "hincrbyfloat h, hincrbyfloat=1:h|1:n"),
    ("HDEL h none n n", "hdel h, hdel=1:h|1:n"),
    ("HEXPIRE h 900 FIELDS 3 a none b NX", "hexpire h, hexpire=1:h|1:a,1:b"),
    ("HGETEX h PERSIST FIELDS 2 a cc", "hpersist h, hpersist=1:h|1:a"),
    ("HEXPIRE h 0 FIELDS 1 b", "hdel h, hdel=1:h|1:b"),
    ("HSETEX h EX 900 FIELDS 1 a 1", "hset h, hset=1:h|1:a, hexpire h, hexpire=1:h|1:a"),
    ("HSETEX h PXAT 1 FIELDS 1 a 1", "hset h, hset=1:h|1:a, hdel h, hdel=1:h|1:a"),
    ("HIMPORT PREPARE f b a", ""),
    ("HIMPORT SET h f 1 2", "overwritten h, hset h, hset=1:h|1:a,1:b"),
    ("HGETDEL h FIELDS 3 b none a", "hdel h, hdel=1:h|1:b,1:a, del h"),
    ("RPUSH l 1 2 3", "new l, rpush l"),
    ("LMOVEM l l RIGHT LEFT COUNT 2 OBO", "rpop l, lpush l"),
    ("LMOVEM l m LEFT RIGHT COUNT 3 BULK", "new m, rpush m, lpop l, del l"),
    ("INCREX n EX 900", "new n, incrby n, expire n"),
    ("INCREX n BYFLOAT 0.5 PERSIST", "incrbyfloat n, persist n"),
    ("INCREX n BYFLOAT 5 UBOUND 2", ""),
    ("INCRBYFLOAT n 1", "incrbyfloat n"),
    ("SET n 1 IFNE 0", "overwritten n, set n"),
    ("COPY m n REPLACE", "new n, copy_to n, overwritten n, type_changed n"),
    ("RENAME m n", "new n, rename_from m, rename_to n, overwritten n"),
    ("SADD s 1", "new s, sadd s"),
    ("SUNIONSTORE n s", "overwritten n, type_changed n, sunionstore n"),
    ("MSET n 1", "overwritten n, type_changed n, set n"),
    ("DELEX n IFEQ 1", "del n"),
];

/// Redis 8.10 lacks these commands.
const LATER_EVENTS: &[(&str, &str)] = &[
    ("ZADD z 1 a 2 b 3 c", "new z, zadd z"),
    ("ZMOVE z y MAX", "zpopmax z, new y, zadd y"),
    ("ZMOVE z y BYSCORE 1 1", "zremrangebyscore z, zadd y"),
    ("ZADD y 2 b", "zadd y"),
    ("ZMOVEMEMBER z y MEMBERS 1 b", "zrem z, del z"),
];

fn listen(server: &Server, classes: &str) -> Client {
    let mut listener = server.client();
    listener.call(["CONFIG", "SET", "notify-keyspace-events", classes]).is_ok();
    listener.call("PSUBSCRIBE *");
    listener
}

/// The channel and the text of the next message.
fn next(listener: &mut Client) -> [String; 2] {
    let message = listener.read();
    [2, 3].map(|at| message.items()[at].text())
}

fn assert_events(server: &Server, cases: &[(&str, &str)]) {
    let (mut listener, mut client) = (listen(server, "ETAnoc"), server.client());
    for &(request, expected) in cases {
        assert!(!client.call(request).failed(), "{request}");
        client.call("PUBLISH end end");
        let messages =
            std::iter::repeat_with(|| next(&mut listener)).map_while(|[channel, text]| {
                let (form, name) = channel.split_once("@0__:")?;
                Some(format!("{name}{}{text}", if form == "__keyevent" { " " } else { "=" }))
            });
        assert_eq!(messages.collect::<Vec<_>>().join(", "), expected, "{request}");
    }
}

fn assert_channels_of_fields(server: &Server) {
    let (mut listener, mut client) = (listen(server, "hSTIV"), server.client());
    client.call("HSET key a 1 bb 2");
    for message in [
        ["__subkeyspace@0__:key", "hset|1:a,2:bb"],
        ["__subkeyevent@0__:hset", "3:key|1:a,2:bb"],
        ["__subkeyspaceitem@0__:key\na", "hset"],
        ["__subkeyspaceitem@0__:key\nbb", "hset"],
        ["__subkeyspaceevent@0__:hset|key", "1:a,2:bb"],
    ] {
        assert_eq!(next(&mut listener), message);
    }
    client.call("CONFIG SET notify-keyspace-events hI");
    client.call(["HSET", "two\nlines", "a", "1"]);
    client.call("HPEXPIRE key 50 FIELDS 1 bb");
    for event in ["hexpire", "hexpired"] {
        assert_eq!(next(&mut listener), ["__subkeyspaceitem@0__:key\nbb", event]);
    }
}

#[test]
fn each_command_announces_its_changes() {
    for threads in [1, 4] {
        assert_events(&Server::start(threads, &[]), &[EVENTS, LATER_EVENTS].concat());
    }
}

#[test]
fn fields_are_announced_on_four_kinds_of_channel() {
    assert_channels_of_fields(&Server::start(2, &[]));
}

#[test]
#[ignore = "needs redis-8.10"]
fn redis_announces_the_same() {
    assert_events(&Server::peer(REDIS_8, &[]), EVENTS);
    assert_channels_of_fields(&Server::peer(REDIS_8, &[]));
}
