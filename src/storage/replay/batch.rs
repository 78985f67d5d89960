//! Consecutive commands of a log or stream, parsed and looked up, in whole units.

use std::ops::Range;

use crate::resp::{Argv, Span};
use crate::server::table::Spec;

/// A point between two units of a log or stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub offset: u64,
    /// The database that is selected there.
    pub db: usize,
}

/// A unit is a command or a transaction: what takes effect as one. `SELECT`, `MULTI`, `EXEC` and
/// whatever changes nothing are in the bytes, but in no unit.
#[derive(Default)]
pub struct Batch {
    /// A span reaches only 4 GB, so a long transaction takes several.
    pub(super) pieces: Vec<Piece>,
    pub(super) entries: Vec<Entry>,
    /// Where each unit ends among the entries.
    pub(super) unit_ends: Vec<usize>,
    pub end: Position,
    /// Whether the primary wants to hear when this has been applied.
    pub asks_for_offset: bool,
}

#[derive(Default)]
pub(super) struct Piece {
    pub bytes: Vec<u8>,
    pub spans: Vec<Span>,
}

pub(super) struct Entry {
    pub spec: &'static Spec,
    pub start: Position,
    pub piece: usize,
    pub spans: Range<usize>,
}

#[derive(Clone, Copy)]
pub struct Command<'a> {
    pub spec: &'static Spec,
    pub argv: Argv<'a>,
    pub start: Position,
}

impl Batch {
    pub fn unit_count(&self) -> usize {
        self.unit_ends.len()
    }

    #[inline]
    pub fn unit(&self, index: usize) -> impl Iterator<Item = Command<'_>> {
        self.entries_of(index).iter().map(|entry| self.command(entry))
    }

    #[inline]
    fn entries_of(&self, unit: usize) -> &[Entry] {
        &self.entries
            [unit.checked_sub(1).map_or(0, |before| self.unit_ends[before])..self.unit_ends[unit]]
    }

    #[inline]
    fn command(&self, entry: &Entry) -> Command<'_> {
        let Piece { bytes, spans } = &self.pieces[entry.piece];
        Command {
            spec: entry.spec,
            argv: Argv::new(bytes, &spans[entry.spans.clone()]),
            start: entry.start,
        }
    }

    /// As they were read.
    pub fn bytes(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces.iter().map(|piece| &piece.bytes[..])
    }
}
