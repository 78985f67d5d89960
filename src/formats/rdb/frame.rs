//! Finding where a snapshot's records start and end, without decoding their values.

use std::borrow::Cow;
use std::io::{BufRead, ErrorKind};

use super::decode::FIRST_SPECIAL_SCORE;
use super::fault::{Fault, Result};
use super::format::{FieldTimes, HEADER_BYTES, Layout, Version, code, module_name, opcode};
use super::source::{Slice, Source};
use super::{checksum, stream};

/// The most that is read ahead, and so has to be moved when a block is cut.
const MAX_LOOKAHEAD_BYTES: usize = 32 << 10;

/// A key with its value, in a [`Block`].
#[derive(Clone, Copy)]
pub struct Record {
    /// Where the key starts.
    pub at: usize,
    pub layout: Layout,
    pub db: usize,
    pub notes: Notes,
}

/// What the opcodes before a key say of it.
#[derive(Clone, Copy, Default)]
pub struct Notes {
    pub expiry_ms: Option<u64>,
    pub idle_seconds: Option<u32>,
    pub frequency: Option<u8>,
}

pub enum Frame {
    Key(Record),
    Aux(Vec<u8>, Vec<u8>),
    Library(Vec<u8>),
    End,
}

/// A stretch of the input that ends with a whole record.
#[derive(Default)]
pub struct Block {
    pub offset: u64,
    pub bytes: Vec<u8>,
}

impl Block {
    #[inline]
    pub fn key(&self, record: &Record) -> Result<(Cow<'_, [u8]>, Slice<'_>)> {
        let mut rest = Slice(&self.bytes[record.at..]);
        Ok((rest.bytes()?, rest))
    }
}

/// Consumes the snapshot and nothing that follows it.
pub struct Framer<'a> {
    input: &'a mut dyn BufRead,
    /// What has been framed, and then some more.
    pub block: Block,
    /// How much of the block has been framed.
    pub framed: usize,
    /// How many of the block's last bytes the input still counts as unread.
    borrowed: usize,
    /// Where the latest frame starts in the input.
    pub frame_offset: u64,
    /// Of everything before the block, if it is to be verified.
    checksum: Option<u64>,
    version: Version,
    db: usize,
    databases: usize,
}

impl Source for Framer<'_> {
    #[inline(always)]
    fn advance(&mut self, len: u64) -> Result<&[u8]> {
        while ((self.block.bytes.len() - self.framed) as u64) < len {
            self.read_more()?;
        }
        self.framed += len as usize;
        Ok(&self.block.bytes[self.framed - len as usize..self.framed])
    }
}

impl<'a> Framer<'a> {
    pub fn new(input: &'a mut dyn BufRead, databases: usize, verify: bool) -> Result<Self> {
        let mut framer = Self {
            input,
            block: Block::default(),
            framed: 0,
            borrowed: 0,
            frame_offset: 0,
            checksum: verify.then_some(0),
            version: Version(0),
            db: 0,
            databases,
        };
        framer.version = Version::from_header(framer.advance(HEADER_BYTES as u64)?)?;
        Ok(framer)
    }

    #[cold]
    fn read_more(&mut self) -> Result {
        self.input.consume(std::mem::take(&mut self.borrowed));
        match self.input.fill_buf() {
            Ok([]) => return Err(Fault::Truncated),
            Ok(bytes) => {
                self.borrowed = bytes.len().min(MAX_LOOKAHEAD_BYTES);
                self.block.bytes.extend_from_slice(&bytes[..self.borrowed]);
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(Fault::Io(error)),
        }
        Ok(())
    }

    /// Gives up what has been framed, and starts a block that is expected to reach `next_bytes`.
    pub fn cut(&mut self, next_bytes: usize) -> Block {
        let mut bytes = Vec::with_capacity(next_bytes + 2 * MAX_LOOKAHEAD_BYTES);
        bytes.extend_from_slice(&self.block.bytes[self.framed..]);
        self.block.bytes.truncate(self.framed);
        self.checksum = self.checksum.map(|before| checksum::extend(before, &self.block.bytes));
        let offset = self.block.offset + std::mem::take(&mut self.framed) as u64;
        std::mem::replace(&mut self.block, Block { offset, bytes })
    }

    /// After [`Frame::End`] and a last cut, checks the checksum and returns the snapshot's size.
    pub fn finish(&mut self) -> Result<u64> {
        if self.version.has_checksum() {
            let stated = u64::from_le_bytes(self.array()?);
            if stated != 0 && self.checksum.is_some_and(|actual| actual != stated) {
                return Err(Fault::Checksum);
            }
        }
        self.input.consume(self.borrowed - (self.block.bytes.len() - self.framed));
        Ok(self.block.offset + self.framed as u64)
    }

    #[inline]
    pub fn next_frame(&mut self) -> Result<Frame> {
        let mut notes = Notes::default();
        loop {
            self.frame_offset = self.block.offset + self.framed as u64;
            match self.byte()? {
                opcode::END => return Ok(Frame::End),
                opcode::AUX => return Ok(Frame::Aux(self.string()?, self.string()?)),
                opcode::FUNCTION => return self.string().map(Frame::Library),
                opcode::SELECT_DB => self.select()?,
                opcode::EXPIRY_MS => {
                    let at_ms = Some(self.time_ms()?).filter(|&at_ms| at_ms != -1);
                    notes.expiry_ms = at_ms.map(|at_ms| at_ms.max(0) as u64);
                }
                opcode::EXPIRY_SECONDS => {
                    notes.expiry_ms = Some(i32::from_le_bytes(self.array()?).max(0) as u64 * 1000);
                }
                opcode::IDLE => notes.idle_seconds = self.length()?.try_into().ok(),
                opcode::FREQUENCY => notes.frequency = Some(self.byte()?),
                opcode::RESIZE_DB => self.skip_lengths(2)?,
                opcode::SLOT_INFO => self.skip_lengths(3)?,
                code @ (opcode::SLOT_IMPORT
                | opcode::EARLY_FUNCTION
                | opcode::MODULE_AUX
                | code::EARLY_MODULE
                | code::MODULE) => return Err(Fault::unsupported(self.describe(code)?)),
                code => {
                    let (at, layout) = (self.framed, Layout::of(code, self.version)?);
                    self.skip_string()?;
                    self.skip_value(layout)?;
                    return Ok(Frame::Key(Record { at, layout, db: self.db, notes }));
                }
            }
        }
    }

    fn string(&mut self) -> Result<Vec<u8>> {
        let start = self.framed;
        self.skip_string()?;
        Ok(Slice(&self.block.bytes[start..]).bytes()?.into_owned())
    }

    fn select(&mut self) -> Result {
        let (db, databases) = (self.length()?, self.databases);
        if db >= databases as u64 {
            return Err(Fault::unsupported(format!(
                "database {db} while `databases` is {databases}"
            )));
        }
        self.db = db as usize;
        Ok(())
    }

    fn describe(&mut self, code: u8) -> Result<String> {
        Ok(match code {
            opcode::SLOT_IMPORT => "a cluster's slot import or a module's key metadata".into(),
            opcode::EARLY_FUNCTION => "a function from a release candidate of Redis 7.0".into(),
            opcode::MODULE_AUX => {
                format!("data of the module type {}", module_name(self.length()?))
            }
            _ => {
                let (key, name) = (self.string()?, module_name(self.length()?));
                format!("the key \"{}\", of the module type {name}", key.escape_ascii())
            }
        })
    }

    #[inline]
    fn skip_value(&mut self, layout: Layout) -> Result {
        match layout {
            Layout::List | Layout::Set | Layout::Quicklist { tagged: false } => {
                self.repeat(Self::skip_string)
            }
            Layout::Quicklist { tagged: true } => {
                self.repeat(|input| input.skip_lengths(1).and_then(|()| input.skip_string()))
            }
            Layout::ZSet { text_scores } => self.repeat(|input| {
                input.skip_string()?;
                let len = if text_scores { input.byte()? } else { 8 };
                input.advance(if len < FIRST_SPECIAL_SCORE { len.into() } else { 0 }).map(drop)
            }),
            Layout::Hash(times) => self.skip_hash(times),
            Layout::Stream { revision } => stream::skip(self, revision),
            Layout::PackedExpiringHash { with_earliest: true } => {
                self.time_ms().and_then(|_| self.skip_string())
            }
            Layout::String
            | Layout::PackedList
            | Layout::PackedSet(_)
            | Layout::PackedZSet(_)
            | Layout::PackedHash(_)
            | Layout::PackedExpiringHash { .. } => self.skip_string(),
        }
    }

    fn skip_hash(&mut self, times: FieldTimes) -> Result {
        self.advance(if times == FieldTimes::BeforeFromEarliest { 8 } else { 0 })?;
        let time_first = matches!(times, FieldTimes::Before | FieldTimes::BeforeFromEarliest);
        self.repeat(|input| {
            input.skip_lengths(time_first.into())?;
            input.skip_string()?;
            input.skip_string()?;
            input.advance(if times == FieldTimes::After { 8 } else { 0 }).map(drop)
        })
    }
}
