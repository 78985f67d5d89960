//! Cutting a primary's stream into batches of whole commands and whole transactions.
//!
//! Commands are looked up here, so that a transaction with an unknown one is never begun.

use std::ops::Range;

use super::LinkError;
use crate::resp::Span;
use crate::resp::parser::{self, Limits, Parsed, Scanner};
use crate::server::prelude::*;
use crate::server::table::{Control, ORIGINAL_NAMES, Spec};

/// Spans reach no further.
const MAX_BATCH_BYTES: usize = u32::MAX as usize;
const LIMITS: Limits = Limits { max_bulk_bytes: MAX_BATCH_BYTES, authenticated: true };

#[derive(Default)]
pub struct Batch {
    /// As the primary sent them.
    pub bytes: Vec<u8>,
    spans: Vec<Span>,
    /// Each with its spans. Pings and the like are left out.
    commands: Vec<(&'static Spec, Range<usize>)>,
    /// Where each command or transaction ends.
    ends: Vec<Position>,
    pub asks_for_offset: bool,
    /// What is wrong with the stream after this batch.
    pub fault: Option<LinkError>,
}

#[derive(Clone, Copy, Default)]
struct Position {
    bytes: usize,
    commands: usize,
}

impl Batch {
    /// The commands that take effect as one, each group with where its bytes end.
    pub fn units(
        &self,
    ) -> impl Iterator<Item = (usize, impl Iterator<Item = (&'static Spec, Argv<'_>)>)> {
        let (mut start, arguments) = (0, Argv::new(&self.bytes, &self.spans));
        self.ends.iter().map(move |end| {
            let unit = &self.commands[std::mem::replace(&mut start, end.commands)..end.commands];
            (
                end.bytes,
                unit.iter().map(move |(spec, spans)| (*spec, arguments.slice(spans.clone()))),
            )
        })
    }
}

#[derive(Default)]
pub struct Splitter {
    batch: Batch,
    parsed_bytes: usize,
    in_transaction: bool,
    /// Follows a command that arrives in pieces.
    scanner: Option<Scanner>,
}

impl Splitter {
    /// Returns all that is whole by now. Nothing may follow a batch with a fault.
    pub fn take_in(&mut self, received: &[u8]) -> Option<Batch> {
        self.batch.bytes.extend_from_slice(received);
        self.batch.fault = self.parse().err();
        if self.batch.ends.is_empty() && self.batch.fault.is_none() {
            return None;
        }
        // The rest came with the last read, so parsing it again costs little.
        let mut batch = std::mem::take(self).batch;
        self.batch.bytes = batch.bytes.split_off(batch.ends.last().map_or(0, |end| end.bytes));
        Some(batch)
    }

    fn parse(&mut self) -> std::result::Result<(), LinkError> {
        let damaged = |damage: &dyn ToString| LinkError::Stream(damage.to_string());
        if self.batch.bytes.len() > MAX_BATCH_BYTES {
            return Err(damaged(&"a command or transaction is longer than 4 GB"));
        }
        let rest = &self.batch.bytes[self.parsed_bytes..];
        if self.scanner.as_mut().is_some_and(|scanner| scanner.scan(rest, LIMITS).is_none()) {
            return Ok(());
        }
        loop {
            let Batch { bytes, spans, .. } = &mut self.batch;
            let first_span = spans.len();
            let parsed = parser::parse(bytes, self.parsed_bytes, LIMITS, spans);
            match parsed.map_err(|error| damaged(&error))? {
                Parsed::Request(end) => self.parsed_bytes = end,
                Parsed::Unquoted(..) => return Err(damaged(&"no command starts here")),
                Parsed::Incomplete => break,
            }
            if spans.len() > first_span {
                let name = spans[first_span];
                self.add(first_span).map_err(|error| {
                    LinkError::unapplied(name.of(&self.batch.bytes), error.as_bytes())
                })?;
            }
            if !self.in_transaction {
                let commands = self.batch.commands.len();
                self.batch.ends.push(Position { bytes: self.parsed_bytes, commands });
            }
        }
        self.scanner = Some(Scanner::default());
        Ok(())
    }

    fn add(&mut self, first_span: usize) -> Result {
        let Batch { bytes, spans, commands, asks_for_offset, .. } = &mut self.batch;
        let argv = Argv::new(bytes, &spans[first_span..]);
        // Redis's own error would put the command's data in the log.
        let spec = ORIGINAL_NAMES.resolve(argv).map_err(|_| Error::new("ERR unknown command"))?;
        spec.check_arity(argv)?;
        // Old servers send scripts as they were given, and `SCRIPT LOAD` with them.
        if spec.has(WRITE | MAY_WRITE) || spec.name == "select" || spec.family == "scripting" {
            commands.push((spec, first_span..spans.len()));
            return Ok(());
        }
        match (spec.control, spec.name) {
            (Control::Multi, _) if !self.in_transaction => self.in_transaction = true,
            (Control::Exec, _) if self.in_transaction => self.in_transaction = false,
            (_, "replconf") => {
                *asks_for_offset |= argv.get(1).is_some_and(|word| is(word, "getack"))
            }
            (_, "ping") => {}
            _ => return Err(Error::new("ERR this command does not belong in the stream")),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::handshake::request;
    use super::*;

    fn encode(commands: &[&str]) -> Vec<u8> {
        commands.iter().flat_map(|line| request(&line.split(' ').collect::<Vec<_>>())).collect()
    }

    fn names(batch: &Batch) -> Vec<Vec<&'static str>> {
        batch.units().map(|(_, unit)| unit.map(|(spec, _)| spec.name).collect()).collect()
    }

    #[test]
    fn any_pieces_give_the_same_units() {
        let commands = ["SELECT 1", "MULTI", "SET a 1", "DEL b", "EXEC", "PING", "INCR c"];
        let stream = encode(&commands);
        for piece_bytes in 1..=stream.len() {
            let mut splitter = Splitter::default();
            let pieces = stream.chunks(piece_bytes);
            let batches: Vec<_> = pieces.filter_map(|piece| splitter.take_in(piece)).collect();
            let units: Vec<_> = batches.iter().flat_map(names).collect();
            assert_eq!(units, [&["select"][..], &["set", "del"], &[], &["incr"]], "{piece_bytes}");
            assert_eq!(batches.into_iter().flat_map(|one| one.bytes).collect::<Vec<_>>(), stream);
        }
    }

    #[test]
    fn a_transaction_with_a_bad_command_is_left_out_whole() {
        for bad in ["NOSUCH a", "SET a", "MULTI", "SHUTDOWN", "REPLICAOF no one"] {
            let stream = encode(&["DEL a", "MULTI", "SET a 1", bad, "EXEC"]);
            let batch = Splitter::default().take_in(&stream).unwrap();
            assert_eq!(names(&batch), [["del"]], "{bad}");
            assert_eq!(batch.bytes, encode(&["DEL a"]));
            assert!(batch.fault.is_some(), "{bad}");
        }
    }
}
