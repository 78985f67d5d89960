//! Taking one snapshot for all the replicas that wait for it, through a file or straight to them.

use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::spool::Spool;
use super::{Feed, Replica, Stage, push};
use crate::base::memory::Exemption;
use crate::base::os::fs::File;
use crate::base::os::mpsc;
use crate::config::{RdbDialect, Settings};
use crate::formats::files;
use crate::replication::Replication;
use crate::server::Server;
use crate::server::context::Ctx;
use crate::storage::{self, Done, Refusal, SnapshotRequest, Target};

/// What goes to the replicas at once, while a snapshot is being taken.
const PIECE_BYTES: usize = 256 << 10;

pub enum Snapshot {
    /// Once it is written: the file, which has no name by then, and its size.
    File(Arc<OnceLock<io::Result<(File, u64)>>>),
    /// Its pieces, and an empty one after the last. The slowest replica sets the pace.
    Flow(mpsc::Receiver<Piece>),
}

pub type Piece = Arc<(Vec<u8>, Exemption)>;

/// Replicas of the same form can share a snapshot.
#[derive(Clone, Copy, PartialEq)]
pub struct Form {
    dialect: RdbDialect,
    is_diskless: bool,
}

impl Form {
    pub fn of(replica: &Replica, settings: &Settings) -> Self {
        let is_diskless = settings.repl_diskless_sync && replica.introduction.takes_end_mark;
        Self { dialect: replica.introduction.dialect, is_diskless }
    }

    fn is_awaited_by(self, replica: &Replica, settings: &Settings) -> bool {
        matches!(replica.stage, Stage::Waiting)
            && !replica.introduction.functions_only
            && Self::of(replica, settings) == self
    }

    /// Whether enough replicas have come, or one has waited long enough for the others.
    pub fn is_due(self, feed: &Feed, waited_seconds: u64) -> bool {
        let settings = &feed.settings;
        let count = feed.replicas.iter().filter(|one| self.is_awaited_by(one, settings)).count();
        !self.is_diskless
            || waited_seconds >= settings.repl_diskless_sync_delay_seconds
            || (1..=count).contains(&settings.repl_diskless_sync_max_replicas)
    }
}

/// Starts a snapshot for every replica that waits for this form. Every shard must be held.
pub fn take(replication: &Arc<Replication>, ctx: &mut Ctx, form: Form) -> Result<(), Refusal> {
    let (written, (tell, told)) = (Arc::new(OnceLock::new()), mpsc::channel());
    let (target, done): (_, Done) = if form.is_diskless {
        let broadcast = Broadcast { server: ctx.server.clone(), told, to: None, piece: Vec::new() };
        let hint = replication.version_hints[form.dialect as usize].clone();
        let done = |_: &Arc<_>, sent: io::Result<u64>| {
            _ = sent.inspect_err(|error| log::warn!("A snapshot for replicas has failed: {error}"));
        };
        (Target::Flow(Box::new(broadcast), hint), Box::new(done))
    } else {
        let name = format!("temp-sync-{}.rdb", ctx.server.run_id);
        let (path, written) = (ctx.db.settings().dir.join(name), written.clone());
        let target = Target::File(path.clone());
        (target, Box::new(move |_, size_bytes| _ = written.set(open_nameless(&path, size_bytes))))
    };
    storage::start_snapshot(ctx, SnapshotRequest { target, dialect: Some(form.dialect), done })?;
    replication.at_commit(ctx, move |this| {
        let (Feed { history, replicas, settings, .. }, mut senders) =
            (&mut *this.feed.lock(), Vec::new());
        for replica in replicas.iter_mut().filter(|one| form.is_awaited_by(one, settings)) {
            let snapshot = Some(if form.is_diskless {
                let (sender, pieces) = mpsc::sync_channel(2);
                senders.push(sender);
                Snapshot::Flow(pieces)
            } else {
                Snapshot::File(written.clone())
            });
            replica.stage = Stage::Syncing { snapshot, held: Spool::default() };
            if replica.acknowledges {
                let reply = format!("+FULLRESYNC {} {}\r\n", history.id, history.offset);
                push(&this.server, &replica.client, reply);
            }
        }
        _ = tell.send(senders);
    });
    Ok(())
}

/// Without a name, the file goes with its last reader, however that one ends.
fn open_nameless(path: &Path, size_bytes: io::Result<u64>) -> io::Result<(File, u64)> {
    let opened = size_bytes.and_then(|size_bytes| Ok((File::open(path)?, size_bytes)));
    files::discard(path);
    opened
}

struct Broadcast {
    server: Arc<Server>,
    /// Who gets the snapshot is settled at the commit of the task that starts it.
    told: mpsc::Receiver<Vec<mpsc::SyncSender<Piece>>>,
    to: Option<Vec<mpsc::SyncSender<Piece>>>,
    piece: Vec<u8>,
}

impl Broadcast {
    fn send_piece(&mut self) -> io::Result<()> {
        let to =
            self.to.get_or_insert_with(|| self.server.wait_for(&self.told).unwrap_or_default());
        let bytes = std::mem::take(&mut self.piece);
        let exemption = Exemption::covering(bytes.capacity());
        let piece = Arc::new((bytes, exemption));
        to.retain(|replica| replica.send(piece.clone()).is_ok());
        if to.is_empty() { Err(io::Error::other("they have all gone")) } else { Ok(()) }
    }
}

impl Write for Broadcast {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.piece.len() == PIECE_BYTES {
            self.send_piece()?;
        }
        let len = bytes.len().min(PIECE_BYTES - self.piece.len());
        self.piece.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    /// Ends the snapshot.
    fn flush(&mut self) -> io::Result<()> {
        self.send_piece().and_then(|()| self.send_piece())
    }
}
