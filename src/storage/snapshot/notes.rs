//! What the shards tell a background snapshot's thread, and the order in which it hears it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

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
    /// A value that is being saved has gone to this shard.
    Moved(usize),
    /// A collection's items did not match its head, so the file would not load.
    Miscounted,
}

/// Stands for one value, and says which shard has it. A [`Note::Moved`] follows each change.
#[derive(Clone)]
pub struct Host(Arc<AtomicUsize>);

impl Host {
    pub fn new(shard: usize) -> Self {
        Self(Arc::new(shard.into()))
    }

    pub fn set(&self, shard: usize) {
        self.0.store(shard, Relaxed);
    }
}

/// Marks a chunk as part of a value that is sent in several.
pub struct Piece {
    pub host: Host,
    pub is_last: bool,
}

/// Keeps a value's pieces together. Meanwhile other chunks wait, and so do the other shards, whose
/// steps are not heard to end.
#[derive(Default)]
pub struct Sorter {
    /// The value that is partly written.
    unfinished: Option<Host>,
    held: VecDeque<Note>,
    released: VecDeque<Note>,
}

impl Sorter {
    pub fn is_empty(&self) -> bool {
        self.held.is_empty() && self.released.is_empty()
    }

    /// Returns nothing if `receive` does, or if its note has to wait.
    pub fn next(&mut self, receive: impl FnOnce() -> Option<Note>) -> Option<Note> {
        let note = self.released.pop_front().or_else(receive)?;
        let must_wait = self.unfinished.as_ref().is_some_and(|Host(host)| match &note {
            Note::Chunk { piece, .. } => {
                piece.as_ref().is_none_or(|it| !Arc::ptr_eq(&it.host.0, host))
            }
            Note::Stepped(shard, SnapshotProgress::More) => *shard != host.load(Relaxed),
            Note::Stepped(_, SnapshotProgress::Done) | Note::Moved(_) | Note::Miscounted => false,
        });
        match &note {
            _ if must_wait => {
                self.held.push_back(note);
                return None;
            }
            Note::Chunk { piece: Some(Piece { host, is_last: false }), .. } => {
                self.unfinished = Some(host.clone());
            }
            Note::Chunk { piece: Some(_), .. } => {
                self.unfinished = None;
                self.release();
            }
            Note::Moved(_) => self.release(),
            _ => {}
        }
        Some(note)
    }

    fn release(&mut self) {
        self.held.append(&mut self.released);
        std::mem::swap(&mut self.held, &mut self.released);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunk(keys: u64, piece: Option<(&Host, bool)>) -> Note {
        let piece = piece.map(|(host, is_last)| Piece { host: host.clone(), is_last });
        let mut chunk = Chunk::default();
        chunk.keys = keys;
        Note::Chunk { chunk, piece, _exemption: Exemption::default() }
    }

    fn stepped(shard: usize) -> Note {
        Note::Stepped(shard, SnapshotProgress::More)
    }

    /// Chunks by their count of keys, and steps by their shard.
    fn heard<const N: usize>(sorter: &mut Sorter, notes: [Note; N]) -> Vec<u64> {
        let mut inbox = VecDeque::from(notes);
        let heard = (0..30).filter_map(|_| match sorter.next(|| inbox.pop_front())? {
            Note::Chunk { chunk, .. } => Some(chunk.keys),
            Note::Stepped(shard, _) => Some(shard as u64),
            Note::Moved(_) | Note::Miscounted => None,
        });
        heard.collect()
    }

    #[test]
    fn pieces_stay_together_and_only_their_shard_goes_on() {
        let [first, second] = &[0, 1].map(Host::new);
        let notes = [
            chunk(10, Some((first, false))),
            chunk(20, Some((second, false))),
            stepped(1),
            chunk(30, None),
            stepped(0),
            chunk(11, Some((first, true))),
            stepped(0),
            chunk(21, Some((second, true))),
        ];
        assert_eq!(heard(&mut Sorter::default(), notes), [10, 0, 11, 20, 1, 21, 30, 0]);
    }

    #[test]
    fn a_waiting_shard_goes_on_once_the_partly_written_value_moves_to_it() {
        let (mut sorter, [first, second]) = (Sorter::default(), &[0, 1].map(Host::new));
        let notes = [chunk(10, Some((first, false))), chunk(20, Some((second, false))), stepped(1)];
        assert_eq!(heard(&mut sorter, notes), [10]);
        first.set(1);
        assert_eq!(heard(&mut sorter, [Note::Moved(1), stepped(0)]), [1]);
        let notes = [chunk(11, Some((first, true))), chunk(21, Some((second, true)))];
        assert_eq!(heard(&mut sorter, notes), [11, 20, 21, 0]);
        assert!(sorter.is_empty());
    }
}
