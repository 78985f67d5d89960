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

use crate::cluster::{ClusterConnection, Router, split_token};
use crate::connection::{Connection, Scratch};
use crate::control::Control;
use crate::error::{Error, Fault};
use crate::round::Round;
use crate::schedule::{Next, Schedule};
use crate::stats::Tally;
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

#[allow(clippy::large_enum_variant, reason = "all of a run's are of one kind")]
enum Link<'a> {
    Direct(Connection<'a>),
    Cluster(ClusterConnection<'a>),
}

impl Link<'_> {
    fn is_busy(&self) -> bool {
        match self {
            Self::Direct(connection) => connection.is_busy(),
            Self::Cluster(connection) => connection.router.is_busy(),
        }
    }
}

pub struct Worker<'a> {
    round: &'a Round<'a>,
    poll: Poll,
    alarm: Alarm,
    /// The connections of a client are neighbours.
    connections: Vec<Link<'a>>,
    /// When each client sent the batch that it is waiting on.
    sent_ns: Vec<Option<u64>>,
    /// Holds each client at most once.
    idle: VecDeque<usize>,
    /// When to send the requests that a cluster has told to try again, if there are any.
    retry_ns: Option<u64>,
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
            retry_ns: None,
            new_replies: 0,
            published_errors: 0,
            tally: Tally::new(round.workload),
        })
    }

    /// Opens a connection. Those of one client must come in a row, in the order of their roles.
    pub fn connect(&mut self, role: &'a Role, step: usize, source: Source) -> Result<(), Error> {
        let Round { options, workload, server, cluster, .. } = *self.round;
        let (registry, number) = (self.poll.registry(), self.connections.len());
        self.connections.push(if let Some(cluster) = cluster {
            let router =
                Router::connect(cluster, registry, number, workload.script, role.consumes)?;
            Link::Cluster(ClusterConnection::new(router, role, step, source))
        } else {
            let stream = Control::open(server, options)?.into_stream();
            let (socket, interest) = (&stream.socket, Interest::READABLE | Interest::WRITABLE);
            let watch =
                |()| registry.register(&mut SourceFd(&socket.as_raw_fd()), Token(number), interest);
            socket
                .set_nonblocking(true)
                .and_then(watch)
                .map_err(Error::system("watch a socket"))?;
            Link::Direct(Connection::new(stream, role, step, source))
        });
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
            if self.retry_ns.take_if(|retry_ns| *retry_ns <= now_ns).is_some() {
                self.retry()?;
            }
            let wake_ns = self.dispatch(&mut schedule, now_ns)?;
            if wake_ns.is_none() && self.idle.len() == self.sent_ns.len() {
                self.tally.unsent += schedule.unsent();
                break;
            }
            let wake_ns = wake_ns.into_iter().chain(self.retry_ns).min();
            self.wait(&mut events, wake_ns).map_err(Error::system("wait for the sockets"))?;
            for event in events.iter().filter(|event| event.token() != ALARM) {
                self.handle(event, &mut schedule)?;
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
    fn dispatch(&mut self, schedule: &mut Schedule, mut now_ns: u64) -> Result<Option<u64>, Error> {
        while let Some(&client) = self.idle.front() {
            let (depth, due_ns) = match schedule.next(now_ns) {
                Next::Send { depth, due_ns } => (depth, due_ns),
                Next::WaitUntil(wake_ns) => return Ok(Some(wake_ns)),
                Next::Done => break,
            };
            self.idle.pop_front();
            self.sent_ns[client] = Some(now_ns);
            for index in self.connections_of(client) {
                match &mut self.connections[index] {
                    Link::Direct(connection) => connection
                        .send(depth, due_ns, &mut self.scratch)
                        .map_err(|fault| self.round.server.blame(fault))?,
                    Link::Cluster(it) => it.send(depth, due_ns, self.poll.registry())?,
                }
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

    fn retry(&mut self) -> Result<(), Error> {
        self.connections.iter_mut().try_for_each(|link| match link {
            Link::Cluster(it) if it.router.has_unsent() => it.router.send(self.poll.registry()),
            _ => Ok(()),
        })
    }

    fn handle(&mut self, event: &Event, schedule: &mut Schedule) -> Result<(), Error> {
        let (index, node) = split_token(event.token());
        let (scratch, tally) = (&mut self.scratch, &mut self.tally);
        let (replies, now_ns) = match &mut self.connections[index] {
            Link::Direct(connection) => {
                let served = connection.serve(event, scratch, tally);
                served.map_err(|fault| self.round.server.blame(fault))?
            }
            Link::Cluster(connection) => {
                let served = connection.serve(node, self.poll.registry(), scratch, tally)?;
                if connection.router.has_unsent() {
                    self.retry_ns.get_or_insert(served.1 + Router::PAUSE.as_nanos() as u64);
                }
                served
            }
        };
        self.new_replies += replies as u64;
        let client = index / self.round.workload.roles.len();
        let busy = self.connections[self.connections_of(client)].iter().any(Link::is_busy);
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
