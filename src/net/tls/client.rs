//! A replica's side of TLS.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

use super::verifier::Verifier;
use super::{Tls, files, provider, unusable, versions};
use crate::base::os::TcpStream;
use crate::config::Settings;
use crate::net::StartError;
use crate::replication::{Connector, Duplex};

/// How long a primary may stay silent during the handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub fn config(settings: &Settings) -> Result<Arc<ClientConfig>, StartError> {
    let builder = ClientConfig::builder_with_provider(provider(settings)?)
        .with_protocol_versions(&versions(settings))
        .map_err(unusable)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier::new(settings)?));
    Ok(Arc::new(match files::client_identity(settings)? {
        Some(identity) => builder.with_client_cert_resolver(identity),
        None => builder.with_no_client_auth(),
    }))
}

/// How to reach a primary under `tls-replication`.
pub fn connector(tls: Arc<Tls>) -> Connector {
    Box::new(move |socket, host| {
        let config = tls.0.lock().client.clone();
        connect(&config.ok_or_else(|| io::Error::other("TLS is not set up"))?, socket, host)
    })
}

fn connect(
    config: &Arc<ClientConfig>,
    mut socket: TcpStream,
    host: &str,
) -> io::Result<Box<dyn Duplex>> {
    let name = ServerName::try_from(host.to_owned()).unwrap_or(socket.peer_addr()?.ip().into());
    let mut connection = ClientConnection::new(config.clone(), name).map_err(io::Error::other)?;
    let timeout = socket.read_timeout()?;
    socket.set_read_timeout(Some(HANDSHAKE_TIMEOUT))?;
    while connection.is_handshaking() {
        connection.complete_io(&mut socket)?;
    }
    socket.set_read_timeout(timeout)?;
    Ok(Box::new(StreamOwned::new(connection, socket)))
}
