//! Writing a snapshot's file.
//!
//! The version depends on what the values need, which is known only at the end. The header
//! is therefore written last, and its checksum joined to that of the rest.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::checksum;
use super::encode::Chunk;
use super::format::opcode;
use super::version::{HEADER_BYTES, Version};
use crate::base::os::fs::{File, FileExt};
use crate::config::RdbDialect;
use crate::formats::files;

const WRITEBACK_BYTES: u64 = 8 << 20;

/// What a snapshot holds besides its keys.
#[derive(Default)]
pub struct Preface {
    pub dialect: RdbDialect,
    pub aux: Vec<(&'static str, String)>,
    /// The source of each library of functions.
    pub libraries: Vec<Vec<u8>>,
    /// By database, how many keys it has and how many of those expire. Redis sizes tables by it.
    pub key_counts: Vec<(usize, usize)>,
}

impl Preface {
    pub(super) fn encode(&self) -> Chunk {
        let mut out = Chunk::default();
        for (name, value) in &self.aux {
            out.byte(opcode::AUX);
            out.string(name.as_bytes());
            out.string(value.as_bytes());
        }
        out.libraries(&self.libraries);
        for (db, &(keys, expiring)) in self.key_counts.iter().enumerate() {
            if keys > 0 {
                out.byte(opcode::SELECT_DB);
                out.count(db);
                out.byte(opcode::RESIZE_DB);
                out.count(keys);
                out.count(expiring);
            }
        }
        out
    }
}

pub trait SnapshotWriter {
    fn write(&mut self, chunk: Chunk) -> io::Result<()>;

    /// Completes the snapshot, and returns its size.
    fn finish(&mut self) -> io::Result<u64>;
}

/// A file being written. Dropping it unfinished removes it.
pub struct SnapshotFile {
    file: File,
    unfinished: Option<PathBuf>,
    version: Version,
    /// The size and, if one is wanted, the checksum of what follows the header.
    body_bytes: u64,
    checksum: Option<u64>,
}

impl SnapshotFile {
    pub fn create(path: &Path, preface: &Preface, with_checksum: bool) -> io::Result<Self> {
        let mut snapshot = Self {
            file: File::create(path)?,
            unfinished: Some(path.to_owned()),
            version: Version::default(),
            body_bytes: 0,
            checksum: with_checksum.then_some(0),
        };
        snapshot.file.write_all(&[0; HEADER_BYTES])?;
        snapshot.write(preface.encode())?;
        Ok(snapshot)
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum = self.checksum.map(|before| checksum::extend(before, bytes));
        self.file.write_all(bytes)?;
        let stretch = self.body_bytes / WRITEBACK_BYTES;
        self.body_bytes += bytes.len() as u64;
        if self.body_bytes / WRITEBACK_BYTES != stretch {
            files::start_writeback(&self.file);
        }
        Ok(())
    }
}

impl SnapshotWriter for SnapshotFile {
    fn write(&mut self, chunk: Chunk) -> io::Result<()> {
        self.version = self.version.max(chunk.version);
        self.write_bytes(&chunk.into_bytes())
    }

    /// It syncs the file too.
    fn finish(&mut self) -> io::Result<u64> {
        self.write_bytes(&[opcode::END])?;
        let header = self.version.header();
        let of_header = checksum::extend(0, header.as_bytes());
        let whole =
            self.checksum.map_or(0, |body| checksum::join(of_header, body, self.body_bytes));
        self.file.write_all(&whole.to_le_bytes())?;
        self.file.write_all_at(header.as_bytes(), 0)?;
        self.file.sync_all()?;
        self.unfinished = None;
        Ok(self.body_bytes + (HEADER_BYTES + size_of_val(&whole)) as u64)
    }
}

impl Drop for SnapshotFile {
    fn drop(&mut self) {
        self.unfinished.as_deref().inspect(|path| files::discard(path));
    }
}
