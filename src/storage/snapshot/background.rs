//! A snapshot that is taken while writes go on.
//!
//! A thread of its own has each shard encode a little at a time, and compresses and writes what
//! comes back. A shard is asked for more only as that is written, so a slow disk costs no memory
//! beyond the old values of the keys that change meanwhile.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::notes::{Note, Sorter};
use super::sink::{Outlet, Sink};
use super::{Refusal, SnapshotRequest, add_bookmark, ask_for_bookmark, preface};
use crate::base::clock;
use crate::base::os::mpsc::{self, Receiver, Sender};
use crate::base::system::affinity::confine;
use crate::formats::rdb::SnapshotWriter;
use crate::keyspace::{ShardSet, SnapshotProgress};
use crate::server::Server;
use crate::server::context::Ctx;
use crate::storage::schedule;
use crate::storage::state::{HasStorage, Purpose, Running};

/// With two, a shard encodes one chunk while the last is being written.
const MAX_STEPS_IN_FLIGHT: usize = 2;
const STOP_CHECK_PERIOD: Duration = Duration::from_millis(50);

/// Every shard must be held.
pub fn start(ctx: &mut Ctx, purpose: Purpose, request: SnapshotRequest) -> Result<(), Refusal> {
    let SnapshotRequest { target, dialect, done } = request;
    let (server, settings) = (ctx.server, ctx.db.settings().clone());
    if server.storage().status().running.is_some() {
        return Err(Refusal::Busy);
    }
    let running = Arc::new(Running {
        purpose,
        started_ms: clock::unix_ms(),
        total_keys: ctx.db.shards().map(|shard| shard.total_keys() as u64).sum(),
        saved_keys: 0.into(),
        cancelled: false.into(),
    });
    let bookmarks = ask_for_bookmark(ctx, purpose);
    let (mut preface, (notes, inbox)) = (preface(ctx, purpose, dialect), mpsc::channel());
    let dialect = preface.dialect;
    let open_values = Arc::<AtomicUsize>::default();
    let driver = Driver {
        server: server.clone(),
        running: running.clone(),
        notes: notes.clone(),
        inbox,
        open_values: open_values.clone(),
    };
    let work = move || {
        match purpose {
            Purpose::Rewrite => confine("aof-rewrite-cpulist", &settings.aof_rewrite_cpulist.cores),
            _ => confine("bgsave-cpulist", &settings.bgsave_cpulist.cores),
        }
        add_bookmark(
            &mut preface,
            std::iter::from_fn(|| driver.server.wait_for(&bookmarks)).last(),
        );
        let file = target.open(&preface, settings.rdbchecksum);
        done(&driver.server, driver.write(file, settings.rdbcompression));
        driver.server.storage().status().running = None;
        schedule::soon(&driver.server);
    };
    server.storage().spawn("snapshot", work).map_err(|error| Refusal::Failed(error.to_string()))?;
    server.storage().status().running = Some(running.clone());
    for shard in 0..server.shard_count {
        let (notes, running, open_values) = (notes.clone(), running.clone(), open_values.clone());
        let sink = Sink::new(Outlet { shard, notes, running, open_values }, dialect);
        ctx.db.shard_mut(shard).begin_snapshot(Box::new(sink));
    }
    Ok(())
}

struct Driver {
    server: Arc<Server>,
    running: Arc<Running>,
    notes: Sender<Note>,
    inbox: Receiver<Note>,
    open_values: Arc<AtomicUsize>,
}

impl Driver {
    /// Steps every shard to its end even after a failure, since the next snapshot depends on that.
    fn write(
        &self,
        mut file: io::Result<Box<dyn SnapshotWriter>>,
        compress: bool,
    ) -> io::Result<u64> {
        let mut in_flight = vec![0; self.server.shard_count];
        let keep_busy = |shard: usize, in_flight: &mut [usize]| {
            (in_flight[shard]..MAX_STEPS_IN_FLIGHT).for_each(|_| self.step(shard));
            in_flight[shard] = MAX_STEPS_IN_FLIGHT;
        };
        (0..in_flight.len()).for_each(|shard| keep_busy(shard, &mut in_flight));
        let (mut sorter, mut is_done) = (Sorter::default(), false);
        while !is_done && !self.server.is_stopping() {
            match sorter.next(|| self.inbox.recv_timeout(STOP_CHECK_PERIOD).ok()) {
                Some(Note::Chunk { mut chunk, _exemption, .. }) => {
                    self.running.saved_keys.fetch_add(chunk.keys, Relaxed);
                    file = file.and_then(|mut file| {
                        if compress {
                            chunk.compress();
                        }
                        file.write(chunk).map(|()| file)
                    });
                }
                Some(Note::Stepped(shard, SnapshotProgress::More)) => self.step(shard),
                Some(Note::Stepped(shard, SnapshotProgress::Done)) => in_flight[shard] -= 1,
                Some(Note::Moved(shard)) => keep_busy(shard, &mut in_flight),
                Some(Note::Miscounted) => {
                    file = Err(io::Error::other("a collection was miscounted"))
                }
                None => {}
            }
            if file.is_err() {
                self.running.cancelled.store(true, Relaxed);
            }
            is_done = sorter.is_empty()
                && self.open_values.load(Relaxed) == 0
                && in_flight.iter().all(|&steps| steps == 0);
        }
        let mut file = file?;
        if !is_done || self.running.cancelled.load(Relaxed) {
            return Err(io::Error::new(ErrorKind::Interrupted, "the snapshot was cancelled"));
        }
        file.finish()
    }

    fn step(&self, shard: usize) {
        let notes = self.notes.clone();
        let step = move |ctx: &mut Ctx| {
            let mut garbage = Vec::new();
            let progress = ctx.db.shard_mut(shard).step_snapshot(&mut garbage);
            ctx.db.effects.garbage.append(&mut garbage);
            let _ = notes.send(Note::Stepped(shard, progress));
        };
        self.server.engine.submit(ShardSet::one(shard), Box::new(step));
    }
}
