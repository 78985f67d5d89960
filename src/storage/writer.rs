//! The thread that writes the journal to the append-only file.
//!
//! Replies wait until their changes are written, so killing the process loses nothing that was
//! acknowledged. Under `always` they wait for the sync too, which covers all that was queued.

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::faults;
use super::received::Temporary;
use super::state::{HasStorage, LogPhase, SharedStore};
use crate::base::clock;
use crate::base::memory::Exemption;
use crate::base::os::fs::File;
use crate::base::os::{Condvar, Mutex, mpsc, thread};
use crate::base::system::affinity;
use crate::config::AppendFsync;
use crate::formats::aof::Increment;
use crate::formats::files;
use crate::formats::journal::JournalSink;
use crate::server::Server;
use crate::server::client::state;

const RETRY_PERIOD: Duration = Duration::from_millis(100);
/// A buffer that has grown beyond this is not used again.
const MAX_SPARE_BYTES: usize = 1 << 20;

pub enum Item {
    /// Changes, and the journal's offset after them.
    Changes(Vec<u8>, u64, Exemption),
    Resume(Increment),
    /// Starts an increment as `Store::start_increment` does, and tells how that went.
    Rotate {
        store: SharedStore,
        continues: bool,
        outcome: mpsc::Sender<io::Result<()>>,
    },
    /// Makes a snapshot the whole log, and starts its first increment. `done` is then dropped.
    Replace {
        store: SharedStore,
        base: Temporary,
        done: mpsc::Sender<()>,
    },
    Close,
    End,
}

#[derive(Default)]
pub struct Writer {
    queue: Mutex<Queue>,
    filled: Condvar,
    /// The file that is being appended to.
    file: Mutex<Option<Arc<File>>>,
    /// The journal's offsets up to which it is in the log, and on disk. What came before the
    /// log's first increment counts as both, since it is left to the base.
    written_offset: AtomicU64,
    synced_offset: AtomicU64,
    /// A write has failed, and is being tried again.
    stuck: AtomicBool,
    /// The size of all the log's files.
    pub size_bytes: AtomicU64,
}

/// Replies that wait bound this, and on a replica the link does. While the disk fails, the
/// scheduler does.
#[derive(Default)]
struct Queue {
    items: VecDeque<Item>,
    spare: Vec<u8>,
    has_thread: bool,
    /// The journal's offset when the writer was attached, while it is.
    attached_at: Option<u64>,
}

impl JournalSink for Writer {
    fn append(&self, bytes: &[u8], end: u64) {
        let mut queue = self.queue.lock();
        if !matches!(queue.items.back(), Some(Item::Changes(..))) {
            let buffer = std::mem::take(&mut queue.spare);
            queue.items.push_back(Item::Changes(buffer, end, Exemption::default()));
        }
        if let Some(Item::Changes(buffer, buffer_end, exemption)) = queue.items.back_mut() {
            buffer.extend_from_slice(bytes);
            *buffer_end = end;
            exemption.resize(buffer.capacity());
        }
        drop(queue);
        self.filled.notify_one();
    }
}

impl Writer {
    /// Starts the thread, unless it runs already.
    pub fn prepare(&self, server: &Arc<Server>) -> io::Result<()> {
        let mut queue = self.queue.lock();
        if !queue.has_thread {
            let owner = server.clone();
            server.storage().spawn("append", move || owner.storage().writer.run(&owner))?;
            queue.has_thread = true;
        }
        Ok(())
    }

    /// Sends the journal to the file that `opening` names, from now on. Call it at a commit.
    pub fn follow(self: &Arc<Self>, server: &Server, opening: Item) {
        self.push(opening);
        if self.queue.lock().attached_at.is_some() {
            server.journal.restart();
        } else {
            let offset = server.journal.attach(self.clone());
            self.queue.lock().attached_at = Some(offset);
            self.synced_offset.fetch_max(offset, SeqCst);
            self.release(server, offset);
        }
    }

    /// Stops following the journal. Call it at a commit.
    pub fn leave(self: &Arc<Self>, server: &Server) {
        server.journal.detach(&(self.clone() as Arc<dyn JournalSink>));
        self.queue.lock().attached_at = None;
        self.push(Item::Close);
        self.release(server, u64::MAX);
    }

    /// Has the thread write and sync what is queued, and end.
    pub fn end(&self) {
        self.push(Item::End);
    }

    pub fn is_stuck(&self) -> bool {
        self.stuck.load(SeqCst)
    }

    /// Whether the log is about to be closed, which makes a stuck write give up.
    pub fn is_closing(&self) -> bool {
        self.queue.lock().items.iter().any(|item| matches!(item, Item::Close | Item::End))
    }

    pub fn queued_bytes(&self) -> usize {
        let size = |item: &Item| if let Item::Changes(bytes, ..) = item { bytes.len() } else { 0 };
        self.queue.lock().items.iter().map(size).sum()
    }

    /// Syncs what has been written, from any thread. Writing goes on meanwhile.
    pub fn sync(&self, server: &Server) -> io::Result<()> {
        let written = self.written_offset.load(SeqCst);
        if written > self.synced_offset.load(SeqCst) {
            let file = self.file.lock().clone();
            file.map_or(Ok(()), |file| file.sync_data())?;
            self.note_synced(server, written);
        }
        Ok(())
    }

    fn note_synced(&self, server: &Server, offset: u64) {
        self.synced_offset.fetch_max(offset, SeqCst);
        server.replicas.log_synced();
    }

    fn push(&self, item: Item) {
        self.queue.lock().items.push_back(item);
        self.filled.notify_one();
    }

    fn pop(&self) -> Item {
        let mut queue = self.queue.lock();
        self.filled.wait_while(&mut queue, |queue| queue.items.is_empty());
        queue.items.pop_front().expect("the queue was waited for")
    }

    /// Lets out the replies up to a journal offset.
    fn release(&self, server: &Server, offset: u64) {
        let queue = self.queue.lock();
        server.journal.set_durable(queue.attached_at.map_or(u64::MAX, |at| at.max(offset)));
        drop(queue);
        server.engine.release_replies();
    }

    fn run(&self, server: &Server) {
        affinity::confine("bio-cpulist", &server.settings().bio_cpulist.cores);
        let (mut increment, mut stamped_second) = (None, None);
        loop {
            match self.pop() {
                Item::Changes(mut bytes, end, _exemption) => {
                    if server.settings().aof_timestamp_enabled
                        && let second = clock::unix_ms() / 1000
                        && stamped_second.replace(second) != Some(second)
                    {
                        bytes.splice(..0, format!("#TS:{second}\r\n").into_bytes());
                    }
                    self.write(server, &mut increment, &bytes, end);
                    if bytes.capacity() <= MAX_SPARE_BYTES {
                        bytes.clear();
                        self.queue.lock().spare = bytes;
                    }
                }
                Item::Resume(last) => self.switch(&mut increment, Some(last)),
                Item::Rotate { store, continues, outcome } => {
                    stamped_second = None;
                    // Only the last part may have a torn tail, so the one before it is synced.
                    let synced = increment.as_ref().map_or(Ok(()), |old| old.file.sync_data());
                    let synced =
                        synced.inspect_err(|error| faults::report_failed_sync(server, error));
                    if synced.is_ok() {
                        self.note_synced(server, self.written_offset.load(SeqCst));
                    }
                    // Without a file, changes have been left out since the listed parts end.
                    let continues = continues && increment.is_some();
                    let next = synced.and_then(|()| store.lock().start_increment(continues));
                    // A rewrite that has failed no longer listens.
                    let _ = outcome.send(next.map(|next| self.switch(&mut increment, Some(next))));
                }
                Item::Replace { store, base, done: _done } => {
                    let next = self.replace(server, &store, &base.0);
                    let next = next.inspect_err(|error| faults::report_failed_sync(server, error));
                    self.switch(&mut increment, next.ok());
                }
                item @ (Item::Close | Item::End) => {
                    if let Some(Err(error)) = increment.as_ref().map(|old| old.file.sync_data()) {
                        faults::report_failed_sync(server, &error);
                    }
                    self.switch(&mut increment, None);
                    if matches!(item, Item::End) {
                        return;
                    }
                }
            }
        }
    }

    fn replace(&self, server: &Server, store: &SharedStore, base: &Path) -> io::Result<Increment> {
        let mut store = store.lock();
        let increment = store.start_increment(false)?;
        store.rebase(base, true)?.iter().for_each(|replaced| files::discard(replaced));
        let size_bytes = store.size_bytes();
        self.size_bytes.store(size_bytes, Relaxed);
        let mut status = server.storage().status();
        (status.base_bytes, status.log_error, status.sync_error) = (size_bytes, None, None);
        drop(status);
        faults::update_gate(server);
        Ok(increment)
    }

    fn switch(&self, increment: &mut Option<Increment>, next: Option<Increment>) {
        *self.file.lock() = next.as_ref().map(|next| next.file.clone());
        *increment = next;
    }

    /// Tries until it succeeds, or until the log is being closed. Without a file, the changes are
    /// left to the base that is still to be written.
    fn write(&self, server: &Server, increment: &mut Option<Increment>, bytes: &[u8], end: u64) {
        while let Some(file) = increment {
            let sync = must_sync(server, AppendFsync::Always);
            let Err(error) = file.append(bytes, sync) else {
                self.size_bytes.fetch_add(bytes.len() as u64, Relaxed);
                if sync {
                    self.note_synced(server, end);
                }
                break;
            };
            if !self.stuck.swap(true, SeqCst) {
                self.report_failure(server, &error);
            }
            if self.is_closing() {
                log::warn!("The append-only file is closed without its latest changes");
                self.switch(increment, None);
            } else {
                thread::sleep(RETRY_PERIOD);
            }
        }
        self.written_offset.store(end, SeqCst);
        self.release(server, end);
        if self.is_stuck() && self.stuck.swap(false, SeqCst) && increment.is_some() {
            log::warn!("The append-only file can be written again");
            server.storage().status().log_error = None;
            faults::update_gate(server);
        }
    }

    /// Refuses writes, and stops holding replies so that reads go on.
    fn report_failure(&self, server: &Server, error: &io::Error) {
        log::warn!("Cannot write the append-only file: {error}");
        server.storage().status().log_error = Some(faults::describe(error));
        faults::update_gate(server);
        if server.settings().appendfsync == AppendFsync::Always {
            // A reply that is being held may acknowledge a write that is not on disk.
            let clients: Vec<_> = server.clients.lock().values().cloned().collect();
            let ordinary = clients.iter().filter(|one| !one.is(state::REPLICA | state::PRIMARY));
            ordinary.for_each(|client| server.kill(client));
        }
        self.release(server, u64::MAX);
    }
}

/// The journal's offset up to which a restart would find everything, even after a power cut.
/// `None` while the log is off, lacks its base, or cannot be trusted.
pub fn synced_offset(server: &Server) -> Option<u64> {
    let status = server.storage().status();
    (status.log == LogPhase::On && status.log_fault().is_none())
        .then(|| server.storage().writer.synced_offset.load(SeqCst))
}

/// Whether `policy` is in force, and `no-appendfsync-on-rewrite` does not suspend it.
pub fn must_sync(server: &Server, policy: AppendFsync) -> bool {
    let settings = server.settings();
    settings.appendfsync == policy
        && !(settings.no_appendfsync_on_rewrite && server.storage().status().running.is_some())
}
