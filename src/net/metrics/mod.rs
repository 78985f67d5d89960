//! The Prometheus endpoint: just enough HTTP for `GET /metrics`, on a thread of its own.

mod page;

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::Socket;

use self::page::Page;
use crate::server::Server;

/// A further connection displaces the oldest, so idle ones cannot keep a scrape out.
const MAX_CONNECTIONS: usize = 8;
const MAX_REQUEST_BYTES: usize = 8 * 1024;
/// From accepting a connection to the last byte of the response.
const MAX_EXCHANGE_TIME: Duration = Duration::from_secs(5);
/// How long to leave the queue alone when the process is out of descriptors.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// With so few sockets, any event has them all looked at.
const ANY: Token = Token(0);

pub struct Endpoint {
    poll: Poll,
    listeners: Vec<TcpListener>,
    /// The oldest first.
    exchanges: VecDeque<Exchange>,
    server: Arc<Server>,
    page: Page,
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
        let (waker, page) = (Waker::new(poll.registry(), ANY)?, Page::new(server.clone()));
        Ok((Self { poll, listeners, exchanges: VecDeque::new(), server, page }, waker))
    }

    pub fn run(mut self) {
        let (mut events, mut timeout) = (Events::with_capacity(MAX_CONNECTIONS), None);
        while !self.server.is_stopping() {
            let _ = self.poll.poll(&mut events, timeout);
            let retry_in = self.accept_some();
            let page = &mut self.page;
            self.exchanges.retain_mut(|exchange| {
                Instant::now() < exchange.deadline && !exchange.is_over_after_step(page)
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
    fn is_over_after_step(&mut self, page: &mut Page) -> bool {
        self.step(page).err().is_none_or(|error| error.kind() != ErrorKind::WouldBlock)
    }

    fn step(&mut self, page: &mut Page) -> io::Result<()> {
        loop {
            match &mut self.phase {
                Phase::Reading(request) => {
                    let mut buffer = [0; 1024];
                    let count = self.stream.read(&mut buffer)?;
                    if count == 0 {
                        return Ok(());
                    }
                    request.extend_from_slice(&buffer[..count]);
                    if let Some(response) = respond(request, page) {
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
fn respond(request: &[u8], page: &mut Page) -> Option<String> {
    let head = &request[..request.len().min(MAX_REQUEST_BYTES)];
    let is_whole =
        ["\n\r\n", "\n\n"].iter().any(|end| memchr::memmem::find(head, end.as_bytes()).is_some());
    let mut words = head.split(|byte| b" ?\r\n".contains(byte));
    let (method, path) = (words.next()?, words.next().unwrap_or_default());
    let (status, body) = match (method, path) {
        _ if !is_whole && head.len() < MAX_REQUEST_BYTES => return None,
        _ if !is_whole => ("431 Request Header Fields Too Large", String::new()),
        (b"GET" | b"HEAD", b"/metrics") => match page.render() {
            Some(text) => ("200 OK", text),
            None => ("503 Service Unavailable", "The shards are busy.\n".into()),
        },
        (b"GET" | b"HEAD", _) => ("404 Not Found", "The metrics are at /metrics.\n".into()),
        _ => ("405 Method Not Allowed", String::new()),
    };
    Some(format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == b"HEAD" { "" } else { &body },
    ))
}
