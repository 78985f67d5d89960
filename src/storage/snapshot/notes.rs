//! What the shards tell a background snapshot's thread, and the order in which it hears it.

use std::collections::VecDeque;

use crate::base::memory::Exemption;
use crate::formats::rdb::Chunk;
use crate::keyspace::SnapshotProgress;

pub enum Note {
    Chunk {
        chunk: Chunk,
        piece: Option<Piece>,
        _exemption: Exemption,
    },
    Stepped(usize, SnapshotProgress),
    /// A collection's items did not match its head, so the file would not load.
    Miscounted,
}

/// Marks a chunk as part of the one collection that a shard is sending in several.
#[derive(Clone, Copy)]
pub struct Piece {
    pub shard: usize,
    pub is_last: bool,
}

/// Keeps a collection's pieces together. Meanwhile other chunks wait, and so do the other shards,
/// whose steps are not heard to end.
#[derive(Default)]
pub struct Sorter {
    /// The shard whose collection is partly written.
    unfinished: Option<usize>,
    held: VecDeque<Note>,
    released: VecDeque<Note>,
}

impl Sorter {
    /// Returns nothing if `receive` does, or if its note has to wait.
    pub fn next(&mut self, receive: impl FnOnce() -> Option<Note>) -> Option<Note> {
        let note = self.released.pop_front().or_else(receive)?;
        let (shard, piece) = match note {
            Note::Chunk { piece, .. } => (piece.map(|piece| piece.shard), piece),
            Note::Stepped(shard, _) => (Some(shard), None),
            Note::Miscounted => (None, None),
        };
        if self.unfinished.is_some() && self.unfinished != shard {
            self.held.push_back(note);
            return None;
        }
        if let Some(piece) = piece {
            self.unfinished = shard.filter(|_| !piece.is_last);
            if piece.is_last {
                self.held.append(&mut self.released);
                std::mem::swap(&mut self.held, &mut self.released);
            }
        }
        Some(note)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_stay_together_and_only_their_shard_goes_on() {
        let chunk = |keys, piece: Option<(usize, bool)>| {
            let piece = piece.map(|(shard, is_last)| Piece { shard, is_last });
            let mut chunk = Chunk::default();
            chunk.keys = keys;
            Note::Chunk { chunk, piece, _exemption: Exemption::default() }
        };
        let stepped = |shard| Note::Stepped(shard, SnapshotProgress::More);
        let mut inbox = VecDeque::from([
            chunk(10, Some((0, false))),
            chunk(20, Some((1, false))),
            stepped(1),
            chunk(30, None),
            stepped(0),
            chunk(11, Some((0, true))),
            stepped(0),
            chunk(21, Some((1, true))),
        ]);
        let mut sorter = Sorter::default();
        let heard = (0..30).filter_map(|_| match sorter.next(|| inbox.pop_front())? {
            Note::Chunk { chunk, .. } => Some(chunk.keys),
            Note::Stepped(shard, _) => Some(shard as u64),
            Note::Miscounted => None,
        });
        assert_eq!(Vec::from_iter(heard), [10, 0, 11, 20, 1, 21, 30, 0]);
    }
}
