//! A replica's side of TLS.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    StreamOwned,
};

use super::{files, provider, unusable, versions};
use crate::base::os::TcpStream;
use crate::config::Settings;
use crate::net::StartError;
use crate::replication::{Connector, Duplex};

/// How long a primary may stay silent during the handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// How to reach a primary under `tls-replication`.
pub fn connector(settings: &Settings) -> Result<Connector, StartError> {
    let authorities = files::authorities(settings)?;
    let algorithms = provider().signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(settings))
        .map_err(unusable)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyName { authorities, algorithms }));
    let config = Arc::new(match files::client_identity(settings)? {
        Some(identity) => builder.with_client_cert_resolver(identity),
        None => builder.with_no_client_auth(),
    });
    Ok(Box::new(move |socket, host| connect(&config, socket, host)))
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

/// Accepts any certificate from the authorities, whatever its name. Redis does so, and replicas are
/// commonly pointed at addresses that no certificate lists.
#[derive(Debug)]
struct AnyName {
    authorities: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let (parsed, all) = (ParsedCertificate::try_from(certificate)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.authorities,
            intermediates,
            now,
            all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
