//! Cutting a log or a primary's stream into batches of whole commands and whole transactions.
//!
//! Commands are looked up here, so that a transaction with an unknown one is never begun.

use std::{fmt, mem};

use super::batch::{Batch, Entry, Piece, Position};
use crate::base::integer::parse_i64;
use crate::resp::parser::{self, Limits, Parsed, Scanner};
use crate::server::prelude::*;
use crate::server::recent_names::RecentNames;
use crate::server::table::{Control, Names, Spec};

/// Spans reach no further.
const MAX_PIECE_BYTES: usize = u32::MAX as usize;
/// A transaction that has come this far goes on in a new piece.
const FULL_PIECE_BYTES: usize = if cfg!(test) { 64 } else { 1 << 20 };
const MAX_RESERVED_ITEMS: usize = 32 << 10;
const LIMITS: Limits = Limits { max_bulk_bytes: MAX_PIECE_BYTES, authenticated: true };
/// How much of a name or an error a fault repeats.
const MAX_QUOTED_BYTES: usize = 200;
const NO_COMMAND: &str = "no command starts here";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Medium {
    /// It may have annotations, such as `#TS:1700000000`.
    Log,
    /// It may have inline commands and empty lines, like any connection.
    Stream,
}

/// What is wrong, and where the command at fault starts.
#[derive(Clone, Debug)]
pub struct Fault {
    pub offset: u64,
    pub cause: String,
    /// The bytes make no sense, as opposed to a command that is unknown or fails.
    pub is_damage: bool,
}

impl Fault {
    pub(super) fn of_command(offset: u64, name: &[u8], error: &[u8]) -> Self {
        let [name, error] = [name, error].map(|text| &text[..text.len().min(MAX_QUOTED_BYTES)]);
        let error = String::from_utf8_lossy(error).replace(char::is_control, " ");
        Self {
            offset,
            cause: format!("{} fails with {error}", name.escape_ascii()),
            is_damage: false,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at offset {}: {}", self.offset, self.cause)
    }
}

pub struct Reader<'a> {
    medium: Medium,
    names: &'a Names,
    recent: RecentNames,
    databases: usize,
    /// All but its last piece, and where its last whole unit ends.
    batch: Batch,
    piece: Piece,
    /// How much of `piece` has been parsed, and the position there.
    parsed_bytes: usize,
    parsed: Position,
    /// How much of `piece` is whole units.
    whole_bytes: usize,
    in_transaction: bool,
    /// Follows a command that arrives in parts.
    scanner: Option<Scanner>,
}

impl<'a> Reader<'a> {
    pub fn new(medium: Medium, names: &'a Names, databases: usize, start: Position) -> Self {
        Self {
            medium,
            names,
            recent: RecentNames::default(),
            databases,
            batch: Batch { end: start, ..Batch::default() },
            piece: Piece::default(),
            parsed_bytes: 0,
            parsed: start,
            whole_bytes: 0,
            in_transaction: false,
            scanner: None,
        }
    }

    /// Where the last whole unit ends. In a log that has ended, anything after it is a torn tail.
    pub fn whole(&self) -> Position {
        self.batch.end
    }

    /// Returns all that is whole by now, and what is wrong after that. Nothing may follow a fault.
    pub fn take_in(&mut self, received: &[u8]) -> (Option<Batch>, Option<Fault>) {
        if self.parsed_bytes >= FULL_PIECE_BYTES {
            let parsed_bytes = mem::take(&mut self.parsed_bytes);
            self.end_piece(parsed_bytes);
        }
        self.piece.bytes.extend_from_slice(received);
        let fault = self.parse().err();
        ((self.whole_bytes > 0).then(|| self.cut()), fault)
    }

    fn end_piece(&mut self, len: usize) {
        let rest = Piece { bytes: self.piece.bytes.split_off(len), spans: Vec::new() };
        self.batch.pieces.push(mem::replace(&mut self.piece, rest));
    }

    /// What is left over came with the last read, so parsing it again costs little.
    fn cut(&mut self) -> Batch {
        self.end_piece(self.whole_bytes);
        let end = self.whole();
        (self.parsed_bytes, self.parsed, self.whole_bytes) = (0, end, 0);
        (self.in_transaction, self.scanner) = (false, None);
        // The next batch is likely to be much like this one, and growing would copy it.
        let room = |len: usize| (len + len / 8).min(MAX_RESERVED_ITEMS);
        let Batch { pieces, entries, unit_ends, .. } = &self.batch;
        self.piece.spans.reserve(room(pieces[0].spans.len()));
        let [entries, unit_ends] = [entries.len(), unit_ends.len()].map(room);
        let (entries, unit_ends) = (Vec::with_capacity(entries), Vec::with_capacity(unit_ends));
        mem::replace(&mut self.batch, Batch { entries, unit_ends, end, ..Batch::default() })
    }

    fn damage(&self, cause: impl ToString) -> Fault {
        Fault { offset: self.parsed.offset, cause: cause.to_string(), is_damage: true }
    }

    fn parse(&mut self) -> std::result::Result<(), Fault> {
        if self.piece.bytes.len() > MAX_PIECE_BYTES {
            return Err(self.damage("a command is longer than 4 GB"));
        }
        let rest = &self.piece.bytes[self.parsed_bytes..];
        if self.scanner.as_mut().is_some_and(|scanner| scanner.scan(rest, LIMITS).is_none()) {
            return Ok(());
        }
        while let Some(end) = self.parse_next()? {
            self.parsed.offset += (end - mem::replace(&mut self.parsed_bytes, end)) as u64;
            if !self.in_transaction {
                let Batch { entries, unit_ends, .. } = &mut self.batch;
                if entries.len() > unit_ends.last().copied().unwrap_or(0) {
                    unit_ends.push(entries.len());
                }
                (self.whole_bytes, self.batch.end) = (end, self.parsed);
            }
        }
        let is_begun = self.piece.bytes.get(self.parsed_bytes) == Some(&b'*');
        self.scanner = is_begun.then(Scanner::default);
        Ok(())
    }

    /// Takes in the next command or annotation, and gives its end unless it is incomplete.
    #[inline]
    fn parse_next(&mut self) -> std::result::Result<Option<usize>, Fault> {
        let (Piece { bytes, spans }, at) = (&mut self.piece, self.parsed_bytes);
        let is_log = self.medium == Medium::Log;
        match bytes[at..] {
            [] => return Ok(None),
            [b'*', ..] => {}
            // That is a damaged length.
            [b'#', b'0'..=b'9', ..] if is_log => return Err(self.damage(NO_COMMAND)),
            [b'#', ..] if is_log => {
                return Ok(memchr::memchr(b'\n', &bytes[at..]).map(|len| at + len + 1));
            }
            _ if is_log => return Err(self.damage(NO_COMMAND)),
            _ => {}
        }
        let first_span = spans.len();
        match parser::parse(bytes, at, LIMITS, spans).map_err(|error| self.damage(error))? {
            Parsed::Incomplete => Ok(None),
            Parsed::Unquoted(..) => Err(self.damage(NO_COMMAND)),
            Parsed::Request(end) if self.piece.spans.len() > first_span => {
                self.add(first_span).map(|()| Some(end))
            }
            Parsed::Request(_) if is_log => Err(self.damage("a command is empty")),
            Parsed::Request(end) => Ok(Some(end)),
        }
    }

    #[inline]
    fn add(&mut self, first_span: usize) -> std::result::Result<(), Fault> {
        let (Piece { bytes, spans }, start) = (&self.piece, self.parsed);
        let argv = Argv::new(bytes, &spans[first_span..]);
        // Redis's own error would put the command's data in the server's log.
        let top = self.recent.get(argv, |name| self.names.get_logged(name));
        let spec = top.and_then(|top| top.refine(argv).ok());
        let spec = spec
            .ok_or_else(|| Fault::of_command(start.offset, argv.at(0), b"ERR unknown command"))?;
        if !spec.has(WRITE | MAY_WRITE) && self.steer(spec, first_span)? {
            return Ok(());
        }
        let (piece, spans) = (self.batch.pieces.len(), first_span..self.piece.spans.len());
        self.batch.entries.push(Entry { spec, start, piece, spans });
        Ok(())
    }

    /// Deals with a command that is for the reader or that changes nothing, and says if it is one.
    fn steer(&mut self, spec: &Spec, first_span: usize) -> std::result::Result<bool, Fault> {
        let argv = Argv::new(&self.piece.bytes, &self.piece.spans[first_span..]);
        if matches!(spec.control, Control::Multi | Control::Exec) {
            let opens = spec.control == Control::Multi;
            if mem::replace(&mut self.in_transaction, opens) == opens || argv.len() > 1 {
                return Err(self.damage("MULTI and EXEC do not pair up"));
            }
        } else if spec.control == Control::Select {
            // Passing over this would put the keys that follow into another database.
            let db = argv.get(1).and_then(parse_i64).and_then(|db| usize::try_from(db).ok());
            let db = db.filter(|&db| db < self.databases && argv.len() == 2);
            let fault =
                || Fault::of_command(self.parsed.offset, argv.at(0), Error::NO_SUCH_DB.as_bytes());
            self.parsed.db = db.ok_or_else(fault)?;
        } else if spec.name == "replconf" {
            self.batch.asks_for_offset |= argv.get(1).is_some_and(|word| is(word, "getack"));
        } else {
            return Ok(spec.name == "ping" || spec.has(READONLY));
        }
        Ok(true)
    }
}
