//! Sending a replica a snapshot, then the writes made since. Each such replica has a thread until
//! it has caught up, and those that wait at the same time share a snapshot.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;

use super::replica::Snapshot;
use super::spool::Spool;
use super::{MAX_PIECE_BYTES, Replica, Stage, push};
use crate::base::memory::Exemption;
use crate::base::os::fs::{File, FileExt};
use crate::base::os::{Instant, thread};
use crate::config::{RdbDialect, Settings};
use crate::formats::files;
use crate::formats::rdb::{Preface, SnapshotFile};
use crate::replication::{CHECK_PERIOD, HEARTBEAT_PERIOD, Replication};
use crate::server::client::{Client, Delivery, Message, state};
use crate::server::context::Ctx;
use crate::server::scripts;
use crate::storage::{self, Refusal, SnapshotRequest};

/// Pauses start at this, and double up to `CHECK_PERIOD`.
const FIRST_PAUSE: Duration = Duration::from_micros(100);

enum SyncError {
    /// The replica has gone, or the server is stopping.
    Gone,
    Snapshot(String),
    TimedOut,
}

impl fmt::Display for SyncError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gone => f.write_str("the connection has ended"),
            Self::Snapshot(cause) => write!(f, "the snapshot has failed: {cause}"),
            Self::TimedOut => f.write_str("the replica has stopped reading"),
        }
    }
}

fn failed(cause: impl fmt::Display) -> SyncError {
    SyncError::Snapshot(cause.to_string())
}

pub fn start(replication: &Arc<Replication>, client: Arc<Client>) {
    let transfer = Transfer { replication: replication.clone(), client: client.clone() };
    let work = move || {
        if let Err(error) = transfer.run() {
            log::warn!("The full sync of {} has failed: {error}", transfer.client.endpoint.address);
            transfer.replication.server.kill(&transfer.client);
        }
    };
    if let Err(error) = replication.spawn("sherd-sync", work) {
        log::warn!("Cannot start a full sync: {error}");
        replication.server.kill(&client);
    }
}

struct Transfer {
    replication: Arc<Replication>,
    client: Arc<Client>,
}

impl Transfer {
    fn run(&self) -> Result<(), SyncError> {
        let snapshot = match self.with_replica(|replica| replica.introduction.functions_only)? {
            true => self.snapshot_of_functions(),
            false => self.keep_alive_until(|| self.join_snapshot())?,
        };
        let written = self.keep_alive_until(|| Ok(snapshot.get()))?;
        let (file, size_bytes) = written.as_ref().map_err(failed)?;
        self.send(format!("${size_bytes}\r\n").into())?;
        let piece_bytes = self.piece_bytes();
        for offset in (0..*size_bytes).step_by(piece_bytes) {
            let mut piece = vec![0; (size_bytes - offset).min(piece_bytes as u64) as usize];
            file.read_exact_at(&mut piece, offset).map_err(failed)?;
            self.send(piece)?;
        }
        if self.with_replica(|replica| replica.introduction.snapshot_only)? {
            let (client, message) = (self.client.clone(), Message::CloseAfterReply);
            self.replication.server.engine.deliver(Delivery { client, message });
            return Ok(());
        }
        while let Some(piece) = self.with_replica(|replica| self.next_held(replica, piece_bytes))? {
            self.send(piece)?;
        }
        self.replication.wake_upkeep();
        Ok(())
    }

    fn with_replica<T>(&self, body: impl FnOnce(&mut Replica) -> T) -> Result<T, SyncError> {
        self.replication.feed.lock().replica(&self.client).map(body).ok_or(SyncError::Gone)
    }

    fn snapshot_of_functions(&self) -> Snapshot {
        let server = &self.replication.server;
        let path = temporary_path(&server.settings(), self.client.id);
        let preface = Preface { libraries: scripts::libraries(server), ..Preface::default() };
        let size_bytes = SnapshotFile::create(&path, &preface, true).and_then(SnapshotFile::finish);
        Arc::new(open_nameless(&path, size_bytes).into())
    }

    /// The snapshot that this replica is to get, unless one for another purpose is in the way.
    fn join_snapshot(&self) -> Result<Option<Snapshot>, SyncError> {
        let joined = |replica: &mut Replica| match &replica.stage {
            Stage::Syncing { snapshot, .. } => Some(snapshot.clone()),
            _ => None,
        };
        if self.with_replica(joined)?.is_none() {
            let (id, dialect) =
                self.with_replica(|one| (one.client.id, one.introduction.dialect))?;
            let task = move |this: &Arc<_>, ctx: &mut Ctx| take_snapshot(this, ctx, id, dialect);
            if let Err(Refusal::Failed(cause)) =
                self.replication.commit(task).ok_or(SyncError::Gone)?
            {
                return Err(failed(cause));
            }
        }
        self.with_replica(joined)
    }

    /// Takes some of the writes that were held back. With the last of them the replica goes online.
    fn next_held(&self, replica: &mut Replica, max_bytes: usize) -> Option<Vec<u8>> {
        let Stage::Syncing { held, .. } = &mut replica.stage else { return None };
        let piece = held.take(max_bytes);
        if held.len() > 0 {
            return Some(piece);
        }
        push(&self.replication.server, &self.client, piece);
        replica.go_online();
        log::info!("The full sync of replica {replica} has succeeded");
        None
    }

    /// Two pieces may be unsent at once, and must stay well within the output limits.
    fn piece_bytes(&self) -> usize {
        let limit = self.replication.server.settings().client_output_buffer_limit.replica;
        let limits = [limit.hard_bytes, limit.soft_bytes].into_iter().filter(|&bytes| bytes != 0);
        limits.map(|bytes| bytes.div_ceil(4)).fold(MAX_PIECE_BYTES, usize::min)
    }

    /// Returns once the connection has taken the piece in, and has written all before it.
    fn send(&self, piece: Vec<u8>) -> Result<(), SyncError> {
        let (server, piece) = (&self.replication.server, Bytes::from(piece));
        let _exemption = Exemption::covering(piece.len());
        push(server, &self.client, piece.clone());
        let (mut least_unsent_bytes, mut progressed) = (usize::MAX, Instant::now());
        self.poll(|| {
            if !piece.is_unique() {
                return Ok(None);
            }
            let unsent_bytes = self.client.activity.output_bytes.load(Relaxed);
            if unsent_bytes < least_unsent_bytes {
                (least_unsent_bytes, progressed) = (unsent_bytes, Instant::now());
            } else if progressed.elapsed().as_secs() > server.settings().repl_timeout_seconds {
                return Err(SyncError::TimedOut);
            }
            Ok((unsent_bytes <= piece.len()).then_some(()))
        })
    }

    /// Until the snapshot starts to arrive, a replica takes empty lines as signs of life.
    fn keep_alive_until<T>(
        &self,
        mut attempt: impl FnMut() -> Result<Option<T>, SyncError>,
    ) -> Result<T, SyncError> {
        let mut last_heartbeat = Instant::now();
        self.poll(|| {
            if last_heartbeat.elapsed() >= HEARTBEAT_PERIOD {
                last_heartbeat = Instant::now();
                push(&self.replication.server, &self.client, "\n");
            }
            attempt()
        })
    }

    fn poll<T>(
        &self,
        mut attempt: impl FnMut() -> Result<Option<T>, SyncError>,
    ) -> Result<T, SyncError> {
        let mut pause = FIRST_PAUSE;
        loop {
            if let Some(result) = attempt()? {
                return Ok(result);
            }
            if self.client.is(state::CLOSED) || self.replication.server.is_stopping() {
                return Err(SyncError::Gone);
            }
            thread::sleep(pause);
            pause = CHECK_PERIOD.min(pause * 2);
        }
    }
}

/// Starts a snapshot for every waiting replica that reads `dialect`. Every shard must be held.
fn take_snapshot(
    replication: &Arc<Replication>,
    ctx: &mut Ctx,
    client_id: u64,
    dialect: RdbDialect,
) -> Result<(), Refusal> {
    let (path, snapshot) = (temporary_path(ctx.db.settings(), client_id), Snapshot::default());
    let (written_path, written) = (path.clone(), snapshot.clone());
    let done = Box::new(move |_: &Arc<_>, size_bytes| {
        written.get_or_init(|| open_nameless(&written_path, size_bytes));
    });
    storage::start_snapshot(ctx, SnapshotRequest { path, dialect: Some(dialect), done })?;
    replication.at_commit(ctx, move |this| {
        let feed = &mut *this.feed.lock();
        let reply = format!("+FULLRESYNC {} {}\r\n", feed.history.id, feed.history.offset);
        for replica in &mut feed.replicas {
            if matches!(replica.stage, Stage::Waiting) && replica.introduction.dialect == dialect {
                replica.stage =
                    Stage::Syncing { snapshot: snapshot.clone(), held: Spool::default() };
                if replica.acknowledges {
                    push(&this.server, &replica.client, reply.clone());
                }
            }
        }
    });
    Ok(())
}

fn temporary_path(settings: &Settings, client_id: u64) -> PathBuf {
    settings.dir.join(format!("temp-sync-{}-{client_id}.rdb", std::process::id()))
}

/// Without a name, the file goes with its last reader, however that one ends.
fn open_nameless(path: &Path, size_bytes: io::Result<u64>) -> io::Result<(File, u64)> {
    let opened = size_bytes.and_then(|size_bytes| Ok((File::open(path)?, size_bytes)));
    files::discard(path);
    opened
}
