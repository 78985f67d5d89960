//! The client's side of TLS, for a replica, the cluster's bus and `MIGRATE`.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};

use super::verifier::Verifier;
use super::{Tls, files, provider, unusable, versions};
use crate::config::Settings;
use crate::net::StartError;
use crate::replication::Connector;
use crate::server::host::Securer;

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
    Box::new(move |mut socket, host| {
        let (mut connection, timeout) = (begin(&tls, host)?, socket.read_timeout()?);
        socket.set_read_timeout(Some(HANDSHAKE_TIMEOUT))?;
        while connection.is_handshaking() {
            connection.complete_io(&mut socket)?;
        }
        socket.set_read_timeout(timeout)?;
        Ok(Box::new(StreamOwned::new(connection, socket)))
    })
}

/// How to reach any other server under `tls-cluster`.
pub fn securer(tls: Arc<Tls>) -> Securer {
    Box::new(move |stream, host| Ok(Box::new(StreamOwned::new(begin(&tls, host)?, stream))))
}

pub fn begin(tls: &Tls, host: &str) -> io::Result<ClientConnection> {
    let config =
        tls.0.lock().client.clone().ok_or_else(|| io::Error::other("TLS is not set up"))?;
    // It only tells the peer whom we want, and an address tells nothing.
    let name = ServerName::try_from(host.to_owned()).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    ClientConnection::new(config, name).map_err(io::Error::other)
}
