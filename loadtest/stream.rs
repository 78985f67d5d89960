//! A connection's bytes: over TCP or a Unix socket, in the clear or through TLS.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore};
use socket2::Socket;

use crate::error::Error;

/// Where TLS finds whom to trust, and whom to claim to be.
#[derive(Default)]
pub struct TlsFiles {
    pub authorities: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl TlsFiles {
    pub fn load(&self) -> Result<Arc<ClientConfig>, Error> {
        let unusable = |path: &PathBuf, reason: &dyn std::fmt::Display| {
            Error::Usage(format!("cannot use {}: {reason}", path.display()))
        };
        let certificates = |path: &PathBuf| {
            let found = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
            found.map_err(|error| unusable(path, &error))
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.authorities {
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        #[allow(deprecated, reason = "the server has this provider too")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider);
        let builder = builder.with_safe_default_protocol_versions().expect("ring has them");
        let builder = builder.with_root_certificates(roots);
        Ok(Arc::new(match (&self.certificate, &self.key) {
            (None, None) => builder.with_no_client_auth(),
            (Some(chain), Some(path)) => {
                let key = PrivateKeyDer::from_pem_file(path).map_err(|e| unusable(path, &e))?;
                let config = builder.with_client_auth_cert(certificates(chain)?, key);
                config.map_err(|error| unusable(path, &error))?
            }
            _ => return Err(Error::Usage("--cert and --key go together".into())),
        }))
    }
}

pub struct Stream {
    pub socket: Socket,
    tls: Option<Box<ClientConnection>>,
}

impl Stream {
    pub fn plain(socket: Socket) -> Self {
        Self { socket, tls: None }
    }

    /// Shakes hands on a blocking socket.
    pub fn tls(mut socket: Socket, config: Arc<ClientConfig>, name: &str) -> io::Result<Self> {
        let name = name.to_owned().try_into().map_err(io::Error::other)?;
        let mut tls = ClientConnection::new(config, name).map_err(io::Error::other)?;
        tls.complete_io(&mut socket)?;
        // A batch is already bounded, and this way a write takes all of it.
        tls.set_buffer_limit(None);
        Ok(Self { socket, tls: Some(Box::new(tls)) })
    }

    /// Whether a read that did not fill its buffer may have left something in the socket.
    pub fn reads_in_pieces(&self) -> bool {
        self.tls.is_some()
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(tls) = &mut self.tls else { return self.socket.read(buffer) };
        loop {
            match tls.reader().read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(0),
                outcome => return outcome,
            }
            tls.read_tls(&mut self.socket)?;
            tls.process_new_packets().map_err(io::Error::other)?;
        }
    }
}

impl Write for Stream {
    /// With TLS, nothing is sent until `flush`.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => tls.writer().write(bytes),
            None => self.socket.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while let Some(tls) = self.tls.as_mut().filter(|tls| tls.wants_write()) {
            tls.write_tls(&mut self.socket)?;
        }
        Ok(())
    }
}
