//! `INFO`, `SLOWLOG`, `MONITOR`, `COMMAND` and `DEBUG`, over TCP.

use crate::support::{Client, Reply, Server, wait_until};

/// One part of a field such as `db0:keys=1,expires=0`.
fn part(client: &mut Client, field: &str, name: &str) -> f64 {
    let parts = client.info_field(field);
    let value = parts.split(',').find_map(|part| part.strip_prefix(name)?.strip_prefix('='));
    value.unwrap_or_else(|| panic!("no {name} in {parts}")).parse().unwrap()
}

fn monitor(server: &Server) -> Client {
    let mut client = server.client();
    client.call("MONITOR").is_ok();
    client
}

/// A monitor's next line, without its time: where the command came from, and its arguments.
fn shown(monitor: &mut Client) -> (String, String) {
    let line = monitor.read().text();
    let (source, request) = line.split_once(" [").unwrap().1.split_once("] ").unwrap();
    (source.to_owned(), request.to_owned())
}

#[test]
fn info_gives_the_sections_asked_for() {
    let server = Server::start(2, &[]);
    let mut client = server.client();
    let mut titles = |request: &str| {
        let text = client.call(request).text();
        text.lines().filter_map(|line| line.strip_prefix("# ")).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(titles("INFO cpu SERVER nosuch cpu"), "Server CPU");
    assert!(titles("INFO all").contains("Commandstats"));
    assert!(!titles("INFO").contains("Commandstats"));
    assert_eq!(titles("INFO default"), titles("INFO"));
    assert_eq!(client.info_field("redis_version"), "7.2.4");
    assert_eq!(client.info_field("process_id"), server.pid().to_string());
    assert_eq!(client.info_field("tcp_port"), server.port().to_string());
    assert_ne!(client.info_field("run_id"), Server::start(1, &[]).client().info_field("run_id"));
}

#[test]
fn counts_add_up_across_threads_and_can_be_reset() {
    for threads in [1, 4] {
        let server = Server::start(threads, &[]);
        let mut observer = server.client();
        observer.call("CONFIG RESETSTAT").is_ok();
        for number in 0..10 {
            let (set, pop) = (format!("SET k{number} v EX 1000"), format!("LPOP k{number}"));
            server.client().pipeline([&*set, &pop, "GET", "MGET k0 none1 none2"]);
        }
        assert_eq!(part(&mut observer, "cmdstat_set", "calls"), 10.0);
        assert_eq!(part(&mut observer, "cmdstat_mget", "calls"), 10.0);
        assert_eq!(part(&mut observer, "cmdstat_lpop", "failed_calls"), 10.0);
        assert_eq!(part(&mut observer, "cmdstat_get", "rejected_calls"), 10.0);
        assert_eq!(observer.info_field("errorstat_WRONGTYPE"), "count=10");
        assert_eq!(observer.info_field("total_error_replies"), "20");
        assert_eq!(observer.info_field("keyspace_misses"), "20");
        assert!(observer.info_field("db0").starts_with("keys=10,expires=10,"));
        wait_until("the others to go", || observer.info_field("connected_clients") == "1");

        observer.call("CONFIG RESETSTAT").is_ok();
        observer.call("INFO errorstats").is("# Errorstats\r\n");
        assert_eq!(observer.info_field("keyspace_misses"), "0");
    }
}

#[test]
fn a_hot_shard_stands_out() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    let value = "x".repeat(1000);
    client.pipeline((0..1000).map(|number| format!("SET {{hot}}{number} {value}")));
    let mut of_shards = |name| [0, 1, 2, 3].map(|n| part(&mut client, &format!("shard{n}"), name));
    let keys = of_shards("keys");
    let hot = keys.iter().position(|&count| count == 1000.0).expect("one shard has every key");
    assert_eq!(keys.iter().sum::<f64>(), 1000.0);
    assert!((1e6..1.3e6).contains(&of_shards("estimated_memory")[hot]));
    let (requests, shares) = (of_shards("requests"), of_shards("cross_shard_share"));
    assert!(requests[hot] >= 1000.0 && requests[(hot + 1) % 4] < 100.0, "{requests:?}");
    assert!(shares[hot] < 0.1 && shares[(hot + 1) % 4] > 0.5, "{shares:?}");
}

#[test]
fn the_slow_log_keeps_what_passes_its_threshold() {
    let server = Server::start(4, &["--enable-debug-command", "local"]);
    let mut client = server.client();
    client.pipeline([
        "CONFIG SET slowlog-log-slower-than 200000",
        "CLIENT SETNAME slow",
        "SLOWLOG RESET",
    ]);
    client.pipeline(["SET k v", "DEBUG SLEEP 0.25", "GET k"]);
    let log = client.call("SLOWLOG GET");
    // On a crowded machine, any command may take that long.
    assert!(log.items().iter().all(|entry| entry.items()[2].int() >= 200_000), "{log:?}");
    let entry = log.items().iter().find(|entry| entry.items()[3].texts()[0] == "DEBUG").unwrap();
    assert!(entry.items()[2].int() >= 240_000);
    entry.items()[3].is(["DEBUG", "SLEEP", "0.25"]);
    entry.items()[5].is("slow");

    client.call("CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 2").is_ok();
    client.call(format!("DEL {} {}", "x".repeat(130), "a b c d ".repeat(10)));
    let request = client.call("SLOWLOG GET 1").items()[0].items()[3].texts();
    assert_eq!(request[1], "x".repeat(128) + "... (2 more bytes)");
    assert_eq!(request[31..], ["... (11 more arguments)"]);
    client.call("SLOWLOG LEN").is(2);
}

#[test]
fn passwords_reach_neither_the_slow_log_nor_a_monitor() {
    let server = Server::start(2, &["--slowlog-log-slower-than", "0"]);
    let (mut watcher, mut client) = (monitor(&server), server.client());
    client.pipeline([
        "AUTH hunter2",
        "AUTH nobody hunter2",
        "HELLO 2 SETNAME a AUTH nobody hunter2",
        "HELLO 2 AUTH hunter2",
        "ACL SETUSER somebody on >hunter2",
        "CONFIG SET timeout 0 MASTERAUTH hunter2",
        "CONFIG SET timeout requirepass hunter2",
        "ECHO done",
    ]);
    let log = format!("{:?}", client.call("SLOWLOG GET -1"));
    assert!(!log.contains("hunter2") && log.contains(r#""MASTERAUTH", "(redacted)""#), "{log}");
    let lines = std::iter::repeat_with(|| shown(&mut watcher).1);
    let lines: String = lines.take_while(|line| !line.contains("done")).collect();
    assert!(!lines.contains("hunter2") && lines.contains("(redacted)"), "{lines}");
}

#[test]
fn a_monitor_sees_each_command_once_and_in_order() {
    for threads in [1, 4] {
        let server = Server::start(threads, &[]);
        let (mut watcher, mut client) = (monitor(&server), server.client());
        let mut requests: Vec<_> = (0..20).map(|number| format!("SET k{number} v")).collect();
        let others = ["PING", "MGET k1 k2 k3 k4", "MULTI", "INCR a", "INCR b", "EXEC", "ECHO x"];
        requests.extend(others.map(String::from));
        client.call("CONFIG GET port");
        client.pipeline(&requests);
        let source = format!("0 {}", client.socket().local_addr().unwrap());
        for request in requests {
            let quoted = format!("\"{}\"", request.replace(' ', "\" \""));
            assert_eq!(shown(&mut watcher), (source.clone(), quoted));
        }
        client.call([&b"ECHO"[..], b"\"\r\n+OK\xff"]);
        assert_eq!(shown(&mut watcher).1, r#""ECHO" "\"\r\n+OK\xff""#);

        watcher.call("RESET").is_status("RESET");
        client.call("SET unseen 1").is_ok();
        watcher.call("PING").is_status("PONG");
    }
}

#[test]
fn a_monitor_sees_a_script_and_then_its_commands() {
    let server = Server::start(4, &[]);
    let mut watcher = monitor(&server);
    server.client().call(["EVAL", "return redis.call('incr', 'n')", "0"]).is(1);
    assert!(shown(&mut watcher).1.starts_with("\"EVAL\""));
    assert_eq!(shown(&mut watcher), ("0 lua".into(), r#""incr" "n""#.into()));
}

#[test]
fn command_describes_the_table() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    let count = client.call("COMMAND COUNT").int() as usize;
    assert_eq!(client.call("COMMAND").items().len(), count);
    assert_eq!(client.call("COMMAND DOCS").items().len(), count * 2);
    let found = client.call("COMMAND INFO mset nosuch CONFIG|GET");
    let [mset, Reply::NullBulk, config_get] = found.items() else { panic!("{found:?}") };
    assert_eq!([1, 3, 4, 5].map(|at| mset.items()[at].int()), [-3, 1, -1, 2]);
    assert_eq!(mset.items()[6].texts(), ["@write", "@string", "@slow"]);
    config_get.items()[0].is("config|get");
    client.call("COMMAND DOCS zadd").field("zadd").field("group").is("sorted-set");
    client.call("COMMAND LIST FILTERBY PATTERN config|g*").is(["config|get"]);
    client.call("COMMAND GETKEYS ZUNIONSTORE d 2 a b WEIGHTS 1 2").is(["d", "a", "b"]);
    client.call("COMMAND GETKEYS ZUNION 9223372036854775807 a").is_error("ERR Invalid arguments");
    client.call("COMMAND GETKEYS PING").is_error("ERR The command has no key arguments");
    let keys = client.call("COMMAND GETKEYSANDFLAGS COPY a b");
    let flags: Vec<_> = keys.items().iter().map(|key| key.items()[1].texts()).collect();
    assert_eq!(flags, [["RO", "access"], ["OW", "update"]]);
}

#[test]
fn debug_is_off_by_default() {
    let server = Server::start(1, &[]);
    server.client().call("DEBUG SLEEP 0").is_error("ERR DEBUG command not allowed");
}

#[test]
fn settings_say_how_much_of_a_request_the_slow_log_keeps() {
    let flags = ["--slowlog-entry-max-argc", "3", "--slowlog-entry-max-string-len", "5"];
    let server = Server::start(1, &flags);
    let mut client = server.client();
    client.call("CONFIG SET slowlog-log-slower-than 0").is_ok();
    client.call("RPUSH longer a b").is(2);
    let entries = client.call("SLOWLOG GET 1");
    entries.items()[0].items()[3].is([
        "RPUSH",
        "longe... (1 more bytes)",
        "... (2 more arguments)",
    ]);
}
