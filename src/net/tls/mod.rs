//! TLS, through rustls.

mod certificate;
mod ciphers;
mod client;
mod curves;
mod files;
mod keys;
mod refusal;
mod resumption;
mod session;
mod verifier;

use std::io;
use std::sync::Arc;

pub use certificate::user_names;
pub use client::{connector, securer};
use parking_lot::Mutex;
pub use refusal::Refuser;
use rustls::crypto::CryptoProvider;
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, Connection, ServerConfig, ServerConnection, SupportedProtocolVersion};
pub use session::{OnVerified, Session};

use self::verifier::Verifier;
use super::StartError;
use crate::config::{Settings, TlsAuthClients};

/// What new connections use. One that is open keeps what it began with.
pub struct Tls(Mutex<Configs>);

struct Configs {
    /// That of the settings that these were made from.
    revision: u64,
    server: Option<Arc<ServerConfig>>,
    client: Option<Arc<ClientConfig>>,
    /// For other nodes' connections to the bus.
    bus: Option<Arc<ServerConfig>>,
}

impl Configs {
    fn load(settings: &Settings) -> Result<Self, StartError> {
        Ok(Self {
            revision: settings.tls_revision,
            server: (settings.tls_port != 0).then(|| for_clients(settings)).transpose()?,
            bus: (settings.cluster_enabled && settings.tls_cluster)
                .then(|| server_config(settings, || Ok(Arc::new(Verifier::for_nodes(settings)?))))
                .transpose()?,
            client: (settings.tls_replication || settings.tls_cluster)
                .then(|| client::config(settings))
                .transpose()?,
        })
    }
}

impl Tls {
    pub fn load(settings: &Settings) -> Result<Self, StartError> {
        Configs::load(settings).map(Mutex::new).map(Self)
    }

    /// Reads the files again if a TLS setting has been set, even to the value that it had.
    pub fn reconfigure(&self, settings: &Settings) -> Result<(), StartError> {
        self.replace_if(settings, |revision| revision != settings.tls_revision)
    }

    /// Reads the files again, unless newer settings have come meanwhile.
    pub fn reload(&self, settings: &Settings) -> Result<(), StartError> {
        self.replace_if(settings, |revision| revision == settings.tls_revision)
    }

    fn replace_if(
        &self,
        settings: &Settings,
        test: impl Fn(u64) -> bool,
    ) -> Result<(), StartError> {
        let mut configs = self.0.lock();
        if test(configs.revision) {
            *configs = Configs::load(settings)?;
        }
        Ok(())
    }

    /// How to answer clients on `tls-port`, while there is one.
    pub fn server_config(&self) -> Option<Arc<ServerConfig>> {
        self.0.lock().server.clone()
    }

    pub fn accept_node(&self) -> io::Result<Connection> {
        let config = self.0.lock().bus.clone().ok_or(io::ErrorKind::Unsupported)?;
        ServerConnection::new(config).map(Connection::from).map_err(io::Error::other)
    }

    pub fn connect_node(&self, host: &str) -> io::Result<Connection> {
        client::begin(self, host).map(Connection::from)
    }
}

fn for_clients(settings: &Settings) -> Result<Arc<ServerConfig>, StartError> {
    server_config(settings, || match settings.tls_auth_clients {
        TlsAuthClients::No => Ok(WebPkiClientVerifier::no_client_auth()),
        _ => Ok(Arc::new(Verifier::new(settings)?)),
    })
}

fn server_config(
    settings: &Settings,
    verifier: impl FnOnce() -> Result<Arc<dyn ClientCertVerifier>, StartError>,
) -> Result<Arc<ServerConfig>, StartError> {
    let (identity, verifier) = (files::server_identity(settings)?, verifier()?);
    let mut config = ServerConfig::builder_with_provider(provider(settings)?)
        .with_protocol_versions(&versions(settings))
        .map_err(unusable)?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(identity);
    config.ignore_client_order = settings.tls_prefer_server_ciphers;
    resumption::configure(&mut config, settings);
    Ok(Arc::new(config))
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is a small build")]
fn ring() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn provider(settings: &Settings) -> Result<Arc<CryptoProvider>, StartError> {
    let mut provider = ring();
    provider.cipher_suites = ciphers::allowed(settings, &provider.cipher_suites)?;
    Ok(Arc::new(provider))
}

fn versions(settings: &Settings) -> Vec<&'static SupportedProtocolVersion> {
    let allowed = &settings.tls_protocols;
    [allowed.v1_3.then_some(&TLS13), allowed.v1_2.then_some(&TLS12)].into_iter().flatten().collect()
}

fn unusable(reason: impl std::fmt::Display) -> StartError {
    StartError::new(format!("Cannot set up TLS: {reason}"))
}
