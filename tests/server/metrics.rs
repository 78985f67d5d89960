//! The Prometheus endpoint, and Redis's usual exporter.

use std::collections::BTreeMap;
use std::process::{Child, Command};

use crate::support::gauges::{assert_idles, free_port};
use crate::support::{Client, Launch, Server, wait_until};

const SCRAPE: &str = "GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n";

fn start(threads: usize) -> (Server, u16) {
    let port = free_port();
    (Server::start(threads, &["--metrics-port", &port.to_string()]), port)
}

fn http(port: u16, request: &str) -> String {
    let mut client = Client::connect(port).unwrap();
    client.send_raw(request);
    String::from_utf8(client.read_until_closed()).unwrap()
}

/// Asks again if the shards did not get to answer in time.
fn page(port: u16, request: &str) -> String {
    let mut response = String::new();
    wait_until("the shards' figures", || {
        response = http(port, request);
        !response.starts_with("HTTP/1.1 503 ")
    });
    response
}

fn status(port: u16, path: &str) -> u16 {
    http(port, &format!("GET {path} HTTP/1.1\r\n\r\n"))["HTTP/1.1 ".len()..][..3].parse().unwrap()
}

/// Each sample, by its name and labels.
fn scrape(port: u16) -> BTreeMap<String, f64> {
    let response = page(port, SCRAPE);
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.contains(" 200 OK\r\n"), "{head}");
    let mut samples = BTreeMap::new();
    for line in body.lines().filter(|line| !line.starts_with('#')) {
        let (series, value) = line.rsplit_once(' ').unwrap();
        assert!(samples.insert(series.to_owned(), value.parse().unwrap()).is_none(), "{line}");
    }
    samples
}

fn values(samples: &BTreeMap<String, f64>, start: &str) -> Vec<f64> {
    samples.iter().filter(|(series, _)| series.starts_with(start)).map(|row| *row.1).collect()
}

#[test]
fn a_hot_shard_and_work_across_shards_show() {
    let (server, port) = start(4);
    let mut client = server.client();
    client.call("CONFIG RESETSTAT").is_ok();
    client.pipeline((0..1000).map(|n| format!("SET {{hot}}{n} {n:0100}")));
    let samples = scrape(port);
    let keys = values(&samples, "sherd_shard_keys{");
    let hot = keys.iter().position(|&keys| keys == 1000.0).unwrap();
    assert_eq!((keys.len(), keys.iter().sum::<f64>()), (4, 1000.0));
    let of_hot = |name| values(&samples, &format!("sherd_shard_{name}{{"))[hot];
    assert!((100e3..200e3).contains(&of_hot("memory_bytes")));
    assert!(of_hot("requests_total") >= 1000.0 && of_hot("cross_share") < 0.1);
    assert!(of_hot("busy_seconds_total") > 0.0 && of_hot("load") > 0.0);
    assert_eq!(samples["sherd_commands_total{command=\"set\"}"], 1000.0);

    client.pipeline((0..3000).map(|n| format!("COPY {{hot}}0 copy:{n}")));
    assert!(values(&scrape(port), "sherd_shard_cross_share{")[hot] > 0.3);
}

#[test]
fn the_histogram_counts_every_command_and_places_a_slow_one() {
    let (server, port) = start(1);
    let mut client = server.client();
    client.call(["MSET", "a", &"a".repeat(1500), "b", &"b".repeat(1500)]).is_ok();
    client.call("LCS a b LEN").is(0);
    let samples = scrape(port);
    let calls: f64 = values(&samples, "sherd_commands_total{").iter().sum();
    let histogram = |part: &str| samples[&format!("sherd_command_duration_seconds_{part}")];
    let at_most = |bound: f64| histogram(&format!("bucket{{thread=\"0\",le=\"{bound}\"}}"));
    assert_eq!(histogram("count{thread=\"0\"}"), calls);
    assert_eq!(histogram("bucket{thread=\"0\",le=\"+Inf\"}"), calls);
    let bounds = (0..=22).map(|power| f64::from(1 << power) / 1e6);
    assert!(bounds.clone().map(at_most).is_sorted());
    let slow_seconds = samples["sherd_commands_seconds_total{command=\"lcs\"}"];
    assert!(at_most(bounds.clone().rfind(|&bound| bound < slow_seconds).unwrap()) < calls);
    assert!(histogram("sum{thread=\"0\"}") >= slow_seconds);
}

#[test]
fn a_clients_text_never_reaches_the_page() {
    let (server, port) = start(1);
    server.client().call(["forged\"} 1\nforged", "x"]).is_error("ERR");
    assert!(!http(port, SCRAPE).contains("forged"));
    assert!(scrape(port)["sherd_error_replies_total"] >= 1.0);
}

#[test]
fn other_requests_get_their_status() {
    let (_server, port) = start(1);
    let padded = |bytes: usize| {
        let padding = "x".repeat(bytes - "GET /metrics? HTTP/1.1\r\n\r\n".len());
        format!("GET /metrics?{padding} HTTP/1.1\r\n\r\n")
    };
    for (request, status) in [
        ("GET /other HTTP/1.1\r\n\r\n", "404"),
        ("GET /health HTTP/1.1\r\n\r\n", "200"),
        ("GET /ready HTTP/1.1\r\n\r\n", "200"),
        ("POST /metrics HTTP/1.1\n\n", "405"),
        (&padded(8192), "200"),
        (&padded(8193)[..8192], "431"),
    ] {
        assert!(page(port, request).starts_with(&format!("HTTP/1.1 {status} ")), "{request:.30}");
    }
    assert!(http(port, "HEAD /metrics HTTP/1.1\r\n\r\n").ends_with("close\r\n\r\n"));
}

#[test]
fn idle_connections_keep_no_scrape_out_and_are_closed() {
    let (server, port) = start(1);
    let mut idlers: Vec<_> = (0..30).map(|_| Client::connect(port).unwrap()).collect();
    idlers[29].send_raw("GET /met");
    assert_eq!(scrape(port)["sherd_loading"], 0.0);
    assert_idles(&mut server.client());
    idlers.iter_mut().for_each(|idler| assert_eq!(idler.read_until_closed(), b""));
}

#[test]
fn a_scrape_does_not_wait_out_a_script() {
    let (server, port) = start(2);
    let (mut runner, mut other) = (server.client(), server.client());
    runner.call("CONFIG SET busy-reply-threshold 10").is_ok();
    runner.send(["EVAL", "while true do end", "0"]);
    wait_until("the script to be busy", || other.call("GET k").failed());
    assert!(http(port, SCRAPE).starts_with("HTTP/1.1 503 "));
    assert_eq!(["/health", "/ready"].map(|path| status(port, path)), [200, 503]);
    other.call("SCRIPT KILL").is_ok();
    wait_until("a whole page", || http(port, SCRAPE).starts_with("HTTP/1.1 200 "));
}

#[test]
fn a_metrics_port_in_use_stops_start_up() {
    let (_server, port) = start(1);
    let second = Launch::sherd(1).flags(&["--metrics-port", &port.to_string()]).try_start();
    assert!(second.err().unwrap().contains(&format!("Cannot listen on 127.0.0.1:{port}")));
}

#[test]
fn persistence_and_replication_show_and_a_replica_is_ready_once_it_follows() {
    let ((primary, primary_port), (replica, port)) = (start(2), start(2));
    primary.client().pipeline(["SET a 1", "SAVE", "SET b 2"]);
    let samples = scrape(primary_port);
    let names = ["snapshot_unsaved_changes", "snapshot_last_ok", "aof_enabled", "replica"];
    assert_eq!(names.map(|name| samples[&format!("sherd_{name}")]), [1.0, 1.0, 0.0, 0.0]);

    primary.client().call("CONFIG SET repl-diskless-sync-delay 0").is_ok();
    replica.client().call(format!("REPLICAOF 127.0.0.1 {}", primary.port())).is_ok();
    wait_until("the link", || scrape(port)["sherd_primary_link_up"] == 1.0);
    wait_until("the replica to be ready", || status(port, "/ready") == 200);
    let lag = || scrape(primary_port)["sherd_replica_lag_bytes{replica=\"0\"}"];
    wait_until("an acknowledgement", || lag() == 0.0);
    assert_eq!(
        (scrape(port)["sherd_replica"], scrape(primary_port)["sherd_full_syncs_total"]),
        (1.0, 1.0)
    );
    drop(primary);
    wait_until("the replica to be unready", || status(port, "/ready") == 503);
    assert_eq!((status(port, "/health"), scrape(port)["sherd_primary_link_up"]), (200, 0.0));
}

#[test]
fn the_status_page_shows_each_shard_and_no_key() {
    let (server, port) = start(3);
    server.client().pipeline((0..77).map(|n| format!("SET {{secret}}{n} secret")));
    let page = page(port, "GET / HTTP/1.1\r\n\r\n");
    assert!(page.contains("text/html") && page.contains("<td>77<td>"), "{page}");
    assert_eq!(page.matches("<progress").count(), 3);
    assert!(!page.contains("secret") && !page.contains("//") && !page.contains("NaN"), "{page}");
}

#[test]
#[ignore = "needs chromium"]
fn the_status_page_works_in_a_browser() {
    let ((server, port), profile) = (start(2), tempfile::tempdir().unwrap());
    server.client().pipeline((0..77).map(|n| format!("SET {{tag}}{n} 1")));
    let mut browser = Command::new("chromium");
    browser.args(["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]);
    browser.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
    browser.arg(format!("--user-data-dir={}", profile.path().display()));
    let output = browser.arg(format!("http://127.0.0.1:{port}/")).output().unwrap();
    let document = String::from_utf8_lossy(&output.stdout);
    for part in
        ["<h2>Commands per second</h2>", "<td>77</td>", "</polyline></svg></section></main>"]
    {
        assert!(document.contains(part), "{part} is not in {output:?}");
    }
}

struct Exporter(Child);

impl Drop for Exporter {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
#[ignore = "needs prometheus-redis-exporter"]
fn the_redis_exporter_scrapes_without_errors() {
    let (server, port) = (Server::start(2, &[]), free_port());
    server.client().pipeline(["RPUSH q a b", "SET k v EX 1000", "GET q"]);
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new("prometheus-redis-exporter");
    command.arg(format!("-redis.addr=redis://127.0.0.1:{}", server.port()));
    command.arg(format!("-web.listen-address=127.0.0.1:{port}"));
    command.args(["-check-keys=q", "-export-client-list"]).stderr(log.reopen().unwrap());
    let _exporter = Exporter(command.spawn().unwrap());
    wait_until("the exporter", || Client::connect(port).is_ok());
    let samples = scrape(port);
    for (series, value) in [
        ("redis_up", 1.0),
        ("redis_exporter_last_scrape_error{err=\"\"}", 0.0),
        ("redis_db_keys{db=\"db0\"}", 2.0),
        ("redis_db_keys_expiring{db=\"db0\"}", 1.0),
        ("redis_key_size{db=\"db0\",key=\"q\"}", 2.0),
        ("redis_commands_total{cmd=\"rpush\"}", 1.0),
        ("redis_config_maxclients", 10000.0),
    ] {
        assert_eq!(samples.get(series), Some(&value), "{series}");
    }
    let log = std::fs::read_to_string(&log).unwrap();
    assert!(!log.contains("level=error"), "{log}");
}
