//! The same random pipelines to a cluster of Sherds and one of Redises, in each state of a slot.

use fastrand::Rng;

use crate::reshard::Move;
use crate::support::cluster::{Cluster, Node};
use crate::support::{Client, REDIS_8, Reply, wait_until};

/// `$k` is any key, and `$n` one near the key before it. A `~` is a line break.
const COMMANDS: &[&str] = &[
    "GET $k",
    "SET $k 1",
    "INCR $k",
    "DEL $k",
    "DEL $k $n",
    "MGET $k $n $n",
    "MSET $k 1 $k 2",
    "EXISTS $k $k",
    "RENAME $k $n",
    "OBJECT ENCODING $k",
    "BLPOP $k-list $n-list x",
    "XREAD STREAMS $k-stream $k-stream 0 0",
    "ZUNIONSTORE $k-set 2 $n-set $n-set",
    "COPY $k $n DB 1",
    "COPY $k $n DB 0 REPLACE",
    "MOVE $k 1",
    "SELECT 1",
    "SELECT 0",
    "SWAPDB 0 0",
    "SORT $k-list BY $n*",
    "SORT $k-list BY nosort GET # GET $k",
    "SORT_RO $k-list GET *$n",
    "SORT $k-list STORE $k-list",
    "MIGRATE 127.0.0.1 1 $k-absent 0 10",
    "RESTORE-ASKING $k-absent 0 x",
    "SPUBLISH $k news",
    "PUBLISH $k news",
    "PING",
    "GET",
    "DBSIZE",
    r#"EVAL "return redis.call('INCR', KEYS[1])" 1 $k"#,
    r#"EVAL "return redis.call('MGET', KEYS[1], KEYS[1] .. 'x')" 1 $k"#,
    r#"EVAL "return 1" 2 $k $k"#,
    r#"EVAL "return {redis.call('GET', ARGV[1]), redis.call('INCR', ARGV[2])}" 0 $k $k"#,
    r#"EVAL "return redis.call('MGET', ARGV[1], ARGV[2])" 0 $k $k"#,
    r#"EVAL "return redis.call('SPUBLISH', ARGV[1], 1)" 0 $k"#,
    r##"EVAL "#!lua~return redis.call('GET', KEYS[1])" 1 $k"##,
    r##"EVAL "#!lua flags=no-writes~return redis.call('GET', ARGV[1])" 1 $k $n"##,
    r##"EVAL "#!lua flags=no-writes~redis.call('GET', ARGV[1]) redis.call('GET', ARGV[2])" 0 $k $k"##,
    r##"EVAL "#!lua flags=allow-cross-slot-keys~return redis.call('INCR', ARGV[1])" 1 $k $k"##,
    r##"EVAL "#!lua flags=no-cluster~return 1" 1 $k"##,
    "FCALL put 1 $k $n",
    "FCALL_RO look 1 $k $n",
];

const LIBRARY: &str = "#!lua name=lib
    redis.register_function('put', function(_, args) return redis.call('SET', args[1], 1) end)
    redis.register_function{function_name = 'look', flags = {'no-writes'},
        callback = function(_, args) return redis.call('GET', args[1]) end}";

/// The first of the two primaries has all but the last.
const TAGS: [&str; 4] = ["b", "b", "c", "a"];
const SLOT_OF_B: i64 = 3300;
const MOVING: &str = "while a slot moves";
const REFUSING: &str = "while writes are refused";
const PIPELINES: usize = 150;

fn command(rng: &mut Rng, tag: &mut &str) -> String {
    let mut text = rng.choice(COMMANDS).unwrap().replace('~', "\n");
    while let Some(at) = text.find('$') {
        if text[at..].starts_with("$k") && rng.u8(..3) == 0 {
            *tag = rng.choice(TAGS).unwrap();
        }
        text.replace_range(at..at + 2, &format!("{{{tag}}}{}", rng.u8(..3)));
    }
    text
}

fn pipeline(rng: &mut Rng) -> Vec<String> {
    let (mut requests, mut tag) = (Vec::new(), rng.choice(TAGS).unwrap());
    for _ in 0..rng.usize(1..5) {
        let is_transaction = rng.u8(..4) == 0;
        if is_transaction && rng.bool() {
            requests.push(format!("WATCH {{{}}}0", rng.choice(TAGS).unwrap()));
        }
        let before = ["ASKING", "ASKING", "ASKING", "READONLY", "READONLY", "READWRITE"];
        requests.extend(before.get(rng.usize(..8)).map(|&word| word.to_owned()));
        if is_transaction {
            requests.push("MULTI".into());
            let mut queued: Vec<_> = (0..rng.usize(..4)).map(|_| command(rng, &mut tag)).collect();
            // Redis does not look for the keys that come after a message: see consistency.md.
            queued.sort_by_key(|request| request.contains("PUBLISH"));
            requests.extend(queued);
            requests.push(if rng.u8(..8) == 0 { "DISCARD" } else { "EXEC" }.into());
        } else {
            requests.push(command(rng, &mut tag));
        }
    }
    requests
}

fn is_comparable(request: &str, state: &str) -> bool {
    // Redis would refuse these as they are queued: see scripting.md.
    let declares_flags = request.contains("#!lua") || request.contains("FCALL put");
    // Once a script has a slot, Redis finds no key of another slot that is moving.
    let spans_slots = request.contains("cross-slot") || request.matches("redis.call").count() > 1;
    !(state == REFUSING && declares_flags || [MOVING, REFUSING].contains(&state) && spans_slots)
}

fn exchange(cluster: &Cluster, client: &mut Client, requests: &[String]) -> Vec<String> {
    let without_ports = |reply: &Reply| {
        cluster.iter().enumerate().fold(format!("{reply:?}"), |text, (at, node)| {
            text.replace(&format!(":{}", node.port()), &format!(":node{at}"))
        })
    };
    client.pipeline(requests).iter().map(without_ports).collect()
}

fn compare(clusters: &[Cluster; 2], state: &str, nodes: &[usize], rng: &mut Rng) {
    for &node in nodes {
        for cluster in clusters {
            let offset = |at: usize| cluster[at].client().info_field("master_repl_offset");
            wait_until("the replica to catch up", || offset(2) == offset(0));
        }
        let mut clients = clusters.each_ref().map(|cluster| cluster[node].client());
        for _ in 0..PIPELINES {
            let mut requests = pipeline(rng);
            requests.retain(|request| is_comparable(request, state));
            let [ours, theirs] =
                [0, 1].map(|side| exchange(&clusters[side], &mut clients[side], &requests));
            assert_eq!(ours, theirs, "{state}, on node {node}: {requests:#?}");
        }
    }
}

#[test]
#[ignore = "needs Redis 8"]
fn redirections_are_redis_s() {
    let redis = (0..3).map(|_| Node::peer(REDIS_8, &[])).collect();
    let clusters = [Cluster::start(2, 1, &[]), Cluster::form(redis, 2)];
    let everywhere = |request: &str, nodes: &[usize]| {
        let all = clusters.iter().flat_map(|cluster| nodes.iter().map(|&at| &cluster[at]));
        all.for_each(|node| assert!(!node.call(request).failed(), "{request}"));
    };
    let rng = &mut Rng::with_seed(std::env::var("SHERD_SEED").map_or(1, |it| it.parse().unwrap()));
    everywhere(&format!("FUNCTION LOAD \"{LIBRARY}\""), &[0, 1]);
    compare(&clusters, "at rest", &[0, 1, 2], rng);
    for _ in 0..3 {
        everywhere("FLUSHALL", &[0, 1]);
        everywhere("MSET {b}0 1 {b}1 1 {b}1-list 1", &[0]);
        let _moves = clusters.each_ref().map(|it| Move::begin(SLOT_OF_B, &it[0], &it[1]));
        compare(&clusters, MOVING, &[0, 1, 2], rng);
        everywhere("CONFIG SET min-replicas-to-write 9", &[0, 1]);
        compare(&clusters, REFUSING, &[0, 1], rng);
        everywhere("CONFIG SET min-replicas-to-write 0", &[0, 1]);
        everywhere(&format!("CLUSTER SETSLOT {SLOT_OF_B} STABLE"), &[0, 1]);
    }
    everywhere(&format!("CLUSTER DELSLOTS {SLOT_OF_B}"), &[0]);
    for (reads, channels) in [("no", "yes"), ("yes", "no")] {
        everywhere(&format!("CONFIG SET cluster-allow-reads-when-down {reads}"), &[0]);
        everywhere(&format!("CONFIG SET cluster-allow-pubsubshard-when-down {channels}"), &[0]);
        wait_until("both to be down", || {
            clusters.iter().all(|it| it[0].info("cluster_state") == "fail")
        });
        compare(&clusters, "while the cluster is down", &[0], rng);
    }
    let [ours, theirs] = clusters.each_ref().map(|it| it[0].call("INFO errorstats").text());
    assert_eq!(ours, theirs);
}
