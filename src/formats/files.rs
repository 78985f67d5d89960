//! What it takes to own a file, and to have it survive a crash.

use std::io::{self, ErrorKind};
#[cfg(target_os = "linux")]
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use crate::base::os::fs::{self, File, MetadataExt, TryLockError};

/// Renames a synced file, and syncs the directory so that the new name lasts.
pub fn install(temporary: &Path, path: &Path) -> io::Result<()> {
    fs::rename(temporary, path)?;
    sync_parent(path)
}

/// Gives a file that no longer changes a second name, or where that cannot be done, a synced copy.
pub fn duplicate(path: &Path, second: &Path) -> io::Result<()> {
    discard(second);
    fs::hard_link(path, second).or_else(|_| fs::copy(path, second).map(drop))?;
    File::open(second)?.sync_all()
}

pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    match File::open(parent.unwrap_or(Path::new(".")))?.sync_all() {
        // Some file systems cannot sync a directory.
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        result => result,
    }
}

/// Removes a file that nothing needs any longer. Failing to is no reason to stop.
pub fn discard(path: &Path) {
    if let Err(error) = fs::remove_file(path)
        && error.kind() != ErrorKind::NotFound
    {
        log::warn!("Cannot remove {}: {error}", path.display());
    }
}

/// Has the kernel start on a file's unwritten pages, so that little is left for the final sync.
pub fn start_writeback(file: &File) {
    #[cfg(target_os = "linux")]
    // SAFETY: the call takes no pointers, and the descriptor is open.
    unsafe {
        libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

/// The sole right to write a file. The kernel takes it back if the process dies.
pub struct Claim {
    lock_path: PathBuf,
    _lock: File,
}

impl Claim {
    /// The error is `WouldBlock` if another server has the claim.
    pub fn take(path: &Path) -> io::Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let lock_path = path.with_file_name(format!(".{name}.lock"));
        loop {
            let lock = File::options().write(true).create(true).truncate(false).open(&lock_path)?;
            lock.try_lock().map_err(|error| match error {
                TryLockError::Error(error) => error,
                TryLockError::WouldBlock => {
                    let message = format!("{} is in use by another Sherd", path.display());
                    io::Error::new(ErrorKind::WouldBlock, message)
                }
            })?;
            // The previous owner may have removed the lock file after it was opened here.
            let inode = lock.metadata()?.ino();
            if fs::metadata(&lock_path).is_ok_and(|named| named.ino() == inode) {
                return Ok(Self { lock_path, _lock: lock });
            }
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        discard(&self.lock_path);
    }
}
