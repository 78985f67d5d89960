//! Stands in for `std::fs`.

use std::fs as real;
pub use std::fs::TryLockError;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::fd::{AsRawFd, RawFd};
pub use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Disk, Machine, kernel, thread};

/// Time passes on both sides of an operation, so a crash may come just before it or just after.
fn operate<T>(
    machine: &Machine,
    written_bytes: usize,
    operation: impl FnOnce(&mut Disk) -> io::Result<T>,
) -> io::Result<T> {
    if machine.is_down() {
        return Err(ErrorKind::NotFound.into());
    }
    let take_time = |bytes: u64| {
        let disk = machine.disk.lock();
        let us = kernel::random(disk.latency_us / 2) + bytes / disk.megabytes_per_second;
        drop(disk);
        if !std::thread::panicking() {
            thread::sleep(Duration::from_micros(us));
        }
    };
    take_time(written_bytes as u64);
    let result = operation(&mut machine.disk.lock());
    take_time(0);
    result
}

fn either<T>(
    really: impl FnOnce() -> io::Result<T>,
    simulated: impl FnOnce(&mut Disk) -> io::Result<T>,
) -> io::Result<T> {
    kernel::here().map_or_else(really, |machine| operate(&machine, 0, simulated))
}

pub fn create_dir(path: impl AsRef<Path>) -> io::Result<()> {
    either(|| real::create_dir(&path), |disk| disk.create(path.as_ref()).map(drop))
}

pub fn remove_file(path: impl AsRef<Path>) -> io::Result<()> {
    either(|| real::remove_file(&path), |disk| disk.rename(path.as_ref(), None))
}

pub fn rename(from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<()> {
    either(|| real::rename(&from, &to), |disk| disk.rename(from.as_ref(), Some(to.as_ref())))
}

pub fn hard_link(from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<()> {
    either(|| real::hard_link(&from, &to), |disk| disk.link(to.as_ref(), disk.find(from.as_ref())?))
}

pub fn exists(path: impl AsRef<Path>) -> io::Result<bool> {
    either(|| real::exists(&path), |disk| Ok(disk.find(path.as_ref()).is_ok()))
}

pub fn copy(from: impl AsRef<Path>, to: impl AsRef<Path>) -> io::Result<u64> {
    io::copy(&mut File::open(from)?, &mut File::create(to)?)
}

pub fn read(path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.read_to_end(&mut bytes).map(|_| bytes)
}

pub fn metadata(path: impl AsRef<Path>) -> io::Result<Metadata> {
    File::open(path)?.metadata()
}

pub struct Metadata {
    len: u64,
    inode: u64,
}

impl Metadata {
    #[expect(clippy::len_without_is_empty, reason = "the original has none")]
    pub fn len(&self) -> u64 {
        self.len
    }
}

pub trait MetadataExt {
    fn ino(&self) -> u64;
}

impl MetadataExt for Metadata {
    fn ino(&self) -> u64 {
        self.inode
    }
}

pub struct OpenOptions {
    real: real::OpenOptions,
    creates: bool,
    truncates: bool,
}

impl OpenOptions {
    pub fn read(&mut self, reads: bool) -> &mut Self {
        self.real.read(reads);
        self
    }

    pub fn write(&mut self, writes: bool) -> &mut Self {
        self.real.write(writes);
        self
    }

    pub fn create(&mut self, creates: bool) -> &mut Self {
        self.real.create(creates);
        self.creates = creates;
        self
    }

    pub fn truncate(&mut self, truncates: bool) -> &mut Self {
        self.real.truncate(truncates);
        self.truncates = truncates;
        self
    }

    pub fn open(&self, path: impl AsRef<Path>) -> io::Result<File> {
        let Some(machine) = kernel::here() else { return self.real.open(path).map(File::Real) };
        let inode = operate(&machine, 0, |disk| match disk.find(path.as_ref()) {
            Err(_) if self.creates => disk.create(path.as_ref()),
            Ok(inode) if self.truncates => Ok((disk.inode(inode).bytes.clear(), inode).1),
            found => found,
        })?;
        Ok(File::Simulated(Handle { machine, inode, position: 0, has_lock: false.into() }))
    }
}

pub enum File {
    Real(real::File),
    Simulated(Handle),
}

pub struct Handle {
    machine: Arc<Machine>,
    inode: usize,
    position: u64,
    has_lock: AtomicBool,
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.has_lock.load(Relaxed) {
            self.machine.disk.lock().inode(self.inode).is_locked = false;
        }
    }
}

impl File {
    pub fn options() -> OpenOptions {
        OpenOptions { real: real::File::options(), creates: false, truncates: false }
    }

    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::options().read(true).open(path)
    }

    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::options().write(true).create(true).truncate(true).open(path)
    }

    fn either<T>(
        &self,
        written_bytes: usize,
        really: impl FnOnce(&real::File) -> io::Result<T>,
        simulated: impl FnOnce(&mut Disk, usize) -> io::Result<T>,
    ) -> io::Result<T> {
        match self {
            Self::Real(file) => really(file),
            Self::Simulated(Handle { machine, inode, .. }) => {
                operate(machine, written_bytes, |disk| simulated(disk, *inode))
            }
        }
    }

    pub fn metadata(&self) -> io::Result<Metadata> {
        let convert = |found: real::Metadata| Metadata {
            len: found.len(),
            inode: std::os::unix::fs::MetadataExt::ino(&found),
        };
        let simulated = |disk: &mut Disk, inode| {
            Ok(Metadata { len: disk.inode(inode).bytes.len() as u64, inode: inode as u64 })
        };
        self.either(0, |file| file.metadata().map(convert), simulated)
    }

    pub fn set_len(&self, len: u64) -> io::Result<()> {
        let simulated = |disk: &mut Disk, inode| {
            disk.inode(inode).bytes.resize(len as usize, 0);
            Ok(())
        };
        self.either(0, |file| file.set_len(len), simulated)
    }

    pub fn sync_all(&self) -> io::Result<()> {
        self.either(0, real::File::sync_all, Disk::sync)
    }

    pub fn sync_data(&self) -> io::Result<()> {
        self.either(0, real::File::sync_data, Disk::sync)
    }

    pub fn try_lock(&self) -> Result<(), TryLockError> {
        match self {
            Self::Real(file) => file.try_lock(),
            Self::Simulated(Handle { machine, inode, has_lock, .. }) => {
                if std::mem::replace(&mut machine.disk.lock().inode(*inode).is_locked, true) {
                    return Err(TryLockError::WouldBlock);
                }
                has_lock.store(true, Relaxed);
                Ok(())
            }
        }
    }

    fn advance(&mut self, count: usize) -> usize {
        if let Self::Simulated(handle) = self {
            handle.position += count as u64;
        }
        count
    }
}

impl FileExt for File {
    fn read_at(&self, buffer: &mut [u8], at: u64) -> io::Result<usize> {
        match self {
            Self::Real(file) => file.read_at(buffer, at),
            Self::Simulated(Handle { machine, inode, .. }) => operate(machine, 0, |disk| {
                disk.inode(*inode).bytes.get(at as usize..).unwrap_or_default().read(buffer)
            }),
        }
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<usize> {
        let simulated = |disk: &mut Disk, inode| disk.write(inode, bytes, at as usize);
        self.either(bytes.len(), |file| file.write_at(bytes, at), simulated)
    }
}

impl Read for File {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match *self {
            Self::Real(ref mut file) => file.read(buffer),
            Self::Simulated(Handle { position, .. }) => {
                self.read_at(buffer, position).map(|count| self.advance(count))
            }
        }
    }
}

impl Write for File {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match *self {
            Self::Real(ref mut file) => file.write(bytes),
            Self::Simulated(Handle { position, .. }) => {
                self.write_at(bytes, position).map(|count| self.advance(count))
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for File {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        match (self, to) {
            (Self::Real(file), _) => file.seek(to),
            (Self::Simulated(handle), SeekFrom::Start(position)) => {
                handle.position = position;
                Ok(position)
            }
            (Self::Simulated(_), _) => Err(ErrorKind::Unsupported.into()),
        }
    }
}

/// A simulated file's is one that no call accepts.
impl AsRawFd for File {
    fn as_raw_fd(&self) -> RawFd {
        if let Self::Real(file) = self { file.as_raw_fd() } else { -1 }
    }
}
