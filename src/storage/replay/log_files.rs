//! Running the commands of an append-only file at start-up.

use std::fmt;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::{Halt, MAX_BATCHES_IN_FLIGHT, Medium, Position, Reader, Replayer, Source};
use crate::base::os::fs::File;
use crate::formats::aof;
use crate::formats::rdb::{self, Expired};
use crate::server::Server;
use crate::server::client::{Client, state};
use crate::storage::load::{self, damaged, unreadable};

type Outcome<T = ()> = std::result::Result<T, String>;

struct LogFile(PathBuf);

impl Source for LogFile {}

impl fmt::Display for LogFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

pub fn replay_files(server: &Server, paths: &[PathBuf]) -> Outcome {
    load::expect(server, paths);
    paths.iter().enumerate().try_for_each(|(index, path)| {
        let (whole_bytes, size_bytes) = replay_file(server, path, index == 0)?;
        let torn = |why| format!("at offset {whole_bytes}: the file ends within a command, {why}");
        if whole_bytes == size_bytes {
            Ok(())
        } else if index + 1 < paths.len() {
            Err(damaged(path, torn("and it is not the last")))
        } else if !server.settings().aof_load_truncated
            && !may_lose(server, size_bytes - whole_bytes)
        {
            Err(damaged(path, torn("and aof-load-truncated is off")))
        } else {
            cut_tail(path, whole_bytes).map_err(|error| unreadable(path, error))
        }
    })
}

fn may_lose(server: &Server, tail_bytes: u64) -> bool {
    tail_bytes <= server.settings().aof_load_corrupt_tail_max_size_bytes
}

/// Returns how much of the file is whole, and its size.
fn replay_file(server: &Server, path: &Path, is_first: bool) -> Outcome<(u64, u64)> {
    let (mut input, failed) = (load::open(server, path)?, |error| unreadable(path, error));
    let size_bytes = input.get_ref().file.metadata().map_err(failed)?.len();
    let written_bytes = aof::length_without_padding(&input.get_ref().file).map_err(failed)?;
    let mut start = 0;
    let is_snapshot = path.extension().is_some_and(|extension| extension == "rdb");
    if is_first && (is_snapshot || rdb::has_signature(input.fill_buf().map_err(failed)?)) {
        start = load::read_snapshot(server, path, &mut input, Expired::Keep)?.size_bytes;
    }
    let mut input = input.take(written_bytes.saturating_sub(start));
    let (start, databases) = (Position { offset: start, db: 0 }, server.settings().databases);
    let mut reader = Reader::new(Medium::Log, &server.names, databases, start);
    let client = Client::internal(state::PRIMARY);
    let mut replayer = Replayer::new(server, Medium::Log, client, LogFile(path.into()));
    loop {
        let bytes = input.fill_buf().map_err(failed)?;
        let (len, (batch, fault)) = (bytes.len(), reader.take_in(bytes));
        input.consume(len);
        replayer.extend(batch);
        let has_ended = len == 0 || fault.is_some();
        match (replayer.run(if has_ended { 0 } else { MAX_BATCHES_IN_FLIGHT }), fault) {
            (Ok(()), Some(fault))
                if fault.is_damage && may_lose(server, size_bytes - reader.whole().offset) =>
            {
                log::warn!("{} is damaged {fault}", path.display());
                return Ok((reader.whole().offset, size_bytes));
            }
            (Err(Halt::Failed(fault)), _) | (Ok(()), Some(fault)) => {
                return Err(damaged(path, fault));
            }
            (Err(_), _) => return Err(load::STOPPING.into()),
            (Ok(()), None) if has_ended => return Ok((reader.whole().offset, size_bytes)),
            (Ok(()), None) => {}
        }
    }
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
