//! The one stream of changes, in the engine's order. The append-only file and replicas read it.
//!
//! A few commands are for only one of the two. Offsets count what is for the append-only file.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::Mutex;
use smallvec::SmallVec;

use crate::keyspace::Audience;
use crate::resp::Reply;

pub trait JournalSink: Send + Sync {
    /// Takes whole commands and whole transactions, encoded as requests. `end` is the journal's
    /// offset after them. It is called on a loop, so it must not wait.
    fn append(&self, bytes: &[u8], end: u64);

    /// Follows appends to the append-only file's sinks, once the loop holds no lock. It may write to
    /// a file, and raise the durable offset.
    fn flush(&self) {}

    /// Whether it takes what is for replicas, and not what is for the append-only file.
    fn feeds_replicas(&self) -> bool {
        false
    }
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
    /// The append-only file's, and the replicas'.
    outlets: [Outlet; 2],
    offset: u64,
    sealed: bool,
}

#[derive(Default)]
struct Outlet {
    sinks: Vec<Arc<dyn JournalSink>>,
    db: Option<usize>,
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
    for_log: Commands,
    /// Only once they differ.
    for_replicas: Option<Commands>,
}

#[derive(Default)]
struct Commands {
    encoded: Reply,
    /// The databases of the first and the last command.
    databases: Option<(usize, usize)>,
}

impl Chunk {
    /// Adds what one request logged, each command with its database. Several become a transaction.
    pub fn add<'a>(&mut self, logged: impl ExactSizeIterator<Item = (usize, &'a [u8])> + Clone) {
        let is_for_both = |(_, command)| Audience::of(command).0 == Audience::Both;
        if self.for_replicas.is_none() && logged.clone().all(is_for_both) {
            return self.for_log.add(logged.len(), logged);
        }
        let for_replicas = self.for_replicas.get_or_insert_with(|| {
            let encoded = Reply { bytes: self.for_log.encoded.bytes.clone(), ..Reply::default() };
            Commands { encoded, ..self.for_log }
        });
        let sides = [(&mut self.for_log, Audience::Replicas), (for_replicas, Audience::Log)];
        for (commands, others) in sides {
            let own = logged.clone().filter_map(|(db, command)| {
                let (audience, command) = Audience::of(command);
                (audience != others).then_some((db, command))
            });
            commands.add(own.clone().count(), own);
        }
    }

    pub fn with_capacity(bytes: usize) -> Self {
        let mut chunk = Self::default();
        chunk.for_log.encoded.bytes.reserve_exact(bytes);
        chunk
    }
}

impl Commands {
    fn add<'a>(&mut self, count: usize, commands: impl Iterator<Item = (usize, &'a [u8])>) {
        for (index, (db, command)) in commands.enumerate() {
            let (first, last) = self.databases.unwrap_or((db, db));
            self.databases = Some((first, db));
            if last != db {
                select(&mut self.encoded, db);
            }
            if count > 1 && index == 0 {
                self.encoded.bulks(["MULTI"].iter());
            }
            self.encoded.raw(command);
        }
        if count > 1 {
            self.encoded.bulks(["EXEC"].iter());
        }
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
        let outlet = usize::from(sink.feeds_replicas());
        self.tail.lock().outlets[outlet].sinks.push(sink);
        self.restart()
    }

    pub fn detach(&self, sink: &Arc<dyn JournalSink>) {
        let outlet = usize::from(sink.feeds_replicas());
        self.tail.lock().outlets[outlet].sinks.retain(|other| !Arc::ptr_eq(other, sink));
    }

    /// Makes what follows readable on its own, by starting it with a `SELECT`. Returns the offset.
    pub fn restart(&self) -> u64 {
        let mut tail = self.tail.lock();
        tail.outlets.iter_mut().for_each(|outlet| outlet.db = None);
        tail.offset
    }

    pub fn append(&self, chunk: &Chunk) {
        let Tail { outlets: [log, replicas], offset, sealed } = &mut *self.tail.lock();
        let for_replicas = chunk.for_replicas.as_ref().unwrap_or(&chunk.for_log);
        if *sealed {
            // Passing the seal is what keeps the replies back.
            *offset += u64::from(for_replicas.databases.or(chunk.for_log.databases).is_some());
            return;
        }
        log.write(&chunk.for_log, |len| {
            *offset += len as u64;
            *offset
        });
        replicas.write(for_replicas, |_| *offset);
    }

    /// Call this after appending, with no lock held.
    pub fn flush(&self) {
        let sinks: SmallVec<[_; 2]> = self.tail.lock().outlets[0].sinks.iter().cloned().collect();
        sinks.iter().for_each(|sink| sink.flush());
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

impl Outlet {
    /// `advance` takes a length, and gives the journal's offset after it.
    fn write(&mut self, commands: &Commands, mut advance: impl FnMut(usize) -> u64) {
        let Some((first, last)) = commands.databases else { return };
        let mut send = |bytes: &[u8]| {
            let end = advance(bytes.len());
            self.sinks.iter().for_each(|sink| sink.append(bytes, end));
        };
        if self.db.replace(last) != Some(first) {
            let mut selection = Reply::default();
            select(&mut selection, first);
            send(&selection.bytes);
        }
        send(&commands.encoded.bytes);
    }
}
