//! One TLS connection, made to behave like a non-blocking socket.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::{ServerConfig, ServerConnection};
use socket2::Socket;

/// The most ciphertext that waits for the socket.
const MAX_UNSENT_BYTES: usize = 64 * 1024;

/// Is given the client's certificate once the handshake is over, before any request is read.
pub type OnVerified = Box<dyn FnOnce(&CertificateDer<'_>) + Send>;

pub struct Session {
    connection: ServerConnection,
    on_verified: Option<OnVerified>,
    /// Plaintext that is encrypted but not all sent. It counts as written only once it is, so the
    /// caller goes on waiting for the socket, and does not close it early.
    unreported_bytes: usize,
    /// No more ciphertext will come: the peer has closed, or has broken the protocol.
    has_ended: bool,
    has_failed: bool,
}

/// Saves the system call that would find a drained socket empty.
struct Source<'a> {
    socket: &'a Socket,
    reads_to_end: bool,
    is_drained: bool,
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.is_drained {
            return Err(ErrorKind::WouldBlock.into());
        }
        let count = self.socket.read(buffer)?;
        self.is_drained = count < buffer.len() && !self.reads_to_end;
        Ok(count)
    }
}

impl Session {
    pub fn new(config: &Arc<ServerConfig>, on_verified: Option<OnVerified>) -> io::Result<Self> {
        let mut connection = ServerConnection::new(config.clone()).map_err(io::Error::other)?;
        connection.set_buffer_limit(Some(MAX_UNSENT_BYTES));
        Ok(Self {
            connection,
            on_verified,
            unreported_bytes: 0,
            has_ended: false,
            has_failed: false,
        })
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Fills less than the whole buffer only if nothing is left, here or in the socket. With
    /// `reads_to_end`, a short read of the socket proves nothing.
    pub fn read(
        &mut self,
        socket: &Socket,
        buffer: &mut [u8],
        reads_to_end: bool,
    ) -> io::Result<usize> {
        let (mut source, mut filled) = (Source { socket, reads_to_end, is_drained: false }, 0);
        loop {
            filled += self.connection.reader().read(&mut buffer[filled..]).unwrap_or(0);
            if filled == buffer.len() || self.has_ended {
                return Ok(filled);
            }
            match self.connection.read_tls(&mut source) {
                Ok(1..) => self.decrypt(socket),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return if filled == 0 { Err(error) } else { Ok(filled) };
                }
                Ok(0) | Err(_) => self.has_ended = true,
            }
        }
    }

    fn decrypt(&mut self, socket: &Socket) {
        match self.connection.process_new_packets() {
            Ok(state) => {
                self.has_ended = state.peer_has_closed();
                if !self.connection.is_handshaking()
                    && let Some(on_verified) = self.on_verified.take()
                    && let Some([certificate, ..]) = self.connection.peer_certificates()
                {
                    on_verified(certificate);
                }
            }
            Err(error) => {
                log::debug!("Closing a TLS connection: {error}");
                (self.has_ended, self.has_failed) = (true, true);
            }
        }
        self.send_pending(socket);
    }

    /// After `WouldBlock`, the next call must start with the same bytes.
    pub fn write(&mut self, socket: &Socket, pieces: &[IoSlice<'_>]) -> io::Result<usize> {
        if self.has_failed {
            return Err(ErrorKind::BrokenPipe.into());
        }
        if self.unreported_bytes == 0 {
            self.unreported_bytes = self.connection.writer().write_vectored(pieces)?;
        }
        match self.flush(socket) {
            Ok(()) => Ok(std::mem::take(&mut self.unreported_bytes)),
            Err(error) => {
                self.has_failed = error.kind() != ErrorKind::WouldBlock;
                Err(error)
            }
        }
    }

    /// Sends what the socket will take of handshake messages and alerts, which no reply may follow.
    /// A socket that is full or broken says so through an event of its own.
    pub fn send_pending(&mut self, socket: &Socket) {
        let _ = self.flush(socket);
    }

    /// Tells the peer that nothing was cut off.
    pub fn close(&mut self, socket: &Socket) {
        self.connection.send_close_notify();
        self.send_pending(socket);
    }

    fn flush(&mut self, mut socket: &Socket) -> io::Result<()> {
        while self.connection.wants_write() {
            match self.connection.write_tls(&mut socket) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}
