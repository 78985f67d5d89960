//! Redis and Sherd in turn on the same files, with Sentinel between them.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::{Client, Launch, Server, wait_until};

/// A configuration file and a data directory.
struct Node(TempDir);

impl Node {
    fn new(lines: &str) -> Self {
        let node = Self(TempDir::new().unwrap());
        fs::write(node.config(), lines).unwrap();
        node
    }

    fn config(&self) -> PathBuf {
        self.0.path().join("redis.conf")
    }

    fn start(&self, launch: Launch) -> Server {
        launch.config_file(&self.config()).dir(self.0.path()).start()
    }
}

fn fail_over(sentinel: &mut Client, from: &Server, to: &Server) {
    // Sentinel closes a server's clients as it changes its role.
    let reports = |server: &Server, line: &str| {
        let reply = server.client().try_call("INFO replication");
        reply.is_ok_and(|info| info.text().contains(line))
    };
    wait_until("the replica", || reports(to, "master_link_status:up"));
    wait_until("Sentinel to begin", || !sentinel.call("SENTINEL FAILOVER main").failed());
    wait_until("the promotion", || reports(to, "role:master"));
    let mut primary = || sentinel.call("SENTINEL GET-MASTER-ADDR-BY-NAME main").texts();
    wait_until("Sentinel to switch", || primary()[1] == to.port().to_string());
    wait_until("the demotion", || reports(from, "master_link_status:up"));
}

#[test]
#[ignore = "needs redis-server and redis-sentinel"]
fn a_failover_to_sherd_and_back_leaves_files_that_both_start_on() {
    let common = "appendonly yes\nrepl-diskless-sync-delay 0\nuser app on >secret ~* +@read\n";
    let first = Node::new(common);
    let mut redis = first.start(Launch::peer("redis-server"));
    let second = Node::new(&format!("{common}replicaof 127.0.0.1 {}\n", redis.port()));
    let mut sherd = second.start(Launch::sherd(2).flags(&["--pin-threads", "no"]));
    redis.client().pipeline(["RPUSH jobs a", "WAIT 1 0"])[1].is(1);
    let watcher = Node::new(&format!("sentinel monitor main 127.0.0.1 {} 1\n", redis.port()));
    let watcher = watcher.start(Launch::peer("redis-sentinel"));
    let mut sentinel = watcher.client();
    let hurry = "SENTINEL DEBUG info-period 100 ping-period 100 publish-period 100";
    sentinel.call(hurry).is_ok();

    fail_over(&mut sentinel, &redis, &sherd);
    sherd.client().pipeline(["RPUSH jobs b", "WAIT 1 0"])[1].is(1);
    fail_over(&mut sentinel, &sherd, &redis);
    redis.client().pipeline(["RPUSH jobs c", "WAIT 1 0"])[1].is(1);
    drop(watcher);
    for server in [&mut sherd, &mut redis] {
        let mut client = server.client();
        wait_until("the append-only file", || {
            let busy = ["aof_rewrite_in_progress", "aof_rewrite_scheduled"];
            busy.iter().all(|field| client.info_field(field) == "0")
        });
        client.send("SHUTDOWN NOW");
        assert!(server.wait_for_exit().success());
    }

    for (node, role) in [(&first, "master"), (&second, "slave")] {
        assert!(fs::read_to_string(node.config()).unwrap().contains("CONFIG REWRITE"));
        for launch in [Launch::peer("redis-server"), Launch::sherd(1)] {
            let server = node.start(launch);
            let mut client = server.client();
            assert_eq!(client.info_field("role"), role);
            client.call("AUTH app secret").is_ok();
            client.call("LRANGE jobs 0 -1").is(["a", "b", "c"]);
        }
    }
}
