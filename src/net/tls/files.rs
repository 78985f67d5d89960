//! Reading certificates and keys.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, Error, RootCertStore};

use super::{provider, unusable};
use crate::config::Settings;
use crate::net::StartError;

/// A certificate chain, and the key of its first certificate.
pub type Identity = Arc<SingleCertAndKey>;

pub fn server_identity(settings: &Settings) -> Result<Identity, StartError> {
    identity(settings, "tls", &settings.tls_cert_file, &settings.tls_key_file)
}

/// What a replica shows its primary, if it has anything.
pub fn client_identity(settings: &Settings) -> Result<Option<Identity>, StartError> {
    match (&settings.tls_client_cert_file, &settings.tls_client_key_file) {
        (None, None) if settings.tls_cert_file.is_none() => Ok(None),
        (None, None) => server_identity(settings).map(Some),
        (chain, key) => identity(settings, "tls-client", chain, key).map(Some),
    }
}

fn identity(
    settings: &Settings,
    prefix: &str,
    chain: &Option<PathBuf>,
    key: &Option<PathBuf>,
) -> Result<Identity, StartError> {
    let (Some(chain), Some(key)) = (chain, key) else {
        return Err(unusable(format!("{prefix}-cert-file and {prefix}-key-file must both be set")));
    };
    let (chain, key) = (settings.dir.join(chain), settings.dir.join(key));
    let signer = provider().key_provider.load_private_key(private_key(&key)?);
    let signer = signer.map_err(|error| bad_file(&key, error))?;
    let identity = CertifiedKey::new(certificates(&chain)?, signer);
    match identity.keys_match() {
        Ok(()) => {}
        // OpenSSL long made version 1 certificates, which rustls cannot read but can show.
        Err(Error::InvalidCertificate(CertificateError::Other(reason))) => {
            log::warn!("Using {} unchecked, and peers may refuse it: {reason}", chain.display());
        }
        Err(error) => return Err(bad_file(&chain, error)),
    }
    Ok(Arc::new(identity.into()))
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, StartError> {
    PrivateKeyDer::from_pem_file(path).map_err(|error| match error {
        pem::Error::Io(error) => bad_file(path, error),
        // The parser's own message may quote a line of the key.
        _ => bad_file(path, "no unencrypted private key in PEM"),
    })
}

/// The authorities that a peer's certificate must come from.
pub fn authorities(settings: &Settings) -> Result<RootCertStore, StartError> {
    let mut store = RootCertStore::empty();
    if let Some(path) = &settings.tls_ca_cert_file {
        let path = settings.dir.join(path);
        for certificate in certificates(&path)? {
            store.add(certificate).map_err(|error| bad_file(&path, error))?;
        }
    }
    if let Some(path) = &settings.tls_ca_cert_dir {
        let path = settings.dir.join(path);
        let entries = fs::read_dir(&path).map_err(|error| bad_file(&path, error))?;
        // Such a directory may hold other files too.
        let files = entries.flatten().map(|entry| entry.path()).filter(|path| path.is_file());
        store.add_parsable_certificates(files.flat_map(|path| certificates(&path)).flatten());
    }
    if store.is_empty() {
        return Err(unusable(
            "checking peers takes an authority's certificate in tls-ca-cert-file or tls-ca-cert-dir",
        ));
    }
    Ok(store)
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, StartError> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if !found.is_empty() => Ok(found),
        Err(pem::Error::Io(error)) => Err(bad_file(path, error)),
        _ => Err(bad_file(path, "no certificate in PEM")),
    }
}

fn bad_file(path: &Path, reason: impl Display) -> StartError {
    unusable(format!("{}: {reason}", path.display()))
}
