//! What a server knows of its files.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::writer::Writer;
use crate::base::clock;
use crate::base::os::thread::{self, JoinHandle};
use crate::base::os::{Instant, Mutex, MutexGuard};
use crate::formats::aof::Store;
use crate::formats::files::Claim;
use crate::formats::journal::Hold;
use crate::formats::threads;
use crate::server::{Bookmark, Server};

/// The wait before a failed job is tried again. It doubles with each failure in a row.
const FIRST_RETRY_MS: u64 = 500;
const RELEASE_PATIENCE: Duration = Duration::from_secs(1);
const RELEASE_CHECK_PERIOD: Duration = Duration::from_micros(200);

pub type SharedStore = Arc<Mutex<Store>>;

#[derive(Default)]
pub struct State {
    status: Mutex<Status>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    pub writer: Arc<Writer>,
    pub claims: Reused<Claim>,
    pub stores: Reused<Mutex<Store>>,
    /// Held while a snapshot takes the file's name, so that an older one cannot do so after it.
    pub installing: Mutex<()>,
    pub(super) idle_targets: super::target::Idle,
    pub loaded_bytes: AtomicU64,
    pub replay_failures: AtomicU64,
    /// The files have been loaded, so any further load is of a primary's snapshot.
    pub has_started: AtomicBool,
}

/// Loops lock this, so nothing slow is done under the lock.
#[derive(Default)]
pub struct Status {
    /// Until this is set, a save would replace the files with a part of their data.
    pub is_loaded: bool,
    pub load: Load,
    pub running: Option<Arc<Running>>,
    pub save: Job,
    pub rewrite: Job,
    pub last_save_ms: u64,
    /// The shards' count of changes at the instant of the last snapshot.
    pub saved_changes: u64,
    /// Kept while there are save points.
    pub claim: Option<Arc<Claim>>,
    /// Kept while `appendonly` is on, with the `dir` that it is in.
    pub store: Option<(PathBuf, SharedStore)>,
    pub log: LogPhase,
    pub logging: Option<[Hold; 2]>,
    /// Why the log lacks changes that have been made.
    pub log_error: Option<String>,
    pub sync_error: Option<String>,
    /// Tells a rewrite whether `sync_error` concerns changes that came after its snapshot.
    pub failed_syncs: u64,
    /// The log's size after the last rewrite or at start-up.
    pub base_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LogPhase {
    #[default]
    Off,
    /// Changes are logged, but the base that they follow is not yet on disk.
    Starting,
    On,
}

#[derive(Default)]
pub struct Load {
    pub started_ms: u64,
    pub total_bytes: u64,
    pub keys: u64,
    pub expired_keys: u64,
    /// Of the snapshot that the server started from, if the data is all of that and no more.
    pub bookmark: Option<Bookmark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Save,
    Rewrite,
    Replica,
}

/// The snapshot that is being taken in the background.
pub struct Running {
    pub purpose: Purpose,
    pub started_ms: u64,
    pub total_keys: u64,
    pub saved_keys: AtomicU64,
    pub cancelled: AtomicBool,
}

/// The record of saves, or of rewrites.
#[derive(Default)]
pub struct Job {
    pub scheduled: bool,
    pub attempts: u64,
    pub failures_in_a_row: u32,
    pub last_duration_ms: Option<u64>,
    last_ended_ms: u64,
}

impl Job {
    pub fn ended(&mut self, started_ms: u64, succeeded: bool) {
        self.last_ended_ms = clock::unix_ms();
        self.last_duration_ms = Some(self.last_ended_ms.saturating_sub(started_ms));
        self.failures_in_a_row = if succeeded { 0 } else { self.failures_in_a_row + 1 };
    }

    pub fn ended_before(&self, other: &Self) -> bool {
        self.last_ended_ms <= other.last_ended_ms
    }

    /// Whether the wait that follows a failure, of at most `max_wait_ms`, is over.
    pub fn may_retry(&self, max_wait_ms: u64) -> bool {
        let Some(earlier) = self.failures_in_a_row.checked_sub(1) else { return true };
        let wait_ms = (FIRST_RETRY_MS << earlier.min(u32::BITS)).min(max_wait_ms);
        clock::unix_ms().abs_diff(self.last_ended_ms) >= wait_ms
    }
}

impl Status {
    /// Why the log cannot be trusted.
    pub fn log_fault(&self) -> Option<&str> {
        self.log_error.as_deref().or(self.sync_error.as_deref())
    }

    pub fn running(&self, purpose: Purpose) -> Option<&Running> {
        self.running.as_deref().filter(|running| running.purpose == purpose)
    }

    /// Gives up the running snapshot if it has this purpose, and says whether it had.
    pub fn cancel(&self, purpose: Purpose) -> bool {
        self.running(purpose).inspect(|running| running.cancelled.store(true, Relaxed)).is_some()
    }
}

pub trait HasStorage {
    fn storage(&self) -> &State;
}

impl HasStorage for Server {
    fn storage(&self) -> &State {
        self.service()
    }
}

impl State {
    pub fn is_taking_snapshot(&self) -> bool {
        self.status().running.is_some()
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock()
    }

    /// Starts a thread that [`State::close`] waits for.
    pub fn spawn(&self, name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let mut threads = self.threads.lock();
        threads.retain(|thread| !thread.is_finished());
        threads.push(threads::spawn(name, work)?);
        Ok(())
    }

    /// Waits for the threads of a server that is stopping, and lets go of its files.
    pub fn close(&self) {
        let threads = std::mem::take(&mut *self.threads.lock());
        for thread in threads {
            thread.thread().unpark();
            // A thread that panicked has reported it.
            let _ = thread.join();
        }
        let mut status = self.status();
        (status.claim, status.store) = (None, None);
    }
}

/// Something that locks a path, and so must be shared by all who use that path at once.
pub struct Reused<T>(Mutex<Vec<(PathBuf, Weak<T>)>>);

impl<T> Default for Reused<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Reused<T> {
    pub fn get(&self, path: &Path, open: impl Fn() -> io::Result<T>) -> io::Result<Arc<T>> {
        let mut all = self.0.lock();
        let last = all.iter().find(|one| one.0 == path).map(|one| one.1.upgrade());
        if let Some(Some(shared)) = last {
            return Ok(shared);
        }
        all.retain(|(_, shared)| shared.strong_count() > 0);
        // The last user may still be dropping it, and so have the lock for a moment more.
        let deadline = last.map(|_| Instant::now() + RELEASE_PATIENCE);
        let mut opened = open();
        while opened.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
            && deadline.is_some_and(|deadline| Instant::now() < deadline)
        {
            thread::sleep(RELEASE_CHECK_PERIOD);
            opened = open();
        }
        opened.map(Arc::new).inspect(|shared| all.push((path.into(), Arc::downgrade(shared))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_claimed_again_while_its_last_user_lets_go() {
        let (directory, claims) = (tempfile::tempdir().unwrap(), Reused::default());
        let path = directory.path().join("file");
        let claim_often = || {
            for _ in 0..2000 {
                claims.get(&path, || Claim::take(&path)).unwrap();
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(claim_often)));
    }
}
