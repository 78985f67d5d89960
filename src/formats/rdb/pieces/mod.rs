//! Encoding one large value in many steps.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::mem;

use super::encode::{Chunk, Form};
use super::stream;
use crate::collections::table::Keyed;
use crate::config::RdbDialect;
use crate::keyspace::{Entry, Item, ValueRef};

/// Turns one value into chunks, which must be written in order with no other between them.
pub struct PieceEncoder {
    chunk: Chunk,
    form: Form,
    /// Of the present run of items. A string's are its bytes.
    missing: isize,
    /// The runs after it, each with the bytes that come before it.
    later: VecDeque<(Vec<u8>, usize)>,
    /// Where a string's length is, and its text.
    string: Option<(usize, usize)>,
}

impl PieceEncoder {
    pub(super) fn new(db: usize, entry: &Entry, dialect: RdbDialect) -> Self {
        let mut chunk = Chunk::default();
        chunk.begin_entry(Some(db), entry);
        let form = chunk.head(Some(entry.key()), entry.value(), dialect);
        let mut encoder = Self { chunk, form, missing: 0, later: VecDeque::new(), string: None };
        match entry.value() {
            ValueRef::String(text) => {
                let head = encoder.chunk.size_bytes();
                encoder.chunk.count(text.len());
                encoder.string = Some((head, encoder.chunk.size_bytes()));
                encoder.missing = text.len() as isize;
            }
            ValueRef::Stream(stream) => {
                let mut between = Chunk::default();
                stream::outline(&mut between, stream, form.code, dialect, |between, run| {
                    encoder.later.push_back((mem::take(between).into_bytes(), run.len()));
                });
                encoder.later.push_back((between.into_bytes(), 0));
                encoder.start_next_run();
            }
            _ => encoder.missing = entry.elements() as isize,
        }
        encoder
    }

    #[inline]
    pub fn add(&mut self, item: Item) {
        let mut count = 1;
        match item {
            Item::Plain(element) => self.chunk.element(element),
            Item::Scored(scored) => self.chunk.scored(scored),
            Item::Field(field) => self.chunk.field(field, self.form),
            Item::Stream(part) => stream::write_part(&mut self.chunk, part, self.form.dialect),
            Item::Text(page) => {
                self.chunk.reserve(self.missing.max(0) as usize);
                self.chunk.raw(page);
                count = page.len();
            }
        }
        self.missing -= count as isize;
        self.start_next_run();
    }

    fn start_next_run(&mut self) {
        while self.missing == 0
            && let Some((before, len)) = self.later.pop_front()
        {
            self.chunk.raw(&before);
            self.missing = len as isize;
        }
    }

    /// What has been encoded and not yet taken.
    pub fn chunk(&self) -> &Chunk {
        &self.chunk
    }

    /// A string is only given up whole, since its length in the file depends on how it compresses.
    pub fn take(&mut self) -> Option<Chunk> {
        if let Some((head, text)) = self.string {
            self.is_complete().then(|| self.chunk.note_string(head, text))?;
        }
        Some(mem::take(&mut self.chunk))
    }

    /// Whether it has had as many items as the value had when it began.
    pub fn is_complete(&self) -> bool {
        self.missing == 0
    }
}
