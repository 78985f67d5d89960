//! Reading a snapshot into new shards. The calling thread finds the records, and a thread for each
//! shard decodes and stores them.

use std::collections::BTreeSet;
use std::io::BufRead;
use std::sync::Arc;

use super::decode::Decoder;
use super::fault::{Fault, LoadError, Result, ensure};
use super::format::Layout;
use super::frame::{Block, Frame, Framer, Record};
use crate::base::clock;
use crate::base::os::mpsc::{Receiver, SyncSender, sync_channel};
use crate::base::os::thread;
use crate::config::Settings;
use crate::keyspace::{self, Event, ExpiryPolicy, Keyspace, Shard};

const BLOCK_BYTES: usize = 256 << 10;
/// How far the reader may be ahead of a shard's thread.
const MAX_QUEUED_BLOCKS: usize = 16;
/// How many records ahead a key's place in its table is asked for.
const PREFETCH_DISTANCE: usize = 8;
/// A file cannot fill the log with its modules' names.
const MAX_MODULE_WARNINGS: usize = 32;

/// What becomes of a key whose time has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expired {
    Drop,
    /// For a snapshot that a log follows, since the log may yet extend the key's life.
    Keep,
}

pub struct Loaded {
    pub shards: Vec<Shard>,
    /// The source of each library of functions.
    pub libraries: Vec<Vec<u8>>,
    pub summary: Summary,
}

#[derive(Default)]
pub struct Summary {
    pub aux: Vec<(Vec<u8>, Vec<u8>)>,
    pub size_bytes: u64,
    pub keys: u64,
    pub expired_keys: u64,
    pub empty_keys: u64,
    /// What was left out, or may have been misread. Each has been logged.
    pub warnings: BTreeSet<String>,
}

impl Summary {
    pub fn aux(&self, name: &str) -> Option<&[u8]> {
        self.aux.iter().find(|(found, _)| found == name.as_bytes()).map(|(_, value)| &value[..])
    }
}

type Batch = (Arc<Block>, Vec<Record>);

/// Consumes the snapshot, and nothing that follows it.
pub fn load(
    input: &mut dyn BufRead,
    settings: &Settings,
    shard_count: usize,
    expired: Expired,
) -> std::result::Result<Loaded, LoadError> {
    let framer = Framer::new(input, settings.databases, settings.rdbchecksum);
    let mut framer = framer.map_err(|fault| fault.at(0))?;
    let settings = Arc::new(Settings { notify_keyspace_events: 0, ..settings.clone() });
    let mut loaded = Loaded { shards: Vec::new(), libraries: Vec::new(), summary: <_>::default() };
    thread::scope(|scope| {
        let (mut senders, mut threads) = (Vec::new(), Vec::new());
        for index in 0..shard_count {
            let (sender, batches) = sync_channel(MAX_QUEUED_BLOCKS);
            let settings = settings.clone();
            let fill = move || Filler::new(index, shard_count, settings, expired).fill(batches);
            let spawned = thread::Builder::new().name("load".into()).spawn_scoped(scope, fill);
            threads.push(spawned.map_err(|error| Fault::Io(error).at(0))?);
            senders.push(sender);
        }
        let framed = distribute(
            &mut framer,
            keyspace::Layout::new(shard_count, &settings),
            senders,
            &mut loaded,
        );
        // A shard's fault lies before wherever the reader stopped.
        for thread in threads {
            let (shard, counts) = thread.join().expect("decoding does not panic")?;
            loaded.summary.keys += shard.total_keys() as u64;
            loaded.summary.expired_keys += counts.expired_keys;
            loaded.summary.empty_keys += counts.empty_keys;
            loaded.shards.push(shard);
        }
        framed.map_err(|fault| fault.at(framer.frame_offset))
    })?;
    let warnings = &mut loaded.summary.warnings;
    warnings.extend(framer.losses.iter().map(|what| format!("Left out {what}")));
    if !framer.version.is_known() {
        let header = framer.version.header();
        warnings
            .insert(format!("Loaded the unknown version {header}, as all its records are known"));
    }
    warnings.iter().for_each(|warning| log::warn!("{warning}"));
    Ok(loaded)
}

fn distribute(
    framer: &mut Framer,
    layout: keyspace::Layout,
    shards: Vec<SyncSender<Batch>>,
    loaded: &mut Loaded,
) -> Result {
    let mut records = vec![Vec::new(); shards.len()];
    loop {
        let mut ended = false;
        match framer.next_frame()? {
            Frame::Key(record) => {
                records[layout.shard_of(&framer.block.key(&record)?.0)].push(record);
            }
            Frame::Aux(name, value) => loaded.summary.aux.push((name, value)),
            Frame::Library(source) => loaded.libraries.push(source),
            Frame::Skipped(_) if loaded.summary.warnings.len() >= MAX_MODULE_WARNINGS => {}
            Frame::Skipped(what) => _ = loaded.summary.warnings.insert(format!("Left out {what}")),
            Frame::End => ended = true,
        }
        if ended || framer.framed >= BLOCK_BYTES {
            let block = Arc::new(framer.cut(BLOCK_BYTES));
            for (shard, records) in shards.iter().zip(&mut records) {
                let records = std::mem::replace(records, Vec::with_capacity(records.len()));
                let taken = records.is_empty() || shard.send((block.clone(), records)).is_ok();
                ensure(taken, "a value is damaged")?;
            }
        }
        if ended {
            loaded.summary.size_bytes = framer.finish()?;
            return Ok(());
        }
    }
}

struct Filler {
    index: usize,
    keyspace: Keyspace,
    decoder: Decoder,
    /// Keys that expired before this are dropped.
    cutoff_ms: u64,
    counts: Summary,
}

impl Filler {
    fn new(index: usize, shard_count: usize, settings: Arc<Settings>, expired: Expired) -> Self {
        let (decoder, shard) = (Decoder::new(&settings), Shard::new(index, settings.databases));
        let mut keyspace = Keyspace::new(shard_count, settings);
        keyspace.hold(Box::new(shard));
        keyspace.set_now_ms(clock::unix_ms());
        keyspace.set_expiry_policy(ExpiryPolicy::Ignore);
        let cutoff_ms = if expired == Expired::Drop { keyspace.now_ms() } else { 0 };
        Self { index, keyspace, decoder, cutoff_ms, counts: Summary::default() }
    }

    fn fill(
        mut self,
        batches: Receiver<Batch>,
    ) -> std::result::Result<(Shard, Summary), LoadError> {
        for (block, records) in batches {
            for (position, record) in records.iter().enumerate() {
                if let Some(later) = records.get(position + PREFETCH_DISTANCE)
                    && let Ok((key, _)) = block.key(later)
                {
                    self.keyspace.shard(self.index).expect_key(later.db, &key);
                }
                match self.store(&block, record) {
                    Ok(()) => {}
                    Err(Fault::Empty) => self.counts.empty_keys += 1,
                    // The record starts with its type, a byte before the key.
                    Err(fault) => return Err(fault.at(block.offset + record.at as u64 - 1)),
                }
            }
        }
        Ok((*self.keyspace.release(self.index), self.counts))
    }

    #[inline]
    fn store(&mut self, block: &Block, record: &Record) -> Result {
        let ((key, mut input), notes) = (block.key(record)?, record.notes);
        if notes.expiry_ms.is_some_and(|at_ms| at_ms < self.cutoff_ms) {
            self.counts.expired_keys += 1;
            return Ok(());
        }
        self.keyspace.select(record.db);
        let (mut place, ttl) = (self.keyspace.open(&key), notes.expiry_ms.into());
        ensure(!place.exists(), "a key appears twice")?;
        if record.layout == Layout::String {
            let text = input.text_within(u64::MAX)?;
            text.element().with_bytes(|text| place.set_string(text, ttl, Event::SILENT));
        } else {
            let value = self.decoder.value(record.layout, &mut input, &block.templates)?;
            place.set(value, ttl, Event::SILENT);
        }
        notes.idle_seconds.inspect(|&seconds| place.set_idle_seconds(seconds.into()));
        notes.frequency.inspect(|&frequency| place.set_frequency(frequency));
        Ok(())
    }
}
