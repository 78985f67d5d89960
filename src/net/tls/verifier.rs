//! Checking a peer's certificate, whether a client's or a primary's.
//!
//! `webpki` makes every check. It declines two forms of certificate that Redis's users have, so it
//! is shown those restated, while the issuer's signature is still verified over the original:
//!
//! - Version 1, which is what `openssl x509 -req` long made.
//! - One of the configured authorities' own certificates, which is what `openssl req -x509` makes.
//!
//! It takes an authority's own certificate on trust, where OpenSSL looks at its dates and at whether
//! it may issue others. So it is asked about that one separately.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, ServerName,
    SignatureVerificationAlgorithm, TrustAnchor, UnixTime,
};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, RootCertStore,
    SignatureScheme, crypto,
};
use webpki::{EndEntityCert, KeyUsage, VerifiedPath};

use super::certificate::{Certificate, readable};
use super::curves::ALGORITHMS;
use super::{files, unusable};
use crate::config::{Settings, TlsAuthClients};
use crate::net::StartError;

#[derive(Debug)]
pub struct Verifier {
    authorities: Vec<CertificateDer<'static>>,
    anchors: RootCertStore,
    subjects: Vec<DistinguishedName>,
    clients_must_show: bool,
    /// Clients are a cluster's nodes, and so must have one of the names too.
    is_for_nodes: bool,
    /// With none, any will do. Redis has it so, and replicas are commonly pointed at addresses
    /// that no certificate lists.
    primary_names: Vec<ServerName<'static>>,
}

impl Verifier {
    pub fn new(settings: &Settings) -> Result<Self, StartError> {
        let authorities = files::authorities(settings)?;
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(authorities.iter().cloned());
        if anchors.is_empty() {
            return Err(unusable(
                "checking peers takes an authority's certificate in tls-ca-cert-file or tls-ca-cert-dir",
            ));
        }
        let names = settings.tls_expected_peer_name.iter().flat_map(|it| it.split(|&b| b == b' '));
        let primary_names = names
            .filter(|name| !name.is_empty())
            .map(|name| Some(ServerName::try_from(name).ok()?.to_owned()))
            .collect::<Option<Vec<_>>>()
            .filter(|names| names.is_empty() == settings.tls_expected_peer_name.is_none())
            .ok_or_else(|| unusable("tls-expected-peer-name must list hosts or addresses"))?;
        let clients_must_show = settings.tls_auth_clients == TlsAuthClients::Yes;
        let subjects = anchors.subjects();
        Ok(Self {
            authorities,
            anchors,
            subjects,
            clients_must_show,
            is_for_nodes: false,
            primary_names,
        })
    }

    /// Whoever is let onto the bus can take over the cluster, so `tls-auth-clients` has no say.
    pub fn for_nodes(settings: &Settings) -> Result<Self, StartError> {
        Ok(Self { clients_must_show: true, is_for_nodes: true, ..Self::new(settings)? })
    }

    fn verify(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        (usage, names): (KeyUsage, &[ServerName<'_>]),
    ) -> Result<(), Error> {
        let check_end = |path: &VerifiedPath<'_>| self.check_anchor(path.anchor(), shown, now);
        let check = |certificate, algorithms: &[&dyn SignatureVerificationAlgorithm]| {
            let (parsed, roots) = (EndEntityCert::try_from(certificate)?, &self.anchors.roots);
            let end = Some(&check_end as &dyn Fn(&VerifiedPath<'_>) -> _);
            parsed.verify_for_usage(algorithms, roots, intermediates, now, usage, None, end)?;
            let matches = names.iter().map(|name| parsed.verify_is_valid_for_subject_name(name));
            matches.reduce(Result::or).unwrap_or(Ok(()))
        };
        let is_authority = || self.authorities.iter().any(|authority| **authority == **shown);
        let restated = Certificate::parse(shown).and_then(|parsed| {
            let restated = parsed.as_version_3();
            let restated =
                restated.or_else(|| is_authority().then(|| parsed.without_authority())?);
            Some((parsed.body, restated?))
        });
        let Some((original, restated)) = &restated else {
            return check(shown, ALGORITHMS.all).map_err(refusal);
        };
        let over_original = |&inner| OverOriginal { inner, restated: &restated.body, original };
        let algorithms: Vec<_> = ALGORITHMS.all.iter().map(over_original).collect();
        let algorithms: Vec<_> = algorithms.iter().map(|algorithm| algorithm as _).collect();
        check(&restated.whole, &algorithms).map_err(refusal)
    }

    /// An authority that has been renewed has several certificates, of which any will do.
    fn check_anchor(
        &self,
        anchor: &TrustAnchor<'_>,
        shown: &CertificateDer<'_>,
        now: UnixTime,
    ) -> Result<(), webpki::Error> {
        let is_its = |it: &&CertificateDer<'_>| {
            webpki::anchor_from_trusted_cert(it).is_ok_and(|found| found == *anchor)
        };
        let verdicts = self.authorities.iter().filter(is_its);
        let verdicts = verdicts.map(|authority| check_authority(authority, shown, now));
        verdicts.reduce(Result::or).unwrap_or(Err(webpki::Error::UnknownIssuer))
    }
}

/// `webpki` is shown the authority as a peer that nobody vouches for. Before it finds that, it
/// objects to wrong dates, and then to a certificate that may issue others.
fn check_authority(
    authority: &CertificateDer<'_>,
    shown: &CertificateDer<'_>,
    now: UnixTime,
) -> Result<(), webpki::Error> {
    use webpki::Error::*;
    let restated = readable(authority);
    // An extension that it does not know keeps it from saying more.
    let Ok(parsed) = EndEntityCert::try_from(&restated) else { return Ok(()) };
    let usage = KeyUsage::server_auth();
    match parsed.verify_for_usage(&[], &[], &[], now, usage, None, None).err() {
        Some(error @ (CertExpired { .. } | CertNotValidYet { .. } | InvalidCertValidity)) => {
            Err(error)
        }
        Some(CaUsedAsEndEntity) => Ok(()),
        _ if **authority == **shown => Ok(()),
        _ if Certificate::parse(authority).is_some_and(|it| it.is_old_authority()) => Ok(()),
        _ => Err(EndEntityUsedAsCa),
    }
}

/// The variant chooses the alert that the peer gets.
fn refusal(error: webpki::Error) -> Error {
    Error::InvalidCertificate(match error {
        webpki::Error::UnknownIssuer => CertificateError::UnknownIssuer,
        webpki::Error::CertExpired { .. } => CertificateError::Expired,
        webpki::Error::CertNotValidYet { .. } => CertificateError::NotValidYet,
        other => CertificateError::Other(OtherError(Arc::new(other))),
    })
}

/// Where it is asked about the restated body, it verifies the signature over the original.
#[derive(Debug)]
struct OverOriginal<'a> {
    inner: &'static dyn SignatureVerificationAlgorithm,
    restated: &'a [u8],
    original: &'a [u8],
}

impl SignatureVerificationAlgorithm for OverOriginal<'_> {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let signed = if message == self.restated { self.original } else { message };
        self.inner.verify_signature(public_key, signed, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.inner.signature_alg_id()
    }
}

/// The methods that rustls's two traits have in common: proof that the peer holds the key.
macro_rules! handshake_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            crypto::verify_tls12_signature(message, &readable(certificate), signature, &ALGORITHMS)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            crypto::verify_tls13_signature(message, &readable(certificate), signature, &ALGORITHMS)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            ALGORITHMS.supported_schemes()
        }
    };
}

impl ClientCertVerifier for Verifier {
    fn client_auth_mandatory(&self) -> bool {
        self.clients_must_show
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &self.subjects
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let names = if self.is_for_nodes { &self.primary_names[..] } else { &[] };
        self.verify(certificate, intermediates, now, (KeyUsage::client_auth(), names))?;
        Ok(ClientCertVerified::assertion())
    }

    handshake_signatures!();
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _dialled: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let purpose = (KeyUsage::server_auth(), &self.primary_names[..]);
        self.verify(certificate, intermediates, now, purpose)?;
        Ok(ServerCertVerified::assertion())
    }

    handshake_signatures!();
}
