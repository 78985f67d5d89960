//! Five thousand connections that come and go, at a steady rate of mixed commands.
//!
//! `SOAK_SECONDS=600 cargo test --test server soak -- --ignored --nocapture`

use std::thread;
use std::time::{Duration, Instant};

use crate::support::gauges::{MB, crowd, figure};
use crate::support::{Client, Server};
use fastrand::Rng;

const SEED: u64 = 7;
const CONNECTIONS: usize = 5000;
const PIPELINES_PER_SECOND: u32 = 400;
/// One pipeline in this many is followed by a new connection.
const CHURN_DIVISOR: usize = 10;
const KEYS_PER_TYPE: usize = 20;
const SAMPLES: u32 = 10;

/// Each keeps its keys to a bounded size. `A` and `B` become key numbers, `U` a number that never
/// comes again, and `V` a value.
const WORK: &[&str] = &[
    "set s:A V;get s:B;mget s:A s:B;incr n:A",
    "set brief:U V px 50;hset briefs:U f V;pexpire briefs:U 50",
    "lpush l:A V;ltrim l:A 0 9;lmove l:A l:B left right;lrange l:B 0 -1;ltrim l:B 0 9",
    "hset h:A f:B V;hgetall h:B;hpexpire h:A 60000 fields 1 f:B",
    "zadd z:A U m:B;zunionstore sum 2 z:A z:B;zpopmin z:B;sadd set:A B;sinter set:A set:B",
    "xadd x:A maxlen 10 * f V;xrange x:B - +",
    "watch s:A fresh:U;multi;set s:B V;get s:A;exec",
    "subscribe news:U;unsubscribe;publish news:A V",
    "rpush job:U V;blpop none:U job:U 1",
];
/// What a connection is doing as it closes.
const LAST_WORDS: &[&str] = &[
    "blpop a:U b:U 0",
    "blmove a:U b:U left left 100",
    "psubscribe news:* own:U",
    "watch a:U b:U;multi;set s:A V",
    "mget s:A s:B",
    "quit",
];

fn pick(rng: &mut Rng, scripts: &[&str]) -> Vec<String> {
    let mut script = rng.choice(scripts).unwrap().replace('U', &rng.u32(..).to_string());
    for letter in ['A', 'B'] {
        script = script.replace(letter, &rng.usize(..KEYS_PER_TYPE).to_string());
    }
    script.replace('V', &"v".repeat(rng.usize(1..200))).split(';').map(String::from).collect()
}

fn step(server: &Server, clients: &mut [Client], rng: &mut Rng) {
    let client = &mut clients[rng.usize(..CONNECTIONS)];
    let commands = pick(rng, WORK);
    for reply in client.pipeline(&commands) {
        assert!(!reply.failed(), "seed {SEED}: {commands:?} gave {reply:?}");
    }
    if rng.usize(..CHURN_DIVISOR) == 0 {
        client.send_all(pick(rng, LAST_WORDS));
        *client = server.client();
    }
}

#[test]
#[ignore = "needs ten seconds or more, and 5,000 descriptors"]
fn memory_stays_level_and_nothing_fails() {
    let seconds: u32 = std::env::var("SOAK_SECONDS").map_or(10, |text| text.parse().unwrap());
    // Connections that move between loops would grow their tables once, at any time.
    let server = Server::start(4, &["--pin-threads", "no"]);
    let (mut observer, mut clients) = (server.client(), crowd(&server, CONNECTIONS));
    let mut rng = Rng::with_seed(SEED);
    // The keys reach their full size before anything is measured.
    (0..CONNECTIONS).for_each(|_| step(&server, &mut clients, &mut rng));
    observer.call("CONFIG RESETSTAT");

    let (mut due, mut samples) = (Instant::now(), Vec::new());
    for _ in 0..SAMPLES {
        for _ in 0..seconds * PIPELINES_PER_SECOND / SAMPLES {
            due += Duration::from_secs(1) / PIPELINES_PER_SECOND;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            step(&server, &mut clients, &mut rng);
        }
        samples.push(["used_memory", "used_memory_rss"].map(|name| figure(&mut observer, name)));
        println!("used and resident bytes: {:?}", samples.last().unwrap());
    }
    for (index, slack_bytes) in [(0, MB / 2), (1, 4 * MB)] {
        let least = |samples: &[[usize; 2]]| samples.iter().map(|it| it[index]).min().unwrap();
        assert!(least(&samples[7..]) < least(&samples[..3]) + slack_bytes, "{samples:?}");
    }
    for name in ["total_commands_processed", "total_connections_received"] {
        println!("{name}: {}", figure(&mut observer, name));
    }
    assert_eq!(figure(&mut observer, "total_error_replies"), 0);
    drop(clients);
    for name in ["blocked_clients", "pubsub_patterns", "total_watched_keys", "total_blocking_keys"]
    {
        crate::support::wait_until(name, || figure(&mut observer, name) == 0);
    }
}
