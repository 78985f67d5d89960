//! One thread's loop: wait for sockets, read them into turns, run shards, write replies.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use mio::unix::SourceFd;
use mio::{Events, Poll, Token};

use super::acceptor::Acceptor;
use super::cores::Pin;
use super::entrances::LISTENER;
use super::rally::Rally;
use super::transport::{INTEREST, Transport};
use crate::base::clock;
use crate::engine::{Newcomer, Next, Origin, Runner};
use crate::keyspace::{Garbage, ShardSet};

pub const WAKER: Token = Token(usize::MAX);
const MAX_EVENTS_PER_POLL: usize = 1024;
/// After this much, a connection with a backlog lets the others write.
const MAX_WRITE_BYTES_PER_VISIT: usize = 1 << 20;

struct Slot {
    transport: Transport,
    is_queued: bool,
    /// It may have output that was not written for want of room or time.
    is_behind: bool,
}

pub struct EventLoop {
    index: usize,
    poll: Poll,
    events: Events,
    rally: Rally,
    origin: Origin,
    /// By the origin's slot numbers.
    slots: Vec<Option<Slot>>,
    /// Connections to look at, each at most once.
    ready: VecDeque<usize>,
    arrivals: Receiver<(Newcomer, Transport)>,
    acceptor: Arc<Acceptor>,
    /// A listener may have a connection.
    should_accept: bool,
    /// How many loops served at the last look, and whether this one may have too many connections.
    serving: usize,
    may_be_crowded: bool,
    /// To the thread that frees large values.
    garbage: Sender<Vec<Garbage>>,
}

impl EventLoop {
    pub fn new(
        index: usize,
        poll: Poll,
        origin: Origin,
        acceptor: Arc<Acceptor>,
        arrivals: Receiver<(Newcomer, Transport)>,
        garbage: Sender<Vec<Garbage>>,
    ) -> Self {
        Self {
            index,
            poll,
            events: Events::with_capacity(MAX_EVENTS_PER_POLL),
            rally: Rally::new(),
            origin,
            slots: Vec::new(),
            ready: VecDeque::new(),
            arrivals,
            should_accept: false,
            serving: acceptor.doors.serving(),
            may_be_crowded: false,
            acceptor,
            garbage,
        }
    }

    pub fn run(mut self, mut runner: Runner, mut pin: Pin) {
        while !self.origin.server().is_stopping() {
            self.wait(&mut runner);
            let start_ticks = clock::ticks();
            self.pass(Some(&mut runner));
            let stats = &self.origin.server().stats[self.index];
            stats.passes.add(1);
            stats.pass_ticks.add(clock::ticks().saturating_sub(start_ticks));
            pin.review(clock::monotonic_us());
        }
    }

    /// Looks at the sockets, and sleeps if there is nothing to do.
    fn wait(&mut self, runner: &mut Runner) {
        if self.has_ready() {
            return self.poll();
        }
        let awaited = self.origin.awaited();
        if !awaited.is_empty() {
            self.poll();
            if self.has_ready() {
                return;
            }
            // With nothing else to do, do what the other loops have not got round to.
            self.cycle(Some(runner), awaited);
            if self.has_ready() {
                return;
            }
        }
        if self.origin.prepare_to_sleep() {
            let left =
                |at_us: u64| Duration::from_micros(at_us.saturating_sub(clock::monotonic_us()));
            self.rally.wait(
                &mut self.poll,
                &mut self.events,
                self.origin.next_timer_us().map(left),
            );
            self.take_events();
        } else {
            self.poll();
        }
        self.origin.awake();
    }

    fn has_ready(&self) -> bool {
        !self.ready.is_empty() && self.origin.has_room()
            || self.should_accept
            || !self.arrivals.is_empty()
    }

    fn poll(&mut self) {
        // The only error that a valid poller gives is an interruption by a signal.
        let _ = self.poll.poll(&mut self.events, Some(Duration::ZERO));
        self.take_events();
    }

    fn take_events(&mut self) {
        for event in &self.events {
            self.should_accept |= event.token() == LISTENER;
            if let Some(Some(slot)) = self.slots.get_mut(event.token().0) {
                slot.transport.note(event);
                if !std::mem::replace(&mut slot.is_queued, true) {
                    self.ready.push_back(event.token().0);
                }
            }
        }
    }

    /// Serves each ready connection once. There is no runner while this thread is inside a script.
    fn pass(&mut self, mut runner: Option<&mut Runner>) {
        self.origin.tick();
        self.should_accept = self.should_accept && self.acceptor.accept_some(Some(self.index));
        while let Ok((newcomer, transport)) = self.arrivals.try_recv() {
            self.adopt(newcomer, transport);
        }
        let serving = self.acceptor.doors.serving();
        self.may_be_crowded |= std::mem::replace(&mut self.serving, serving) != serving;
        for _ in 0..self.ready.len() {
            if !self.origin.has_room() {
                break;
            }
            let Some(index) = self.ready.pop_front() else { break };
            self.serve(index);
            if self.origin.is_turn_full() {
                self.cycle(runner.as_deref_mut(), ShardSet::NONE);
            }
        }
        self.cycle(runner, ShardSet::NONE);
        self.origin.end_pass();
    }

    /// Orders the turn, runs what this thread should, and writes the replies that are ready.
    fn cycle(&mut self, runner: Option<&mut Runner>, also: ShardSet) {
        let shards = also | self.origin.submit();
        if let Some(runner) = runner {
            runner.run(shards, &mut || self.pump());
            if let Some(garbage) = runner.take_garbage() {
                let _ = self.garbage.send(garbage);
            }
        }
        self.origin.receive();
        while let Some(index) = self.origin.next_needing_attention() {
            self.flush(index);
            self.follow_up(index);
        }
    }

    /// What the script's thread leaves in the inboxes is for the other loops to run.
    fn pump(&mut self) {
        self.poll();
        self.pass(None);
    }

    fn adopt(&mut self, newcomer: Newcomer, transport: Transport) {
        let index = self.origin.welcome(newcomer);
        let registry = self.poll.registry();
        if let Err(error) =
            registry.register(&mut SourceFd(&transport.fd()), Token(index), INTEREST)
        {
            log::warn!("Dropped a connection: {error}");
            return self.origin.close(index);
        }
        if self.slots.len() <= index {
            self.slots.resize_with(index + 1, || None);
        }
        self.slots[index] = Some(Slot { transport, is_queued: true, is_behind: false });
        self.ready.push_back(index);
        self.may_be_crowded |= self.index >= self.serving;
    }

    /// Gives the connection to another loop, if one should have it and it can move now.
    fn hand_over(&mut self, index: usize) -> Option<()> {
        let doors = &self.acceptor.doors;
        let to = doors.relief_for(self.index);
        self.may_be_crowded = to.is_some();
        let (to, newcomer) = (to?, self.origin.hand_over(index, to?)?);
        let mut transport = self.slots[index].take()?.transport;
        let _ = self.poll.registry().deregister(&mut SourceFd(&transport.fd()));
        transport.reseat(doors.seat(to));
        doors.send(Some(self.index), to, newcomer, transport);
        Some(())
    }

    fn serve(&mut self, index: usize) {
        let Some(slot) = &mut self.slots[index] else { return };
        slot.is_queued = false;
        if slot.is_behind {
            self.flush(index);
        } else if self.may_be_crowded && self.hand_over(index).is_some() {
            return;
        }
        let Some(Slot { transport, .. }) = &mut self.slots[index] else { return };
        match self.origin.next_step(index) {
            Next::Serve => self.origin.serve(index, |_| 0),
            Next::Read | Next::ReadWhileBlocked if transport.is_readable() => {
                self.origin.serve(index, |buffer| transport.read(buffer));
            }
            _ => {}
        }
        self.follow_up(index);
    }

    fn flush(&mut self, index: usize) {
        let Some(slot) = &mut self.slots[index] else { return };
        let mut written = 0;
        loop {
            slot.is_behind = self.origin.output(index).len() > 0;
            if !slot.is_behind
                || !slot.transport.is_writable()
                || written >= MAX_WRITE_BYTES_PER_VISIT
            {
                return;
            }
            match slot.transport.write(self.origin.output(index)) {
                Ok(count) => {
                    self.origin.wrote(index, count);
                    written += count;
                }
                // Requests that the client sent before it left are still run.
                Err(_) => self.origin.discard_output(index),
            }
        }
    }

    /// Closes the connection or queues it again, if it needs either.
    fn follow_up(&mut self, index: usize) {
        let Some(slot) = &mut self.slots[index] else { return };
        let transport = &slot.transport;
        let next = self.origin.next_step(index);
        let has_input = match next {
            Next::Close => return self.close(index),
            Next::Read if transport.is_at_end() && !slot.is_behind => return self.close(index),
            Next::ReadWhileBlocked if transport.is_at_end() => return self.close(index),
            Next::Read | Next::ReadWhileBlocked => transport.is_readable(),
            Next::Serve => true,
            Next::Wait => false,
        };
        let has_output = slot.is_behind && transport.is_writable();
        if (has_input || has_output) && !std::mem::replace(&mut slot.is_queued, true) {
            // Left out of this turn, it opens the next. At the back it could be left out again.
            match next == Next::Serve && self.origin.is_turn_full() {
                true => self.ready.push_front(index),
                false => self.ready.push_back(index),
            }
        }
    }

    /// Closing the socket takes it out of the poller.
    fn close(&mut self, index: usize) {
        self.origin.close(index);
        self.slots[index] = None;
    }
}
