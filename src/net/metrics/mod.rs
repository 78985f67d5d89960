//! The metrics port: just enough HTTP for a few pages, on a thread of its own.

mod figures;
mod prometheus;
mod status;

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::Socket;

use self::figures::Asker;
use self::status::Status;
use crate::server::{Server, gate};

/// A further connection displaces the oldest, so idle ones cannot keep a scrape out.
const MAX_CONNECTIONS: usize = 8;
const MAX_REQUEST_BYTES: usize = 8 * 1024;
/// From accepting a connection to the last byte of the response.
const MAX_EXCHANGE_TIME: Duration = Duration::from_secs(5);
/// How long to leave the queue alone when the process is out of descriptors.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// With so few sockets, any event has them all looked at.
const ANY: Token = Token(0);
const TEXT: &str = "text/plain; version=0.0.4";
const HTML: &str = "text/html";

pub struct Endpoint {
    poll: Poll,
    listeners: Vec<TcpListener>,
    /// The oldest first.
    exchanges: VecDeque<Exchange>,
    server: Arc<Server>,
    pages: Pages,
}

impl Endpoint {
    /// The sockets must be non-blocking. The waker makes it look whether the server is stopping.
    pub fn new(sockets: Vec<Socket>, server: Arc<Server>) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let mut listeners = Vec::new();
        for socket in sockets {
            let mut listener = TcpListener::from_std(socket.into());
            poll.registry().register(&mut listener, ANY, Interest::READABLE)?;
            listeners.push(listener);
        }
        let waker = Waker::new(poll.registry(), ANY)?;
        let pages =
            Pages { server: server.clone(), asker: Asker::default(), status: Status::default() };
        Ok((Self { poll, listeners, exchanges: VecDeque::new(), server, pages }, waker))
    }

    pub fn run(mut self) {
        let (mut events, mut timeout) = (Events::with_capacity(MAX_CONNECTIONS), None);
        while !self.server.is_stopping() {
            let _ = self.poll.poll(&mut events, timeout);
            let retry_in = self.accept_some();
            let pages = &mut self.pages;
            self.exchanges.retain_mut(|exchange| {
                Instant::now() < exchange.deadline && !exchange.is_over_after_step(pages)
            });
            let oldest = self.exchanges.front();
            let expiry_in = oldest.map(|it| it.deadline.saturating_duration_since(Instant::now()));
            timeout = retry_in.into_iter().chain(expiry_in).min();
        }
    }

    /// Takes one connection from each listener, so that none is displaced before it has been looked
    /// at, and says when to try again without an event.
    fn accept_some(&mut self) -> Option<Duration> {
        let accept = |listener: &TcpListener| -> io::Result<()> {
            let mut stream = listener.accept()?.0;
            let interest = Interest::READABLE | Interest::WRITABLE;
            self.poll.registry().register(&mut stream, ANY, interest)?;
            if self.exchanges.len() == MAX_CONNECTIONS {
                self.exchanges.pop_front();
            }
            let deadline = Instant::now() + MAX_EXCHANGE_TIME;
            self.exchanges.push_back(Exchange { stream, deadline, phase: Phase::Reading(vec![]) });
            Ok(())
        };
        let retries = self.listeners.iter().map(accept).filter_map(|result| match result {
            Ok(()) => Some(Duration::ZERO),
            Err(error) => (error.kind() != ErrorKind::WouldBlock).then_some(RETRY_INTERVAL),
        });
        retries.min()
    }
}

/// One request and its response.
struct Exchange {
    stream: TcpStream,
    deadline: Instant,
    phase: Phase,
}

enum Phase {
    Reading(Vec<u8>),
    Writing(VecDeque<u8>),
}

impl Exchange {
    fn is_over_after_step(&mut self, pages: &mut Pages) -> bool {
        self.step(pages).err().is_none_or(|error| error.kind() != ErrorKind::WouldBlock)
    }

    fn step(&mut self, pages: &mut Pages) -> io::Result<()> {
        loop {
            match &mut self.phase {
                Phase::Reading(request) => {
                    let mut buffer = [0; 1024];
                    let count = self.stream.read(&mut buffer)?;
                    if count == 0 {
                        return Ok(());
                    }
                    request.extend_from_slice(&buffer[..count]);
                    if let Some(response) = respond(request, pages) {
                        self.phase = Phase::Writing(response.into_bytes().into());
                    }
                }
                Phase::Writing(unsent) if unsent.is_empty() => return Ok(()),
                Phase::Writing(unsent) => {
                    let count = self.stream.write(unsent.as_slices().0)?;
                    unsent.drain(..count);
                }
            }
        }
    }
}

/// `None` until the request's head is whole. Nothing of it is ever repeated.
fn respond(request: &[u8], pages: &mut Pages) -> Option<String> {
    let head = &request[..request.len().min(MAX_REQUEST_BYTES)];
    let is_whole =
        ["\n\r\n", "\n\n"].iter().any(|end| memchr::memmem::find(head, end.as_bytes()).is_some());
    let mut words = head.split(|byte| b" ?\r\n".contains(byte));
    let (method, path) = (words.next()?, words.next().unwrap_or_default());
    let (status, kind, body) = match method {
        _ if !is_whole && head.len() < MAX_REQUEST_BYTES => return None,
        _ if !is_whole => ("431 Request Header Fields Too Large", TEXT, String::new()),
        b"GET" | b"HEAD" => pages.get(path),
        _ => ("405 Method Not Allowed", TEXT, String::new()),
    };
    Some(format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}; charset=utf-8\r\nContent-Length: {}\r\n\
         Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline'\r\n\
         Cache-Control: no-store\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == b"HEAD" { "" } else { &body },
    ))
}

struct Pages {
    server: Arc<Server>,
    asker: Asker,
    status: Status,
}

impl Pages {
    /// The status, the type and the body.
    fn get(&mut self, path: &[u8]) -> (&'static str, &'static str, String) {
        const OK: &str = "200 OK";
        const UNAVAILABLE: &str = "503 Service Unavailable";
        let server = &*self.server;
        match path {
            b"/" => match self.asker.ask(server) {
                Some(figures) => (OK, HTML, self.status.render(server, &figures)),
                None => (UNAVAILABLE, HTML, status::busy()),
            },
            b"/metrics" => match self.asker.ask(server) {
                Some(figures) => (OK, TEXT, prometheus::render(server, &figures)),
                None => (UNAVAILABLE, TEXT, "The shards are busy.\n".into()),
            },
            b"/health" => (OK, TEXT, "Running.\n".into()),
            b"/ready" => match unreadiness(server) {
                None => (OK, TEXT, "Ready.\n".into()),
                Some(reason) => (UNAVAILABLE, TEXT, format!("{reason}\n")),
            },
            _ => ("404 Not Found", TEXT, "The metrics are at /metrics.\n".into()),
        }
    }
}

/// Why clients had better go elsewhere for now.
fn unreadiness(server: &Server) -> Option<&'static str> {
    let reasons = [
        (gate::LOADING, "Loading data."),
        (gate::PRIMARY_DOWN, "The link to the primary is down."),
        (gate::BUSY, "A script has run too long."),
    ];
    reasons.into_iter().find(|reason| server.gates() & reason.0 != 0).map(|reason| reason.1)
}
