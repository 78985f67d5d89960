//! A copy of the primary's journal. Every other copy of the data must be what one shard makes of it,
//! or of a part that it starts with.

use std::sync::Arc;

use memchr::memmem;
use parking_lot::Mutex;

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

    pub fn len(&self) -> usize {
        self.journal.lock().len()
    }

    /// Where the command that wrote a mark ends.
    pub fn position(&self, mark: &str) -> usize {
        let found = memmem::find(&self.journal.lock(), format!("\r\n{mark}\r\n").as_bytes());
        found.unwrap_or_else(|| panic!("the journal lacks the mark {mark}")) + mark.len() + 4
    }

    /// Checks that `data` is what a survey shows after at least `least_bytes` of the journal, and
    /// after a whole number of transactions. The replay's clock is so early that nothing expires.
    pub fn explain(&self, story: &Story, data: &[u8], least_bytes: usize, fault: &str) {
        let newest = marks(data).iter().map(|mark| self.position(mark)).max();
        let (journal, start) = (self.journal.lock(), newest.unwrap_or(0).max(least_bytes));
        kernel::outside(|| {
            let mut serial = Lockstep::new(story.plan.settings(), 1);
            let [writer, reader] = [(); 2].map(|()| serial.connect(0, Endpoint::default()));
            let (mut replayed, mut nearest) = (0, Vec::new());
            let likeness =
                |other: &[u8]| data.iter().zip(other).take_while(|(a, b)| a == b).count();
            for end in boundaries(&journal).filter(|&end| end >= start) {
                serial.exchange(writer, &journal[std::mem::replace(&mut replayed, end)..end]);
                let shown = story.survey_on(&mut serial, reader);
                if shown == data {
                    return;
                } else if likeness(shown) >= likeness(&nearest) {
                    nearest = shown.to_vec();
                }
            }
            assert_same(data, &nearest, &format!("{fault} from offset {start} of {replayed} on"));
        });
    }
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
