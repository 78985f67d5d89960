//! Telling a TLS client why it is turned away, which takes a handshake first.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use rustls::{ServerConfig, ServerConnection};
use socket2::Socket;

/// Each takes a thread and a descriptor. Further clients are dropped without a word.
const MAX_REFUSALS_AT_ONCE: usize = 8;
const MAX_REFUSAL_TIME: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Refuser {
    /// Each refusal under way holds a clone.
    tally: Arc<()>,
}

impl Refuser {
    /// Returns at once.
    pub fn refuse(
        &self,
        config: &Arc<ServerConfig>,
        socket: Socket,
        reply: &'static str,
    ) -> io::Result<()> {
        if Arc::strong_count(&self.tally) > MAX_REFUSALS_AT_ONCE {
            return Ok(());
        }
        socket.set_nonblocking(false)?;
        let connection = ServerConnection::new(config.clone()).map_err(io::Error::other)?;
        let socket = Hurried { socket, deadline: Instant::now() + MAX_REFUSAL_TIME };
        let tally = self.tally.clone();
        let thread = thread::Builder::new().name("sherd-refuse".into());
        thread.spawn(move || drop((converse(connection, socket, reply), tally))).map(drop)
    }
}

fn converse(mut connection: ServerConnection, mut socket: Hurried, reply: &str) -> io::Result<()> {
    while connection.is_handshaking() {
        connection.complete_io(&mut socket)?;
    }
    connection.writer().write_all(reply.as_bytes())?;
    connection.send_close_notify();
    connection.complete_io(&mut socket)?;
    // Closing with a request unread would reset the connection, and could lose the reply.
    socket.socket.shutdown(Shutdown::Write)?;
    io::copy(&mut socket, &mut io::sink()).map(drop)
}

/// A blocking socket with one deadline for everything, however slowly the peer trickles.
struct Hurried {
    socket: Socket,
    deadline: Instant,
}

impl Hurried {
    fn time_left(&self) -> io::Result<Option<Duration>> {
        match self.deadline.saturating_duration_since(Instant::now()) {
            left if left < Duration::from_millis(1) => Err(ErrorKind::TimedOut.into()),
            left => Ok(Some(left)),
        }
    }
}

impl Read for Hurried {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.set_read_timeout(self.time_left()?)?;
        self.socket.read(buffer)
    }
}

impl Write for Hurried {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.set_write_timeout(self.time_left()?)?;
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
