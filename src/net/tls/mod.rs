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

use std::sync::Arc;

pub use certificate::user_names;
pub use client::{connector, securer};
use parking_lot::Mutex;
pub use refusal::Refuser;
use rustls::crypto::CryptoProvider;
use rustls::server::WebPkiClientVerifier;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ServerConfig, SupportedProtocolVersion};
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
}

impl Configs {
    fn load(settings: &Settings) -> Result<Self, StartError> {
        Ok(Self {
            revision: settings.tls_revision,
            server: (settings.tls_port != 0).then(|| server_config(settings)).transpose()?,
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
}

fn server_config(settings: &Settings) -> Result<Arc<ServerConfig>, StartError> {
    let identity = files::server_identity(settings)?;
    let verifier = match settings.tls_auth_clients {
        TlsAuthClients::No => WebPkiClientVerifier::no_client_auth(),
        _ => Arc::new(Verifier::new(settings)?),
    };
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
