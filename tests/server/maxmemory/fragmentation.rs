//! Resident memory follows the data, and takes little address space.

use std::time::{Duration, Instant};

use crate::support::gauges::{MB, figure};
use crate::support::{Client, Launch, Reply, Server, wait_until};

/// What is resident whatever the data: ignored holes, spans being filled, and code first run since.
const SLACK_BYTES: usize = 6 * MB;

/// A server, and what it took when it was empty.
struct Measured {
    server: Server,
    client: Client,
    empty: [usize; 2],
}

fn sizes(client: &mut Client) -> [usize; 2] {
    ["used_memory", "used_memory_rss"].map(|name| figure(client, name))
}

impl Measured {
    fn start(flags: &[&str]) -> Self {
        let server = Server::start(2, flags);
        let mut client = server.client();
        Self { empty: sizes(&mut client), server, client }
    }

    fn send(&mut self, requests: impl IntoIterator<Item = String>) {
        for chunk in Vec::from_iter(requests).chunks(200) {
            assert_eq!(self.client.pipeline(chunk).into_iter().find(Reply::failed), None);
        }
    }

    fn is_compact(&mut self) -> bool {
        let [used, resident] = sizes(&mut self.client);
        let data = used.saturating_sub(self.empty[0]);
        resident.saturating_sub(self.empty[1]) < data * 13 / 10 + SLACK_BYTES
    }
}

/// Nine in ten, scattered.
fn is_deleted(number: usize) -> bool {
    !(number.wrapping_mul(2_654_435_761) >> 7).is_multiple_of(10)
}

#[test]
fn scattered_deletions_are_given_back_for_every_type() {
    // How to add and delete a piece, and read what is left of it. `#` is its number, `@` its bytes.
    for (add, delete, read, bytes) in [
        ("SET k# @", "DEL k#", "GET k#", 1_000),
        ("APPEND k# @", "DEL k#", "GET k#", 5_000),
        ("RPUSH k# @ @", "DEL k#", "LRANGE k# 0 -1", 2_000),
        ("SADD k# a@ b@", "DEL k#", "SMISMEMBER k# a@ b@", 2_000),
        ("SADD k #@", "SREM k #@", "SISMEMBER k #@", 2_000),
        ("HSET k# a @ b @", "DEL k#", "HMGET k# a b", 2_000),
        ("HSET k # @", "HDEL k #", "HGET k #", 2_000),
        ("ZADD k# 1 a@ 2 b@", "DEL k#", "ZRANGE k# 0 -1", 2_000),
        ("ZADD k # #@", "ZREM k #@", "ZSCORE k #@", 2_000),
        ("XADD k# 1-1 f @", "DEL k#", "XRANGE k# - +", 2_000),
    ] {
        let mut server = Measured::start(&["--activedefrag", "no"]);
        let (value, count) = ("x".repeat(bytes), 16 * MB / bytes / add.matches('@').count());
        let each = |request: &str, is_gone: Option<bool>| {
            let numbers = (0..count).filter(|&n| is_gone.is_none_or(|gone| is_deleted(n) == gone));
            Vec::from_iter(
                numbers.map(|n| request.replace('#', &n.to_string()).replace('@', &value)),
            )
        };
        server.send(each(add, None));
        server.send(each(delete, Some(true)));
        let before = server.client.pipeline(each(read, Some(false)));
        server.client.call("CONFIG SET activedefrag yes").is_ok();
        let mut holes = || figure(&mut server.client, "allocator_frag_bytes");
        wait_until(add, || holes() < 2 * MB);
        server.client.call("MEMORY PURGE").is_ok();
        wait_until(add, || server.is_compact());
        assert!(server.client.pipeline(each(read, Some(false))) == before, "{add}");
    }
}

#[test]
fn small_strings_are_compacted_with_default_settings() {
    let (mut server, value) = (Measured::start(&[]), "x".repeat(200));
    let batch = |first: usize| first * 100..first * 100 + 100;
    let pairs = |n| batch(n).map(|n| format!(" k{n} {value}")).collect::<String>();
    server.send((0..1_000).map(|n| format!("MSET{}", pairs(n))));
    let keys =
        |n| batch(n).filter(|&n| is_deleted(n)).map(|n| format!(" k{n}")).collect::<String>();
    server.send((0..1_000).map(|n| format!("DEL{}", keys(n))));
    wait_until("compaction", || server.is_compact());
    assert!(figure(&mut server.client, "active_defrag_key_hits") > 5_000);
    wait_until("its end", || figure(&mut server.client, "active_defrag_running") == 0);
    // Another pass could start between two commands.
    let replies = server.client.pipeline(["MULTI", "CONFIG RESETSTAT", "INFO stats", "EXEC"]);
    assert!(replies[3].items()[1].text().contains("\nactive_defrag_hits:0\r"));
}

#[test]
fn hashes_that_grow_by_turns_leave_no_trail() {
    let (mut server, value) = (Measured::start(&[]), "x".repeat(60));
    for turn in 0..20 {
        let fields: String = (0..6).map(|n| format!(" f{turn}:{n} {value}")).collect();
        let growing = (0..2_000).filter(|n| n % 100 >= turn);
        server.send(growing.map(|n| format!("HSET h{n}{fields}")));
    }
    wait_until("compaction", || server.is_compact());
}

#[test]
fn holes_are_left_alone_as_the_settings_say() {
    let mut server = Measured::start(&["--activedefrag", "no"]);
    let value = "x".repeat(4_000);
    server.send((0..4_000).map(|n| format!("SET k{n} {value}")));
    server.send((0..4_000).filter(|n: &u32| !n.is_multiple_of(6)).map(|n| format!("DEL k{n}")));
    let client = &mut server.client;
    for settings in [
        "activedefrag no",
        "activedefrag yes active-defrag-ignore-bytes 100mb",
        "active-defrag-ignore-bytes 1 active-defrag-threshold-lower 1000",
    ] {
        client.call(format!("CONFIG SET {settings}")).is_ok();
        // Long enough for a review.
        std::thread::sleep(Duration::from_millis(250));
        assert_eq!(figure(client, "active_defrag_hits"), 0, "{settings}");
    }
    assert!(client.info_field("allocator_frag_ratio").parse::<f64>().unwrap() > 2.0);
    assert!(client.call("MEMORY DOCTOR").text().contains("MB are holes between values"));
    client.call("CONFIG SET active-defrag-threshold-lower 10").is_ok();
    wait_until("compaction", || !client.call("MEMORY DOCTOR").text().contains("holes"));
    assert!(client.call("MEMORY MALLOC-STATS").text().contains("bytes allocated"));
}

const LIMIT: usize = 32 * MB;

/// A server whose background compaction never starts, as on a machine too busy to run it, and the
/// most that its allocator may hold.
fn limited(policy: &str) -> (Measured, usize) {
    let flags = format!(
        "--maxmemory {LIMIT} --maxmemory-policy {policy} --active-defrag-threshold-lower 1000"
    );
    let mut server = Measured::start(&Vec::from_iter(flags.split(' ')));
    let most = figure(&mut server.client, "allocator_resident") + LIMIT * 5 / 4;
    (server, most)
}

/// Writes `total` bytes in values of one size, and checks after each quarter of a megabyte.
fn write_within(server: &mut Measured, most: usize, request: &str, bytes: usize, total: usize) {
    let (request, per_look) = (request.replace('@', &"x".repeat(bytes)), 256 * 1024 / bytes);
    for first in (0..total / bytes).step_by(per_look) {
        let numbers = first..first + per_look;
        server.send(numbers.map(|n| request.replacen('#', &format!("{bytes}:{n}"), 1)));
        let resident = figure(&mut server.client, "allocator_resident");
        assert!(resident < most, "{resident} bytes resident, after {first} values of {bytes}");
    }
}

#[test]
fn resident_memory_stays_near_the_limit_as_sizes_shift() {
    let (mut server, most) = limited("allkeys-random");
    for bytes in [2_000, 10_000, 40_000, 5_000] {
        // Connections take turns among the threads, each of which has its own arena.
        server.client = server.server.client();
        write_within(&mut server, most, "SET # @", bytes, LIMIT);
    }
    server.client.call("CONFIG SET active-defrag-threshold-lower 10").is_ok();
    let limit = server.empty[1] + LIMIT * 5 / 4;
    wait_until("free pages to go", || sizes(&mut server.client)[1] < limit);
}

#[test]
fn resident_memory_stays_near_the_limit_without_eviction_and_within_one_key() {
    for (add, delete) in [("SET # @", "DEL #"), ("HSET k # @", "HDEL k #")] {
        let (mut server, most) = limited("noeviction");
        write_within(&mut server, most, add, 2_000, LIMIT * 3 / 4);
        let deleted = (0..LIMIT / 2_000).filter(|&n| is_deleted(n));
        server.send(deleted.map(|n| delete.replace('#', &format!("2000:{n}"))));
        server.client = server.server.client();
        write_within(&mut server, most, add, 5_000, LIMIT * 3 / 4);
    }
}

#[test]
fn compaction_by_another_thread_takes_no_new_pages() {
    let (mut server, value) = (Measured::start(&["--activedefrag", "no"]), "x".repeat(1_000));
    server.send((0..24_000).map(|n| format!("SET k{n} {value}")));
    server.send((0..24_000).step_by(4).map(|n| format!("DEL k{n}")));
    let most = figure(&mut server.client, "allocator_active") + MB;
    server.client.call("CONFIG SET activedefrag yes active-defrag-cycle-min 25").is_ok();
    wait_until("compaction", || {
        assert!(figure(&mut server.client, "allocator_active") < most);
        figure(&mut server.client, "allocator_frag_bytes") < 2 * MB
    });
}

#[test]
fn large_values_fit_a_limited_address_space() {
    let dir = tempfile::tempdir().unwrap();
    let (script, program) = (dir.path().join("limited.sh"), env!("CARGO_BIN_EXE_sherd"));
    std::fs::write(&script, format!("ulimit -v 262144 && exec '{program}' \"$@\"")).unwrap();
    let server = Launch::peer("sh").config_file(&script).flags(&["--threads", "4", "--save", ""]);
    let (server, value) = (server.start(), vec![b'x'; 20 * MB]);
    for mut client in [(); 4].map(|()| server.client()) {
        // Small values leave chunks behind, which the large one needs the room of.
        client.pipeline((0..3_000).map(|n| format!("SETRANGE {n} 20000 x")));
        client.call("FLUSHALL").is_ok();
        client.call([&b"SET"[..], b"large", &value]).is_ok();
        assert!(client.call("GET large").bytes() == value);
        client.call("DEL large").is(1);
    }
}

/// Set `SOAK_SECONDS` for a longer run. It takes a small share of a core.
#[test]
#[ignore = "takes a minute"]
fn soak_of_growth_deletion_and_shifting_sizes() {
    const SOAK_LIMIT: usize = 96 * MB;
    let seconds = std::env::var("SOAK_SECONDS").map_or(30, |text| text.parse().unwrap());
    let flags = ["--maxmemory", &SOAK_LIMIT.to_string(), "--maxmemory-policy", "allkeys-lru"];
    let (mut server, mut rng) = (Measured::start(&flags), fastrand::Rng::with_seed(1));
    let (start, mut phase, mut most) = (Instant::now(), 0_usize, 0);
    while start.elapsed().as_secs() < seconds {
        let bytes = [200, 3_000, 700, 20_000, 1_500, 90_000, 400][phase % 7];
        let (value, keys) = ("x".repeat(bytes), (SOAK_LIMIT / bytes / 2).min(40_000));
        let pause = || std::thread::sleep(Duration::from_millis(30));
        for _ in 0..(3 * keys * bytes).div_ceil(256 * 1024) {
            let write = |_| {
                let (key, part) = (rng.usize(..keys), rng.u16(..));
                match key % 6 {
                    0 => format!("SET s{bytes}:{key} {value} EX 1000"),
                    1 => format!("RPUSH l{bytes}:{key} {value}"),
                    2 => format!("SADD e{bytes}:{} {part}{value}", key / 600),
                    3 => format!("HSET h{bytes}:{key} {part} {value}"),
                    4 => format!("ZADD z{bytes}:{} {part} {part}{value}", key / 600),
                    _ => format!("XADD x{bytes}:{key} * f {value}"),
                }
            };
            server.send((0..256 * 1024 / bytes).map(write));
            most = most.max(sizes(&mut server.client)[1] - server.empty[1]);
            pause();
        }
        phase += 1;
        if phase.is_multiple_of(3) {
            let keys = server.client.call("KEYS *").texts();
            server
                .send(keys.iter().filter(|_| rng.u8(..10) != 0).map(|key| format!("UNLINK {key}")));
            wait_until("compaction", || {
                pause();
                server.is_compact()
            });
        }
        println!(
            "phase {phase}: {:?} used and resident, {most} more at most",
            sizes(&mut server.client)
        );
        assert!(most < SOAK_LIMIT * 5 / 4);
    }
    wait_until("compaction", || server.is_compact());
}
