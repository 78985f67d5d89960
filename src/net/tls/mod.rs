//! TLS, through rustls.

mod client;
mod files;
mod refusal;
mod session;

use std::sync::Arc;

pub use client::connector;
pub use refusal::Refuser;
use rustls::crypto::CryptoProvider;
use rustls::server::WebPkiClientVerifier;
use rustls::version::{TLS12, TLS13};
use rustls::{ServerConfig, SupportedProtocolVersion};
pub use session::Session;

use super::StartError;
use crate::config::{Settings, TlsAuthClients};

/// How to answer clients on `tls-port`.
pub fn server_config(settings: &Settings) -> Result<Arc<ServerConfig>, StartError> {
    let identity = files::server_identity(settings)?;
    let verifier = match settings.tls_auth_clients {
        TlsAuthClients::No => WebPkiClientVerifier::no_client_auth(),
        wanted => {
            let authorities = Arc::new(files::authorities(settings)?);
            let mut builder = WebPkiClientVerifier::builder_with_provider(authorities, provider());
            if wanted == TlsAuthClients::Optional {
                builder = builder.allow_unauthenticated();
            }
            builder.build().map_err(unusable)?
        }
    };
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&versions(settings))
        .map_err(unusable)?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(identity);
    config.ignore_client_order = settings.tls_prefer_server_ciphers;
    Ok(Arc::new(config))
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is a small build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn versions(settings: &Settings) -> Vec<&'static SupportedProtocolVersion> {
    let allowed = &settings.tls_protocols;
    [allowed.v1_3.then_some(&TLS13), allowed.v1_2.then_some(&TLS12)].into_iter().flatten().collect()
}

fn unusable(reason: impl std::fmt::Display) -> StartError {
    StartError::new(format!("Cannot set up TLS: {reason}"))
}
