//! Certificates made for one test.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, SanType};
use tempfile::TempDir;

use super::Launch;

/// A directory with `ca.crt`, and `peer.crt` and `peer.key` issued by it.
pub struct Authority(pub TempDir);

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "authority");
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let mut params = CertificateParams::new(["peer".into()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, "worker");
        params.subject_alt_names.push(SanType::URI("spiffe://jobs/worker".try_into().unwrap()));
        let peer = params.signed_by(&key, &issuer).unwrap();
        let this = Self(TempDir::new().unwrap());
        fs::write(this.path("ca.crt"), issuer.pem()).unwrap();
        fs::write(this.path("peer.crt"), peer.pem()).unwrap();
        fs::write(this.path("peer.key"), key.serialize_pem()).unwrap();
        this
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn launch(&self) -> Launch {
        self.equip(Launch::sherd(2))
    }

    pub fn equip(&self, launch: Launch) -> Launch {
        launch
            .flags(&["--tls-cert-file", &self.path("peer.crt")])
            .flags(&["--tls-key-file", &self.path("peer.key")])
            .flags(&["--tls-ca-cert-file", &self.path("ca.crt")])
    }
}
