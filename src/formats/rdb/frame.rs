//! Finding where a snapshot's records start and end, without decoding their values.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::io::{BufRead, ErrorKind};

use super::decode::FIRST_SPECIAL_SCORE;
use super::fault::{Fault, Result};
use super::format::{FieldTimes, Layout, opcode};
use super::source::{Slice, Source};
use super::template::{self, Templates};
use super::version::{HEADER_BYTES, Version};
use super::{checksum, foreign, stream};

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
    /// Names a record that is passed over.
    Skipped(String),
    End,
}

/// A stretch of the input that ends with a whole record.
#[derive(Default)]
pub struct Block {
    pub offset: u64,
    pub bytes: Vec<u8>,
    /// Those listed before its end.
    pub templates: Templates,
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
    pub version: Version,
    /// What some keys lose by being loaded.
    pub losses: BTreeSet<&'static str>,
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
            version: Version::default(),
            losses: BTreeSet::new(),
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
        let templates = self.block.templates.clone();
        std::mem::replace(&mut self.block, Block { offset, bytes, templates })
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
                code if let Some(layout) = Layout::of(code, self.version) => {
                    let at = self.framed;
                    self.skip_string()?;
                    self.skip_value(layout)?;
                    return Ok(Frame::Key(Record { at, layout, db: self.db, notes }));
                }
                opcode::MODULE_AUX => {
                    let name = foreign::skip_module_record(self)?;
                    return Ok(Frame::Skipped(format!("data of the module type {name}")));
                }
                code => self.read_rare(code)?,
            }
        }
    }

    /// Reads what is no frame of its own, or refuses it.
    #[cold]
    fn read_rare(&mut self, code: u8) -> Result {
        let refuse = |what: &str| Err(Fault::unsupported(what));
        match (code, self.version) {
            (opcode::HASH_TEMPLATE, Version::Redis(15..)) => {
                let start = self.framed;
                template::skip_template(self)?;
                self.block.templates.add(&mut Slice(&self.block.bytes[start..]))?;
            }
            (opcode::KEY_METADATA, Version::Redis(13..)) => {
                if let Some(what) = foreign::skip_key_metadata(self)? {
                    let (_type, key) = (self.byte()?, self.string()?);
                    return Err(unsupported_key(&key, &what));
                }
                self.losses.insert("metadata that modules had attached to keys");
            }
            (opcode::NO_EVICTION, Version::Redis(16..)) => {
                self.losses.insert("the marks that exempt keys from eviction");
            }
            (opcode::VALKEY_UPDATE, Version::Valkey(_)) => refuse("commands within a snapshot")?,
            (opcode::VALKEY_SLOT_IMPORT, _) => refuse("a cluster's unfinished slot import")?,
            (opcode::EARLY_FUNCTION, _) => {
                refuse("a function from a release candidate of Redis 7.0")?
            }
            (opcode::LOWEST_LIKELY.., _) => {
                refuse(&format!("a record of the unknown kind {code}"))?
            }
            (_, version) => {
                let unknown = format!("of the unknown type {code}");
                let Ok(key) = self.string() else { return refuse(&format!("a value {unknown}")) };
                let what = foreign::describe_value(code, version, self)?;
                return Err(unsupported_key(&key, &what.unwrap_or(unknown)));
            }
        }
        Ok(())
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
            Layout::TemplateHash(form) => self.skip_template_hash(form),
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

    fn skip_template_hash(&mut self, form: template::Form) -> Result {
        let start = self.framed;
        if form.has_names {
            template::skip_own_names(self)?;
        }
        let strings = if form.is_packed {
            1
        } else if form.has_names {
            template::own_names(&mut Slice(&self.block.bytes[start..]))?.len()
        } else {
            self.length().and_then(|id| self.block.templates.field_count(id))?
        };
        (0..strings).try_for_each(|_| self.skip_string())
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

fn unsupported_key(key: &[u8], what: &str) -> Fault {
    /// Damage can make anything look like a key.
    const SHOWN_BYTES: usize = 1024;
    let key = key[..key.len().min(SHOWN_BYTES)].escape_ascii();
    Fault::unsupported(format!("the key \"{key}\", {what}"))
}
