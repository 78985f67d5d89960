//! A copy of the primary's journal. Every other copy of the data must be what one shard makes of it,
//! or of a part that it starts with.

use std::sync::Arc;

use memchr::memmem;
use parking_lot::Mutex;

use super::super::Trace;
use super::super::check::assert_same;
use super::super::lockstep::{Lockstep, encode};
use super::super::visitor::frame_end;
use super::process::Process;
use super::story::Story;
use crate::base::os::simulated::kernel;
use crate::formats::journal::{Hold, JournalSink};
use crate::server::client::Endpoint;

/// What a replica may hold from before its first sync.
pub const STALE_MARK: &str = "<0>";

#[derive(Default)]
pub struct Witness {
    journal: Mutex<Vec<u8>>,
    logging: Mutex<Option<[Hold; 2]>>,
}

impl JournalSink for Witness {
    fn append(&self, bytes: &[u8], _: u64) {
        self.journal.lock().extend_from_slice(bytes);
    }
}

impl Witness {
    /// The server must be idle and empty.
    pub fn attend(self: &Arc<Self>, process: &Process) {
        *self.logging.lock() = Some(process.server.journal.hold_logging());
        process.server.journal.attach(self.clone());
    }

    /// Checks that `data` is what a survey shows after all of the journal.
    pub fn explain_whole(&self, story: &Story, data: &[u8], fault: &str) {
        let journal = self.journal.lock();
        assert_same(data, &nearest(story, &journal, journal.len(), data), fault);
    }

    /// Checks that `data` is what a survey shows after a part of the journal that has these marks.
    /// A snapshot may also hold what had run and not yet committed, which only `trace` has.
    pub fn explain_part(
        &self,
        story: &Story,
        data: &[u8],
        (owed, trace): (&[&str], Option<&Trace>),
        fault: &str,
    ) {
        let search = |journal: &[u8]| {
            let position = |mark: &&str| {
                let line = format!("\r\n{mark}\r\n");
                memmem::find(journal, line.as_bytes()).map(|at| at + line.len())
            };
            let all = owed.iter().copied().chain(marks(data));
            let start = all.map(|mark| position(&mark)).try_fold(0, |last, at| Some(at?.max(last)));
            start.map_or(Vec::new(), |start| nearest(story, journal, start, data))
        };
        let found = search(&self.journal.lock());
        if found != data && trace.is_none_or(|trace| search(&journal_of(trace)) != data) {
            assert_same(data, &found, fault);
        }
    }
}

/// Of the surveys between transactions from `start` on, the one that is most like `data`. The
/// replay's clock is so early that nothing expires.
fn nearest(story: &Story, journal: &[u8], start: usize, data: &[u8]) -> Vec<u8> {
    kernel::outside(|| {
        let mut serial = Lockstep::new(story.plan.settings(), 1);
        let [writer, reader] = [(); 2].map(|()| serial.connect(0, Endpoint::default()));
        let (mut replayed, mut nearest) = (0, Vec::new());
        let likeness = |other: &[u8]| data.iter().zip(other).take_while(|(a, b)| a == b).count();
        for end in boundaries(journal).filter(|&end| end >= start) {
            serial.exchange(writer, &journal[std::mem::replace(&mut replayed, end)..end]);
            let shown = story.survey_on(&mut serial, reader);
            if likeness(shown) >= likeness(&nearest) {
                nearest = shown.to_vec();
            }
            if nearest == data {
                break;
            }
        }
        nearest
    })
}

/// What every request has logged, as a transaction each.
fn journal_of(trace: &Trace) -> Vec<u8> {
    let (history, mut journal) = (trace.history(), Vec::new());
    for parts in history.chunk_by(|_, next| next.is_later_part) {
        let changes = parts.iter().flat_map(|part| &part.changes);
        let changes =
            changes.flat_map(|(db, change)| [encode(&format!("SELECT {db}")), change.clone()]);
        let changes = changes.collect::<Vec<_>>().concat();
        if !changes.is_empty() {
            journal.extend([encode("MULTI"), changes, encode("EXEC")].concat());
        }
    }
    journal
}

/// The start, and the end of each command that is outside a transaction or ends one.
fn boundaries(journal: &[u8]) -> impl Iterator<Item = usize> {
    let (multi, exec) = (encode("MULTI"), encode("EXEC"));
    std::iter::successors(Some(0), move |&start| {
        let mut command = start..frame_end(journal, start)?;
        if journal[command.clone()] == multi {
            while journal[command.clone()] != exec {
                command = command.end..frame_end(journal, command.end)?;
            }
        }
        Some(command.end)
    })
}

/// The marks that a survey shows.
pub fn marks(data: &[u8]) -> Vec<&str> {
    let lines = data.split(|&byte| byte == b'\n').filter_map(|line| str::from_utf8(line).ok());
    let is_mark = |line: &&str| {
        let number = line.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
        number.is_some_and(|number| number.parse::<usize>().is_ok())
    };
    lines.map(str::trim_end).filter(is_mark).collect()
}
