//! Loading the data at start-up.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Purpose;
use super::state::{HasStorage, LogPhase};
use super::writer::Item;
use super::{replay, rewrite, save, snapshot};
use crate::base::clock;
use crate::base::os::Instant;
use crate::base::os::fs::{self, File};
use crate::config::Preload;
use crate::formats::aof::{Manifest, Store};
use crate::formats::files;
use crate::formats::rdb::{self, Expired, Loaded, Summary};
use crate::server::context::Ctx;
use crate::server::{Bookmark, Server, gate, scripts};

const READ_BYTES: usize = 256 << 10;
const REPORT_PERIOD: Duration = Duration::from_secs(2);
/// Redis first looks at its clients after this much.
const SILENT_LOAD_BYTES: u64 = 2 << 20;

/// Whether the server is starting, and has read so little that clients should wait rather than be
/// told `LOADING`. Programs take an open port to mean that a server with little data is ready.
pub fn is_loading_little(server: &Server) -> bool {
    server.gates() & gate::LOADING != 0
        && !server.storage().has_started.load(Relaxed)
        && server.storage().loaded_bytes.load(Relaxed) < SILENT_LOAD_BYTES
}

/// Which point of a replication stream the data is that the server started with, if that is known.
pub fn take_loaded_bookmark(server: &Server) -> Option<Bookmark> {
    server.storage().status().load.bookmark.take()
}

/// Replaces all keys and functions. On an error nothing has changed. Every shard must be held.
pub(super) fn install(ctx: &mut Ctx, loaded: Loaded) -> Result<Summary, String> {
    let Loaded { shards, libraries, summary } = loaded;
    replace_libraries(ctx.server, &libraries)?;
    ctx.db.replace_data(shards);
    let load = &mut ctx.server.storage().status().load;
    (load.keys, load.expired_keys) = (summary.keys, summary.expired_keys);
    Ok(summary)
}

/// Puts the old libraries back if a new one does not load.
fn replace_libraries(server: &Server, sources: &[Vec<u8>]) -> Result<(), String> {
    let replace = |sources: &[Vec<u8>]| {
        scripts::flush_libraries(server);
        sources.iter().try_for_each(|source| scripts::load_library(server, source))
    };
    let old = scripts::libraries(server);
    replace(sources).map_err(|error| {
        if let Err(error) = replace(&old) {
            log::warn!("Cannot put the functions back: {error}");
        }
        format!("a library of functions does not load: {error}")
    })
}

pub(super) fn at_start(server: &Arc<Server>) -> Result<(), String> {
    let (settings, started) = (server.settings(), Instant::now());
    let mut opening = None;
    if settings.appendonly {
        let store = rewrite::open_store(server, &settings)?;
        server.storage().status().store = Some((settings.dir.clone(), store.clone()));
        let mut store = store.lock();
        load_log(server, &mut store)?;
        let resumed = server.storage().writer.prepare(server).and_then(|()| store.resume());
        opening = Some(Item::Resume(resumed.map_err(unwritable)?));
        server.storage().writer.size_bytes.store(store.size_bytes(), Relaxed);
        server.storage().status().base_bytes = store.size_bytes();
    } else {
        load_without_log(server)?;
    }
    let keys = on_all_shards(server, move |ctx| {
        if let Some(opening) = opening {
            rewrite::follow(ctx, opening, LogPhase::On);
        }
        let mut status = ctx.server.storage().status();
        (status.last_save_ms, status.saved_changes) = (ctx.server.started_ms, save::changes(ctx));
        status.is_loaded = true;
        Ok(ctx.db.shards().map(|shard| shard.total_keys()).sum::<usize>())
    })?;
    if server.storage().loaded_bytes.load(Relaxed) > 0 {
        log::info!(
            "DB loaded from disk: {keys} keys in {:.3} seconds",
            started.elapsed().as_secs_f64()
        );
    }
    Ok(())
}

/// Loads what `preload-file` names, or else the server's own snapshot.
fn load_without_log(server: &Server) -> Result<(), String> {
    let settings = server.settings();
    let own = save::path(&settings);
    match &settings.preload_file {
        Some(Preload::Snapshot(path)) => load_snapshot(server, path),
        Some(Preload::Log(path)) => replay::replay_files(server, &parts_of(path)?),
        None if save::exists(&settings).map_err(|error| unreadable(&own, error))? => {
            load_snapshot(server, &own)
        }
        None => Ok(()),
    }
}

/// The files that a manifest lists. Any other file is a whole log.
fn parts_of(path: &Path) -> Result<Vec<PathBuf>, String> {
    if path.extension().is_none_or(|extension| extension != "manifest") {
        return Ok(vec![path.into()]);
    }
    let text = fs::read(path).map_err(|error| unreadable(path, error))?;
    let manifest = Manifest::parse(&text).map_err(|error| damaged(path, error))?;
    Ok(manifest.parts().map(|part| path.with_file_name(&part.name)).collect())
}

fn load_snapshot(server: &Server, path: &Path) -> Result<(), String> {
    let settings = server.settings();
    expect(server, &[path.into()]);
    let expired = if settings.replicaof.is_some() { Expired::Keep } else { Expired::Drop };
    let summary = read_snapshot(server, path, &mut open(server, path)?, expired)?;
    // Replicas would never be told to delete the keys that were dropped.
    let bookmark = snapshot::bookmark_in(&summary).filter(|_| summary.expired_keys == 0);
    server.storage().status().load.bookmark = bookmark.filter(|one| one.db < settings.databases);
    Ok(())
}

/// Leaves the store with at least a base.
fn load_log(server: &Server, store: &mut Store) -> Result<(), String> {
    let settings = server.settings();
    let single_file = settings.dir.join(&settings.appendfilename);
    let loads_own = settings.preload_file.is_none();
    if loads_own && !store.paths().is_empty() {
        replay::replay_files(server, &store.paths())
    } else if loads_own && exists(&single_file)? {
        replay::replay_files(server, std::slice::from_ref(&single_file))?;
        store.adopt(&single_file).map_err(unwritable)
    } else {
        // Starting empty, as Redis does, would overwrite the snapshot at the next save.
        load_without_log(server)?;
        let path = rewrite::temporary_path(&settings);
        on_all_shards(server, move |ctx| {
            snapshot::write_now(ctx, &path, Purpose::Rewrite).map_err(unwritable)
        })?;
        let replaced = store.rebase(&rewrite::temporary_path(&settings), false);
        replaced.map(|all| all.iter().for_each(|path| files::discard(path))).map_err(unwritable)
    }
}

/// Loads the snapshot that `input` starts with.
pub(super) fn read_snapshot(
    server: &Server,
    path: &Path,
    input: &mut dyn BufRead,
    expired: Expired,
) -> Result<Summary, String> {
    let loaded = rdb::load(input, &server.settings(), server.shard_count, expired);
    let loaded = loaded.map_err(|error| damaged(path, error))?;
    let summary = on_all_shards(server, |ctx| install(ctx, loaded));
    let summary = summary.map_err(|cause| unreadable(path, cause))?;
    if summary.empty_keys > 0 {
        log::warn!("Skipped {} empty collections in {}", summary.empty_keys, path.display());
    }
    Ok(summary)
}

fn on_all_shards<T: Send + 'static>(
    server: &Server,
    task: impl FnOnce(&mut Ctx) -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    server.ask(server.all_shards(), task).unwrap_or_else(|| Err(STOPPING.into()))
}

pub(super) const STOPPING: &str = "the server is stopping";

/// `fault` starts with its offset.
pub(super) fn damaged(path: &Path, fault: impl Display) -> String {
    format!("cannot load {} {fault}", path.display())
}

pub(super) fn unreadable(path: &Path, cause: impl Display) -> String {
    format!("cannot load {}: {cause}", path.display())
}

fn unwritable(error: io::Error) -> String {
    format!("cannot write the append-only file: {error}")
}

fn exists(path: &Path) -> Result<bool, String> {
    fs::exists(path).map_err(|error| unreadable(path, error))
}

/// Notes what is about to be loaded, for the reports of progress.
pub(super) fn expect(server: &Server, paths: &[PathBuf]) {
    let sizes = paths.iter().filter_map(|path| fs::metadata(path).ok()).map(|file| file.len());
    let total_bytes = sizes.sum();
    let load = &mut server.storage().status().load;
    (load.started_ms, load.total_bytes) = (clock::unix_ms(), total_bytes);
}

pub(super) fn open<'a>(server: &'a Server, path: &Path) -> Result<BufReader<Metered<'a>>, String> {
    let file = File::open(path).map_err(|error| unreadable(path, error))?;
    Ok(BufReader::with_capacity(READ_BYTES, Metered { file, server, reported: Instant::now() }))
}

/// A file that reports how much of it has been read, and fails once the server is stopping.
pub(super) struct Metered<'a> {
    pub file: File,
    server: &'a Server,
    reported: Instant,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.server.is_stopping() {
            return Err(io::Error::other(STOPPING));
        }
        let (len, state) = (self.file.read(buffer)?, self.server.storage());
        let loaded_bytes = state.loaded_bytes.fetch_add(len as u64, Relaxed);
        if self.reported.elapsed() >= REPORT_PERIOD {
            self.reported = Instant::now();
            let total_bytes = state.status().load.total_bytes;
            log::info!("Loading: {} of {} MB", loaded_bytes >> 20, total_bytes >> 20);
        }
        Ok(len)
    }
}
