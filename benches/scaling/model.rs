//! The real engine on virtual cores, with clients that are elsewhere and cost it nothing.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use parking_lot::Mutex;
use sherd::internals::config::Settings;
use sherd::internals::engine::{self, Next, Origin, Runner, Waker};
use sherd::internals::formats::journal::JournalSink;
use sherd::internals::keyspace::ShardSet;
use sherd::internals::server::Server;
use sherd::internals::server::client::Endpoint;
use sherd::internals::server::clock::{Clock, Now};
use sherd::internals::{commands, memory};

use crate::CONNECTIONS_PER_CORE;
use crate::lockstep::{Lockstep, START, encode};
use crate::machine::{self, COSTS};
use crate::prices::Prices;
use crate::workloads::{Follower, Pipeline, Workload};

/// From a reply leaving to the client's next request arriving.
const ROUND_TRIP_NS: f64 = 50_000.0;
/// A run has at least this many pipelines for each connection, and this many commands.
const MIN_ROUNDS: usize = 40;
const MIN_COMMANDS: usize = 400_000;

pub struct Outcome {
    pub commands_per_second: f64,
    /// The shares of the cores' time, by [`COSTS`].
    pub shares: [f64; COSTS.len()],
    pub messages_per_command: f64,
}

/// What the virtual cores share with the run.
struct Load {
    pipelines: Rc<[Pipeline]>,
    sent: Cell<usize>,
    answered_commands: Cell<usize>,
    is_over: Cell<bool>,
}

struct Connection {
    pipeline: usize,
    /// How much of the pipeline has been read.
    read_bytes: usize,
    is_queued: bool,
    is_readable: bool,
}

/// It does as `net::event_loop` does, and pays for each system call.
struct Loop {
    origin: Origin,
    runner: Runner,
    load: Rc<Load>,
    /// By slot. One that has no load is `None`.
    connections: Vec<Option<Connection>>,
    /// When each request that is on its way arrives, earliest first.
    arrivals: VecDeque<(f64, usize)>,
    ready: VecDeque<usize>,
}

/// That of the running core.
struct CoreClock;

impl Clock for CoreClock {
    fn now(&self) -> Now {
        let monotonic_us = (machine::now_ns() / 1000.0) as u64;
        Now { unix_ms: START.unix_ms + monotonic_us / 1000, monotonic_us }
    }
}

impl Loop {
    fn run(mut self) {
        while !self.load.is_over.get() {
            self.wait();
            self.origin.tick();
            for _ in 0..self.ready.len() {
                let Some(slot) = self.ready.pop_front_if(|_| self.origin.has_room()) else { break };
                self.serve(slot);
                if self.origin.is_turn_full() {
                    self.cycle(ShardSet::NONE);
                }
            }
            self.cycle(ShardSet::NONE);
            self.origin.end_pass();
        }
    }

    fn has_ready(&self) -> bool {
        !self.ready.is_empty() && self.origin.has_room()
    }

    fn wait(&mut self) {
        if self.has_ready() {
            return self.poll();
        }
        let awaited = self.origin.awaited();
        if !awaited.is_empty() {
            self.poll();
            if self.has_ready() {
                return;
            }
            self.cycle(awaited);
            if self.has_ready() {
                return;
            }
        }
        if self.origin.prepare_to_sleep() {
            let timer_ns = self.origin.next_timer_us().map(|at_us| at_us as f64 * 1000.0);
            let arrival_ns = self.arrivals.front().map(|first| first.0);
            machine::sleep(timer_ns.into_iter().chain(arrival_ns).fold(f64::INFINITY, f64::min));
        }
        self.poll();
        self.origin.awake();
    }

    fn poll(&mut self) {
        machine::system_call(|prices| (prices.poll_ns, ()));
        let (now_ns, mut events) = (machine::now_ns(), 0.0);
        while let Some((_, slot)) = self.arrivals.pop_front_if(|first| first.0 <= now_ns) {
            let load = &self.load;
            let connection = self.connections[slot].as_mut().expect("it has load");
            connection.pipeline = load.sent.replace(load.sent.get() + 1) % load.pipelines.len();
            (connection.read_bytes, connection.is_readable) = (0, true);
            self.queue(slot);
            events += 1.0;
        }
        machine::system_call(|prices| (events * prices.event_ns, ()));
    }

    fn queue(&mut self, slot: usize) {
        let Some(connection) = &mut self.connections[slot] else { return };
        if !std::mem::replace(&mut connection.is_queued, true) {
            match self.origin.next_step(slot) == Next::Serve && self.origin.is_turn_full() {
                true => self.ready.push_front(slot),
                false => self.ready.push_back(slot),
            }
        }
    }

    fn serve(&mut self, slot: usize) {
        let Some(connection) = &mut self.connections[slot] else { return };
        connection.is_queued = false;
        let pipeline = &self.load.pipelines[connection.pipeline].bytes;
        match self.origin.next_step(slot) {
            Next::Serve => self.origin.serve(slot, |_| 0),
            Next::Read if connection.is_readable => self.origin.serve(slot, |buffer| {
                let unread = &pipeline[connection.read_bytes..];
                machine::system_call(|prices| {
                    let count = buffer.len().min(unread.len());
                    buffer[..count].copy_from_slice(&unread[..count]);
                    connection.read_bytes += count;
                    connection.is_readable = count < unread.len();
                    (prices.read_ns + count as f64 * prices.socket_byte_ns, count)
                })
            }),
            _ => {}
        }
        self.follow_up(slot);
    }

    fn follow_up(&mut self, slot: usize) {
        let is_readable = self.connections[slot].as_ref().is_some_and(|found| found.is_readable);
        match self.origin.next_step(slot) {
            Next::Serve => self.queue(slot),
            Next::Read if is_readable => self.queue(slot),
            Next::Close => panic!("the server closed a connection"),
            _ => {}
        }
    }

    fn cycle(&mut self, also: ShardSet) {
        let shards = also | self.origin.submit();
        self.runner.run(shards, &mut || ());
        drop(self.runner.take_garbage());
        self.origin.receive();
        while let Some(slot) = self.origin.next_needing_attention() {
            self.flush(slot);
            self.follow_up(slot);
        }
    }

    fn flush(&mut self, slot: usize) {
        let count: usize = self.origin.output(slot).map(<[u8]>::len).sum();
        if count == 0 {
            return;
        }
        machine::system_call(|prices| {
            self.origin.output(slot).for_each(assert_no_error);
            (prices.write_ns + count as f64 * prices.socket_byte_ns, ())
        });
        self.origin.wrote(slot, count);
        let Some(connection) = &self.connections[slot] else { return };
        if !connection.is_readable && self.origin.next_step(slot) == Next::Read {
            let (answered, pipelines) = (&self.load.answered_commands, &self.load.pipelines);
            answered.set(answered.get() + pipelines[connection.pipeline].commands);
            self.arrivals.push_back((machine::now_ns() + ROUND_TRIP_NS, slot));
        }
    }
}

pub fn assert_no_error(replies: &[u8]) {
    let at =
        if replies.starts_with(b"-") { Some(0) } else { memchr::memmem::find(replies, b"\n-") };
    if let Some(at) = at {
        panic!("an error reply: {}", replies[at..replies.len().min(at + 200)].escape_ascii());
    }
}

/// The thread that writes the changes to a file or to a replica. It has a core to itself.
struct Feed {
    core: usize,
    /// The bytes to write, the journal's offset after them, and whether the thread sleeps.
    queue: Mutex<(Vec<u8>, u64, bool)>,
}

impl JournalSink for Feed {
    fn append(&self, bytes: &[u8], end: u64) {
        let mut queue = self.queue.lock();
        queue.0.extend_from_slice(bytes);
        queue.1 = end;
        let sleeps = std::mem::take(&mut queue.2);
        drop(queue);
        if sleeps {
            machine::wake(self.core);
        }
    }
}

impl Feed {
    fn run(&self, server: &Server, follower: Follower, load: &Load) {
        while !load.is_over.get() {
            let mut queue = self.queue.lock();
            let (bytes, end) = (queue.0.len() as f64, queue.1);
            queue.0.clear();
            queue.2 = bytes == 0.0;
            drop(queue);
            if bytes == 0.0 {
                machine::sleep(f64::INFINITY);
            } else if follower == Follower::File {
                machine::system_call(|p| (p.file_write_ns + bytes * p.file_byte_ns, ()));
                server.journal.set_durable(end);
                server.engine.release_replies();
            } else {
                machine::system_call(|p| (p.write_ns + bytes * p.socket_byte_ns, ()));
            }
        }
    }
}

/// A server with its data, and with connection 0 in use.
fn prepare(workload: &Workload, filling: &Pipeline, cores: usize) -> Lockstep {
    let mut settings = Settings::default();
    for (name, value) in workload.settings {
        settings.set_at_start(name, value).expect("the setting is valid");
    }
    if workload.max_data_bytes != 0 {
        let buffer_bytes = cores << 20;
        settings.maxmemory_bytes = memory::used_bytes() + workload.max_data_bytes + buffer_bytes;
    }
    let wakers = (0..cores).map(|index| Box::new(move || machine::wake(index)) as Waker);
    let mut engine = Lockstep::over(engine::assemble(
        settings,
        commands::names(),
        wakers.collect(),
        Arc::new(CoreClock),
    ));
    engine.connect(0, Endpoint::default());
    for piece in filling.bytes.chunks(1 << 16) {
        assert_no_error(engine.exchange(0, piece));
    }
    if workload.follower == Follower::Subscriber {
        engine.exchange(0, &encode("SUBSCRIBE news"));
    }
    engine
}

pub fn run(
    prices: Prices,
    workload: &Workload,
    pipelines: Rc<[Pipeline]>,
    cores: usize,
) -> Outcome {
    let filling = workload.filling();
    let (server, parts) = prepare(workload, &filling, cores).into_parts();
    let commands = pipelines.iter().map(|each| each.commands).sum::<usize>() / pipelines.len();
    let wanted = MIN_COMMANDS.max(MIN_ROUNDS * CONNECTIONS_PER_CORE * cores * commands);
    let (sent, answered_commands, is_over) = Default::default();
    let load = Rc::new(Load { pipelines, sent, answered_commands, is_over });
    let mut programs: Vec<Box<dyn FnOnce()>> = Vec::new();
    for (index, (mut origin, runner)) in parts.into_iter().enumerate() {
        let (mut connections, mut arrivals) = (Vec::new(), VecDeque::new());
        connections.resize_with(usize::from(index == 0), || None);
        for _ in 0..CONNECTIONS_PER_CORE {
            arrivals.push_back((0.0, origin.open(server.next_client_id(), Endpoint::default())));
            let idle =
                Connection { pipeline: 0, read_bytes: 0, is_queued: false, is_readable: false };
            connections.push(Some(idle));
        }
        let (load, ready) = (load.clone(), VecDeque::new());
        let each = Loop { origin, runner, load, connections, arrivals, ready };
        programs.push(Box::new(|| each.run()));
    }
    if let follower @ (Follower::File | Follower::Replica) = workload.follower {
        let feed = Arc::new(Feed { core: cores, queue: Mutex::default() });
        let (logging, server, load) = (server.journal.hold_logging(), server.clone(), load.clone());
        server.journal.attach(feed.clone());
        server.journal.set_durable(if follower == Follower::File { 0 } else { u64::MAX });
        programs.push(Box::new(move || (feed.run(&server, follower, &load), drop(logging)).0));
    }

    // The first quarter warms the caches and the buffers.
    let mut marks = Vec::new();
    machine::run(prices, programs, |now_ns| {
        let answered = load.answered_commands.get();
        if marks.len() < 2 && answered >= [wanted / 4, wanted][marks.len()] {
            let messages: u64 = server.stats.iter().map(|each| each.messages.get()).sum();
            marks.push((now_ns, answered as f64, messages as f64, machine::spent_ns()));
            load.is_over.set(marks.len() == 2);
            return marks.len() == 2;
        }
        false
    });
    server.engine.close();
    let (start, end) = (marks[0], marks[1]);
    let spent_ns: [f64; COSTS.len()] = std::array::from_fn(|at| end.3[at] - start.3[at]);
    Outcome {
        commands_per_second: (end.1 - start.1) / (end.0 - start.0) * 1e9,
        shares: spent_ns.map(|ns| ns / spent_ns.iter().sum::<f64>()),
        messages_per_command: (end.2 - start.2) / (end.1 - start.1),
    }
}
