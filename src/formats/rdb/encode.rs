//! Writing keys and values. Long strings are only noted here, and compressed later by a thread
//! that serves no clients.

use std::ops::Range;

use super::format::{code, opcode, prefix};
use super::pieces::PieceEncoder;
use super::stream;
use super::version::Version;
use crate::collections::element::Element;
use crate::collections::hash::{Field, Hash};
use crate::collections::table::Keyed;
use crate::collections::zset::Scored;
use crate::collections::{Collection, lzf};
use crate::config::RdbDialect;
use crate::keyspace::limits::MAX_REDIS_FIELD_EXPIRY_MS;
use crate::keyspace::{Entry, ValueRef};

/// A shorter string seldom gains enough to pay for the attempt.
const MIN_COMPRESSED_BYTES: usize = 64;
/// What compression must save to make up for its longer head.
const MIN_GAIN_BYTES: usize = 6;

/// Whole records, or a piece of one. Whole chunks may come in any order, as each selects its own
/// database.
#[derive(Default)]
pub struct Chunk {
    bytes: Vec<u8>,
    /// Where each long string's head starts, and where its text is.
    long_strings: Vec<(usize, Range<usize>)>,
    pub keys: u64,
    /// The oldest that holds its records.
    pub(super) version: Version,
}

impl Chunk {
    pub fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// The memory that it takes, which may be twice its size.
    pub fn allocated_bytes(&self) -> usize {
        self.bytes.capacity() + self.long_strings.capacity() * size_of::<(usize, Range<usize>)>()
    }

    pub fn heap_bytes(&self) -> usize {
        self.bytes.capacity()
    }

    pub(super) fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve_exact(bytes);
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Compresses the long strings that gain by it.
    pub fn compress(&mut self) {
        let (mut out, mut copied) = (Self::default(), 0);
        for (head, text) in self.long_strings.drain(..) {
            let packed = lzf::compress(&self.bytes[text.clone()]);
            if let Some(packed) = packed.filter(|lzf| lzf.len() + MIN_GAIN_BYTES < text.len()) {
                out.raw(&self.bytes[copied..head]);
                out.byte(prefix::LZF);
                out.count(packed.len());
                out.count(text.len());
                out.raw(&packed);
                copied = text.end;
            }
        }
        if copied > 0 {
            out.raw(&self.bytes[copied..]);
            self.bytes = out.bytes;
        }
    }

    #[inline]
    pub(super) fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    #[inline]
    pub(super) fn raw(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    #[inline]
    pub(super) fn count(&mut self, count: usize) {
        self.length(count as u64);
    }

    #[inline]
    pub(super) fn length(&mut self, len: u64) {
        match len {
            ..0x40 => self.byte(len as u8),
            0x40..0x4000 => self.raw(&[prefix::LENGTH_14 | (len >> 8) as u8, len as u8]),
            0x4000..=0xffff_ffff => self.prefixed(prefix::LENGTH_32, &(len as u32).to_be_bytes()),
            _ => self.prefixed(prefix::LENGTH_64, &len.to_be_bytes()),
        }
    }

    #[inline]
    fn prefixed(&mut self, first: u8, bytes: &[u8]) {
        self.byte(first);
        self.raw(bytes);
    }

    #[inline]
    pub(super) fn string(&mut self, text: &[u8]) {
        let head = self.bytes.len();
        self.count(text.len());
        self.raw(text);
        self.note_string(head, self.bytes.len() - text.len());
    }

    /// The last thing written is a string, whose head and text start here.
    #[inline]
    pub(super) fn note_string(&mut self, head: usize, text: usize) {
        if self.bytes.len() - text >= MIN_COMPRESSED_BYTES {
            self.long_strings.push((head, text..self.bytes.len()));
        }
    }

    #[inline]
    pub(super) fn element(&mut self, element: Element) {
        match element {
            Element::Bytes(text) => self.string(text),
            Element::Int(n @ -0x80..0x80) => self.prefixed(prefix::INT_8, &[n as u8]),
            Element::Int(n @ -0x8000..0x8000) => {
                self.prefixed(prefix::INT_16, &(n as i16).to_le_bytes());
            }
            Element::Int(n) => match i32::try_from(n) {
                Ok(n) => self.prefixed(prefix::INT_32, &n.to_le_bytes()),
                Err(_) => element.with_bytes(|text| self.string(text)),
            },
        }
    }

    pub(super) fn libraries(&mut self, sources: &[Vec<u8>]) {
        for source in sources {
            self.byte(opcode::FUNCTION);
            self.string(source);
        }
    }

    /// Writes a value's type, its key if it has one, and the value.
    #[inline]
    pub(super) fn value(&mut self, key: Option<&[u8]>, value: ValueRef, dialect: RdbDialect) {
        let form = self.head(key, value, dialect);
        match value {
            ValueRef::String(text) => self.element(text),
            ValueRef::List(list) => list.for_each(|element| self.element(element)),
            ValueRef::Set(set) => set.iter().for_each(|member| self.element(member)),
            ValueRef::ZSet(zset) => zset.iter().for_each(|scored| self.scored(scored)),
            ValueRef::Hash(hash) => hash.iter().for_each(|field| self.field(field, form)),
            ValueRef::Stream(stream) => stream::write(self, stream, form.code, dialect),
        }
    }

    /// Writes what comes before a value's items.
    #[inline]
    pub(super) fn head(
        &mut self,
        key: Option<&[u8]>,
        value: ValueRef,
        dialect: RdbDialect,
    ) -> Form {
        let mut form = Form { code: type_code(value, dialect), dialect, earliest_ms: 0 };
        self.byte(form.code);
        self.version = self.version.max(first_version_with(form.code));
        key.inspect(|key| self.string(key));
        match value {
            ValueRef::String(_) | ValueRef::Stream(_) => {}
            ValueRef::List(list) => self.count(list.len()),
            ValueRef::Set(set) => self.count(set.len()),
            ValueRef::ZSet(zset) => self.count(zset.len()),
            ValueRef::Hash(hash) => form.earliest_ms = self.hash_head(hash, form.code),
        }
        form
    }

    fn hash_head(&mut self, hash: &Hash, code: u8) -> u64 {
        let earliest_ms = hash.next_expiry_ms().unwrap_or(0).min(MAX_REDIS_FIELD_EXPIRY_MS);
        if code == code::REDIS_EXPIRING_HASH {
            self.raw(&earliest_ms.to_le_bytes());
        }
        self.count(hash.len());
        earliest_ms
    }

    #[inline]
    pub(super) fn scored(&mut self, (member, score): Scored) {
        self.element(member);
        self.raw(&score.to_le_bytes());
    }

    #[inline]
    pub(super) fn field(&mut self, field: Field, form: Form) {
        if form.code == code::REDIS_EXPIRING_HASH {
            let expiry_ms = field.expiry_ms.map(|at_ms| at_ms.min(MAX_REDIS_FIELD_EXPIRY_MS));
            self.length(expiry_ms.map_or(0, |at_ms| at_ms - form.earliest_ms + 1));
        }
        self.element(field.name);
        self.element(field.value);
        if form.code == code::VALKEY_EXPIRING_HASH {
            self.raw(&field.expiry_ms.unwrap_or(u64::MAX).to_le_bytes());
        }
    }

    /// Writes what comes before an entry's type.
    #[inline]
    pub(super) fn begin_entry(&mut self, new_db: Option<usize>, entry: &Entry) {
        if let Some(db) = new_db {
            self.byte(opcode::SELECT_DB);
            self.count(db);
        }
        if let Some(at_ms) = entry.expiry_ms() {
            self.prefixed(opcode::EXPIRY_MS, &at_ms.to_le_bytes());
        }
        self.keys += 1;
    }
}

/// What a value's head says about how its items are written.
#[derive(Clone, Copy)]
pub(super) struct Form {
    pub code: u8,
    pub dialect: RdbDialect,
    earliest_ms: u64,
}

#[inline]
fn type_code(value: ValueRef, dialect: RdbDialect) -> u8 {
    match (value, dialect) {
        (ValueRef::String(_), _) => code::STRING,
        (ValueRef::List(_), _) => code::LIST,
        (ValueRef::Set(_), _) => code::SET,
        (ValueRef::ZSet(_), _) => code::ZSET,
        (ValueRef::Stream(stream), _) => stream::type_code(stream, dialect),
        (ValueRef::Hash(hash), _) if hash.next_expiry_ms().is_none() => code::HASH,
        (ValueRef::Hash(_), RdbDialect::Redis) => code::REDIS_EXPIRING_HASH,
        (ValueRef::Hash(_), RdbDialect::Valkey) => code::VALKEY_EXPIRING_HASH,
    }
}

#[inline]
fn first_version_with(code: u8) -> Version {
    match code {
        code::VALKEY_EXPIRING_HASH => Version::VALKEY_9,
        code::REDIS_EXPIRING_HASH => Version::REDIS_7_4,
        code::IDEMPOTENT_STREAM => Version::REDIS_8_6,
        code::RELEASING_STREAM => Version::REDIS_8_8,
        _ => Version::default(),
    }
}

/// Turns entries into chunks.
pub struct Encoder {
    chunk: Chunk,
    db: Option<usize>,
    dialect: RdbDialect,
    chunk_bytes: usize,
}

impl Encoder {
    pub fn new(dialect: RdbDialect, chunk_bytes: usize) -> Self {
        Self { chunk: Chunk::default(), db: None, dialect, chunk_bytes }
    }

    #[inline]
    pub fn add(&mut self, db: usize, entry: &Entry) {
        let out = &mut self.chunk;
        if self.db.is_none() {
            // With room for the entry that crosses the line, if that is a typical one.
            out.bytes.reserve(self.chunk_bytes + self.chunk_bytes / 4);
        }
        out.begin_entry((self.db.replace(db) != Some(db)).then_some(db), entry);
        out.value(Some(entry.key()), entry.value(), self.dialect);
    }

    /// An encoder for one entry alone, whose items are to be given to it.
    pub fn begin(&self, db: usize, entry: &Entry) -> PieceEncoder {
        PieceEncoder::new(db, entry, self.dialect)
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.chunk.size_bytes() >= self.chunk_bytes
    }

    pub fn take(&mut self) -> Chunk {
        self.db = None;
        std::mem::take(&mut self.chunk)
    }
}
