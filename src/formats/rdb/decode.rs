//! Turning the bytes of a value into a value that keeps its collection's invariants.

use super::fault::{Fault, Result, ensure};
use super::format::{FieldTimes, Layout, Packing};
use super::packed::Unpacker;
use super::source::{Slice, Source, Text};
use super::stream;
use super::template::Templates;
use crate::base::float::parse_f64_lenient;
use crate::collections::element::Element;
use crate::collections::hash::{Hash, HashLimits};
use crate::collections::list::{self, List};
use crate::collections::set::{Set, SetLimits};
use crate::collections::stream::{BlockLimits, Retention};
use crate::collections::zset::{self, ZSet};
use crate::config::Settings;
use crate::keyspace::{Stored, Value, limits};

/// In place of the length of a score's text, these are NaN and the two infinities.
pub const FIRST_SPECIAL_SCORE: u8 = 253;
const PLAIN_NODE: u64 = 1;
const PACKED_NODE: u64 = 2;

/// Gives each value the encoding that the settings call for, whatever it had when it was saved.
pub struct Decoder {
    list: list::Limits,
    set: SetLimits,
    hash: HashLimits,
    zset: zset::Limits,
    stream: BlockLimits,
    retention: Retention,
}

impl Decoder {
    pub fn new(settings: &Settings) -> Self {
        Self {
            list: limits::list(settings),
            set: limits::set(settings),
            hash: limits::hash(settings),
            zset: limits::zset(settings),
            stream: limits::stream(settings),
            retention: limits::retention(settings),
        }
    }

    pub fn value(&self, layout: Layout, input: &mut Slice, templates: &Templates) -> Result<Value> {
        match layout {
            Layout::String => Ok(match input.text_within(u64::MAX)? {
                Text::Int(number) => Value::Int(number),
                Text::Bytes(bytes) => Value::Text(bytes.into_owned()),
            }),
            Layout::List => build(|list| input.repeat(|input| self.append(list, input))),
            Layout::Set => build(|set| self.fill_set(set, input)),
            Layout::ZSet { text_scores } => build(|zset| self.fill_zset(zset, text_scores, input)),
            Layout::Hash(times) => build(|hash| self.fill_hash(hash, times, input)),
            Layout::PackedList => build(|list| self.append_packed(list, Packing::Ziplist, input)),
            Layout::Quicklist { tagged } => {
                build(|list| input.repeat(|input| self.append_node(list, tagged, input)))
            }
            Layout::PackedSet(packing) => {
                unpack(packing, input, |set, member, _| self.add_member(set, member))
            }
            Layout::PackedZSet(packing) => unpack(packing, input, |zset, member, rest| {
                self.add_scored(zset, member, parse_score(rest.element()?))
            }),
            Layout::PackedHash(packing) => unpack(packing, input, |hash, name, rest| {
                self.add_field(hash, (name, rest.element()?), None)
            }),
            Layout::PackedExpiringHash { with_earliest } => {
                input.take(if with_earliest { 8 } else { 0 })?;
                unpack(Packing::Listpack, input, |hash, name, rest| {
                    let (value, expiry_ms) = (rest.element()?, rest.int()?);
                    self.add_field(hash, (name, value), (expiry_ms != 0).then_some(expiry_ms))
                })
            }
            Layout::TemplateHash(form) => build(|hash| {
                templates.read_hash(form, input, |field| self.add_field(hash, field, None))
            }),
            Layout::Stream { revision } => {
                stream::read(input, revision, self.stream, self.retention).map(Into::into)
            }
        }
    }

    fn append(&self, list: &mut List, input: &mut Slice) -> Result {
        input.text().map(|text| list.append(text.element(), self.list))
    }

    fn append_packed(&self, list: &mut List, packing: Packing, input: &mut Slice) -> Result {
        Unpacker::new(packing, &input.bytes()?)?.each(|element, _| {
            list.append(element, self.list);
            Ok(())
        })
    }

    fn append_node(&self, list: &mut List, tagged: bool, input: &mut Slice) -> Result {
        match tagged.then(|| input.length()).transpose()? {
            None => self.append_packed(list, Packing::Ziplist, input),
            Some(PACKED_NODE) => self.append_packed(list, Packing::Listpack, input),
            Some(PLAIN_NODE) => self.append(list, input),
            Some(_) => Err(Fault::Damaged("a list node is of an unknown kind")),
        }
    }

    fn fill_set(&self, set: &mut Set, input: &mut Slice) -> Result {
        let count = input.count()?;
        (0..count).try_for_each(|index| {
            let member = input.text()?;
            if index == 0 {
                set.prepare_for(member.element(), count, self.set);
            }
            self.add_member(set, member.element())
        })
    }

    fn add_member(&self, set: &mut Set, member: Element) -> Result {
        ensure(set.insert(member, self.set), "a set has a member twice")
    }

    fn fill_zset(&self, zset: &mut ZSet, text_scores: bool, input: &mut Slice) -> Result {
        let count = input.count()?;
        zset.expect(count, 0, self.zset);
        (0..count).try_for_each(|_| {
            let member = input.text()?;
            let score = match text_scores.then(|| input.byte()).transpose()? {
                None => f64::from_le_bytes(input.array()?),
                Some(len @ ..FIRST_SPECIAL_SCORE) => {
                    parse_score(Element::Bytes(input.take(len.into())?))
                }
                Some(special) => [f64::NAN, f64::INFINITY, f64::NEG_INFINITY]
                    [usize::from(special - FIRST_SPECIAL_SCORE)],
            };
            self.add_scored(zset, member.element(), score)
        })
    }

    fn add_scored(&self, zset: &mut ZSet, member: Element, score: f64) -> Result {
        ensure(!score.is_nan(), "a score is not a number")?;
        let is_new = member.with_bytes(|member| zset.insert(member, score, self.zset));
        ensure(is_new, "a sorted set has a member twice")
    }

    fn fill_hash(&self, hash: &mut Hash, times: FieldTimes, input: &mut Slice) -> Result {
        let origin_ms = match times {
            FieldTimes::BeforeFromEarliest => input.time_ms()?.wrapping_sub(1),
            _ => 0,
        };
        let count = input.count()?;
        hash.prepare_for(count, self.hash);
        (0..count).try_for_each(|_| {
            let mut expiry_ms = None;
            if matches!(times, FieldTimes::Before | FieldTimes::BeforeFromEarliest) {
                let after_ms = Some(input.length()?).filter(|&ms| ms != 0);
                expiry_ms = after_ms.map(|ms| origin_ms.wrapping_add_unsigned(ms));
            }
            let (name, value) = (input.text()?, input.text()?);
            if times == FieldTimes::After {
                expiry_ms = Some(input.time_ms()?).filter(|&ms| ms != -1);
            }
            self.add_field(hash, (name.element(), value.element()), expiry_ms)
        })
    }

    fn add_field(
        &self,
        hash: &mut Hash,
        (name, value): (Element, Element),
        expiry_ms: Option<i64>,
    ) -> Result {
        ensure(expiry_ms.is_none_or(|ms| ms >= 0), "a field's expiry time is out of range")?;
        let is_new = name.with_bytes(|name| {
            value.with_bytes(|value| match expiry_ms {
                Some(at_ms) => hash.set_expiring(name, value, at_ms as u64),
                None => hash.set(name, value, self.hash),
            })
        });
        ensure(is_new, "a hash has a field twice")
    }
}

fn build<T: Stored>(fill: impl FnOnce(&mut T) -> Result) -> Result<Value> {
    let mut collection = T::default();
    fill(&mut collection)?;
    if collection.is_empty() { Err(Fault::Empty) } else { Ok(collection.into()) }
}

fn unpack<T: Stored>(
    packing: Packing,
    input: &mut Slice,
    add: impl for<'a> Fn(&mut T, Element<'a>, &mut Unpacker<'a>) -> Result,
) -> Result<Value> {
    let bytes = input.bytes()?;
    let elements = Unpacker::new(packing, &bytes)?;
    build(|collection| elements.each(|first, rest| add(collection, first, rest)))
}

/// Text that is no number gives NaN.
fn parse_score(score: Element) -> f64 {
    match score {
        Element::Int(number) => number as f64,
        Element::Bytes(text) => parse_f64_lenient(text).unwrap_or(f64::NAN),
    }
}
