//! What operators look at: `INFO`'s figures, latencies, the command logs and hot keys.

use crate::support::{Client, Launch, REDIS_8, Server, wait_until};

fn info(client: &mut Client, name: &str) -> String {
    let text = client.call("INFO everything").text();
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value.unwrap_or_else(|| panic!("INFO lacks {name}")).to_owned()
}

fn figure(client: &mut Client, name: &str) -> u64 {
    info(client, name).parse().unwrap()
}

#[test]
fn memory_is_told_apart_by_its_use() {
    let server = Server::start(2, &[]);
    let (mut client, mut other) = (server.client(), server.client());
    let before = figure(&mut client, "used_memory_dataset");
    client.call("SETRANGE big 5000000 x").is(5_000_001);
    // What start-up has left may be freed meanwhile.
    let growth = figure(&mut client, "used_memory_dataset") - before;
    assert!((4_000_000..11_000_000).contains(&growth), "{growth}");
    other.call("MULTI").is_ok();
    other.call(["SET", "k", &"x".repeat(500_000)]);
    for name in ["mem_clients_normal", "used_memory_overhead"] {
        wait_until(name, || (500_000..4_000_000).contains(&figure(&mut client, name)));
    }
    other.call("DISCARD").is_ok();
    other.send("BLPOP list 1000");
    wait_until("the wait", || figure(&mut client, "clients_in_timeout_table") == 1);
    assert!(info(&mut client, "listener0").ends_with(&format!(",port={}", server.port())));
    client.call("CONFIG SET maxmemory 1mb").is_ok();
    wait_until("time over the limit", || figure(&mut client, "current_eviction_exceeded_time") > 0);
}

#[test]
#[ignore = "needs redis-8.10 and valkey-server"]
fn info_has_every_field_that_both_peers_have() {
    let names = |server: Server| {
        server.client().call("SET a b").is_ok();
        let text = server.client().call("INFO everything").text();
        Vec::from_iter(text.lines().filter_map(|line| Some(line.split_once(':')?.0.to_owned())))
    };
    let [redis, valkey] = [REDIS_8, "valkey-server"].map(|it| names(Launch::peer(it).start()));
    let own = names(Server::start(2, &[]));
    // That field has a line for each module.
    let common = redis.iter().filter(|name| valkey.contains(name) && *name != "module");
    let missing: Vec<_> = common.filter(|name| !own.contains(name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn running_times_show_as_percentiles_histograms_and_spikes() {
    let server = Server::start(3, &["--enable-debug-command", "yes"]);
    let mut client = server.client();
    client.call("CONFIG SET latency-monitor-threshold 100").is_ok();
    client.call(["CONFIG", "SET", "latency-tracking-info-percentiles", "0.0 100"]).is_ok();
    client.call("CONFIG SET latency-tracking-info-percentiles 101").is_error("ERR");
    client.pipeline(["DEBUG SLEEP 0", "DEBUG SLEEP 0.15", "MSET a 1 b 2 c 3"]);
    let percentiles = info(&mut client, "latency_percentiles_usec_debug");
    let (least, most) = percentiles.strip_prefix("p0=").unwrap().split_once(",p100=").unwrap();
    assert!(least.parse::<f64>().unwrap() < most.parse().unwrap());
    assert!(most.parse::<f64>().unwrap() >= 140_000.0, "{percentiles}");

    let histograms = client.call("LATENCY HISTOGRAM MSET config debug nothing");
    assert_eq!(histograms.items().len(), 6);
    histograms.field("mset").field("calls").is(1);
    let steps = histograms.field("debug").field("histogram_usec");
    let [.., bound_us, calls] = steps.items() else { panic!() };
    assert!(bound_us.int() >= 150_000 && calls.int() == 2);

    assert!(client.call("LATENCY HISTORY command").items()[0].items()[1].int() >= 140);
    assert!(client.call("LATENCY LATEST").items()[0].items()[3].int() >= 140);
    assert!(client.call("LATENCY GRAPH command").text().starts_with("command - high "));
    assert!(client.call("LATENCY DOCTOR").text().contains("SLOWLOG"));
    client.call("LATENCY RESET nothing command").is(1);
    client.call("LATENCY GRAPH command").is_error("ERR No samples available for event 'command'");
    client.call("CONFIG RESETSTAT").is_ok();
    assert!(client.call("LATENCY HISTOGRAM debug").items().is_empty());
}

#[test]
fn large_requests_and_replies_are_logged_with_their_sizes() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.call(["SET", "big", &"x".repeat(1 << 20)]).is_ok();
    client.pipeline(["GET big", "STRLEN big"]);
    for (kind, bytes) in [("large-request", (1 << 20) + 34), ("large-reply", (1 << 20) + 12)] {
        let log = client.call(format!("COMMANDLOG GET -1 {kind}"));
        assert_eq!((log.items().len(), log.items()[0].items()[2].int()), (1, bytes));
        client.call(format!("COMMANDLOG RESET {kind}")).is_ok();
        client.call(format!("COMMANDLOG LEN {kind}")).is(0);
    }
    client.call("CONFIG SET commandlog-request-larger-than 56").is_ok();
    client.call("MSET a 1 b 2 c 3").is_ok();
    client.call("COMMANDLOG GET 1 large-request").items()[0].items()[2].is(56);
    client.call("COMMANDLOG LEN other").is_error("ERR type should be one of");
}

#[test]
fn hot_keys_stand_out_among_many() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.call("HOTKEYS GET").is_nil();
    client.call("HOTKEYS START METRICS 2 CPU NET COUNT 2").is_ok();
    client.call("HOTKEYS START METRICS 1 CPU").is_error("ERR hotkey tracking session already");
    client.call("HOTKEYS RESET").is_error("ERR hotkey tracking session in progress");
    let key = |n: u32| if n.is_multiple_of(100) { "hot".to_owned() } else { format!("cold:{n}") };
    client.pipeline((0..20_000).map(|n| format!("GET {}", key(n))));
    client.call("HOTKEYS STOP").is_ok();
    client.call("GET hot");
    let report = client.call("HOTKEYS GET").items()[0].clone();
    report.field("tracking-active").is(0);
    assert_eq!(report.field("by-cpu-time-us").items().len(), 4);
    let heaviest = report.field("by-net-bytes");
    heaviest.items()[0].is("hot");
    // Each request has 22 bytes, and each reply 5.
    assert!((190 * 27..=200 * 27).contains(&heaviest.items()[1].int()));

    client.call("HOTKEYS START METRICS 1 NET DURATION 1").is_ok();
    wait_until("the end", || info(&mut client, "hotkeys-tracking-active") == "0");
    client.call("HOTKEYS STOP").is_nil();
    client.call("HOTKEYS RESET").is_ok();
    client.call("HOTKEYS GET").is_nil();
}

#[test]
fn a_client_shows_its_traffic() {
    let server = Server::start(4, &[]);
    let mut client = server.client();
    client.call("MSET a 1 b 2 c 3").is_ok();
    let line = client.call("CLIENT INFO").text();
    assert!(line.ends_with(" tot-net-in=82 tot-net-out=5 tot-cmds=1\n"), "{line}");
}

#[test]
fn a_monitor_is_not_shown_its_own_quit() {
    let server = Server::start(2, &[]);
    let mut monitor = server.client();
    monitor.call("MONITOR").is_ok();
    monitor.send("QUIT");
    assert_eq!(monitor.read_until_closed(), b"+OK\r\n");
}
