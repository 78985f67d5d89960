//! Writing a snapshot to something that cannot be gone back over, such as a connection.
//!
//! The header comes first, but its version depends on all the data. So the start is held back for a
//! while, and a snapshot that is longer than that counts on needing what the last one needed.

use std::io::{self, Write};
use std::sync::Arc;

use super::checksum;
use super::encode::Chunk;
use super::file::{Preface, SnapshotWriter};
use super::format::opcode;
use super::version::Version;
use crate::base::memory::Exemption;
use crate::base::os::Mutex;

const MAX_HELD_BYTES: usize = if cfg!(test) { 1 << 10 } else { 4 << 20 };

/// The version that the last snapshot turned out to need, unless it was given up.
#[derive(Clone, Default)]
pub struct VersionHint(Arc<Mutex<Version>>);

pub struct SnapshotFlow<W> {
    out: W,
    hint: VersionHint,
    needed: Version,
    /// The header's, once that is written. Until then the bytes are held.
    announced: Option<Version>,
    held: (Vec<u8>, Exemption),
    size_bytes: u64,
    checksum: Option<u64>,
}

impl<W: Write> SnapshotFlow<W> {
    pub fn new(out: W, preface: &Preface, with_checksum: bool, hint: VersionHint) -> Self {
        let held = (preface.encode().into_bytes(), Exemption::default());
        let (needed, checksum) = (Version::default(), with_checksum.then_some(0));
        Self { out, hint, needed, announced: None, held, size_bytes: 0, checksum }
    }

    fn announce(&mut self, version: Version) -> io::Result<()> {
        let (held, _exemption) = std::mem::take(&mut self.held);
        self.announced = Some(version);
        self.write_bytes(version.header().as_bytes())?;
        self.write_bytes(&held)
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum = self.checksum.map(|before| checksum::extend(before, bytes));
        self.size_bytes += bytes.len() as u64;
        self.out.write_all(bytes)
    }
}

impl<W: Write> SnapshotWriter for SnapshotFlow<W> {
    fn write(&mut self, chunk: Chunk) -> io::Result<()> {
        self.needed = self.needed.max(chunk.version);
        let bytes = chunk.into_bytes();
        match self.announced {
            Some(announced) if announced < self.needed => {
                *self.hint.0.lock() = self.needed;
                Err(io::Error::other("it needs a later version, which the next try will have"))
            }
            Some(_) => self.write_bytes(&bytes),
            None if self.held.0.len() + bytes.len() > MAX_HELD_BYTES => {
                // A reader that hangs up on too late a version must not be offered it for ever.
                let version = self.needed.max(std::mem::take(&mut *self.hint.0.lock()));
                self.announce(version).and_then(|()| self.write_bytes(&bytes))
            }
            None => {
                self.held.0.extend(bytes);
                self.held.1.resize(self.held.0.capacity());
                Ok(())
            }
        }
    }

    fn finish(&mut self) -> io::Result<u64> {
        *self.hint.0.lock() = self.needed;
        if self.announced.is_none() {
            self.announce(self.needed)?;
        }
        self.write_bytes(&[opcode::END])?;
        self.write_bytes(&self.checksum.unwrap_or(0).to_le_bytes())?;
        self.out.flush().map(|()| self.size_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::hash::Hash;
    use crate::config::{RdbDialect, Settings};
    use crate::formats::rdb::{Encoder, Expired, load};
    use crate::keyspace::{Entry, Value};

    /// Sends so many plain hashes, and then maybe one with an expiry. Returns the header.
    fn send(hint: &VersionHint, count: usize, expires: bool) -> io::Result<String> {
        let mut bytes = Vec::new();
        let mut flow = SnapshotFlow::new(&mut bytes, &Preface::default(), true, hint.clone());
        for key in 0..count + usize::from(expires) {
            let (mut hash, mut encoder) = (Hash::default(), Encoder::new(RdbDialect::Redis, 1));
            hash.set(b"field", b"value", <_>::default());
            hash.set_expiry(b"field", (key == count).then_some(1 << 45));
            encoder.add(0, &Entry::new(key.to_string().as_bytes(), Value::from(hash), None));
            flow.write(encoder.take())?;
        }
        assert_eq!(flow.finish()?, bytes.len() as u64);
        let loaded = load(&mut &bytes[..], &Settings::default(), 1, Expired::Keep).unwrap();
        assert_eq!(loaded.summary.keys as usize, count + usize::from(expires));
        Ok(String::from_utf8_lossy(&bytes[..9]).into_owned())
    }

    #[test]
    fn the_header_never_promises_too_old_a_version() {
        let hint = VersionHint::default();
        assert_eq!(send(&hint, 3, true).unwrap(), "REDIS0012");
        assert_eq!(send(&hint, 3, false).unwrap(), "REDIS0010");
        assert!(send(&hint, 200, true).is_err());
        assert_eq!(send(&hint, 200, true).unwrap(), "REDIS0012");
        assert_eq!(send(&hint, 200, false).unwrap(), "REDIS0012");
        assert_eq!(send(&hint, 200, false).unwrap(), "REDIS0010");
    }

    #[test]
    fn a_version_that_a_reader_hung_up_on_is_not_offered_again() {
        let hint = VersionHint::default();
        assert_eq!(send(&hint, 3, true).unwrap(), "REDIS0012");
        let (mut header, mut chunk) = ([0; 9], Chunk::default());
        chunk.string(&[0; MAX_HELD_BYTES]);
        let mut flow = SnapshotFlow::new(&mut header[..], &Preface::default(), true, hint.clone());
        assert!(flow.write(chunk).is_err());
        assert_eq!(&header, b"REDIS0012");
        assert_eq!(send(&hint, 200, false).unwrap(), "REDIS0010");
    }
}
