//! A client's connection to a simulated machine, and the record of what was said on it.

use std::io::ErrorKind;
use std::time::Duration;

use super::super::lockstep::encode;
use super::super::visitor::frame_end;
use crate::base::clock;
use crate::base::os::simulated::{Machine, Socket, kernel};
use crate::base::os::thread;

/// Longer than any retry or timeout of the server's. What has not happened by then never will.
const PATIENCE_US: u64 = 200_000_000;

pub struct Exchange {
    pub command: String,
    pub sent_us: u64,
    /// It is empty if the connection ended first.
    pub reply: Vec<u8>,
    pub answered_us: u64,
}

pub struct Talk {
    /// `None` once it has ended.
    socket: Option<Socket>,
    pub exchanges: Vec<Exchange>,
}

impl Talk {
    pub fn connect(machine: &Machine) -> Self {
        Self { socket: Socket::connect(machine).ok(), exchanges: Vec::new() }
    }

    /// The answer to its first command, if that is `CLIENT ID`.
    pub fn id(&self) -> Option<u64> {
        let reply = self.exchanges.first()?.reply.strip_prefix(b":")?;
        str::from_utf8(reply).ok()?.trim_end().parse().ok()
    }

    pub fn is_open(&self) -> bool {
        self.socket.is_some()
    }

    pub fn hang_up(&mut self) {
        self.socket = None;
    }

    pub fn call(&mut self, command: &str) -> Vec<u8> {
        self.pipeline(&[command.into()])
    }

    /// Returns the last reply.
    pub fn pipeline(&mut self, commands: &[String]) -> Vec<u8> {
        let (first, sent_us) = (self.exchanges.len(), clock::monotonic_us());
        let exchange = |command| Exchange { command, sent_us, reply: Vec::new(), answered_us: 0 };
        self.exchanges.extend(commands.iter().cloned().map(exchange));
        self.socket = self.socket.take().filter(|socket| {
            let exchanges = &mut self.exchanges[first..];
            send(socket, exchanges).and_then(|()| receive(socket, exchanges)).is_some()
        });
        self.exchanges.last().map_or(Vec::new(), |last| last.reply.clone())
    }
}

fn send(socket: &Socket, exchanges: &[Exchange]) -> Option<()> {
    let bytes: Vec<_> = exchanges.iter().flat_map(|one| encode(&one.command)).collect();
    let mut unsent = &bytes[..];
    while !unsent.is_empty() {
        eventually("the server reads", || socket.is_writable());
        unsent = &unsent[socket.send(unsent).ok()?..];
    }
    Some(())
}

fn receive(socket: &Socket, exchanges: &mut [Exchange]) -> Option<()> {
    let (mut received, mut buffer) = (Vec::new(), [0; 4096]);
    for exchange in exchanges {
        exchange.reply = loop {
            if let Some(end) = frame_end(&received, 0) {
                break received.drain(..end).collect();
            }
            match socket.receive(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    eventually(&exchange.command, || socket.is_readable());
                }
                Ok(0) | Err(_) => return None,
                Ok(count) => received.extend(&buffer[..count]),
            }
        };
        exchange.answered_us = clock::monotonic_us();
        let shown = exchange.reply[..exchange.reply.len().min(100)].escape_ascii();
        log::debug!("{:.100} -> {shown}", exchange.command);
    }
    Some(())
}

/// `has_happened` must neither wait nor look at the time.
#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let until_us = clock::monotonic_us() + PATIENCE_US;
    assert!(kernel::wait_until(until_us, &mut has_happened), "waited in vain for: {what}");
}

/// Like [`eventually`], for what has to be asked.
#[track_caller]
pub fn poll(what: &str, mut has_happened: impl FnMut() -> bool) {
    let (until_us, mut pause_us) = (clock::monotonic_us() + PATIENCE_US, 1000);
    while !has_happened() {
        assert!(clock::monotonic_us() < until_us, "waited in vain for: {what}");
        pause(pause_us);
        pause_us = 2_000_000.min(pause_us * 2);
    }
}

pub fn pause(us: u64) {
    thread::sleep(Duration::from_micros(us));
}
