//! One thread's event loop.
//!
//! It drives clients, each with a connection for every role of the workload. A client sends again
//! only when all its connections have their replies. A queue thus gets exactly as many pops as
//! pushes: it cannot grow without bound, and no consumer is left blocked at the end.

use std::collections::VecDeque;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::connection::{Connection, Scratch};
use crate::error::{Error, Fault};
use crate::round::Round;
use crate::schedule::{Next, Schedule};
use crate::stats::Tally;
use crate::stream::Stream;
use crate::system::{self, Alarm};
use crate::template::Source;
use crate::workload::Role;

const ALARM: Token = Token(usize::MAX);
const MAX_EVENTS: usize = 1024;
const READ_BUFFER_BYTES: usize = 256 << 10;
/// How often to look for a silent server, a signal, or a failure in another thread.
const CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// What the threads of a phase share.
#[derive(Default)]
pub struct Shared {
    pub replies: AtomicU64,
    pub errors: AtomicU64,
    pub failed: AtomicBool,
}

pub struct Worker<'a> {
    round: &'a Round<'a>,
    poll: Poll,
    alarm: Alarm,
    /// The connections of a client are neighbours.
    connections: Vec<Connection<'a>>,
    /// When each client sent the batch that it is waiting on.
    sent_ns: Vec<Option<u64>>,
    /// Holds each client at most once.
    idle: VecDeque<usize>,
    scratch: Scratch,
    /// Not yet added to `Shared`.
    new_replies: u64,
    published_errors: u64,
    pub tally: Tally,
}

impl<'a> Worker<'a> {
    pub fn new(round: &'a Round) -> io::Result<Self> {
        let poll = Poll::new()?;
        let replies = vec![0; round.workload.commands.len()];
        Ok(Self {
            round,
            alarm: Alarm::new(&poll, ALARM)?,
            poll,
            connections: Vec::new(),
            sent_ns: Vec::new(),
            idle: VecDeque::new(),
            scratch: Scratch { input: vec![0; READ_BUFFER_BYTES], output: Vec::new(), replies },
            new_replies: 0,
            published_errors: 0,
            tally: Tally::new(round.workload),
        })
    }

    /// Takes a connection. Those of one client must come in a row, in the order of their roles.
    pub fn adopt(
        &mut self,
        stream: Stream,
        role: &'a Role,
        step: usize,
        source: Source,
    ) -> io::Result<()> {
        stream.socket.set_nonblocking(true)?;
        let token = Token(self.connections.len());
        self.poll.registry().register(
            &mut SourceFd(&stream.socket.as_raw_fd()),
            token,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        self.connections.push(Connection::new(stream, role, step, source));
        if self.connections.len().is_multiple_of(self.round.workload.roles.len()) {
            self.idle.push_back(self.sent_ns.len());
            self.sent_ns.push(None);
        }
        Ok(())
    }

    pub fn forget_warmup(&mut self) {
        self.tally = Tally::new(self.round.workload);
        (self.new_replies, self.published_errors) = (0, 0);
    }

    /// Follows the schedule until it is done and every reply is in.
    pub fn run(&mut self, mut schedule: Schedule, shared: &Shared) -> Result<(), Error> {
        let server = self.round.server;
        let mut events = Events::with_capacity(MAX_EVENTS);
        let mut next_check_ns = 0;
        while !shared.failed.load(Ordering::Relaxed) {
            let now_ns = system::now_ns();
            if now_ns >= next_check_ns {
                next_check_ns = now_ns + CHECK_INTERVAL.as_nanos() as u64;
                system::check_interrupt()?;
                self.check_silence(now_ns).map_err(|fault| server.blame(fault))?;
                self.publish(shared);
            }
            let wake_ns =
                self.dispatch(&mut schedule, now_ns).map_err(|fault| server.blame(fault))?;
            if wake_ns.is_none() && self.idle.len() == self.sent_ns.len() {
                self.tally.unsent += schedule.unsent();
                break;
            }
            self.wait(&mut events, wake_ns).map_err(Error::system("wait for the sockets"))?;
            for event in events.iter().filter(|event| event.token() != ALARM) {
                self.handle(event, &mut schedule).map_err(|fault| server.blame(fault))?;
            }
        }
        Ok(())
    }

    fn wait(&mut self, events: &mut Events, wake_ns: Option<u64>) -> io::Result<()> {
        let timeout = match wake_ns {
            Some(wake_ns) => self.alarm.set(wake_ns, CHECK_INTERVAL)?,
            None => CHECK_INTERVAL,
        };
        loop {
            match self.poll.poll(events, Some(timeout)) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => return outcome,
            }
        }
    }

    /// Gives idle clients the batches that are due. Returns when to come back, if one is left idle.
    fn dispatch(&mut self, schedule: &mut Schedule, mut now_ns: u64) -> Result<Option<u64>, Fault> {
        while let Some(&client) = self.idle.front() {
            let (depth, due_ns) = match schedule.next(now_ns) {
                Next::Send { depth, due_ns } => (depth, due_ns),
                Next::WaitUntil(wake_ns) => return Ok(Some(wake_ns)),
                Next::Done => break,
            };
            self.idle.pop_front();
            self.sent_ns[client] = Some(now_ns);
            for index in self.connections_of(client) {
                self.connections[index].send(depth, due_ns, &mut self.scratch)?;
            }
            if self.round.options.rate.is_some() {
                self.tally.send_lag.record(now_ns - due_ns, 1);
            }
            if !self.idle.is_empty() {
                now_ns = system::now_ns();
            }
        }
        Ok(None)
    }

    fn handle(&mut self, event: &Event, schedule: &mut Schedule) -> Result<(), Fault> {
        let Token(index) = event.token();
        let connection = &mut self.connections[index];
        if event.is_writable() {
            connection.flush()?;
        }
        let closed = event.is_read_closed() || event.is_error();
        let (replies, now_ns) = if event.is_readable() || closed {
            connection.receive(closed, &mut self.scratch, &mut self.tally)?
        } else {
            (0, system::now_ns())
        };
        self.new_replies += replies as u64;
        let client = index / self.round.workload.roles.len();
        let busy = self.connections[self.connections_of(client)].iter().any(Connection::is_busy);
        if !busy && self.sent_ns[client].take().is_some() {
            self.idle.push_back(client);
        }
        self.dispatch(schedule, now_ns).map(drop)
    }

    fn connections_of(&self, client: usize) -> std::ops::Range<usize> {
        let roles = self.round.workload.roles.len();
        client * roles..(client + 1) * roles
    }

    fn check_silence(&self, now_ns: u64) -> Result<(), Fault> {
        let timeout = self.round.options.timeout;
        let oldest_ns = self.sent_ns.iter().flatten().min().unwrap_or(&now_ns);
        if Duration::from_nanos(now_ns - oldest_ns) <= timeout {
            return Ok(());
        }
        // A refused push is the likely reason that a consumer never hears back.
        let earlier_error =
            self.tally.commands.iter().find_map(|series| series.first_error.clone());
        Err(Fault::Silent { timeout, earlier_error })
    }

    fn publish(&mut self, shared: &Shared) {
        shared.replies.fetch_add(std::mem::take(&mut self.new_replies), Ordering::Relaxed);
        let errors = self.tally.errors();
        shared.errors.fetch_add(errors - self.published_errors, Ordering::Relaxed);
        self.published_errors = errors;
    }
}
