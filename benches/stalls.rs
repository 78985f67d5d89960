//! The longest time that one turn keeps a loop busy while the key space grows, while a million keys
//! expire at once, and when a huge value is unlinked. It runs the engine without sockets.
//!
//! A turn's CPU time is the loop's own work. Its elapsed time also has waits for a core or a page.

#[allow(dead_code)]
#[path = "../src/engine/simulation/lockstep.rs"]
mod lockstep;

use std::ops::Range;
use std::time::{Duration, Instant};

use lockstep::{Lockstep, encode};
use sherd::internals::{self, config::Settings, memory, server::client::Endpoint};

#[global_allocator]
static ALLOCATOR: memory::Allocator = memory::Allocator;

const MILLION: usize = 1_000_000;
const DEPTH: usize = 128;

fn thread_cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills in `time`.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[derive(Default)]
struct Longest {
    cpu: Duration,
    elapsed: Duration,
}

struct Bench {
    engine: Lockstep,
    longest: Longest,
}

impl Bench {
    fn new() -> Self {
        let mut engine = Lockstep::new(Settings::default(), 1);
        engine.connect(0, Endpoint::default());
        Self { engine, longest: Longest::default() }
    }

    fn turn(&mut self, requests: &[u8]) -> &[u8] {
        let (start, cpu_at_start) = (Instant::now(), thread_cpu_time());
        self.engine.exchange(0, requests);
        self.longest.cpu = self.longest.cpu.max(thread_cpu_time() - cpu_at_start);
        self.longest.elapsed = self.longest.elapsed.max(start.elapsed());
        self.engine.received(0)
    }

    /// Pipelines `command` once for each number, which stands in for its `$`.
    fn repeat(&mut self, command: &str, numbers: Range<usize>) {
        for first in numbers.clone().step_by(DEPTH) {
            let request = |number: usize| encode(&command.replace('$', &number.to_string()));
            let pipeline: Vec<u8> =
                (first..numbers.end.min(first + DEPTH)).flat_map(request).collect();
            assert!(!self.turn(&pipeline).starts_with(b"-"), "{command} failed");
        }
    }

    fn report(&mut self, what: &str) {
        let Longest { cpu, elapsed } = std::mem::take(&mut self.longest);
        let [cpu, elapsed] = [cpu, elapsed].map(|time| time.as_secs_f64() * 1e3);
        println!("{what:50}{cpu:8.3} ms of CPU{elapsed:9.3} ms elapsed");
    }
}

fn main() {
    std::thread::spawn(|| {
        loop {
            memory::release_idle();
            std::thread::sleep(Duration::from_millis(200));
        }
    });

    let mut bench = Bench::new();
    bench.repeat("SET key:$ value", 0..10 * MILLION);
    bench.report("growing to 10 million keys");

    bench = Bench::new();
    bench.repeat("SET key:$ value PX 1000", 0..MILLION);
    bench.engine.now.unix_ms += 2000;
    bench.longest = Longest::default();
    while bench.turn(&encode("DBSIZE")) != b":0\r\n" {
        let server = &bench.engine.server;
        server.engine.submit(server.all_shards(), Box::new(|ctx| _ = ctx.db.expire_some(0)));
    }
    bench.report("a million keys expiring at once");

    for (kind, command) in [
        ("list", "RPUSH value item:$"),
        ("hash", "HSET value field:$ text"),
        ("sorted set", "ZADD value $ member:$"),
    ] {
        bench = Bench::new();
        bench.repeat(command, 0..10 * MILLION);
        bench.report(&format!("growing a {kind} to 10 million elements"));
        assert_eq!(bench.turn(&encode("UNLINK value")), b":1\r\n");
        bench.report("unlinking it");
    }
}
