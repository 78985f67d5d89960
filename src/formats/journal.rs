//! The one stream of changes, in the engine's order. The append-only file and replicas read it.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::Mutex;

use crate::resp::Reply;

pub trait JournalSink: Send + Sync {
    /// Takes whole commands and whole transactions, encoded as requests. `end` is the journal's
    /// offset after them. It is called on a loop, so it must not wait.
    fn append(&self, bytes: &[u8], end: u64);
}

pub struct Journal {
    tail: Mutex<Tail>,
    loggers: Arc<AtomicUsize>,
    orderers: Arc<AtomicUsize>,
    durable: AtomicU64,
    /// The offset at which the journal was sealed, or `u64::MAX`.
    sealed_at: AtomicU64,
}

#[derive(Default)]
struct Tail {
    sinks: Vec<Arc<dyn JournalSink>>,
    db: Option<usize>,
    offset: u64,
    sealed: bool,
}

/// Keeps something switched on until it is dropped.
pub struct Hold(Arc<AtomicUsize>);

impl Hold {
    fn new(count: &Arc<AtomicUsize>) -> Self {
        count.fetch_add(1, SeqCst);
        Self(count.clone())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

/// The changes of consecutive requests.
#[derive(Default)]
pub struct Chunk {
    commands: Reply,
    /// The databases of the first and the last command.
    databases: Option<(usize, usize)>,
}

impl Chunk {
    /// Adds what one request logged, each command with its database. Several become a transaction.
    pub fn add<'a>(&mut self, commands: impl ExactSizeIterator<Item = (usize, &'a [u8])>) {
        let several = commands.len() > 1;
        for (index, (db, command)) in commands.enumerate() {
            let (first, last) = self.databases.unwrap_or((db, db));
            self.databases = Some((first, db));
            if last != db {
                select(&mut self.commands, db);
            }
            if several && index == 0 {
                self.commands.bulks(["MULTI"].iter());
            }
            self.commands.raw(command);
        }
        if several {
            self.commands.bulks(["EXEC"].iter());
        }
    }

    pub fn with_capacity(bytes: usize) -> Self {
        Self { commands: Reply { bytes: Vec::with_capacity(bytes), resp3: false }, databases: None }
    }
}

fn select(out: &mut Reply, db: usize) {
    out.bulks(["SELECT", itoa::Buffer::new().format(db)].iter());
}

impl Default for Journal {
    fn default() -> Self {
        Self {
            tail: Mutex::default(),
            loggers: Arc::default(),
            orderers: Arc::default(),
            durable: AtomicU64::new(u64::MAX),
            sealed_at: AtomicU64::new(u64::MAX),
        }
    }
}

impl Journal {
    /// Makes turns commit in the order in which they were run, which every feed needs: a log, a
    /// subscriber, a monitor. Take it in a task or `FEEDS` command that holds every shard. The
    /// engine keeps a hold of its own from when it orders such a request until that has run.
    pub fn hold_order(&self) -> Hold {
        Hold::new(&self.orderers)
    }

    /// Makes commands log their changes. Take it as [`Journal::hold_order`] is taken.
    pub fn hold_logging(&self) -> [Hold; 2] {
        [self.hold_order(), Hold::new(&self.loggers)]
    }

    #[inline]
    pub fn is_ordered(&self) -> bool {
        self.orderers.load(SeqCst) != 0
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.loggers.load(SeqCst) != 0
    }

    /// Starts feeding `sink`, from a `SELECT`, and returns the offset. To start at a given point of
    /// the order, call this through `Ctx::at_commit`.
    pub fn attach(&self, sink: Arc<dyn JournalSink>) -> u64 {
        self.tail.lock().sinks.push(sink);
        self.restart()
    }

    pub fn detach(&self, sink: &Arc<dyn JournalSink>) {
        self.tail.lock().sinks.retain(|other| !Arc::ptr_eq(other, sink));
    }

    /// Makes what follows readable on its own, by starting it with a `SELECT`. Returns the offset.
    pub fn restart(&self) -> u64 {
        let mut tail = self.tail.lock();
        tail.db = None;
        tail.offset
    }

    pub fn append(&self, chunk: &Chunk) {
        let Some((first, last)) = chunk.databases else { return };
        let mut tail = self.tail.lock();
        if tail.db.replace(last) != Some(first) {
            let mut selection = Reply::default();
            select(&mut selection, first);
            tail.write(&selection.bytes);
        }
        tail.write(&chunk.commands.bytes);
    }

    /// How many bytes have been appended.
    pub fn offset(&self) -> u64 {
        self.tail.lock().offset
    }

    /// Replies wait until this has passed everything logged before them. `u64::MAX`, the default,
    /// holds nothing back. After raising it, call `Engine::release_replies`.
    pub fn set_durable(&self, offset: u64) {
        self.durable.store(offset, SeqCst);
    }

    pub fn durable(&self) -> u64 {
        self.durable.load(SeqCst).min(self.sealed_at.load(SeqCst))
    }

    /// Ends the stream, just before the server stops. Whatever is logged later reaches no sink and
    /// is never acknowledged, since stopping cuts a script off halfway.
    pub fn seal(&self) {
        let mut tail = self.tail.lock();
        tail.sealed = true;
        self.sealed_at.fetch_min(tail.offset, SeqCst);
    }
}

impl Tail {
    fn write(&mut self, bytes: &[u8]) {
        self.offset += bytes.len() as u64;
        if !self.sealed {
            self.sinks.iter().for_each(|sink| sink.append(bytes, self.offset));
        }
    }
}
