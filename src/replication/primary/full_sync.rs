//! Sending a replica a snapshot, then the writes made since. Each such replica has a thread until
//! it has caught up, and those that wait at the same time share a snapshot.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;

use super::snapshot::{self, Form, Piece, Snapshot};
use super::{MAX_PIECE_BYTES, Replica, Stage, Transfer, push};
use crate::base::memory::Exemption;
use crate::base::os::fs::{File, FileExt};
use crate::base::os::{Instant, mpsc, thread};
use crate::base::system::new_run_id;
use crate::formats::rdb::{Preface, SnapshotFlow, SnapshotWriter};
use crate::replication::{HEARTBEAT_PERIOD, Replication};
use crate::server::client::{Client, Delivery, Message, state};
use crate::server::scripts;
use crate::storage::{HasStorage, Refusal};

/// Pauses double from the first to the second.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const MAX_PAUSE: Duration = Duration::from_millis(10);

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
    let sync = FullSync { replication: replication.clone(), client: client.clone() };
    let work = move || {
        if let Err(error) = sync.run() {
            log::warn!("The full sync of {} has failed: {error}", sync.client.endpoint.address);
            sync.replication.server.kill(&sync.client);
        }
    };
    if let Err(error) = replication.spawn("sherd-sync", work) {
        log::warn!("Cannot start a full sync: {error}");
        replication.server.kill(&client);
    }
}

struct FullSync {
    replication: Arc<Replication>,
    client: Arc<Client>,
}

impl FullSync {
    fn run(&self) -> Result<(), SyncError> {
        if self.with_replica(|replica| replica.introduction.functions_only)? {
            self.send_functions()?;
        } else {
            let started = Instant::now();
            match self.keep_alive_until(|| self.join_snapshot(started))? {
                Snapshot::File(written) => {
                    self.send_file(self.keep_alive_until(|| Ok(written.get()))?)?
                }
                Snapshot::Flow(pieces) => self.send_flow(&pieces)?,
            }
        }
        if self.with_replica(|replica| replica.introduction.snapshot_only)? {
            let (client, message) = (self.client.clone(), Message::CloseAfterReply);
            self.replication.server.engine.deliver(Delivery { client, message });
            return Ok(());
        }
        let piece_bytes = self.piece_bytes();
        while let Some(piece) = self.with_replica(|replica| self.next_held(replica, piece_bytes))? {
            self.send(piece)?;
        }
        self.replication.wake_upkeep();
        Ok(())
    }

    fn with_replica<T>(&self, body: impl FnOnce(&mut Replica) -> T) -> Result<T, SyncError> {
        self.replication.feed.lock().replica(&self.client).map(body).ok_or(SyncError::Gone)
    }

    fn send_functions(&self) -> Result<(), SyncError> {
        let libraries = scripts::libraries(&self.replication.server);
        let (preface, mut bytes) = (Preface { libraries, ..Preface::default() }, Vec::new());
        SnapshotFlow::new(&mut bytes, &preface, true, <_>::default()).finish().map_err(failed)?;
        self.begin_transfer(bytes.len())?;
        self.send_in_pieces(&bytes)
    }

    fn send_file(&self, written: &io::Result<(File, u64)>) -> Result<(), SyncError> {
        let (file, size_bytes) = written.as_ref().map_err(failed)?;
        self.begin_transfer(size_bytes)?;
        let piece_bytes = self.piece_bytes();
        for offset in (0..*size_bytes).step_by(piece_bytes) {
            let mut piece = vec![0; (size_bytes - offset).min(piece_bytes as u64) as usize];
            file.read_exact_at(&mut piece, offset).map_err(failed)?;
            self.send(piece)?;
        }
        Ok(())
    }

    fn send_flow(&self, pieces: &mpsc::Receiver<Piece>) -> Result<(), SyncError> {
        let receive = || match pieces.recv_timeout(MAX_PAUSE) {
            Err(mpsc::RecvTimeoutError::Disconnected) => Err(failed("it was given up")),
            piece => Ok(piece.ok()),
        };
        let (mut piece, mark) = (self.keep_alive_until(receive)?, new_run_id());
        self.begin_transfer(format_args!("EOF:{mark}"))?;
        while !piece.0.is_empty() {
            self.send_in_pieces(&piece.0)?;
            piece = self.poll(receive)?;
        }
        let is_last = self.with_replica(|replica| {
            (replica.acknowledged, replica.synced) = (None, None);
            replica.end_transfer();
            replica.introduction.snapshot_only
        })?;
        self.send(mark.into())?;
        // A replica looks for the mark at the end of what it has read, so nothing may follow yet.
        self.poll(|| self.with_replica(|one| (is_last || one.acknowledged.is_some()).then_some(())))
    }

    fn begin_transfer(&self, extent: impl fmt::Display) -> Result<(), SyncError> {
        self.with_replica(|replica| replica.transfer = Transfer::Begun)?;
        self.send(format!("${extent}\r\n").into())
    }

    fn send_in_pieces(&self, bytes: &[u8]) -> Result<(), SyncError> {
        bytes.chunks(self.piece_bytes()).try_for_each(|piece| self.send(piece.into()))
    }

    /// The snapshot that this replica is to get, unless that waits for other replicas, or one for
    /// another purpose is in the way.
    fn join_snapshot(&self, waits_since: Instant) -> Result<Option<Snapshot>, SyncError> {
        let mut feed = self.replication.feed.lock();
        let settings = feed.settings.clone();
        let replica = feed.replica(&self.client).ok_or(SyncError::Gone)?;
        if let Stage::Syncing { snapshot, .. } = &mut replica.stage {
            return Ok(snapshot.take());
        }
        let form = Form::of(replica, &settings);
        let is_due = form.is_due(&feed, waits_since.elapsed().as_secs());
        drop(feed);
        if is_due && !self.replication.server.storage().is_taking_snapshot() {
            let taken = self.replication.commit(move |this, ctx| snapshot::take(this, ctx, form));
            if let Err(Refusal::Failed(cause)) = taken.ok_or(SyncError::Gone)? {
                return Err(failed(cause));
            }
        }
        Ok(None)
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
            pause = MAX_PAUSE.min(pause * 2);
        }
    }
}
