//! The engine without sockets or threads, its loops taking turns until nothing is left to do.
//!
//! The allocation tests and the engine's benchmark include this file too.

use std::sync::Arc;

use super::internals::commands;
use super::internals::config::Settings;
use super::internals::engine::{self, Next, Origin, Runner, Waker};
use super::internals::resp::Reply;
use super::internals::server::Server;
use super::internals::server::client::Endpoint;
use super::internals::server::clock::{Clock, Now};

pub const START: Now = Now { unix_ms: 1_700_000_000_000, monotonic_us: 0 };

/// A clock that shows whatever it is set to.
pub struct ManualClock(parking_lot::Mutex<Now>);

impl ManualClock {
    pub fn new() -> Arc<Self> {
        Arc::new(Self(START.into()))
    }

    pub fn set(&self, now: Now) {
        *self.0.lock() = now;
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Now {
        *self.0.lock()
    }
}

/// Encodes a request whose arguments are separated by spaces. A `~` is a space within one.
pub fn encode(command: &str) -> Vec<u8> {
    let (mut request, words) = (Reply::default(), command.split(' '));
    request.array(words.clone().count());
    words.for_each(|word| request.bulk(word.replace('~', " ")));
    request.bytes
}

/// No timer fires here: nothing times out, and keys expire only when they are looked at.
pub struct Lockstep {
    pub server: Arc<Server>,
    pub now: Now,
    clock: Arc<ManualClock>,
    loops: Vec<(Origin, Runner)>,
    wires: Vec<Wire>,
}

struct Wire {
    home: usize,
    /// `None` once it is closed.
    slot: Option<usize>,
    unread: Vec<u8>,
    received: Vec<u8>,
}

impl Lockstep {
    pub fn new(settings: Settings, shards: usize) -> Self {
        let (wakers, clock) = ((0..shards).map(|_| Box::new(|| ()) as Waker), ManualClock::new());
        let parts = engine::assemble(settings, commands::names(), wakers.collect(), clock.clone());
        Self { clock, ..Self::over(parts) }
    }

    /// For a server with a clock of its own, on which `now` has no effect.
    pub fn over((server, loops): (Arc<Server>, Vec<(Origin, Runner)>)) -> Self {
        Self { server, now: START, clock: ManualClock::new(), loops, wires: Vec::new() }
    }

    /// For a caller that runs the loops itself from here on.
    #[allow(dead_code)]
    pub fn into_parts(self) -> (Arc<Server>, Vec<(Origin, Runner)>) {
        (self.server, self.loops)
    }

    /// Connections are numbered from 0, and a client's id is one more than its number.
    pub fn connect(&mut self, home: usize, endpoint: Endpoint) -> usize {
        let slot = Some(self.loops[home].0.open(self.server.next_client_id(), endpoint));
        self.wires.push(Wire { home, slot, unread: Vec::new(), received: Vec::new() });
        self.wires.len() - 1
    }

    pub fn close(&mut self, connection: usize) {
        let wire = &mut self.wires[connection];
        wire.slot.take().into_iter().for_each(|slot| self.loops[wire.home].0.close(slot));
        self.settle();
    }

    pub fn send(&mut self, connection: usize, bytes: &[u8]) {
        self.wires[connection].unread.extend_from_slice(bytes);
    }

    pub fn received(&self, connection: usize) -> &[u8] {
        &self.wires[connection].received
    }

    /// Returns all that the connection receives between this call's start and its end.
    pub fn exchange(&mut self, connection: usize, bytes: &[u8]) -> &[u8] {
        self.wires[connection].received.clear();
        self.send(connection, bytes);
        self.settle();
        self.received(connection)
    }

    pub fn settle(&mut self) {
        self.clock.set(self.now);
        loop {
            let served = self.serve();
            for (origin, runner) in &mut self.loops {
                runner.run(origin.submit(), &mut || ());
                origin.receive();
                while origin.next_needing_attention().is_some() {}
            }
            self.flush();
            if !served && self.loops.iter().all(|(origin, _)| is_idle(origin)) {
                return;
            }
        }
    }

    /// Says whether any connection had something to serve.
    fn serve(&mut self) -> bool {
        let mut served = false;
        for Wire { home, slot, unread, .. } in &mut self.wires {
            let (Some(slot), (origin, runner)) = (*slot, &mut self.loops[*home]) else { continue };
            match origin.next_step(slot) {
                Next::Serve => origin.serve(slot, |_| 0),
                Next::Read if !unread.is_empty() => origin.serve(slot, |buffer| {
                    let count = buffer.len().min(unread.len());
                    buffer[..count].copy_from_slice(unread.drain(..count).as_slice());
                    count
                }),
                Next::Wait => {}
                _ => continue,
            }
            served = true;
            if origin.is_turn_full() {
                runner.run(origin.submit(), &mut || ());
            }
        }
        served
    }

    fn flush(&mut self) {
        for Wire { home, slot, received, .. } in &mut self.wires {
            let (Some(slot), (origin, _)) = (*slot, &mut self.loops[*home]) else { continue };
            let before = received.len();
            origin.output(slot).for_each(|piece| received.extend_from_slice(piece));
            if received.len() > before {
                origin.wrote(slot, received.len() - before);
            }
        }
    }
}

fn is_idle(origin: &Origin) -> bool {
    let may_sleep = origin.prepare_to_sleep();
    origin.awake();
    may_sleep
}
