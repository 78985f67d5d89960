//! Private keys in PEM, plain or encrypted.

use std::sync::Arc;

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use md5::{Digest, Md5};
use pkcs8::EncryptedPrivateKeyInfoRef;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::sign::SigningKey;

use super::{curves, ring};

// The parsers' own messages may quote a line of the key.
const NO_KEY: &str = "no unencrypted private key in PEM, nor an encrypted one";
const NO_PASSPHRASE: &str = "the key is encrypted, and its passphrase is not set";
const UNDECRYPTED: &str = "the passphrase is wrong, or the key's cipher is not AES or triple DES";
const UNUSABLE: &str = "the key is not RSA of 2048 to 4096 bits, P-256, P-384, P-521 or Ed25519";

const PKCS8_LABEL: &str = "ENCRYPTED PRIVATE KEY-----";
const CIPHER_HEADER: &str = "DEK-Info:";

pub fn load(pem: &str, passphrase: Option<&[u8]>) -> Result<Arc<dyn SigningKey>, &'static str> {
    let key = if pem.contains(PKCS8_LABEL) {
        decrypt_pkcs8(pem, passphrase.ok_or(NO_PASSPHRASE)?).ok_or(UNDECRYPTED)?
    } else if pem.contains(CIPHER_HEADER) {
        decrypt_traditional(pem, passphrase.ok_or(NO_PASSPHRASE)?).ok_or(UNDECRYPTED)?
    } else {
        PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| NO_KEY)?
    };
    let by_ring = ring().key_provider.load_private_key(key.clone_key());
    by_ring.ok().or_else(|| curves::p521_key(&key)).ok_or(UNUSABLE)
}

fn decrypt_pkcs8(pem: &str, passphrase: &[u8]) -> Option<PrivateKeyDer<'static>> {
    // The parser skips labels that it does not know.
    let relabelled = pem.replace(PKCS8_LABEL, "PRIVATE KEY-----");
    let encrypted = PrivatePkcs8KeyDer::from_pem_slice(relabelled.as_bytes()).ok()?;
    let encrypted = EncryptedPrivateKeyInfoRef::try_from(encrypted.secret_pkcs8_der()).ok()?;
    Some(PrivateKeyDer::Pkcs8(encrypted.decrypt(passphrase).ok()?.as_bytes().to_vec().into()))
}

/// OpenSSL's older form, whose headers name the cipher and give its initial vector.
fn decrypt_traditional(pem: &str, passphrase: &[u8]) -> Option<PrivateKeyDer<'static>> {
    let (cipher, hex) = pem.split_once(CIPHER_HEADER)?.1.lines().next()?.trim().split_once(',')?;
    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
    let vector = (0..hex.len()).step_by(2).map(byte).collect::<Option<Vec<_>>>()?;
    let without_headers: Vec<_> = pem.lines().filter(|line| !line.contains(':')).collect();
    let encrypted = PrivateKeyDer::from_pem_slice(without_headers.join("\n").as_bytes()).ok()?;
    let decrypt = match cipher {
        "AES-128-CBC" => decrypt_cbc::<aes::Aes128>,
        "AES-192-CBC" => decrypt_cbc::<aes::Aes192>,
        "AES-256-CBC" => decrypt_cbc::<aes::Aes256>,
        "DES-EDE3-CBC" => decrypt_cbc::<des::TdesEde3>,
        _ => return None,
    };
    decrypt(passphrase, &vector, encrypted.secret_der().to_vec())?.try_into().ok()
}

/// The key is a chain of MD5 digests, salted with the start of the vector.
fn decrypt_cbc<C: BlockCipherDecrypt + KeyInit>(
    passphrase: &[u8],
    vector: &[u8],
    mut text: Vec<u8>,
) -> Option<Vec<u8>> {
    let salted = [passphrase, vector.get(..8)?].concat();
    let first = Md5::digest(&salted);
    let key = [first, Md5::digest([&first[..], &salted].concat())].concat();
    let decryptor = cbc::Decryptor::<C>::new_from_slices(&key[..C::key_size()], vector).ok()?;
    decryptor.decrypt_padded::<Pkcs7>(&mut text).ok().map(Vec::from)
}
