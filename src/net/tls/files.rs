//! Reading certificates and keys.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::{self, PemObject};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, Error};

use super::certificate::{Certificate, readable};
use super::{keys, unusable};
use crate::config::Settings;
use crate::net::StartError;

/// A certificate chain, and the key of its first certificate.
pub type Identity = Arc<SingleCertAndKey>;

pub fn server_identity(settings: &Settings) -> Result<Identity, StartError> {
    let files = (&settings.tls_cert_file, &settings.tls_key_file);
    identity(settings, "tls", files, &settings.tls_key_file_pass)
}

/// What a replica shows its primary, if it has anything.
pub fn client_identity(settings: &Settings) -> Result<Option<Identity>, StartError> {
    match (&settings.tls_client_cert_file, &settings.tls_client_key_file) {
        (None, None) if settings.tls_cert_file.is_none() => Ok(None),
        (None, None) => server_identity(settings).map(Some),
        files => {
            identity(settings, "tls-client", files, &settings.tls_client_key_file_pass).map(Some)
        }
    }
}

fn identity(
    settings: &Settings,
    prefix: &str,
    files: (&Option<PathBuf>, &Option<PathBuf>),
    passphrase: &Option<Vec<u8>>,
) -> Result<Identity, StartError> {
    let (Some(chain_path), Some(key_path)) = files else {
        return Err(unusable(format!("{prefix}-cert-file and {prefix}-key-file must both be set")));
    };
    let (chain_path, key_path) = (settings.dir.join(chain_path), settings.dir.join(key_path));
    let pem = fs::read(&key_path).map_err(|error| bad_file(&key_path, error))?;
    let key = keys::load(&String::from_utf8_lossy(&pem), passphrase.as_deref());
    let key = key.map_err(|reason| bad_file(&key_path, reason))?;
    let mut chain = certificates(&chain_path)?;
    match CertifiedKey::new(vec![readable(&chain[0])], key.clone()).keys_match() {
        Ok(()) => {}
        // rustls can show a certificate that it cannot read.
        Err(Error::InvalidCertificate(CertificateError::Other(reason))) => {
            let path = chain_path.display();
            log::warn!("Using {path} unchecked, and peers may refuse it: {reason}");
        }
        Err(error) => return Err(bad_file(&chain_path, error)),
    }
    if chain.len() == 1 {
        // Where they cannot be read, that matters only to checking peers, which reports it.
        add_intermediates(&mut chain, &authorities(settings).unwrap_or_default());
    }
    Ok(Arc::new(CertifiedKey::new(chain, key).into()))
}

/// As in OpenSSL, a lone certificate is shown with those among the authorities that lead from it
/// to a root.
fn add_intermediates(chain: &mut Vec<CertificateDer<'static>>, pool: &[CertificateDer<'static>]) {
    let mut next = 0;
    while let Some(last) = chain.get(next).and_then(|it| Certificate::parse(it)) {
        let wanted = last.issuer.to_vec();
        for candidate in pool {
            let parsed = Certificate::parse(candidate);
            let leads_on = parsed.is_some_and(|it| it.subject == wanted && it.issuer != wanted);
            if leads_on && !chain.contains(candidate) {
                chain.push(candidate.clone());
            }
        }
        next += 1;
    }
}

/// The authorities that a peer's certificate must come from.
pub fn authorities(settings: &Settings) -> Result<Vec<CertificateDer<'static>>, StartError> {
    let mut found = Vec::new();
    if let Some(path) = &settings.tls_ca_cert_file {
        let path = settings.dir.join(path);
        found = certificates(&path)?;
        for certificate in &found {
            webpki::anchor_from_trusted_cert(certificate)
                .map_err(|error| bad_file(&path, error))?;
        }
    }
    if let Some(path) = &settings.tls_ca_cert_dir {
        let path = settings.dir.join(path);
        let entries = fs::read_dir(&path).map_err(|error| bad_file(&path, error))?;
        // Such a directory may hold other files too.
        let files = entries.flatten().map(|entry| entry.path()).filter(|path| path.is_file());
        found.extend(files.flat_map(|path| certificates(&path)).flatten());
    }
    Ok(found)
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
