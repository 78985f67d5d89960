//! Writing the journal to the append-only file.
//!
//! Replies wait until their changes are written, so killing the process loses nothing that was
//! acknowledged. Under `always` they wait for the sync too, which covers all that was queued.
//!
//! Changes are queued in order as they commit. If they are few, the loop that committed them also
//! writes them. A thread does everything else.

mod appender;
mod pen;

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock, Weak};

use self::pen::Pen;
use super::received::Temporary;
use super::state::{HasStorage, LogPhase, SharedStore};
use crate::base::memory::Exemption;
use crate::base::os::fs::File;
use crate::base::os::{Condvar, Mutex, mpsc};
use crate::config::AppendFsync;
use crate::formats::aof::Increment;
use crate::formats::journal::JournalSink;
use crate::server::Server;

/// A buffer that has grown beyond this is not used again.
const MAX_SPARE_BYTES: usize = 1 << 20;

pub struct Changes {
    bytes: Vec<u8>,
    /// The journal's offset after them.
    end: u64,
    exemption: Exemption,
}

pub enum Item {
    Changes(Changes),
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
    /// Set when the thread is started.
    server: OnceLock<Weak<Server>>,
    queue: Mutex<Queue>,
    filled: Condvar,
    /// The file that is being appended to.
    file: Mutex<Option<Arc<File>>>,
    /// The journal's offsets up to which it is in the log, and on disk. What came before the
    /// log's first increment counts as both, since it is left to the base.
    written_offset: AtomicU64,
    synced_offset: AtomicU64,
    syncing: AtomicBool,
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
    /// It is here while nobody writes.
    pen: Option<Pen>,
    /// The journal's offset when the writer was attached, while it is.
    attached_at: Option<u64>,
}

impl Queue {
    /// The first item, with the right to carry it out.
    fn take(&mut self) -> Option<(Item, Pen)> {
        let pen = self.pen.take_if(|_| !self.items.is_empty())?;
        Some((self.items.pop_front()?, pen))
    }

    fn recycle(&mut self, Changes { mut bytes, .. }: Changes) {
        if bytes.capacity() <= MAX_SPARE_BYTES {
            bytes.clear();
            self.spare = bytes;
        }
    }

    /// How far replies may go once the journal is written up to `offset`.
    fn durable_offset(&self, offset: u64) -> u64 {
        self.attached_at.map_or(u64::MAX, |at| at.max(offset))
    }
}

impl JournalSink for Writer {
    fn append(&self, bytes: &[u8], end: u64) {
        let mut queue = self.queue.lock();
        if !matches!(queue.items.back(), Some(Item::Changes(_))) {
            let (bytes, exemption) = (std::mem::take(&mut queue.spare), Exemption::default());
            queue.items.push_back(Item::Changes(Changes { bytes, end, exemption }));
        }
        if let Some(Item::Changes(changes)) = queue.items.back_mut() {
            changes.bytes.extend_from_slice(bytes);
            changes.end = end;
            changes.exemption.resize(changes.bytes.capacity());
        }
    }

    fn flush(&self) {
        if let Some(server) = self.server.get().and_then(Weak::upgrade) {
            self.write_directly(&server);
        }
    }
}

impl Writer {
    /// Starts the thread, unless it runs already.
    pub fn prepare(&self, server: &Arc<Server>) -> io::Result<()> {
        let mut queue = self.queue.lock();
        if self.server.get().is_none() {
            let owner = server.clone();
            server.storage().spawn("append", move || owner.storage().writer.run(&owner))?;
            self.server.get_or_init(|| Arc::downgrade(server));
            queue.pen = Some(Pen::default());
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
        let size = |item: &Item| if let Item::Changes(one) = item { one.bytes.len() } else { 0 };
        self.queue.lock().items.iter().map(size).sum()
    }

    /// Syncs what has been written, from any thread. Writing goes on meanwhile.
    pub fn sync(&self, server: &Server) -> io::Result<()> {
        let written = self.written_offset.load(SeqCst);
        if written > self.synced_offset.load(SeqCst) {
            let file = self.file.lock().clone();
            self.syncing.store(true, Relaxed);
            let synced = file.map_or(Ok(()), |file| file.sync_data());
            self.syncing.store(false, Relaxed);
            synced?;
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

    /// Lets out the replies up to a journal offset.
    fn release(&self, server: &Server, offset: u64) {
        let queue = self.queue.lock();
        server.journal.set_durable(queue.durable_offset(offset));
        drop(queue);
        server.engine.release_replies();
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
