//! Taking in a primary's snapshot, in memory and on disk.
//!
//! What is read is also copied to a file, which then becomes this server's snapshot and the base of
//! its log. So the data that it replaces is gone from the disk when it goes from memory. Without
//! that copy, the files are written afresh in the background.

use std::io::{self, BufRead, BufWriter, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::state::{Load, LogPhase, SharedStore};
use super::writer::Item;
use super::{HasStorage, load, rewrite, save, schedule};
use crate::base::os::fs::File;
use crate::base::os::mpsc;
use crate::base::{clock, memory, system};
use crate::config::{DisklessLoad, Settings};
use crate::formats::files;
use crate::formats::rdb::{self, Expired, LoadError, Loaded};
use crate::server::context::Ctx;
use crate::server::{Server, gate};

const WRITE_BYTES: usize = 256 << 10;
const WRITEBACK_BYTES: u64 = 8 << 20;
/// Every Redis and Valkey since 7.0 loads a file whose header is no later than this.
const PORTABLE_HEADER: &[u8] = b"REDIS0010";

pub struct Received {
    pub loaded: Loaded,
    /// The settings that the copies were made under.
    settings: Arc<Settings>,
    for_snapshot: Option<Temporary>,
    for_log: Option<(SharedStore, Temporary)>,
    is_portable: bool,
}

/// A file that is removed when this is dropped, unless it has been renamed.
pub struct Temporary(pub PathBuf);

impl Drop for Temporary {
    fn drop(&mut self) {
        files::discard(&self.0);
    }
}

/// What has become of a replica's data while it takes in a snapshot.
#[derive(Clone, Copy, PartialEq)]
pub enum OldData {
    Empty,
    Kept,
    /// Clients are told `LOADING`, until [`swap_in`] or [`end_loading`].
    Dropped,
}

/// Drops the data if `repl-diskless-load` says so, or leaves it open and there is no room for a
/// second copy. Every shard must be held.
pub fn make_room(ctx: &mut Ctx) -> OldData {
    if ctx.db.shards().all(|shard| shard.total_keys() == 0) {
        return OldData::Empty;
    }
    let is_tight =
        |used| used > 0 && system::available_memory_bytes().is_some_and(|room| room < used);
    let drops = match ctx.db.settings().repl_diskless_load {
        DisklessLoad::Disabled | DisklessLoad::OnEmptyDb => is_tight(memory::used_bytes()),
        DisklessLoad::SwapDb => false,
        DisklessLoad::FlushDb | DisklessLoad::FlushBeforeLoad => true,
    };
    if !drops {
        return OldData::Kept;
    }
    log::info!("Dropping the old data before the primary's is loaded");
    rewrite::stop(ctx);
    (0..ctx.db.settings().databases).for_each(|db| ctx.db.flush(db, true));
    let mut status = ctx.server.storage().status();
    (status.is_loaded, status.load) =
        (false, Load { started_ms: clock::unix_ms(), ..Load::default() });
    ctx.server.storage().has_started.store(true, Relaxed);
    ctx.server.set_gate(gate::LOADING, true);
    OldData::Dropped
}

/// Serves clients again, with whatever data there is. Every shard must be held.
pub fn end_loading(ctx: &mut Ctx) {
    ctx.server.storage().status().is_loaded = true;
    ctx.server.set_gate(gate::LOADING, false);
    schedule::soon(ctx.server);
}

/// Reads a primary's snapshot into shards of its own, while the server goes on.
/// It consumes nothing after the snapshot's end, and keeps expired keys for the primary to delete.
pub fn load_aside(
    server: &Server,
    input: &mut dyn BufRead,
    old: OldData,
) -> Result<Received, LoadError> {
    let settings = server.settings();
    let uses_disk = match settings.repl_diskless_load {
        DisklessLoad::Disabled => true,
        DisklessLoad::OnEmptyDb => old != OldData::Empty,
        _ => false,
    };
    let keeps_snapshot = keeps_snapshot(&settings);
    let copy = (uses_disk && (keeps_snapshot || settings.appendonly)).then(|| {
        let name = format!("temp-received-{}-{}", server.next_client_id(), settings.dbfilename);
        Temporary(settings.dir.join(format!("{name}.{}", &server.run_id[..8])))
    });
    let create =
        |copy: &Temporary| Ok(BufWriter::with_capacity(WRITE_BYTES, File::create(&copy.0)?));
    let mut tee = Tee { input, file: copy.as_ref().map(create), header: Vec::new(), bytes: 0 };
    let loaded = rdb::load(&mut tee, &settings, server.shard_count, Expired::Keep)?;
    let sync = |file: io::Result<BufWriter<File>>| file?.into_inner()?.sync_all();
    let copy = copy.filter(|_| tee.file.take().map(sync).and_then(or_warn).is_some());
    let store = server.storage().status().store.clone().map(|(_, store)| store);
    let for_log = copy.as_ref().zip(store).and_then(|(copy, store)| {
        let name = copy.0.file_name()?;
        let link = Temporary(settings.dir.join(&settings.appenddirname).join(name));
        or_warn(files::duplicate(&copy.0, &link.0)).map(|()| (store, link))
    });
    let (for_snapshot, is_portable) =
        (copy.filter(|_| keeps_snapshot), *tee.header <= *PORTABLE_HEADER);
    Ok(Received { loaded, settings, for_snapshot, for_log, is_portable })
}

/// A snapshot that is there would be loaded at the next start, even without save points.
fn keeps_snapshot(settings: &Settings) -> bool {
    let is_there = || save::exists(settings).unwrap_or(false);
    !settings.save.is_empty() || !removes_snapshot(settings) && is_there()
}

fn removes_snapshot(settings: &Settings) -> bool {
    settings.rdb_del_sync_files && settings.save.is_empty() && !settings.appendonly
}

fn or_warn<T>(result: io::Result<T>) -> Option<T> {
    result.inspect_err(|error| log::warn!("Cannot keep the primary's snapshot: {error}")).ok()
}

/// Replaces all keys and functions, and the files, and tells watchers and waiters. On an error
/// nothing has changed. The receiver ends once the log has its new base, or is left to a rewrite.
/// Every shard must be held, by a task.
pub fn swap_in(ctx: &mut Ctx, received: Received) -> Result<mpsc::Receiver<()>, String> {
    let Received { loaded, settings: then, for_snapshot, for_log, is_portable } = received;
    load::install(ctx, loaded)?;
    let (settings, (done, has_base)) = (ctx.db.settings().clone(), mpsc::channel());
    let is_in_place = then.dir == settings.dir;
    ctx.server.storage().status().cancel(super::Purpose::Save);
    let is_saved = for_snapshot.is_some_and(|copy| is_in_place && save::adopt(ctx, &copy.0));
    if removes_snapshot(&settings) {
        files::discard(&save::path(&settings));
    }
    rewrite::stop(ctx);
    let writer = &ctx.server.storage().writer;
    if let Some((store, base)) = for_log.filter(|_| is_in_place && settings.appendonly)
        && or_warn(writer.prepare(ctx.server)).is_some()
    {
        rewrite::follow(ctx, Item::Replace { store, base, done }, LogPhase::On);
    }
    let saves = !(is_saved && is_portable) && keeps_snapshot(&settings);
    let mut status = ctx.server.storage().status();
    status.save.scheduled |= saves;
    status.rewrite.scheduled |= !is_portable && settings.appendonly;
    drop(status);
    end_loading(ctx);
    Ok(has_base)
}

/// Copies what is consumed. A failing disk ends the copy, and not the reading.
struct Tee<'a> {
    input: &'a mut dyn BufRead,
    file: Option<io::Result<BufWriter<File>>>,
    header: Vec<u8>,
    bytes: u64,
}

impl BufRead for Tee<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.input.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        if let Some(Ok(file)) = self.file.as_mut().filter(|_| len > 0) {
            let written = self.input.fill_buf().and_then(|bytes| {
                let missing = PORTABLE_HEADER.len() - self.header.len();
                self.header.extend(&bytes[..len.min(missing)]);
                file.write_all(&bytes[..len])
            });
            if (self.bytes + len as u64) / WRITEBACK_BYTES != self.bytes / WRITEBACK_BYTES {
                files::start_writeback(file.get_ref());
            }
            self.bytes += len as u64;
            if let Err(error) = written {
                self.file = Some(Err(error));
            }
        }
        self.input.consume(len);
    }
}

impl Read for Tee<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}
