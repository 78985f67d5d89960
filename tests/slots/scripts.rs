//! Scripts in a cluster, where they keep to a slot.

use crate::support::cluster::Cluster;

const BUILDS_KEY: &str = "return redis.call('INCR', ARGV[1])";

#[test]
fn a_script_that_builds_its_keys_needs_no_other_shard() {
    let cluster = Cluster::start(1, 0, &[]);
    let mut client = cluster[0].client();
    client.call(["SCRIPT", "LOAD", BUILDS_KEY]);
    // These two are in one slot, and share no tag.
    client.call("CLUSTER KEYSLOT k-4082").is(client.call("CLUSTER KEYSLOT b").int());
    for (key, count) in [("{b}1", 1), ("{b}1", 2), ("k-4082", 1)] {
        client.call(["EVAL", BUILDS_KEY, "1", "b", key]).is(count);
    }
    let info = client.call("INFO scripts").text();
    assert!(!info.contains("exclusivestat_"), "{info}");
}

#[test]
fn another_slot_needs_the_flag_or_no_declared_key() {
    let cluster = Cluster::start(1, 0, &[]);
    let mut client = cluster[0].client();
    let mut run = |first_line: &str, keys: &[&str]| {
        let (source, count) = (format!("{first_line}\n{BUILDS_KEY}"), keys.len().to_string());
        client.call([&["EVAL", &source, &count], keys, &["c"]].concat())
    };
    run("", &["b"]).is_error("ERR Script attempted to access keys outside the slot");
    run("#!lua", &["b"]).is_error("ERR Script attempted to access keys that do not hash");
    run("#!lua flags=allow-cross-slot-keys", &["b"]).is(1);
    run("", &[]).is(2);
    run("#!lua flags=no-cluster", &[]).is_error("ERR Can not run script on cluster");
    client.call(["EVAL", "return redis.call('DBSIZE')", "1", "b"]).is(1);
    let reply = client.call(["EVAL", "return redis.call(ARGV[1])", "1", "b", "DBSIZE"]);
    reply.is_error("ERR Script called 'dbsize', which reaches beyond the slot");
}

#[test]
fn a_replica_applies_what_it_would_redirect() {
    let cluster = Cluster::start(1, 1, &[]);
    let (mut primary, mut replica) = (cluster[0].client(), cluster[1].client());
    primary.call(["EVAL", "redis.call('SET', 'b', 1) redis.call('SET', 'c', 2)", "0"]).is_nil();
    primary.call("WAIT 1 0").is(1);
    replica.call("GET b").is_error("MOVED");
    let replies = replica.pipeline(["READONLY", "GET b", "GET c", "SET b 3", "READWRITE", "GET b"]);
    assert_eq!(replies[1..3], ["1".into(), "2".into()]);
    replies[3].is_error("MOVED");
    replies[5].is_error("MOVED");
    replica.call("HELLO").field("mode").is("cluster");
    assert_eq!(replica.info_field("redis_mode"), "cluster");
    assert_eq!(replica.info_field("cluster_enabled"), "1");
}
