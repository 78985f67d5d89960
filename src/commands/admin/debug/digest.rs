//! Redis's digests of data. They ignore encodings, the order of keys and of unordered members, when
//! things expire (but not whether), and a stream's groups.

use std::fmt;

use sha1_smol::Sha1;

use crate::base::float;
use crate::collections::element::Element;
use crate::collections::table::Keyed;
use crate::keyspace::{Entry, Keyspace, ValueRef};

#[derive(Clone, Copy, Default)]
pub struct Digest([u8; 20]);

impl Digest {
    /// Every shard must be held.
    pub fn of_data(db: &Keyspace) -> Self {
        let mut all = Self::default();
        for number in 0..db.settings().databases {
            let mut entries = db.shards().flat_map(|shard| shard.entries(number)).peekable();
            if entries.peek().is_some() {
                all.chain(&(number as u32).to_be_bytes());
            }
            for entry in entries {
                let mut one = Self::default();
                one.chain(entry.key());
                one.add_value(entry);
                all.toggle(&one.0);
            }
        }
        all
    }

    pub fn of_value(entry: &Entry) -> Self {
        let mut digest = Self::default();
        digest.add_value(entry);
        digest
    }

    /// Takes in bytes whose order among their neighbours does not matter.
    fn toggle(&mut self, bytes: &[u8]) {
        let hash = Sha1::from(bytes).digest().bytes();
        self.0.iter_mut().zip(hash).for_each(|(byte, other)| *byte ^= other);
    }

    /// Takes in bytes whose order does.
    fn chain(&mut self, bytes: &[u8]) {
        self.toggle(bytes);
        self.0 = Sha1::from(self.0).digest().bytes();
    }

    fn chain_element(&mut self, element: Element) {
        element.with_bytes(|bytes| self.chain(bytes));
    }

    fn of_pair(first: Element, second: Element) -> Self {
        let mut digest = Self::default();
        digest.chain_element(first);
        digest.chain_element(second);
        digest
    }

    fn add_value(&mut self, entry: &Entry) {
        let type_number: u32 = match entry.value() {
            ValueRef::String(_) => 0,
            ValueRef::List(_) => 1,
            ValueRef::Set(_) => 2,
            ValueRef::ZSet(_) => 3,
            ValueRef::Hash(_) => 4,
            ValueRef::Stream(_) => 6,
        };
        self.chain(&type_number.to_be_bytes());
        match entry.value() {
            ValueRef::String(text) => self.chain_element(text),
            ValueRef::List(list) => list.for_each(|element| self.chain_element(element)),
            ValueRef::Set(set) => set.iter().for_each(|one| one.with_bytes(|one| self.toggle(one))),
            ValueRef::ZSet(zset) => zset.iter().for_each(|(member, score)| {
                let mut text = float::Buffer::new();
                self.toggle(&Self::of_pair(member, Element::Bytes(text.format_general(score))).0);
            }),
            ValueRef::Hash(hash) => hash.iter().for_each(|field| {
                let mut pair = Self::of_pair(field.name, field.value);
                field.expiry_ms.inspect(|_| pair.toggle(b"!!hexpire!!"));
                self.toggle(&pair.0);
            }),
            ValueRef::Stream(stream) => stream.entries().iter().for_each(|entry| {
                self.chain(format!("{}.{}", entry.id.ms, entry.id.seq).as_bytes());
                entry.fields().flat_map(<[_; 2]>::from).for_each(|part| self.chain_element(part));
            }),
        }
        entry.expiry_ms().inspect(|_| self.toggle(b"!!expire!!"));
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(formatter, "{byte:02x}"))
    }
}
