//! The real engine on one thread, without sockets and in virtual time.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use sherd::internals::commands;
use sherd::internals::config::Settings;
use sherd::internals::engine::{self, Next, Origin, Runner, Waker};
use sherd::internals::keyspace::{Pacer, ShardSet};
use sherd::internals::memory::Mover;
use sherd::internals::resp::Reply;
use sherd::internals::server::client::Endpoint;
use sherd::internals::server::clock::{Clock, Now};
use sherd::internals::server::memory::compaction;

/// Limits that keep an input from taking long, encodings that change early, and no files.
const SETTINGS: &[(&str, &str)] = &[
    ("save", ""),
    ("proto-max-bulk-len", "1mb"),
    ("client-output-buffer-limit", "normal 1mb 0 0"),
    ("notify-keyspace-events", "KEA"),
    ("list-max-listpack-size", "3"),
    ("list-compress-depth", "1"),
    ("hash-max-listpack-entries", "4"),
    ("set-max-intset-entries", "4"),
    ("set-max-listpack-entries", "4"),
    ("zset-max-listpack-entries", "4"),
    ("stream-node-max-entries", "3"),
];

/// The milliseconds that have been let pass.
#[derive(Default)]
struct Elapsed(AtomicU64);

impl Clock for Elapsed {
    fn now(&self) -> Now {
        let ms = self.0.load(Relaxed);
        Now { unix_ms: 1_700_000_000_000 + ms, monotonic_us: 1 + ms * 1000 }
    }
}

pub fn settings() -> Settings {
    let mut settings = Settings::default();
    SETTINGS.iter().for_each(|(name, value)| settings.set_at_start(name, value).unwrap());
    settings
}

/// Each loop has one client, which connects again when it is closed.
struct Loop {
    origin: Origin,
    runner: Runner,
    slot: Option<usize>,
    input: Vec<u8>,
    output: Vec<u8>,
}

pub struct Machine {
    loops: Vec<Loop>,
    clock: Arc<Elapsed>,
}

impl Machine {
    pub fn new(threads: usize) -> Self {
        let wakers = (0..threads).map(|_| -> Waker { Box::new(|| ()) }).collect();
        let clock = Arc::<Elapsed>::default();
        let (_, parts) = engine::assemble(settings(), commands::names(), wakers, clock.clone());
        let build = |(origin, runner)| Loop {
            origin,
            runner,
            slot: None,
            input: Vec::new(),
            output: Vec::new(),
        };
        Self { loops: parts.into_iter().map(build).collect(), clock }
    }

    /// Adds a request to what a client will send.
    pub fn queue(&mut self, client: usize, words: &[impl AsRef<[u8]>]) {
        let mut request = Reply::default();
        request.bulks(words.iter().map(AsRef::as_ref));
        self.loops[client].input.extend(request.bytes);
    }

    pub fn hang_up(&mut self, client: usize) {
        self.loops[client].close();
    }

    /// Moves a few blocks of each shard.
    pub fn compact(&mut self) {
        for (shard, one) in self.loops.iter().enumerate() {
            one.origin.server().engine.submit(
                ShardSet::one(shard),
                Box::new(move |ctx| {
                    _ = compaction::step(ctx, shard, Pacer::Clock, &mut Mover::everything(40))
                }),
            );
        }
    }

    pub fn pass_time(&mut self, ms: u64) {
        self.clock.0.fetch_add(ms, Relaxed);
    }

    /// Runs until nothing more can happen, and returns what `client` has received.
    pub fn settle(&mut self, client: usize) -> Vec<u8> {
        loop {
            let steps = self.loops.iter_mut().map(Loop::step);
            if steps.filter(|&progressed| progressed).count() == 0 {
                return std::mem::take(&mut self.loops[client].output);
            }
        }
    }
}

impl Loop {
    fn close(&mut self) {
        self.input.clear();
        self.slot.take().into_iter().for_each(|slot| self.origin.close(slot));
    }

    /// Says whether there may be more to do.
    fn step(&mut self) -> bool {
        self.origin.tick();
        let served = self.serve();
        let submitted = self.origin.has_turn();
        let shards = if submitted { self.origin.submit() } else { ShardSet::NONE };
        self.runner.run(shards | self.origin.awaited(), &mut || ());
        self.runner.take_garbage();
        self.origin.receive();
        let mut wrote = false;
        while let Some(slot) = self.origin.next_needing_attention() {
            let bytes = self.origin.output(slot).collect::<Vec<_>>().concat();
            self.origin.wrote(slot, bytes.len());
            self.output.extend(bytes);
            wrote = true;
        }
        let is_idle = self.origin.prepare_to_sleep();
        self.origin.awake();
        served || submitted || wrote || !is_idle
    }

    fn serve(&mut self) -> bool {
        let Self { origin, input, .. } = self;
        let slot = *self.slot.get_or_insert_with(|| {
            let (address, local_address) = ("127.0.0.1:1".into(), "127.0.0.1:2".into());
            let endpoint = Endpoint { address, local_address, fd: 0, is_unix: false, peer: None };
            origin.open(origin.server().next_client_id(), endpoint)
        });
        match origin.next_step(slot) {
            Next::Serve => origin.serve(slot, |_| 0),
            Next::Read | Next::ReadWhileBlocked if !input.is_empty() => {
                origin.serve(slot, |buffer| {
                    let count = buffer.len().min(input.len());
                    buffer[..count].copy_from_slice(input.drain(..count).as_slice());
                    count
                });
            }
            Next::Close => self.close(),
            _ => return false,
        }
        true
    }
}
