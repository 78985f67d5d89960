//! A batch of requests, sent to their slots' nodes and after them until each is answered.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};

use super::{Cluster, slot_of};
use crate::connection::write_some;
use crate::control::Control;
use crate::error::{Error, Fault};
use crate::reply::{Reply, Skipper, decimal};
use crate::server::Server;
use crate::stream::Stream;

const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";
const NODE_SHIFT: u32 = 32;

/// The number that a socket's router was given, and the socket's node.
pub fn split_token(Token(token): Token) -> (usize, usize) {
    (token & ((1 << NODE_SHIFT) - 1), token >> NODE_SHIFT)
}

struct Request {
    bytes: Range<usize>,
    slot: usize,
    label: usize,
}

/// The socket to one node.
struct Line {
    node: Arc<Server>,
    stream: Stream,
    skipper: Skipper,
    /// The requests that its next replies answer. `None` is an `ASKING`.
    awaited: VecDeque<Option<usize>>,
    output: Vec<u8>,
    sent: usize,
}

pub struct Router<'a> {
    cluster: &'a Cluster<'a>,
    number: usize,
    /// Each node that it comes to must have this.
    script: Option<&'static str>,
    keeps_strings: bool,
    /// By node.
    lines: Vec<Option<Line>>,
    encoded: Vec<u8>,
    requests: Vec<Request>,
    unanswered: usize,
    /// Those that are to be sent to their slot's owner: new ones, and those told to try again.
    unsent: Vec<usize>,
    /// How many requests have been sent again.
    pub redirections: u64,
}

impl<'a> Router<'a> {
    /// A request that is told to try again waits this long.
    pub const PAUSE: Duration = Duration::from_millis(2);

    /// Its sockets' tokens have `number` in them.
    pub fn connect(
        cluster: &'a Cluster<'a>,
        registry: &Registry,
        number: usize,
        script: Option<&'static str>,
        keeps_strings: bool,
    ) -> Result<Self, Error> {
        let (lines, encoded, requests, unsent) = Default::default();
        let mut router = Self {
            cluster,
            number,
            script,
            keeps_strings,
            lines,
            encoded,
            requests,
            unanswered: 0,
            unsent,
            redirections: 0,
        };
        (0..cluster.nodes().len()).try_for_each(|node| router.line(node, registry).map(drop))?;
        Ok(router)
    }

    fn line(&mut self, node: usize, registry: &Registry) -> Result<&mut Line, Error> {
        if self.lines.len() <= node {
            self.lines.resize_with(node + 1, || None);
        }
        if self.lines[node].is_none() {
            self.lines[node] = Some(self.open(node, registry)?);
        }
        Ok(self.lines[node].as_mut().expect("it is open"))
    }

    #[cold]
    fn open(&self, position: usize, registry: &Registry) -> Result<Line, Error> {
        let node = self.cluster.lock()[position].clone();
        let mut control = Control::open(&node, self.cluster.options)?;
        if let Some(script) = self.script {
            control.call("load the script", &[b"SCRIPT", b"LOAD", script.as_bytes()])?;
        }
        let (stream, token) = (control.into_stream(), Token(position << NODE_SHIFT | self.number));
        let interest = Interest::READABLE | Interest::WRITABLE;
        let watch =
            |()| registry.register(&mut SourceFd(&stream.socket.as_raw_fd()), token, interest);
        stream
            .socket
            .set_nonblocking(true)
            .and_then(watch)
            .map_err(Error::system("watch a socket"))?;
        let skipper = Skipper::new(self.keeps_strings);
        Ok(Line { node, stream, skipper, awaited: VecDeque::new(), output: Vec::new(), sent: 0 })
    }

    pub fn is_busy(&self) -> bool {
        self.unanswered > 0
    }

    pub fn has_unsent(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn batch_bytes(&self) -> usize {
        self.encoded.len()
    }

    /// Adds the request that `render` writes, whose key is the word at `key_word`.
    #[inline]
    pub fn add(&mut self, label: usize, key_word: usize, render: impl FnOnce(&mut Vec<u8>)) {
        let start = self.encoded.len();
        render(&mut self.encoded);
        let slot = word(&self.encoded[start..], key_word).map(slot_of);
        let slot = slot.unwrap_or_else(|| fastrand::usize(..super::SLOTS));
        self.unsent.push(self.requests.len());
        self.requests.push(Request { bytes: start..self.encoded.len(), slot, label });
        self.unanswered += 1;
    }

    pub fn send(&mut self, registry: &Registry) -> Result<(), Error> {
        let mut unsent = std::mem::take(&mut self.unsent);
        for request in unsent.drain(..) {
            self.queue(request, self.cluster.owner(self.requests[request].slot), false, registry)?;
        }
        self.unsent = unsent;
        self.flush()
    }

    #[inline]
    fn queue(
        &mut self,
        request: usize,
        node: usize,
        asks: bool,
        to: &Registry,
    ) -> Result<(), Error> {
        let encoded = std::mem::take(&mut self.encoded);
        let (bytes, line) = (&encoded[self.requests[request].bytes.clone()], self.line(node, to)?);
        if asks {
            line.output.extend_from_slice(ASKING);
            line.awaited.push_back(None);
        }
        line.output.extend_from_slice(bytes);
        line.awaited.push_back(Some(request));
        self.encoded = encoded;
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        for line in self.lines.iter_mut().flatten() {
            let written = write_some(&mut line.stream, &line.output[line.sent..]);
            line.sent += written.map_err(|fault| line.node.blame(fault))?;
            if line.sent == line.output.len() {
                line.output.clear();
                line.sent = 0;
            }
        }
        Ok(())
    }

    /// Acts on an event of the node's socket. `answer` gets each final reply's label and text.
    pub fn serve(
        &mut self,
        node: usize,
        buffer: &mut [u8],
        registry: &Registry,
        mut answer: impl FnMut(usize, Reply, &[u8]),
    ) -> Result<(), Error> {
        let Some(mut line) = self.lines[node].take() else { return Ok(()) };
        let mut resent = Vec::new();
        let outcome = loop {
            let taken = match line.stream.read(buffer) {
                Ok(0) => Err(Fault::Closed),
                Ok(length) => self.take(&mut line, &buffer[..length], &mut resent, &mut answer),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break Ok(()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(()),
                Err(error) => Err(Fault::Lost(error)),
            };
            // With nothing awaited, asking again would only waste a system call.
            if taken.is_err() || line.awaited.is_empty() {
                break taken;
            }
        };
        match outcome {
            Ok(()) => self.lines[node] = Some(line),
            // A node that has given up its slots may be shut down.
            Err(Fault::Closed | Fault::Lost(_)) if line.awaited.is_empty() => {}
            Err(fault) => return Err(line.node.blame(fault)),
        }
        resent.into_iter().try_for_each(|(it, node, asks)| self.queue(it, node, asks, registry))?;
        if self.unanswered == 0 {
            self.encoded.clear();
            self.requests.clear();
        }
        self.flush()
    }

    /// `resent` gets each redirected request, its node, and whether it must ask.
    fn take(
        &mut self,
        line: &mut Line,
        mut input: &[u8],
        resent: &mut Vec<(usize, usize, bool)>,
        answer: &mut impl FnMut(usize, Reply, &[u8]),
    ) -> Result<(), Fault> {
        while let Some(reply) = line.skipper.next(&mut input)? {
            let Some(request) = line.awaited.pop_front().ok_or(Fault::Unsolicited)? else {
                continue;
            };
            let error = if reply == Reply::Error { line.skipper.text() } else { b"" };
            let mut words = str::from_utf8(error).unwrap_or_default().split(' ');
            match words.next() {
                Some(code @ ("MOVED" | "ASK")) => {
                    let slot = words.next().and_then(|slot| slot.parse::<usize>().ok());
                    let owner = slot.and_then(|slot| self.cluster.owners.get(slot));
                    let node = words.next().and_then(|at| self.cluster.node_at(at, &line.node));
                    let (owner, node) = owner.zip(node).ok_or(Fault::Malformed)?;
                    if code == "MOVED" {
                        owner.store(node as u16, Ordering::Relaxed);
                    }
                    resent.push((request, node, code == "ASK"));
                }
                Some("TRYAGAIN" | "CLUSTERDOWN") => self.unsent.push(request),
                _ => {
                    self.unanswered -= 1;
                    answer(self.requests[request].label, reply, line.skipper.text());
                    continue;
                }
            }
            self.redirections += 1;
        }
        Ok(())
    }

    /// Sends the batch and waits for it, for a router that has `poll` to itself. An error reply
    /// fails `action`.
    pub fn complete(&mut self, poll: &mut Poll, action: &'static str) -> Result<(), Error> {
        let (timeout, seed) = (self.cluster.options.timeout, self.cluster.seed);
        let (deadline, mut events) = (Instant::now() + timeout, Events::with_capacity(64));
        let (mut buffer, mut refusal) = ([0; 16 << 10], None);
        while self.is_busy() {
            if Instant::now() > deadline {
                return Err(seed.blame(Fault::Silent { timeout, earlier_error: refusal }));
            }
            self.send(poll.registry())?;
            match poll.poll(&mut events, Some(timeout.min(Duration::from_millis(50)))) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                outcome => outcome.map_err(Error::system("wait for the sockets"))?,
            }
            for (_, node) in events.iter().map(|event| split_token(event.token())) {
                self.serve(node, &mut buffer, poll.registry(), |_, reply, text| {
                    if reply == Reply::Error {
                        refusal.get_or_insert_with(|| String::from_utf8_lossy(text).into());
                    }
                })?;
            }
            if self.has_unsent() {
                std::thread::sleep(Self::PAUSE);
            }
        }
        refusal.map_or(Ok(()), |reply| Err(seed.blame(Fault::Rejected { action, reply })))
    }
}

/// A word of an encoded request.
#[inline]
fn word(request: &[u8], position: usize) -> Option<&[u8]> {
    let line_end = |text: &[u8]| text.iter().position(|&byte| byte == b'\r');
    let (mut rest, mut word) = (request.get(line_end(request)? + 2..)?, None);
    for _ in 0..=position {
        let end = line_end(rest)?;
        let length = decimal(&rest[1..end])? as usize;
        word = rest.get(end + 2..end + 2 + length);
        rest = rest.get(end + length + 4..)?;
    }
    word
}
