//! A shard's side of a background snapshot: encoding what it is given, and sending that on.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::notes::{Host, Note, Piece};
use crate::base::memory::Exemption;
use crate::base::os::mpsc::Sender;
use crate::config::RdbDialect;
use crate::formats::rdb::{Chunk, Encoder, PieceEncoder};
use crate::keyspace::{Entry, Item, ItemSink, SnapshotSink};
use crate::storage::state::Running;

/// What one step encodes, which sets how long a client may have to wait behind it.
const CHUNK_BYTES: usize = 32 << 10;
/// A value that takes more memory than this is encoded in several steps.
const MAX_WHOLE_BYTES: usize = 256 << 10;
/// And so is one with more elements, which a compressed list can hold in less.
const MAX_WHOLE_ELEMENTS: usize = 16 << 10;

#[derive(Clone)]
pub struct Outlet {
    pub shard: usize,
    pub notes: Sender<Note>,
    pub running: Arc<Running>,
    /// How many values have been begun and not finished. One that is on loan is on no shard.
    pub open_values: Arc<AtomicUsize>,
}

impl Outlet {
    fn is_open(&self) -> bool {
        !self.running.cancelled.load(Relaxed)
    }

    fn send(&self, chunk: Chunk, piece: Option<Piece>) {
        let _exemption = Exemption::covering(chunk.allocated_bytes());
        // Nobody listens once the server is stopping.
        let _ = self.notes.send(Note::Chunk { chunk, piece, _exemption });
    }
}

pub struct Sink {
    encoder: Encoder,
    outlet: Outlet,
    /// Whether a chunk has gone out since the last step.
    sent: bool,
}

impl Sink {
    pub fn new(outlet: Outlet, dialect: RdbDialect) -> Self {
        Self { encoder: Encoder::new(dialect, CHUNK_BYTES), outlet, sent: false }
    }
}

impl SnapshotSink for Sink {
    fn save(&mut self, db: usize, entry: &Entry) {
        if self.outlet.is_open() {
            self.encoder.add(db, entry);
            if self.encoder.is_full() {
                self.outlet.send(self.encoder.take(), None);
                self.sent = true;
            }
        }
    }

    fn wants_pieces(&self, entry: &Entry) -> bool {
        let is_large =
            entry.elements() > MAX_WHOLE_ELEMENTS || entry.size_bytes() > MAX_WHOLE_BYTES;
        is_large && self.outlet.is_open()
    }

    fn begin(&mut self, db: usize, entry: &Entry) -> Box<dyn ItemSink> {
        let (encoder, outlet) = (self.encoder.begin(db, entry), self.outlet.clone());
        outlet.open_values.fetch_add(1, Relaxed);
        Box::new(Pieces {
            encoder,
            host: Host::new(outlet.shard),
            outlet,
            sent: false,
            kept_bytes: 0,
            exemption: Exemption::default(),
        })
    }

    fn is_full(&self) -> bool {
        self.sent
    }

    fn flush(&mut self, last: bool) {
        if last {
            self.outlet.send(self.encoder.take(), None);
        }
        self.sent = false;
    }
}

struct Pieces {
    encoder: PieceEncoder,
    outlet: Outlet,
    host: Host,
    /// Whether any has gone out.
    sent: bool,
    /// What earlier steps encoded and the encoder would not give up.
    kept_bytes: usize,
    exemption: Exemption,
}

impl ItemSink for Pieces {
    fn save(&mut self, item: Item<'_>) {
        if self.outlet.is_open() {
            self.encoder.add(item);
        }
    }

    fn is_full(&self) -> bool {
        self.encoder.chunk().size_bytes() >= self.kept_bytes + CHUNK_BYTES
    }

    fn flush(&mut self, is_last: bool) {
        if let Some(chunk) = self.encoder.take() {
            self.sent |= !is_last;
            self.outlet.send(chunk, self.sent.then(|| Piece { host: self.host.clone(), is_last }));
        }
        self.outlet.open_values.fetch_sub(is_last.into(), Relaxed);
        self.kept_bytes = self.encoder.chunk().size_bytes();
        self.exemption.resize(self.encoder.chunk().heap_bytes());
        if is_last && !self.encoder.is_complete() && self.outlet.is_open() {
            let _ = self.outlet.notes.send(Note::Miscounted);
        }
    }

    fn move_to(&mut self, shard: usize) {
        self.host.set(shard);
        let _ = self.outlet.notes.send(Note::Moved(shard));
    }
}
