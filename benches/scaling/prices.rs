//! What the kernel and the caches charge on this machine. Measuring takes two idle cores.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};
use std::{fmt, hint, io, thread};

use crossbeam_utils::CachePadded;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};

const ROUNDS: u64 = 201;
const SOCKETS: usize = 50;
const SMALL_BYTES: usize = 64;
const LARGE_BYTES: usize = 8 << 10;
const SCATTERED_LINES: usize = 256;

#[derive(Clone, Copy, Default)]
pub struct Prices {
    pub read_ns: f64,
    /// On loopback this includes handing the bytes to the client's socket.
    pub write_ns: f64,
    pub socket_byte_ns: f64,
    pub poll_ns: f64,
    pub event_ns: f64,
    pub file_write_ns: f64,
    pub file_byte_ns: f64,
    /// What waking a thread costs the caller, how long it takes, and what it costs the sleeper.
    pub wake_ns: f64,
    pub wake_up_ns: f64,
    pub sleep_ns: f64,
    /// A cache line that changes cores while it is waited for, and one of many that do so at once.
    pub line_ns: f64,
    pub scattered_ns: f64,
    /// What the model's own probe adds to a stretch of work.
    pub probe_ns: f64,
}

impl Prices {
    fn fields(&mut self) -> [(&'static str, &mut f64); 13] {
        [
            ("read", &mut self.read_ns),
            ("write", &mut self.write_ns),
            ("socket-byte", &mut self.socket_byte_ns),
            ("poll", &mut self.poll_ns),
            ("event", &mut self.event_ns),
            ("file-write", &mut self.file_write_ns),
            ("file-byte", &mut self.file_byte_ns),
            ("wake", &mut self.wake_ns),
            ("wake-up", &mut self.wake_up_ns),
            ("sleep", &mut self.sleep_ns),
            ("line", &mut self.line_ns),
            ("scattered-line", &mut self.scattered_ns),
            ("probe", &mut self.probe_ns),
        ]
    }

    /// Measures the prices that `given`, in the form in which they are printed, leaves out.
    pub fn new(given: &str) -> Result<Self, Box<dyn std::error::Error>> {
        let mut prices = Self::default();
        if given.split(',').count() < prices.fields().len() {
            prices.measure()?;
        }
        for pair in given.split_terminator(',') {
            let (name, ns) = pair.split_once('=').ok_or("a price is NAME=NANOSECONDS")?;
            let field = prices.fields().into_iter().find(|field| field.0 == name);
            *field.ok_or(format!("no price is called {name}"))?.1 = ns.parse()?;
        }
        Ok(prices)
    }

    fn measure(&mut self) -> io::Result<()> {
        self.probe_ns = crate::machine::probe_ns();
        let [_, _, _, read_ns, write_ns] = sockets(LARGE_BYTES)?;
        let small = sockets(SMALL_BYTES)?;
        [self.poll_ns, self.event_ns, _, self.read_ns, self.write_ns] = small;
        let more_ns = read_ns + write_ns - self.read_ns - self.write_ns;
        self.socket_byte_ns = more_ns / (2 * (LARGE_BYTES - SMALL_BYTES)) as f64;
        let mut file = tempfile::tempfile()?;
        let mut append = |bytes: &[u8]| {
            median((0..ROUNDS).map(|_| timed(|| file.write_all(bytes).expect("a write"))).collect())
        };
        self.file_write_ns = append(&[0; SMALL_BYTES]);
        self.file_byte_ns = (append(&[0; 1 << 16]) - self.file_write_ns) / 65536.0;
        [self.wake_ns, self.wake_up_ns, self.sleep_ns] = wake_ups()?;
        self.line_ns = relay(0) / 2.0;
        self.scattered_ns = (relay(SCATTERED_LINES) / 2.0 - self.line_ns) / SCATTERED_LINES as f64;
        Ok(())
    }
}

impl fmt::Display for Prices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = |ns: f64| if ns < 10.0 { 2 } else { 0 };
        let fields = self.clone().fields().map(|(name, ns)| format!("{name}={ns:.*}", digits(*ns)));
        f.write_str(&fields.join(","))
    }
}

pub fn thread_cpu_ns() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills in `time`.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

pub fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

fn timed(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_nanos() as f64
}

/// Runs each on a core of its own.
fn side_by_side<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    let cores = core_affinity::get_core_ids().expect("the cores are known");
    assert!(cores.len() > 1, "measuring the prices takes two cores");
    let pin = |core| assert!(core_affinity::set_for_current(core));
    thread::scope(|scope| {
        let first = scope.spawn(|| (pin(cores[0]), first()).1);
        let second = scope.spawn(|| (pin(cores[cores.len() / 2]), second()).1);
        (first.join().expect("no panic"), second.join().expect("no panic"))
    })
}

/// Takes turns with another thread: this waits for `step` and then starts the next.
fn in_turn<T>(baton: &AtomicU64, step: u64, work: impl FnOnce() -> T) -> T {
    while baton.load(Acquire) != step {
        hint::spin_loop();
    }
    let result = work();
    baton.store(step + 1, Release);
    result
}

/// An empty poll, an event, a full poll, a read and a write, with the client on another core.
fn sockets(bytes: usize) -> io::Result<[f64; 5]> {
    let (listener, mut poll) = (TcpListener::bind("127.0.0.1:0")?, Poll::new()?);
    let (mut clients, mut servers) = (Vec::new(), Vec::new());
    for token in 0..SOCKETS {
        let (client, server) = (TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0);
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        let mut source = SourceFd(&server.as_raw_fd());
        poll.registry().register(&mut source, Token(token), Interest::READABLE)?;
        clients.push(client);
        servers.push(server);
    }
    let baton = AtomicU64::new(0);
    let client = || {
        let mut buffer = vec![0; bytes];
        for round in 0..ROUNDS {
            in_turn(&baton, 2 * round, || {
                for mut client in &clients {
                    client
                        .read_exact(&mut buffer[..bytes * usize::from(round > 0)])
                        .expect("a read");
                    client.write_all(&buffer).expect("a write");
                }
            });
        }
    };
    let server = || {
        let (mut buffer, mut events) = (vec![0; bytes], Events::with_capacity(SOCKETS));
        let mut look = || timed(|| poll.poll(&mut events, Some(Duration::ZERO)).expect("a poll"));
        let mut serve = || {
            let (full_ns, empty_ns, count) = (look(), look(), SOCKETS as f64);
            let read = |mut server: &TcpStream| server.read_exact(&mut buffer).expect("a read");
            let read_ns = timed(|| servers.iter().for_each(read));
            let write = |mut server: &TcpStream| server.write_all(&buffer).expect("a write");
            let write_ns = timed(|| servers.iter().for_each(write));
            [empty_ns, (full_ns - empty_ns) / count, full_ns, read_ns / count, write_ns / count]
        };
        (0..ROUNDS).map(|round| in_turn(&baton, 2 * round + 1, &mut serve)).collect::<Vec<_>>()
    };
    let rounds = side_by_side(client, server).1;
    Ok(std::array::from_fn(|at| median(rounds.iter().map(|round| round[at]).collect())))
}

/// The waker's cost, the delay and the sleeper's cost.
fn wake_ups() -> io::Result<[f64; 3]> {
    const NAP: Duration = Duration::from_micros(50);
    let mut poll = Poll::new()?;
    let (waker, baton) = (Waker::new(poll.registry(), Token(0))?, AtomicU64::new(0));
    let wake = |round| {
        in_turn(&baton, 2 * round + 1, || ());
        let start = Instant::now();
        while start.elapsed() < NAP {}
        (timed(|| waker.wake().expect("a wake-up")), Instant::now())
    };
    let mut events = Events::with_capacity(1);
    let sleep = |round| {
        in_turn(&baton, 2 * round, || ());
        let before_ns = thread_cpu_ns();
        poll.poll(&mut events, None).expect("a poll");
        (Instant::now(), thread_cpu_ns() - before_ns)
    };
    let (wakes, sleeps): (Vec<_>, Vec<_>) =
        side_by_side(|| (0..ROUNDS).map(wake).collect(), || (0..ROUNDS).map(sleep).collect());
    let delays =
        wakes.iter().zip(&sleeps).map(|(wake, sleep)| (sleep.0 - wake.1).as_nanos() as f64);
    let wake_ns = median(wakes.iter().map(|wake| wake.0).collect());
    Ok([wake_ns, median(delays.collect()), median(sleeps.iter().map(|sleep| sleep.1).collect())])
}

/// The time for a baton to go to another core and back, each changing `lines` more in no order.
fn relay(lines: usize) -> f64 {
    const LAPS: u64 = 100;
    let data: Vec<CachePadded<AtomicU64>> = (0..4 * lines).map(|_| Default::default()).collect();
    let mut used: Vec<_> = data.iter().collect();
    fastrand::shuffle(&mut used);
    let baton = CachePadded::new(AtomicU64::new(0));
    let run = |side| {
        let change = || used[..lines].iter().for_each(|n| n.store(n.load(Relaxed) + 1, Relaxed));
        let laps =
            |round| (0..LAPS).for_each(|n| in_turn(&baton, 2 * (round * LAPS + n) + side, change));
        median((0..ROUNDS).map(|round| timed(|| laps(round)) / LAPS as f64).collect())
    };
    side_by_side(|| run(0), || run(1)).0
}
