//! Reading a log's commands, a whole number of transactions at a time.

use std::io::{self, Read};
use std::{fmt, mem};

use crate::base::os::fs::{File, FileExt};
use crate::resp::parser::{self, Limits, Parsed, ProtocolError};
use crate::resp::{Argv, Span};

const READ_BYTES: usize = 256 << 10;
/// Spans reach no further.
const MAX_BATCH_BYTES: usize = u32::MAX as usize;
const LIMITS: Limits = Limits { max_bulk_bytes: MAX_BATCH_BYTES, authenticated: true };

#[derive(Debug)]
pub enum ReadError {
    Io(io::Error),
    Protocol(ProtocolError),
    Damaged(&'static str),
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => error.fmt(f),
            Self::Protocol(error) => error.fmt(f),
            Self::Damaged(damage) => f.write_str(damage),
        }
    }
}

/// Consecutive commands, without `MULTI` and `EXEC`.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    /// Each command's offset in the file, and where its spans end.
    commands: Vec<(u64, usize)>,
}

impl Batch {
    /// Each command, which has at least a name, with its offset in the file.
    pub fn commands(&self) -> impl Iterator<Item = (u64, Argv<'_>)> {
        let mut start = 0;
        self.commands.iter().map(move |&(offset, end)| {
            (offset, Argv::new(&self.bytes, &self.spans[mem::replace(&mut start, end)..end]))
        })
    }
}

pub struct Reader<R> {
    input: R,
    /// Read, but not yet a whole command.
    rest: Vec<u8>,
    /// Where `rest` starts in the file, or after an error the command at fault.
    pub offset: u64,
    /// Where the transaction starts that `offset` is in.
    transaction: Option<u64>,
    ended: bool,
}

impl<R: Read> Reader<R> {
    pub fn new(input: R, offset: u64) -> Self {
        Self { input, rest: Vec::new(), offset, transaction: None, ended: false }
    }

    /// Where the last whole command or transaction ends. Anything after it is a torn tail.
    pub fn whole_bytes(&self) -> u64 {
        self.transaction.unwrap_or(self.offset)
    }

    /// The next batches, or none at the end. A transaction that never ends is left out.
    pub fn next_batches(&mut self) -> Result<Vec<Batch>, ReadError> {
        let mut batches = Vec::new();
        while !self.ended && (batches.is_empty() || self.transaction.is_some()) {
            batches.push(self.read_batch()?);
        }
        for batch in &mut batches {
            batch.commands.retain(|&(offset, _)| offset < self.whole_bytes());
        }
        Ok(batches)
    }

    fn read_batch(&mut self) -> Result<Batch, ReadError> {
        let mut batch = Batch { bytes: mem::take(&mut self.rest), ..Batch::default() };
        // Doubling keeps a long command from being parsed more than a few times.
        let wanted = READ_BYTES.max(batch.bytes.len()).min(MAX_BATCH_BYTES - batch.bytes.len());
        if wanted == 0 {
            return Err(ReadError::Damaged("a command is longer than 4 GB"));
        }
        batch.bytes.reserve_exact(wanted);
        let read = self.input.by_ref().take(wanted as u64).read_to_end(&mut batch.bytes);
        self.ended = read.map_err(ReadError::Io)? < wanted;
        let mut at = 0;
        while let Some(end) = self.parse(&mut batch, at)? {
            self.offset += (end - at) as u64;
            at = end;
        }
        self.rest = batch.bytes.split_off(at);
        Ok(batch)
    }

    /// Takes in the command or annotation at `at`, and gives its end unless it is incomplete.
    #[inline]
    fn parse(&mut self, batch: &mut Batch, at: usize) -> Result<Option<usize>, ReadError> {
        let Batch { bytes, spans, commands } = batch;
        match bytes.get(at) {
            None => return Ok(None),
            Some(b'*') => {}
            Some(b'#') => return annotation(&bytes[at..]).map(|len| len.map(|len| at + len)),
            Some(_) => return Err(ReadError::Damaged("no command starts here")),
        }
        let first = spans.len();
        let parsed = parser::parse(bytes, at, LIMITS, spans).map_err(ReadError::Protocol)?;
        let Parsed::Request(end) = parsed else { return Ok(None) };
        let Some(name) = spans.get(first).map(|span| span.of(bytes)) else {
            return Err(ReadError::Damaged("a command is empty"));
        };
        let opens = name.eq_ignore_ascii_case(b"multi");
        if opens || name.eq_ignore_ascii_case(b"exec") {
            if opens == self.transaction.is_some() || spans.len() > first + 1 {
                return Err(ReadError::Damaged("MULTI and EXEC do not pair up"));
            }
            self.transaction = opens.then_some(self.offset);
            spans.truncate(first);
        } else {
            commands.push((self.offset, spans.len()));
        }
        Ok(Some(end))
    }
}

/// The length of a line such as `#TS:1700000000`, if it is complete.
fn annotation(bytes: &[u8]) -> Result<Option<usize>, ReadError> {
    let len = memchr::memchr(b'\n', bytes).map(|end| end + 1);
    match bytes.get(1).is_some_and(u8::is_ascii_digit) {
        true => Err(ReadError::Damaged("no command starts here")),
        false => Ok(len),
    }
}

/// A file's length without the zeros at its end, which a power cut leaves where the size reached
/// the disk and the data did not.
pub fn length_without_padding(file: &File) -> io::Result<u64> {
    let (mut end, mut buffer) = (file.metadata()?.len(), [0; 4096]);
    while end > 0 {
        let start = end.saturating_sub(buffer.len() as u64);
        let page = &mut buffer[..(end - start) as usize];
        file.read_exact_at(page, start)?;
        if let Some(last) = page.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resp::Reply;

    fn log(commands: &[&[&str]]) -> Vec<u8> {
        let mut out = Reply::default();
        commands.iter().for_each(|command| out.bulks(command.iter()));
        out.bytes
    }

    /// The offsets of the commands, and where the whole part ends.
    fn read(bytes: &[u8]) -> Result<(Vec<u64>, u64), ReadError> {
        let (mut reader, mut offsets) = (Reader::new(bytes, 0), Vec::new());
        loop {
            let batches = reader.next_batches()?;
            if batches.is_empty() {
                return Ok((offsets, reader.whole_bytes()));
            }
            offsets.extend(batches.iter().flat_map(Batch::commands).map(|(offset, _)| offset));
        }
    }

    #[test]
    fn a_cut_anywhere_keeps_whole_transactions() {
        let first = [&b"#TS:1\r\n"[..], &log(&[&["SET", "a", "1"]])].concat();
        let second = log(&[&["MULTI"], &["DEL", "a"], &["DEL", "b"], &["EXEC"]]);
        let whole = [&first[..], &second].concat();
        for cut in 0..=whole.len() {
            let (offsets, end) = read(&whole[..cut]).unwrap();
            let stops = [(0, 0), (0, 7), (1, first.len()), (3, whole.len())];
            let expected = stops.into_iter().rfind(|stop| stop.1 <= cut);
            assert_eq!(Some((offsets.len(), end as usize)), expected, "cut at {cut}");
        }
    }

    #[test]
    fn a_transaction_may_span_many_reads() {
        let long = "v".repeat(3 * READ_BYTES);
        let bytes = log(&[&["MULTI"], &["SET", "a", &long], &["SET", "b", &long], &["EXEC"]]);
        assert_eq!(read(&bytes).unwrap().0.len(), 2);
        assert_eq!(read(&bytes[..bytes.len() - 1]).unwrap(), (vec![], 0));
    }

    #[test]
    fn anything_else_is_damage() {
        let unpaired = [log(&[&["EXEC"]]), log(&[&["MULTI"], &["MULTI"]]), log(&[&[]])];
        let raw = [&b"SET a 1\r\n"[..], b"*1\r\n$1\r\nab\r\n", b"#1\r\n"];
        for bytes in unpaired.iter().map(Vec::as_slice).chain(raw) {
            assert!(read(bytes).is_err(), "{}", bytes.escape_ascii());
        }
    }
}
