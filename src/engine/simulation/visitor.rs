//! A simulated client and its socket.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Weak};

use fastrand::Rng;

use super::lockstep::encode;
use super::workload::Script;
use crate::server::client::{Client, Endpoint, Peer};

/// What any loop can learn of a socket.
#[derive(Default)]
pub struct Line {
    pub hung_up: AtomicBool,
    /// How many of its requests the engine has parsed.
    pub taken: AtomicUsize,
    /// What `taken` was when a waiter was first passed over for having hung up, or 0.
    pub passed_over_at: AtomicUsize,
    /// How often it was found still there, which is once for each retry of a waiting command.
    pub retries: AtomicUsize,
}

impl Line {
    pub fn endpoint(self: &Arc<Self>) -> Endpoint {
        Endpoint { peer: Some(Box::new(self.clone())), ..Endpoint::default() }
    }
}

impl Peer for Arc<Line> {
    fn has_hung_up(&self) -> bool {
        let hung_up = self.hung_up.load(Relaxed);
        if hung_up && self.passed_over_at.load(Relaxed) == 0 {
            self.passed_over_at.store(self.taken.load(Relaxed), Relaxed);
        }
        self.retries.fetch_add(usize::from(!hung_up), Relaxed);
        hung_up
    }
}

#[derive(Default)]
pub struct Visitor {
    pub home: usize,
    /// `None` once its loop has closed it.
    pub slot: Option<usize>,
    pub client: Weak<Client>,
    pub line: Arc<Line>,
    pub listens: bool,
    /// It sends each pipeline without waiting for the replies to the one before.
    pub impatient: bool,
    pub commands: Vec<String>,
    /// How many of its requests have a place in the order.
    pub ordered: usize,
    /// Its loop closed it while its last request was still waiting.
    pub abandoned: bool,
    /// Its loop knows that it has something to do for it.
    pub queued: bool,
    /// Set while it is blocked: when its wait times out, which may be never.
    pub timeout_at_us: Option<u64>,
    pub received: Vec<u8>,
    /// Where the replies are in `received`, which holds published messages too.
    replies: Vec<Range<usize>>,
    parsed: usize,
    input: Vec<u8>,
    /// Where each request ends in `input`.
    ends: Vec<usize>,
    /// How many requests there are up to the end of each pipeline.
    pauses: Vec<usize>,
    sent: usize,
    read: usize,
}

impl Visitor {
    pub fn new(script: &Script) -> Self {
        let mut visitor = Self { home: script.home, listens: script.listens, ..Self::default() };
        for pipeline in &script.pipelines {
            for command in pipeline {
                visitor.input.extend(encode(command));
                visitor.ends.push(visitor.input.len());
                visitor.commands.push(command.clone());
            }
            visitor.pauses.push(visitor.ends.len());
        }
        visitor
    }

    pub fn request(&self, index: usize) -> &[u8] {
        &self.input[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    /// Each command that has been answered, with its reply.
    pub fn answers(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let replies = self.replies.iter().map(|range| &self.received[range.clone()]);
        self.commands.iter().map(String::as_str).zip(replies)
    }

    pub fn has_hung_up(&self) -> bool {
        self.line.hung_up.load(Relaxed)
    }

    pub fn sendable_bytes(&self) -> usize {
        let pause = self.pauses.iter().find(|&&count| count > self.replies.len());
        match pause.filter(|_| !self.impatient) {
            _ if self.has_hung_up() => 0,
            Some(count) => self.ends[count - 1] - self.sent,
            None => self.input.len() - self.sent,
        }
    }

    pub fn send(&mut self, rng: &mut Rng) {
        self.sent += some_of(self.sendable_bytes(), rng);
    }

    pub fn is_readable(&self) -> bool {
        self.read < self.sent
    }

    pub fn read_into(&mut self, buffer: &mut [u8], rng: &mut Rng) -> usize {
        let count = some_of(buffer.len().min(self.sent - self.read), rng);
        buffer[..count].copy_from_slice(&self.input[self.read..][..count]);
        self.read += count;
        count
    }

    /// The requests that the engine has parsed since the last call.
    pub fn newly_taken(&mut self) -> Range<usize> {
        let taken = self.taken();
        self.line.taken.swap(taken, Relaxed)..taken
    }

    /// Says whether the engine has given requests back, because one before them blocked. They lose
    /// their place in the order.
    pub fn note_requeued(&mut self) -> bool {
        let taken = self.taken();
        let has_requeued = self.line.taken.fetch_min(taken, Relaxed) > taken;
        if has_requeued {
            self.line.passed_over_at.fetch_min(taken, Relaxed);
            self.ordered = taken;
        }
        has_requeued
    }

    fn taken(&self) -> usize {
        let client = self.client.upgrade().expect("the connection is open");
        let parsed_bytes = self.read - client.activity.input_bytes.load(Relaxed);
        self.ends.partition_point(|&end| end <= parsed_bytes)
    }

    /// A request gets its place in the order after it was sent, and this checks that its reply
    /// comes after that. So the order agrees with real time.
    pub fn receive(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
        while let Some(end) = frame_end(&self.received, self.parsed) {
            let frame = std::mem::replace(&mut self.parsed, end)..end;
            let body = &self.received[frame.start + 1..end];
            let pushes = ["3\r\n$7\r\nmessage", "4\r\n$8\r\npmessage", "2\r\n$10\r\ninvalidate"];
            if !pushes.iter().any(|push| body.starts_with(push.as_bytes())) {
                self.replies.push(frame);
            }
        }
        assert!(self.replies.len() <= self.ordered, "a reply came before its request was ordered");
    }
}

/// Usually all of them.
pub fn some_of(bytes: usize, rng: &mut Rng) -> usize {
    if bytes > 0 && rng.u8(..4) == 0 { rng.usize(1..=bytes) } else { bytes }
}

/// Where the reply that starts at `start` ends, if all of it is there.
pub fn frame_end(bytes: &[u8], start: usize) -> Option<usize> {
    let body = start + memchr::memchr(b'\n', &bytes[start..])? + 1;
    let count = str::from_utf8(&bytes[start + 1..body - 2]).ok().and_then(|n| n.parse().ok());
    let elements = |count: usize| (0..count).try_fold(body, |at, _| frame_end(bytes, at));
    match (bytes[start], count) {
        (b'$' | b'=', Some(len)) => Some(body + len + 2).filter(|&end| end <= bytes.len()),
        (b'*' | b'~' | b'>', Some(count)) => elements(count),
        (b'%', Some(count)) => elements(2 * count),
        _ => Some(body),
    }
}
