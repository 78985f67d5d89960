//! An event loop as a simulated thread. It works as the real one does, and may lag at any step.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;

use crate::base::os::simulated::kernel::{self, NEVER};
use crate::base::os::simulated::{Machine, Socket};
use crate::base::os::thread;
use crate::engine::{Newcomer, Next, Origin, Runner};
use crate::keyspace::ShardSet;
use crate::server::client::Endpoint;

/// A stall lasts up to one of these.
const STALLS_US: [u64; 3] = [20_000, 200_000, 1_500_000];

struct Connection {
    socket: Socket,
    /// What the origin last asked for.
    next: Next,
    is_at_end: bool,
    /// It has output that is not yet written.
    is_behind: bool,
}

impl Connection {
    fn has_input(&self) -> bool {
        let wants_input = matches!(self.next, Next::Read | Next::ReadWhileBlocked);
        wants_input && !self.is_at_end && self.socket.is_readable()
    }

    fn is_ready(&self) -> bool {
        self.next == Next::Serve || self.has_input() || self.is_behind && self.socket.is_writable()
    }

    fn read(&mut self, buffer: &mut [u8]) -> usize {
        let count = self.socket.receive(buffer).unwrap_or(0);
        self.is_at_end = count == 0;
        count
    }
}

/// How other threads reach a loop.
#[derive(Default)]
pub struct Door {
    pub bell: AtomicBool,
    /// Connections that other loops have handed over.
    newcomers: Mutex<Vec<(Newcomer, Socket)>>,
}

pub struct EventLoop {
    origin: Origin,
    machine: Arc<Machine>,
    /// By loop.
    doors: Arc<[Door]>,
    index: usize,
    /// By slot.
    connections: BTreeMap<usize, Connection>,
    /// Now and then it does nothing for a long time.
    stalls: bool,
}

/// The doors outlive the process, and connections on their way between loops must not.
impl Drop for EventLoop {
    fn drop(&mut self) {
        self.doors.iter().for_each(|door| door.newcomers.lock().clear());
    }
}

impl EventLoop {
    pub fn new(
        origin: Origin,
        machine: Arc<Machine>,
        (doors, index): (Arc<[Door]>, usize),
        stalls: bool,
    ) -> Self {
        Self { origin, machine, doors, index, connections: BTreeMap::new(), stalls }
    }

    fn door(&self) -> &Door {
        &self.doors[self.index]
    }

    pub fn run(mut self, mut runner: Runner) {
        kernel::become_loop();
        while !self.origin.server().is_stopping() {
            self.wait(&mut runner);
            self.pass(Some(&mut runner));
        }
    }

    fn lag(&self) {
        if self.stalls && kernel::random(400) == 0 {
            let most_us = STALLS_US[kernel::random(2) as usize];
            thread::sleep(Duration::from_micros(kernel::random(most_us)));
        }
        kernel::lag();
    }

    fn has_ready(&self) -> bool {
        self.origin.has_room() && self.connections.values().any(Connection::is_ready)
    }

    fn wait(&mut self, runner: &mut Runner) {
        let awaited = self.origin.awaited();
        if !self.has_ready() && !awaited.is_empty() {
            self.cycle(Some(runner), awaited);
        }
        if !self.has_ready() && self.origin.prepare_to_sleep() {
            kernel::wait_until(self.origin.next_timer_us().unwrap_or(NEVER), &mut || {
                self.door().bell.load(Relaxed) || self.has_ready() || self.has_arrival()
            });
        }
        self.door().bell.store(false, Relaxed);
        self.origin.awake();
    }

    fn has_arrival(&self) -> bool {
        !(self.machine.arrivals.lock().is_empty() && self.door().newcomers.lock().is_empty())
    }

    /// Serves each ready connection once. There is no runner while this thread is inside a script.
    fn pass(&mut self, mut runner: Option<&mut Runner>) {
        // Even a loop that spins must let time pass.
        thread::sleep(Duration::from_micros(1));
        self.origin.tick();
        self.accept();
        let ready = self.connections.iter().filter(|(_, connection)| connection.is_ready());
        let mut ready: Vec<_> = ready.map(|(&slot, _)| slot).collect();
        fastrand::shuffle(&mut ready);
        for slot in ready {
            if !self.origin.has_room() {
                break;
            }
            self.serve(slot);
            if self.origin.is_turn_full() {
                self.cycle(runner.as_deref_mut(), ShardSet::NONE);
            }
        }
        self.cycle(runner, ShardSet::NONE);
        self.origin.end_pass();
    }

    /// A busy script is taken to run slowly, so that a long one costs little.
    fn pump(&mut self) {
        let most_us = [100, 100, 100_000][kernel::random(2) as usize];
        thread::sleep(Duration::from_micros(kernel::random(most_us)));
        self.pass(None);
    }

    fn accept(&mut self) {
        let newcomers = std::mem::take(&mut *self.door().newcomers.lock());
        for (newcomer, socket) in newcomers {
            let slot = self.origin.welcome(newcomer);
            self.adopt(slot, socket);
        }
        let Some(socket) = self.machine.arrivals.lock().pop_front() else { return };
        let id = self.origin.server().next_client_id();
        let endpoint = Endpoint { address: format!("127.0.0.1:{id}"), ..Endpoint::default() };
        let slot = self.origin.open(id, endpoint);
        self.adopt(slot, socket);
    }

    fn adopt(&mut self, slot: usize, socket: Socket) {
        let connection =
            Connection { socket, next: Next::Read, is_at_end: false, is_behind: false };
        self.connections.insert(slot, connection);
        self.follow_up(slot);
    }

    fn hand_over(&mut self, slot: usize) -> Option<()> {
        let to = Some(fastrand::usize(..self.doors.len())).filter(|&to| to != self.index)?;
        let newcomer = self.origin.hand_over(slot, to)?;
        self.doors[to].newcomers.lock().push((newcomer, self.connections.remove(&slot)?.socket));
        Some(())
    }

    fn cycle(&mut self, runner: Option<&mut Runner>, mut shards: ShardSet) {
        if self.origin.has_turn() {
            self.lag();
        }
        shards |= self.origin.submit();
        if let Some(runner) = runner {
            self.lag();
            runner.run(shards, &mut || self.pump());
            drop(runner.take_garbage());
        }
        self.lag();
        self.origin.receive();
        while let Some(slot) = self.origin.next_needing_attention() {
            self.follow_up(slot);
        }
    }

    fn serve(&mut self, slot: usize) {
        let may_move = self.connections.get(&slot).is_some_and(|found| !found.is_behind);
        if may_move && kernel::random(15) == 0 && self.hand_over(slot).is_some() {
            return;
        }
        let Some(connection) = self.connections.get_mut(&slot) else { return };
        connection.next = self.origin.next_step(slot);
        if connection.next == Next::Serve {
            self.origin.serve(slot, |_| 0);
        } else if connection.has_input() {
            self.origin.serve(slot, |buffer| connection.read(buffer));
        }
        self.follow_up(slot);
    }

    /// Writes what the socket takes, and closes the connection if it is over.
    fn follow_up(&mut self, slot: usize) {
        let Some(connection) = self.connections.get_mut(&slot) else { return };
        connection.is_behind = loop {
            let Some(piece) = self.origin.output(slot).next() else { break false };
            match connection.socket.send(piece) {
                Ok(count) => self.origin.wrote(slot, count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break true,
                Err(_) => self.origin.discard_output(slot),
            }
        };
        connection.next = self.origin.next_step(slot);
        let is_over = match connection.next {
            Next::Close => true,
            Next::Read => connection.is_at_end && !connection.is_behind,
            Next::ReadWhileBlocked => connection.is_at_end,
            Next::Serve | Next::Wait => false,
        };
        if is_over {
            self.origin.close(slot);
            self.connections.remove(&slot);
        }
    }
}
