//! Running the commands of an append-only file at start-up.

use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::load::{self, damaged, unreadable};
use crate::base::os::fs::File;
use crate::base::os::mpsc;
use crate::formats::aof::{self, Batch, Reader};
use crate::formats::rdb::{self, Expired};
use crate::keyspace::ExpiryPolicy;
use crate::server::client::{Client, state};
use crate::server::prelude::*;
use crate::server::table::ORIGINAL_NAMES;
use crate::server::{Server, call};

type Outcome<T = ()> = std::result::Result<T, String>;

pub fn replay(server: &Server, paths: &[PathBuf]) -> Outcome {
    load::expect(server, paths);
    paths.iter().enumerate().try_for_each(|(index, path)| {
        let (whole_bytes, size_bytes) = replay_file(server, path, index == 0)?;
        let torn = |why| format!("at offset {whole_bytes}: the file ends within a command, {why}");
        if whole_bytes == size_bytes {
            Ok(())
        } else if index + 1 < paths.len() {
            Err(damaged(path, torn("and it is not the last")))
        } else if !server.settings().aof_load_truncated {
            Err(damaged(path, torn("and aof-load-truncated is off")))
        } else {
            cut_tail(path, whole_bytes).map_err(|error| unreadable(path, error))
        }
    })
}

/// Returns how much of the file is whole, and its size.
fn replay_file(server: &Server, path: &Path, is_first: bool) -> Outcome<(u64, u64)> {
    let (mut input, failed) = (load::open(server, path)?, |error| unreadable(path, error));
    let size_bytes = input.get_ref().file.metadata().map_err(failed)?.len();
    let written_bytes = aof::length_without_padding(&input.get_ref().file).map_err(failed)?;
    let mut start = 0;
    let is_snapshot = path.extension().is_some_and(|extension| extension == "rdb");
    if is_first && (is_snapshot || rdb::has_signature(input.fill_buf().map_err(failed)?)) {
        start = load::read_snapshot(server, path, &mut input, Expired::Keep)?;
    }
    let mut reader = Reader::new(input.take(written_bytes.saturating_sub(start)), start);
    let (client, mut running) = (Client::internal(state::PRIMARY), None);
    loop {
        // These are parsed while the ones before them run.
        let batches = reader.next_batches();
        if let Some(running) = running.take() {
            await_outcome(server, &running).map_err(|fault| damaged(path, fault))?;
        }
        match batches {
            Err(error) => {
                return Err(damaged(path, format!("at offset {}: {error}", reader.offset)));
            }
            Ok(batches) if batches.is_empty() => return Ok((reader.whole_bytes(), size_bytes)),
            Ok(batches) => running = Some(submit(server, client.clone(), batches)),
        }
    }
}

fn submit(server: &Server, client: Arc<Client>, batches: Vec<Batch>) -> mpsc::Receiver<Outcome> {
    let (sender, outcome) = mpsc::channel();
    let task = move |ctx: &mut Ctx| {
        let mut reply = Reply::default();
        let mut ctx = ctx.for_client(&client, &mut reply);
        ctx.db.set_expiry_policy(ExpiryPolicy::Ignore);
        ctx.db.select(client.db());
        let outcome = batches.iter().flat_map(Batch::commands).try_for_each(|(offset, argv)| {
            let name = argv.at(0).escape_ascii();
            run(&mut ctx, argv)
                .map_err(|error| format!("at offset {offset}: {name} fails: {error}"))
        });
        client.select(ctx.db.db());
        // Nobody listens once the server is stopping.
        let _ = sender.send(outcome);
    };
    server.engine.submit(server.all_shards(), Box::new(task));
    outcome
}

fn await_outcome(server: &Server, outcome: &mpsc::Receiver<Outcome>) -> Outcome {
    server.wait_for(outcome).unwrap_or_else(|| Err(load::STOPPING.into()))
}

/// Only commands that succeeded are logged, so one that fails now is damage.
fn run(ctx: &mut Ctx, argv: Argv<'_>) -> Result {
    let spec = ORIGINAL_NAMES.resolve(argv)?;
    spec.check_arity(argv)?;
    if spec.name == "select" {
        ctx.db.select(ctx.database(to_i64(argv.at(1))?)?);
        return Ok(());
    }
    // Old servers logged scripts as they were given, and `SCRIPT LOAD` with them.
    if !spec.has(WRITE | MAY_WRITE) && spec.family != "scripting" {
        return Err(Error::new("this command does not belong in a log"));
    }
    ctx.out.bytes.clear();
    if call::run(ctx, spec, argv) || spec.has(SCRIPT) {
        return Ok(());
    }
    Err(Error::from_text(ctx.out.bytes[1..].trim_ascii_end()))
}

/// A damaged length can look like a torn tail, so what is cut off is kept beside the file.
fn cut_tail(path: &Path, whole_bytes: u64) -> io::Result<()> {
    let mut file = File::options().read(true).write(true).open(path)?;
    let cut_bytes = file.metadata()?.len() - whole_bytes;
    log::warn!(
        "{} ends within a command or transaction: truncating {cut_bytes} bytes at offset {whole_bytes}",
        path.display()
    );
    let mut copy = path.as_os_str().to_owned();
    copy.push(".torn");
    file.seek(SeekFrom::Start(whole_bytes))?;
    // A full disk tears tails, and must not keep the server from starting.
    if let Err(error) = File::create(&copy).and_then(|mut copy| io::copy(&mut file, &mut copy)) {
        log::warn!("Cannot keep the torn tail in {}: {error}", copy.display());
    }
    file.set_len(whole_bytes)?;
    file.sync_all()
}
