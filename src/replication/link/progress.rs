//! How much of the primary's stream has been applied, and how much of that is on disk.

use std::collections::VecDeque;

use super::handshake::request;

/// Beyond this the newest mark is moved instead, which only delays a report.
const MAX_MARKS: usize = 1024;

/// The append-only file counts in the journal's offsets, and the primary in its stream's.
struct Mark {
    journal_offset: u64,
    stream_offset: u64,
}

#[derive(Default)]
pub struct Progress {
    applied: Option<u64>,
    synced: Option<u64>,
    unsynced: VecDeque<Mark>,
}

impl Progress {
    /// All that the stream has changed up to its offset is in the journal before the other.
    pub fn note_applied(&mut self, stream_offset: u64, journal_offset: u64) {
        self.applied = Some(stream_offset);
        let is_full = self.unsynced.len() == MAX_MARKS;
        if is_full || self.unsynced.back().is_some_and(|last| last.journal_offset == journal_offset)
        {
            self.unsynced.pop_back();
        }
        self.unsynced.push_back(Mark { journal_offset, stream_offset });
    }

    /// Takes how much of the journal is on disk, and says whether that is news for the primary.
    pub fn note_synced(&mut self, journal_offset: Option<u64>) -> bool {
        let before = self.synced;
        while let Some(mark) = self.unsynced.front()
            && Some(mark.journal_offset) <= journal_offset
        {
            self.synced = Some(mark.stream_offset);
            self.unsynced.pop_front();
        }
        // What was on disk is reported again once a new log holds it.
        if let Some(stream_offset) = self.synced.take_if(|_| journal_offset.is_none())
            && self.unsynced.len() < MAX_MARKS
        {
            self.unsynced.push_front(Mark { journal_offset: 0, stream_offset });
        }
        self.synced != before
    }

    /// `None` until the stream has begun.
    pub fn report(&self) -> Option<Vec<u8>> {
        let mut words = vec!["REPLCONF".into(), "ACK".into(), self.applied?.to_string()];
        words.extend(self.synced.iter().flat_map(|offset| ["FACK".into(), offset.to_string()]));
        Some(request(&words))
    }
}
