//! One socket under load. It has at most one batch in flight.

use std::io::{self, Read, Write};

use mio::event::Event;

use crate::error::Fault;
use crate::reply::{Reply, Skipper};
use crate::stats::Tally;
use crate::stream::Stream;
use crate::system;
use crate::template::Source;
use crate::workload::Role;

/// Buffers that a thread's connections share, so that thousands of them stay in cache.
pub struct Scratch {
    pub input: Vec<u8>,
    pub output: Vec<u8>,
    /// Replies to each command in the current read, which all have the same latency.
    pub replies: Vec<u64>,
}

pub struct Connection<'a> {
    stream: Stream,
    role: &'a Role,
    source: Source,
    skipper: Skipper,
    /// The step of the cycle that the next reply answers.
    step: usize,
    awaited: usize,
    due_ns: u64,
    /// The part of the batch that the socket would not take, and how much of it has gone since.
    backlog: Vec<u8>,
    backlog_sent: usize,
}

impl<'a> Connection<'a> {
    pub fn new(stream: Stream, role: &'a Role, step: usize, source: Source) -> Self {
        let (skipper, backlog) = (Skipper::new(role.consumes), Vec::new());
        Self {
            stream,
            role,
            source,
            skipper,
            step,
            awaited: 0,
            due_ns: 0,
            backlog,
            backlog_sent: 0,
        }
    }

    pub fn is_busy(&self) -> bool {
        self.awaited > 0 || !self.backlog.is_empty()
    }

    pub fn send(&mut self, depth: usize, due_ns: u64, scratch: &mut Scratch) -> Result<(), Fault> {
        let output = &mut scratch.output;
        output.clear();
        let mut step = self.step;
        for _ in 0..depth {
            self.role.cycle[step].template.render(&mut self.source, due_ns, output);
            step = self.after(step);
        }
        (self.awaited, self.due_ns) = (depth, due_ns);
        let written = write_some(&mut self.stream, output)?;
        self.backlog.extend_from_slice(&output[written..]);
        Ok(())
    }

    /// Acts on an event of its socket, and returns the number of replies and the time.
    #[inline]
    pub fn serve(
        &mut self,
        event: &Event,
        scratch: &mut Scratch,
        tally: &mut Tally,
    ) -> Result<(usize, u64), Fault> {
        if event.is_writable() {
            self.flush()?;
        }
        let closed = event.is_read_closed() || event.is_error();
        match event.is_readable() || closed {
            true => self.receive(closed, scratch, tally),
            false => Ok((0, system::now_ns())),
        }
    }

    fn flush(&mut self) -> Result<(), Fault> {
        self.backlog_sent += write_some(&mut self.stream, &self.backlog[self.backlog_sent..])?;
        if self.backlog_sent == self.backlog.len() {
            self.backlog.clear();
            self.backlog_sent = 0;
        }
        Ok(())
    }

    fn receive(
        &mut self,
        peer_closed: bool,
        scratch: &mut Scratch,
        tally: &mut Tally,
    ) -> Result<(usize, u64), Fault> {
        let awaited = self.awaited;
        let now_ns = loop {
            let length = match self.stream.read(&mut scratch.input) {
                Ok(0) => return Err(Fault::Closed),
                Ok(length) => length,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break system::now_ns(),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(Fault::Lost(error)),
            };
            let now_ns = system::now_ns();
            self.record(&scratch.input[..length], now_ns, &mut scratch.replies, tally)?;
            // A short read emptied the socket, so asking again would only waste a system call.
            if length < scratch.input.len() && !peer_closed && !self.stream.reads_in_pieces() {
                break now_ns;
            }
        };
        Ok((awaited - self.awaited, now_ns))
    }

    fn record(
        &mut self,
        mut input: &[u8],
        now_ns: u64,
        replies: &mut [u64],
        tally: &mut Tally,
    ) -> Result<(), Fault> {
        while let Some(reply) = self.skipper.next(&mut input)? {
            if self.awaited == 0 {
                return Err(Fault::Unsolicited);
            }
            self.awaited -= 1;
            let command = self.role.cycle[self.step].command;
            self.step = self.after(self.step);
            replies[command] += 1;
            if reply == Reply::Error {
                tally.commands[command].record_error(self.skipper.text());
            } else if self.role.consumes {
                tally.record_pop(self.skipper.text(), now_ns);
            }
        }
        tally.record_replies(replies, now_ns.saturating_sub(self.due_ns));
        Ok(())
    }

    #[inline]
    fn after(&self, step: usize) -> usize {
        if step + 1 == self.role.cycle.len() { 0 } else { step + 1 }
    }
}

/// Writes until done or the socket is full, and returns how much went.
pub fn write_some(stream: &mut Stream, bytes: &[u8]) -> Result<usize, Fault> {
    let mut written = 0;
    while written < bytes.len() {
        match stream.write(&bytes[written..]) {
            Ok(0) => return Err(Fault::Closed),
            Ok(length) => written += length,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(Fault::Lost(error)),
        }
    }
    match stream.flush() {
        Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(Fault::Lost(error)),
        _ => Ok(written),
    }
}
