//! A dump of a server's data that does not depend on encodings, table order or the server's make.

use std::collections::BTreeMap;

use super::{Client, Reply, Request};

/// `[type, expiry in Unix ms or -1, value]` by database and escaped key.
pub type Dataset = BTreeMap<(i64, String), Reply>;

/// What `XINFO STREAM` leaves out, in Sherd, while all of them are like this.
pub const UNUSED_STREAM_FIELDS: [(&str, i64); 7] = [
    ("idmp-duration", 100),
    ("idmp-maxsize", 100),
    ("pids-tracked", 0),
    ("iids-tracked", 0),
    ("iids-added", 0),
    ("iids-duplicates", 0),
    ("nacked-count", 0),
];

/// Reads every database through a RESP2 client, which is left in database 0.
pub fn dataset(client: &mut Client) -> Dataset {
    let mut data = Dataset::new();
    for db in 0.. {
        if client.call(format!("SELECT {db}")).failed() {
            assert!(db > 0, "the server refuses SELECT");
            break;
        }
        for key in client.call("KEYS *").items() {
            let key = key.bytes();
            let kind = client.call(about("TYPE", key, "")).text();
            let expiry = client.call(about("PEXPIRETIME", key, ""));
            let entry = [kind.as_str().into(), expiry, value(client, &kind, key)];
            data.insert((db, key.escape_ascii().to_string()), entry.into());
        }
    }
    client.call("SELECT 0").is_ok();
    data
}

/// Like `assert_eq!`, but shows only the first key that differs.
#[track_caller]
pub fn assert_same_data(left: &Dataset, right: &Dataset) {
    for key in left.keys().chain(right.keys()) {
        assert_eq!(left.get(key), right.get(key), "database {}, key {}", key.0, key.1);
    }
}

fn about(command: &str, key: &[u8], rest: &str) -> Vec<Vec<u8>> {
    [command.words(), vec![key.to_vec()], rest.words()].concat()
}

fn value(client: &mut Client, kind: &str, key: &[u8]) -> Reply {
    match kind {
        "string" => client.call(about("GET", key, "")),
        "list" => client.call(about("LRANGE", key, "0 -1")),
        "set" => client.call(about("SMEMBERS", key, "")).sorted(),
        "zset" => sorted_set(client, key),
        "hash" => hash(client, key),
        "stream" => stream(client, key),
        _ => panic!("{} has type {kind}", key.escape_ascii()),
    }
}

/// Scores are printed afresh, because Redis 7.0 spells them with more digits than later servers.
fn sorted_set(client: &mut Client, key: &[u8]) -> Reply {
    let mut items = client.call(about("ZRANGE", key, "0 -1 WITHSCORES")).items().to_vec();
    for score in items.iter_mut().skip(1).step_by(2) {
        *score = format!("{:?}", score.text().parse::<f64>().unwrap() + 0.0).into();
    }
    items.into()
}

/// `[field, value, expiry]`, sorted. A server without field expiry gives -1 throughout.
fn hash(client: &mut Client, key: &[u8]) -> Reply {
    let all = client.call(about("HGETALL", key, ""));
    let pairs = all.items().chunks(2);
    let mut request = about("HPEXPIRETIME", key, &format!("FIELDS {}", pairs.len()));
    request.extend(pairs.clone().map(|pair| pair[0].bytes().to_vec()));
    let expiries = match client.call(request) {
        Reply::Error(text) if text.contains("unknown command") => vec![Reply::Int(-1); pairs.len()],
        reply => reply.items().to_vec(),
    };
    let fields = pairs.zip(expiries).map(|(pair, expiry)| [pair, &[expiry]].concat());
    Reply::from(fields.collect::<Vec<_>>()).sorted()
}

/// Entries, counters and groups. Node layout and delivery times are left out.
fn stream(client: &mut Client, key: &[u8]) -> Reply {
    let info = client.call(about("XINFO STREAM", key, "FULL COUNT 0"));
    let names = ["entries", "last-generated-id", "max-deleted-entry-id", "entries-added"];
    let mut parts = names.map(|name| info.field(name).clone()).to_vec();
    for (name, unused) in UNUSED_STREAM_FIELDS {
        let pair = info.items().chunks(2).find(|pair| pair[0] == name.into());
        parts.push(pair.map_or(Reply::Int(unused), |pair| pair[1].clone()));
    }
    parts.extend(info.field("groups").items().iter().map(stream_group));
    parts.into()
}

fn stream_group(group: &Reply) -> Reply {
    let names = ["name", "last-delivered-id", "entries-read"];
    let mut parts = names.map(|name| group.field(name).clone()).to_vec();
    for pending in group.field("pending").items() {
        let [id, consumer, _delivered_ms, deliveries] = pending.items() else {
            panic!("not a pending entry: {pending:?}")
        };
        parts.push([id, consumer, deliveries].map(Reply::clone).into());
    }
    parts.extend(group.field("consumers").items().iter().map(|one| one.field("name").clone()));
    parts.into()
}
