//! The ECDSA that ring lacks, from RustCrypto: the curve P-521, and SHA-512 on the other two.

use std::sync::{Arc, LazyLock};

use p521::ecdsa::signature::Signer as _;
use p521::ecdsa::signature::hazmat::PrehashVerifier;
use pkcs8::DecodePrivateKey;
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{
    AlgorithmIdentifier, InvalidSignature, PrivateKeyDer, SignatureVerificationAlgorithm,
    SubjectPublicKeyInfoDer, alg_id,
};
use rustls::sign::{Signer, SigningKey, public_key_to_spki};
use rustls::{Error, SignatureAlgorithm, SignatureScheme};
use sha2::{Digest, Sha256, Sha384, Sha512};

const P521_SCHEME: SignatureScheme = SignatureScheme::ECDSA_NISTP521_SHA512;

type Algorithm = &'static dyn SignatureVerificationAlgorithm;

/// Every signature that a peer's certificate or handshake may have.
pub static ALGORITHMS: LazyLock<WebPkiSupportedAlgorithms> = LazyLock::new(|| {
    use {Curve::*, Hash::*};
    // TLS 1.3 takes only a scheme's first algorithm. In 1.2 the scheme leaves the curve open.
    const WITH_SHA512: &[Algorithm] = &[&Ecdsa(P521, S512), &Ecdsa(P384, S512), &Ecdsa(P256, S512)];
    const WITH_SHA384: Algorithm = &Ecdsa(P521, S384);
    const WITH_SHA256: Algorithm = &Ecdsa(P521, S256);
    let ring = super::ring().signature_verification_algorithms;
    let extend = |&(scheme, known): &(_, &'static [Algorithm])| match scheme {
        SignatureScheme::ECDSA_NISTP384_SHA384 => {
            (scheme, &*[known, &[WITH_SHA384]].concat().leak())
        }
        SignatureScheme::ECDSA_NISTP256_SHA256 => {
            (scheme, &*[known, &[WITH_SHA256]].concat().leak())
        }
        _ => (scheme, known),
    };
    let mapping = ring.mapping.iter().map(extend).chain([(P521_SCHEME, WITH_SHA512)]);
    WebPkiSupportedAlgorithms {
        all: [ring.all, WITH_SHA512, &[WITH_SHA384, WITH_SHA256]].concat().leak(),
        mapping: Vec::from_iter(mapping).leak(),
    }
});

#[derive(Debug)]
enum Curve {
    P256,
    P384,
    P521,
}

#[derive(Debug)]
enum Hash {
    S256,
    S384,
    S512,
}

#[derive(Debug)]
struct Ecdsa(Curve, Hash);

impl SignatureVerificationAlgorithm for Ecdsa {
    fn verify_signature(
        &self,
        public_key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        let digest = match self.1 {
            Hash::S256 => Sha256::digest(message).to_vec(),
            Hash::S384 => Sha384::digest(message).to_vec(),
            Hash::S512 => Sha512::digest(message).to_vec(),
        };
        macro_rules! verify_on {
            ($curve:ident) => {
                $curve::ecdsa::VerifyingKey::from_sec1_bytes(public_key).and_then(|key| {
                    key.verify_prehash(&digest, &$curve::ecdsa::Signature::from_der(signature)?)
                })
            };
        }
        let verdict = match self.0 {
            Curve::P256 => verify_on!(p256),
            Curve::P384 => verify_on!(p384),
            Curve::P521 => verify_on!(p521),
        };
        verdict.map_err(|_| InvalidSignature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        match self.0 {
            Curve::P256 => alg_id::ECDSA_P256,
            Curve::P384 => alg_id::ECDSA_P384,
            Curve::P521 => alg_id::ECDSA_P521,
        }
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        match self.1 {
            Hash::S256 => alg_id::ECDSA_SHA256,
            Hash::S384 => alg_id::ECDSA_SHA384,
            Hash::S512 => alg_id::ECDSA_SHA512,
        }
    }
}

#[derive(Debug, Clone)]
struct P521Key(p521::ecdsa::SigningKey);

pub fn p521_key(encoded: &PrivateKeyDer<'_>) -> Option<Arc<dyn SigningKey>> {
    let secret = match encoded {
        PrivateKeyDer::Pkcs8(_) => p521::SecretKey::from_pkcs8_der(encoded.secret_der()).ok()?,
        _ => p521::SecretKey::from_sec1_der(encoded.secret_der()).ok()?,
    };
    Some(Arc::new(P521Key(secret.into())))
}

impl SigningKey for P521Key {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn Signer>> {
        offered.contains(&P521_SCHEME).then(|| Box::new(self.clone()) as _)
    }

    fn public_key(&self) -> Option<SubjectPublicKeyInfoDer<'_>> {
        Some(public_key_to_spki(&alg_id::ECDSA_P521, self.0.verifying_key().to_sec1_point(false)))
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ECDSA
    }
}

impl Signer for P521Key {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let signature: p521::ecdsa::Signature =
            self.0.try_sign(message).map_err(|error| Error::General(error.to_string()))?;
        Ok(signature.to_der().as_bytes().to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        P521_SCHEME
    }
}
