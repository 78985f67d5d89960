//! A run of consecutive entries in one allocation.
//!
//! ```text
//! block  = count name* record*          the names are those of the first entry
//! record = head ms seq body length      head is the size of "ms seq body" and two flags
//! body   = value* | count (name value)* the first form when the names are the block's
//! ```
//!
//! `ms` counts from the block's base id, and so does `seq` while `ms` is zero. `length` is read
//! backwards and leads to `head`. A deleted record stays, flagged, until its block goes.

use super::StreamId;
use super::codec::{
    element_bytes, listpack_bytes, read_element, read_varint, read_varint_backwards, take,
    varint_bytes, write_element, write_varint, write_varint_backwards,
};
use crate::base::memory::Mover;
use crate::collections::element::Element;

/// A field's name and value.
pub type Field<'a> = (Element<'a>, Element<'a>);

const DELETED: u64 = 1;
const OWN_NAMES: u64 = 2;
const FLAG_BITS: u32 = 2;

/// A listpack's header and terminator.
const LISTPACK_FRAME_BYTES: usize = 7;

/// The most that the fields of one entry may add up to, and the size at which a block is full
/// whatever the settings say. An RDB file cannot hold a much larger node.
pub const MAX_ENTRY_BYTES: usize = 1 << 30;

/// `stream-node-max-bytes` and `stream-node-max-entries`. Zero lifts a limit.
#[derive(Clone, Copy, Debug)]
pub struct BlockLimits {
    pub max_bytes: usize,
    pub max_entries: usize,
}

impl Default for BlockLimits {
    fn default() -> Self {
        Self { max_bytes: 4096, max_entries: 100 }
    }
}

#[derive(Clone)]
pub struct Block {
    data: Vec<u8>,
    base: StreamId,
    /// The offset of the first live record, so that trimming one at a time costs no scan.
    start: usize,
    /// What Redis would hold for these records. Blocks end where its nodes end, so that
    /// approximate trimming removes the same entries.
    listpack_bytes: usize,
    live: u32,
    deleted: u32,
}

fn count_bytes(count: usize) -> usize {
    listpack_bytes(Element::Int(count as i64))
}

impl Block {
    pub fn relocate(&mut self, mover: &mut Mover) {
        mover.vec(&mut self.data);
    }

    /// A block of one entry. Here and in `push`, `fields` are in their packed form.
    pub fn new(id: StreamId, fields: &[Field<'_>]) -> Self {
        let mut data = Vec::new();
        let mut size = LISTPACK_FRAME_BYTES + count_bytes(fields.len()) + count_bytes(0);
        write_varint(&mut data, fields.len() as u64);
        for &(name, _) in fields {
            write_element(&mut data, name);
            size += listpack_bytes(name);
        }
        let start = data.len();
        let mut block = Self { data, base: id, start, listpack_bytes: size, live: 0, deleted: 0 };
        block.push(id, fields);
        block
    }

    /// The number of live entries.
    pub fn len(&self) -> usize {
        self.live as usize
    }

    pub fn heap_bytes(&self) -> usize {
        self.data.capacity()
    }

    pub fn has_room(&self, text_bytes: usize, limits: BlockLimits) -> bool {
        let (live, deleted) = (self.live as usize, self.deleted as usize);
        let max_bytes = match limits.max_bytes {
            0 => MAX_ENTRY_BYTES,
            bytes => bytes.min(MAX_ENTRY_BYTES),
        };
        self.listpack_bytes + count_bytes(live) + count_bytes(deleted) + text_bytes < max_bytes
            && (limits.max_entries == 0 || live + deleted < limits.max_entries)
    }

    /// Gives back spare room once nothing more will be pushed.
    pub fn seal(&mut self) {
        self.data.shrink_to_fit();
    }

    pub fn push(&mut self, id: StreamId, fields: &[Field<'_>]) {
        let own_names = !self.has_names_of(fields);
        let ms = id.ms - self.base.ms;
        let seq = if ms == 0 { id.seq - self.base.seq } else { id.seq };
        let mut size = varint_bytes(ms) + varint_bytes(seq);
        size += fields.iter().map(|field| element_bytes(field.1)).sum::<usize>();
        if own_names {
            size += varint_bytes(fields.len() as u64);
            size += fields.iter().map(|field| element_bytes(field.0)).sum::<usize>();
        }
        let head = (size as u64) << FLAG_BITS | if own_names { OWN_NAMES } else { 0 };
        let length = varint_bytes(head) + size;

        self.data.reserve(length + varint_bytes(length as u64));
        write_varint(&mut self.data, head);
        write_varint(&mut self.data, ms);
        write_varint(&mut self.data, seq);
        if own_names {
            write_varint(&mut self.data, fields.len() as u64);
        }
        for &(name, value) in fields {
            if own_names {
                write_element(&mut self.data, name);
            }
            write_element(&mut self.data, value);
        }
        write_varint_backwards(&mut self.data, length as u64);
        self.listpack_bytes += self.listpack_record_bytes(id, fields, own_names);
        self.live += 1;
    }

    fn has_names_of(&self, fields: &[Field<'_>]) -> bool {
        let mut names = &self.data[..];
        read_varint(&mut names) == fields.len() as u64
            && fields.iter().all(|field| field.0 == read_element(&mut names))
    }

    /// In a listpack an entry is its flags, two id differences, its body and its element count.
    fn listpack_record_bytes(&self, id: StreamId, fields: &[Field<'_>], own_names: bool) -> usize {
        let difference =
            |of: u64, base: u64| listpack_bytes(Element::Int(of.wrapping_sub(base) as i64));
        let ids = difference(id.ms, self.base.ms) + difference(id.seq, self.base.seq);
        let values: usize = fields.iter().map(|field| listpack_bytes(field.1)).sum();
        let rest = if own_names {
            let names: usize = fields.iter().map(|field| listpack_bytes(field.0)).sum();
            count_bytes(fields.len()) + names + count_bytes(2 * fields.len() + 4)
        } else {
            count_bytes(fields.len() + 3)
        };
        count_bytes(0) + ids + values + rest
    }

    /// The record at `offset`, and the offset of the next.
    #[inline]
    fn record_at(&self, offset: usize) -> (Entry<'_>, usize) {
        let mut input = &self.data[offset..];
        let head = read_varint(&mut input);
        let mut body = take(&mut input, (head >> FLAG_BITS) as usize);
        let (ms, seq) = (read_varint(&mut body), read_varint(&mut body));
        let id = StreamId::new(self.base.ms + ms, if ms == 0 { self.base.seq + seq } else { seq });
        let length = self.data.len() - input.len() - offset;
        let entry = Entry { id, head, body, names: &self.data };
        (entry, offset + length + varint_bytes(length as u64))
    }

    /// The record that ends at `offset`, and its own offset.
    #[inline]
    fn record_before(&self, offset: usize) -> (Entry<'_>, usize) {
        let mut input = &self.data[..offset];
        let length = read_varint_backwards(&mut input) as usize;
        let start = input.len() - length;
        (self.record_at(start).0, start)
    }

    pub fn first_id(&self) -> StreamId {
        self.record_at(self.start).0.id
    }

    /// The id of the last record, live or not.
    pub fn last_id(&self) -> StreamId {
        self.record_before(self.data.len()).0.id
    }

    /// The offset of the first record from `id` on, sought from the end that looks nearer.
    fn seek(&self, id: StreamId) -> usize {
        let (first, last) = (self.first_id(), self.last_id());
        if id <= first {
            return self.start;
        } else if id > last {
            return self.data.len();
        }
        let forwards = u128::from(id) - u128::from(first) < u128::from(last) - u128::from(id);
        let mut offset = if forwards { self.start } else { self.data.len() };
        loop {
            let (entry, beyond) =
                if forwards { self.record_at(offset) } else { self.record_before(offset) };
            if (entry.id >= id) == forwards {
                return offset;
            }
            offset = beyond;
        }
    }

    /// The live entries from `start` to `end`, both included.
    pub fn range(&self, start: StreamId, end: StreamId) -> BlockEntries<'_> {
        let back = end.next().map_or(self.data.len(), |beyond| self.seek(beyond));
        BlockEntries { block: self, front: self.seek(start), back }
    }

    fn find(&self, id: StreamId) -> Option<(Entry<'_>, usize)> {
        let offset = Some(self.seek(id)).filter(|&offset| offset < self.data.len())?;
        let (entry, _) = self.record_at(offset);
        (entry.id == id && entry.is_live()).then_some((entry, offset))
    }

    pub fn get(&self, id: StreamId) -> Option<Entry<'_>> {
        self.find(id).map(|(entry, _)| entry)
    }

    /// A block left with no live entry must be dropped, here and in `remove_first`.
    pub fn remove(&mut self, id: StreamId) -> bool {
        let Some((_, offset)) = self.find(id) else { return false };
        self.remove_at(offset);
        true
    }

    pub fn remove_first(&mut self) {
        self.remove_at(self.start);
    }

    fn remove_at(&mut self, offset: usize) {
        self.data[offset] |= DELETED as u8;
        self.live -= 1;
        self.deleted += 1;
        while self.live > 0 {
            match self.record_at(self.start) {
                (entry, _) if entry.is_live() => break,
                (_, next) => self.start = next,
            }
        }
    }
}

/// Live entries of one block.
#[derive(Clone)]
pub struct BlockEntries<'a> {
    block: &'a Block,
    front: usize,
    back: usize,
}

impl<'a> Iterator for BlockEntries<'a> {
    type Item = Entry<'a>;

    #[inline]
    fn next(&mut self) -> Option<Entry<'a>> {
        while self.front < self.back {
            let entry;
            (entry, self.front) = self.block.record_at(self.front);
            if entry.is_live() {
                return Some(entry);
            }
        }
        None
    }
}

impl DoubleEndedIterator for BlockEntries<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        while self.front < self.back {
            let entry;
            (entry, self.back) = self.block.record_before(self.back);
            if entry.is_live() {
                return Some(entry);
            }
        }
        None
    }
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub id: StreamId,
    head: u64,
    body: &'a [u8],
    names: &'a [u8],
}

impl<'a> Entry<'a> {
    fn is_live(self) -> bool {
        self.head & DELETED == 0
    }

    #[inline]
    pub fn fields(self) -> impl ExactSizeIterator<Item = Field<'a>> + Clone {
        let Self { mut body, mut names, .. } = self;
        let own_names = self.head & OWN_NAMES != 0;
        let count = read_varint(if own_names { &mut body } else { &mut names }) as usize;
        (0..count).map(move |_| {
            let name = read_element(if own_names { &mut body } else { &mut names });
            (name, read_element(&mut body))
        })
    }
}
