//! Writing the data of one instant to a file, or to replicas.

mod background;
mod blocking;
mod notes;
mod sink;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io};

use super::state::{HasStorage, Purpose};
use crate::base::integer::parse_i64;
use crate::base::os::mpsc;
use crate::base::{REDIS_VERSION, clock, memory};
use crate::config::RdbDialect;
use crate::formats::rdb::{
    Preface, SnapshotFile, SnapshotFlow, SnapshotWriter, Summary, VersionHint,
};
use crate::server::Bookmark;
use crate::server::context::Ctx;
use crate::server::{Server, scripts};

pub(super) use background::start;
pub(super) use blocking::write_now;

const BOOKMARK_FIELDS: [&str; 3] = ["repl-stream-db", "repl-id", "repl-offset"];

/// Gets the snapshot's size. A file is synced, and on an error it has been removed.
pub type Done = Box<dyn FnOnce(&Arc<Server>, io::Result<u64>) + Send>;

pub enum Target {
    /// Created or overwritten.
    File(PathBuf),
    /// It is flushed once, at the end.
    Flow(Box<dyn Write + Send>, VersionHint),
}

impl Target {
    fn open(self, preface: &Preface, with_checksum: bool) -> io::Result<Box<dyn SnapshotWriter>> {
        Ok(match self {
            Self::File(path) => Box::new(SnapshotFile::create(&path, preface, with_checksum)?),
            Self::Flow(out, hint) => Box::new(SnapshotFlow::new(out, preface, with_checksum, hint)),
        })
    }
}

pub struct SnapshotRequest {
    pub target: Target,
    /// In place of the `rdb-dialect` setting.
    pub dialect: Option<RdbDialect>,
    /// Called on the snapshot's own thread. No other snapshot starts until it returns.
    pub done: Done,
}

#[derive(Debug)]
pub enum Refusal {
    /// Another snapshot is running.
    Busy,
    /// The snapshot could not be started.
    Failed(String),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Busy => "another snapshot is running",
            Self::Failed(cause) => cause,
        })
    }
}

/// Starts writing the data as it is now, in the background. Every shard must be held.
pub fn start_snapshot(ctx: &mut Ctx, request: SnapshotRequest) -> Result<(), Refusal> {
    start(ctx, Purpose::Replica, request)
}

/// Whether the running snapshot has been given up. It is for that snapshot's [`Done`].
pub(super) fn is_cancelled(server: &Server) -> bool {
    let status = server.storage().status();
    server.is_stopping() || status.running.as_ref().is_some_and(|one| one.cancelled.load(Relaxed))
}

/// Replication's part of a snapshot. A log's base has none, as the increments lead on from it.
fn ask_for_bookmark(ctx: &mut Ctx, purpose: Purpose) -> mpsc::Receiver<Bookmark> {
    let feeder = ctx.server.replicas.feeder.read().clone().filter(|_| purpose != Purpose::Rewrite);
    feeder.map_or_else(|| mpsc::channel().1, |feeder| feeder.bookmark(ctx))
}

fn add_bookmark(preface: &mut Preface, bookmark: Option<Bookmark>) {
    if let Some(Bookmark { id, offset, db }) = bookmark {
        let values = [db.to_string(), id, offset.to_string()];
        preface.aux.extend(BOOKMARK_FIELDS.into_iter().zip(values));
    }
}

pub(super) fn bookmark_in(summary: &Summary) -> Option<Bookmark> {
    let [db, id, offset] = BOOKMARK_FIELDS.map(|name| summary.aux(name));
    let (db, offset) = (parse_i64(db?)?.try_into().ok()?, parse_i64(offset?)?.try_into().ok()?);
    Some(Bookmark { id: Bookmark::parse_id(id?)?, offset, db })
}

fn preface(ctx: &Ctx, purpose: Purpose, dialect: Option<RdbDialect>) -> Preface {
    let settings = ctx.db.settings();
    let aux = [
        ("redis-ver", REDIS_VERSION.into()),
        ("sherd-ver", env!("CARGO_PKG_VERSION").into()),
        ("redis-bits", usize::BITS.to_string()),
        ("ctime", (clock::unix_ms() / 1000).to_string()),
        ("used-mem", memory::used_bytes().to_string()),
    ];
    let count = |db| {
        let counts = ctx.db.shards().map(|shard| shard.key_counts(db));
        counts.fold((0, 0), |sum, each| (sum.0 + each.0, sum.1 + each.1))
    };
    Preface {
        dialect: dialect.unwrap_or(settings.rdb_dialect),
        aux: aux
            .into_iter()
            .chain((purpose == Purpose::Rewrite).then(|| ("aof-base", "1".into())))
            .collect(),
        libraries: scripts::libraries(ctx.server),
        key_counts: (0..settings.databases).map(count).collect(),
    }
}
