//! A snapshot that is taken with every shard held, by a thread for each shard. It only reads them,
//! so it can run while one in the background is under way.

use std::io;
use std::path::Path;

use super::{Purpose, add_bookmark, ask_for_bookmark, preface};
use crate::base::os::{Mutex, thread};
use crate::base::system::affinity;
use crate::collections::table::Keyed;
use crate::config::Settings;
use crate::formats::rdb::{Encoder, SnapshotFile, SnapshotWriter};
use crate::keyspace::Shard;
use crate::server::context::Ctx;

const CHUNK_BYTES: usize = 256 << 10;
/// How many entries ahead of the one being encoded are being fetched.
const PREFETCH_DISTANCE: usize = 16;

/// Returns the size of the synced file. On an error the file has been removed.
pub fn write_now(ctx: &mut Ctx, path: &Path, purpose: Purpose) -> io::Result<u64> {
    let settings = ctx.db.settings().clone();
    let mut preface = preface(ctx, purpose, None);
    add_bookmark(&mut preface, ask_for_bookmark(ctx, purpose).try_recv().ok());
    let file = SnapshotFile::create(path, &preface, settings.rdbchecksum)?;
    let file = Mutex::new(file);
    let mut shards: Vec<_> = ctx.db.held().iter().map(|index| ctx.db.release(index)).collect();
    let written = thread::scope(|scope| {
        let (file, settings) = (&file, &*settings);
        let threads = shards.iter_mut().map(|shard| {
            let work = move || write_shard(shard, file, settings);
            thread::Builder::new().name("save".into()).spawn_scoped(scope, work)
        });
        let threads = threads.collect::<io::Result<Vec<_>>>()?;
        threads.into_iter().try_for_each(|thread| thread.join().expect("encoding does not panic"))
    });
    shards.into_iter().for_each(|shard| ctx.db.hold(shard));
    written.and_then(|()| file.into_inner().finish())
}

fn write_shard(shard: &Shard, file: &Mutex<SnapshotFile>, settings: &Settings) -> io::Result<()> {
    affinity::unpin();
    let mut encoder = Encoder::new(settings.rdb_dialect, CHUNK_BYTES);
    let flush = |encoder: &mut Encoder| {
        let mut chunk = encoder.take();
        if settings.rdbcompression {
            chunk.compress();
        }
        file.lock().write(chunk)
    };
    for db in 0..settings.databases {
        let mut ahead = shard.entries(db).skip(PREFETCH_DISTANCE);
        for entry in shard.entries(db) {
            ahead.next().inspect(|later| later.prefetch());
            encoder.add(db, entry);
            if encoder.is_full() {
                flush(&mut encoder)?;
            }
        }
    }
    flush(&mut encoder)
}
