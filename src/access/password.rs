//! Passwords, which are kept only as SHA-256 digests.

use std::fs::File;
use std::io::{self, Read};

use sha2::{Digest as _, Sha256};
use subtle::{Choice, ConstantTimeEq};

use super::rule_error::RuleError;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Digest([u8; 32]);

impl Digest {
    pub fn of(password: &[u8]) -> Self {
        Self(Sha256::digest(password).into())
    }

    pub fn from_hex(text: &[u8]) -> Result<Self, RuleError> {
        let digit = |digit: u8| match digit {
            b'0'..=b'9' => Ok(digit - b'0'),
            b'a'..=b'f' => Ok(digit - b'a' + 10),
            _ => Err(RuleError::BadHash),
        };
        let mut bytes = [0; 32];
        if text.len() != 2 * bytes.len() {
            return Err(RuleError::BadHash);
        }
        for (byte, pair) in bytes.iter_mut().zip(text.chunks(2)) {
            *byte = digit(pair[0])? << 4 | digit(pair[1])?;
        }
        Ok(Self(bytes))
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Passwords {
    any: bool,
    digests: Vec<Digest>,
}

impl Passwords {
    /// Just this password. With none, any will do.
    pub fn only(password: Option<&[u8]>) -> Self {
        Self { any: password.is_none(), digests: Vec::from_iter(password.map(Digest::of)) }
    }

    pub fn add(&mut self, digest: Digest) {
        self.any = false;
        if !self.digests.contains(&digest) {
            self.digests.push(digest);
        }
    }

    pub fn remove(&mut self, digest: Digest) -> Result<(), RuleError> {
        let at = self.digests.iter().position(|known| *known == digest);
        self.digests.remove(at.ok_or(RuleError::NoSuchPassword)?);
        Ok(())
    }

    pub fn accepts_any(&self) -> bool {
        self.any
    }

    /// Takes the same time whichever password matches, and however nearly.
    pub fn accepts(&self, given: Digest) -> bool {
        let matches = self.digests.iter().map(|known| known.0[..].ct_eq(&given.0));
        matches.fold(Choice::from(u8::from(self.any)), |any, one| any | one).into()
    }

    pub fn hashes(&self) -> impl ExactSizeIterator<Item = String> {
        self.digests.iter().map(|digest| hex(&digest.0))
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A random password, in hexadecimal.
pub fn generate(bits: usize) -> io::Result<String> {
    let mut bytes = vec![0; bits.div_ceil(8)];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    Ok(hex(&bytes)[..bits.div_ceil(4)].to_owned())
}
