//! Streams, which have only a packed layout.
//!
//! A node is the id that its entries count from, and a listpack:
//!
//! ```text
//! live count, deleted count, field count, names..., 0, then for each entry:
//! flags, ms and seq from the node's id, values... or (field count, name, value...), element count
//! ```

use super::encode::Chunk;
use super::fault::{Fault, Result, ensure};
use super::format::{Packing, code};
use super::packed::{ListpackWriter, Unpacker};
use super::producers;
use super::source::{Slice, Source};
use crate::collections::stream::{
    BlockLimits, Consumer, Delivery, Entries, Entry, Group, GroupBuilder, History, Part, Retention,
    Stream, StreamId,
};
use crate::config::RdbDialect;

const DELETED: i64 = 1;
/// The entry has the node's field names, and so holds only values.
const SAME_NAMES: i64 = 2;
/// The flags and the two parts of the id.
const ENTRY_HEAD_ELEMENTS: i64 = 3;
const ID_BYTES: u64 = 16;
const TIME_BYTES: u64 = 8;
const LONG_NAMES_BYTES: usize = 1024;
const BAD_NODE: &str = "a stream node's counts do not match its entries";

/// The oldest type that holds the stream, but for its consumers' active times.
pub fn type_code(stream: &Stream, dialect: RdbDialect) -> u8 {
    if stream.groups().any(|(_, group)| group.released_count() > Some(0)) {
        code::RELEASING_STREAM
    } else if producers::must_be_written(stream, dialect) {
        code::IDEMPOTENT_STREAM
    } else {
        code::STREAM
    }
}

/// The [`Part`]s that stand together at one place in a stream's encoding.
#[derive(Clone, Copy)]
pub enum Run<'a> {
    Blocks(&'a Entries),
    Pending(&'a Group),
    Held(&'a Consumer),
    Released(&'a Group),
}

impl Run<'_> {
    pub fn len(self) -> usize {
        match self {
            Self::Blocks(entries) => entries.blocks().len(),
            Self::Pending(group) => group.pending().len(),
            Self::Held(consumer) => consumer.pending().len(),
            Self::Released(group) => group.released_count().unwrap_or(0),
        }
    }
}

pub fn write(out: &mut Chunk, stream: &Stream, code: u8, dialect: RdbDialect) {
    outline(out, stream, code, dialect, |out, run| {
        let write = |part| write_part(out, part, dialect);
        match run {
            Run::Blocks(entries) => entries.blocks().map(Part::Block).for_each(write),
            Run::Pending(group) => {
                let pending = group.pending().iter();
                pending.map(|(&id, pending)| Part::Pending(id, pending.delivery)).for_each(write);
            }
            Run::Held(consumer) => consumer.pending().iter().copied().map(Part::Id).for_each(write),
            Run::Released(group) => group.released().into_iter().map(Part::Id).for_each(write),
        }
    });
}

pub fn write_part(out: &mut Chunk, part: Part, dialect: RdbDialect) {
    match part {
        Part::Block(entries) => write_node(out, entries, dialect),
        Part::Pending(id, delivery) => {
            out.raw(&raw_id(id));
            out.raw(&delivery.time_ms.to_le_bytes());
            out.length(delivery.count);
        }
        Part::Id(id) => out.raw(&raw_id(id)),
    }
}

/// Writes all but the parts, and calls `fill` where they belong.
pub fn outline(
    out: &mut Chunk,
    stream: &Stream,
    code: u8,
    dialect: RdbDialect,
    mut fill: impl FnMut(&mut Chunk, Run),
) {
    let mut counted = |out: &mut Chunk, run: Run| {
        out.count(run.len());
        fill(out, run);
    };
    let (entries, history) = (stream.entries(), stream.entries().history());
    counted(out, Run::Blocks(entries));
    out.count(entries.len());
    for id in [history.last_id, entries.first_id(), history.max_deleted_id] {
        write_id(out, id);
    }
    // Redis takes counters from clients that it then refuses to load.
    let limit = |most| if dialect == RdbDialect::Redis { most } else { u64::MAX };
    let entries_added = history.entries_added.min(limit(i64::MAX as u64));
    out.length(entries_added);
    out.count(stream.groups().len());
    for (name, group) in stream.groups() {
        out.string(name);
        write_group(out, group, code, limit(entries_added), &mut counted);
    }
    if code >= code::IDEMPOTENT_STREAM {
        producers::write(out, stream.idempotence());
    }
}

fn write_id(out: &mut Chunk, id: StreamId) {
    out.length(id.ms);
    out.length(id.seq);
}

fn raw_id(id: StreamId) -> [u8; ID_BYTES as usize] {
    u128::from(id).to_be_bytes()
}

fn write_node<'a>(
    out: &mut Chunk,
    entries: impl Iterator<Item = Entry<'a>> + Clone,
    dialect: RdbDialect,
) {
    let first = entries.clone().next().expect("a block has an entry");
    let names: Vec<_> = first.fields().map(|(name, _)| name).collect();
    let mut pack = ListpackWriter::new(dialect);
    [entries.clone().count(), 0, names.len()].into_iter().for_each(|count| pack.int(count as i64));
    names.iter().for_each(|&name| pack.push(name));
    pack.int(0);
    for entry in entries {
        let count = entry.fields().len() as i64;
        let same_names = entry.fields().map(|(name, _)| name).eq(names.iter().copied());
        pack.int(if same_names { SAME_NAMES } else { 0 });
        pack.int(entry.id.ms.wrapping_sub(first.id.ms) as i64);
        pack.int(entry.id.seq.wrapping_sub(first.id.seq) as i64);
        if same_names {
            entry.fields().for_each(|(_, value)| pack.push(value));
        } else {
            pack.int(count);
            entry.fields().flat_map(<[_; 2]>::from).for_each(|element| pack.push(element));
        }
        pack.int(ENTRY_HEAD_ELEMENTS + if same_names { count } else { 1 + 2 * count });
    }
    out.string(&raw_id(first.id));
    out.string(&pack.finish());
}

fn write_group(
    out: &mut Chunk,
    group: &Group,
    code: u8,
    max_entries_read: u64,
    mut counted: impl FnMut(&mut Chunk, Run),
) {
    write_id(out, group.last_id);
    out.length(group.entries_read.map_or(u64::MAX, |read| read.min(max_entries_read)));
    counted(out, Run::Pending(group));
    out.count(group.consumers().len());
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.raw(&consumer.seen_ms.to_le_bytes());
        if code >= code::IDEMPOTENT_STREAM {
            out.raw(&consumer.active_ms.unwrap_or(-1).to_le_bytes());
        }
        counted(out, Run::Held(consumer));
    }
    if code >= code::RELEASING_STREAM {
        counted(out, Run::Released(group));
    }
}

/// `retention` is for a stream that states none.
pub fn read(
    input: &mut Slice,
    revision: u8,
    limits: BlockLimits,
    retention: Retention,
) -> Result<Stream> {
    let mut stream = Stream::default();
    input.repeat(|input| {
        let key = input.bytes()?;
        ensure(key.len() as u64 == ID_BYTES, "a stream node's key is not an id")?;
        let origin = read_raw_id(&mut Slice(&key))?;
        read_node(&mut stream, origin, &input.bytes()?, limits)
    })?;
    let (len, last_id) = (input.length()?, read_id(input)?);
    let mut history = History { last_id, max_deleted_id: StreamId::MIN, entries_added: len };
    if revision >= 2 {
        let _first_id = read_id(input)?;
        (history.max_deleted_id, history.entries_added) = (read_id(input)?, input.length()?);
    }
    stream.restore_history(len, history)?;
    input.repeat(|input| read_group(&mut stream, input, revision))?;
    stream.set_retention(retention);
    if revision >= 4 {
        producers::read(input, &mut stream)?;
    }
    Ok(stream)
}

fn read_id(input: &mut Slice) -> Result<StreamId> {
    Ok(StreamId::new(input.length()?, input.length()?))
}

fn read_raw_id(input: &mut Slice) -> Result<StreamId> {
    Ok(u128::from_be_bytes(input.array()?).into())
}

fn read_node(stream: &mut Stream, origin: StreamId, bytes: &[u8], limits: BlockLimits) -> Result {
    let mut pack = Unpacker::new(Packing::Listpack, bytes)?;
    let (stated, mut seen) = ([pack.int()?, pack.int()?], [0, 0]);
    let names = (0..pack.int()?).map(|_| pack.element()).collect::<Result<Vec<_>>>()?;
    ensure(pack.int()? == 0, BAD_NODE)?;
    let mut names_are_long = names.iter().map(|name| name.len()).sum::<usize>() > LONG_NAMES_BYTES;
    let (mut fields, mut limits) = (Vec::new(), limits);
    pack.each(|flags, pack| {
        let flags = flags.as_int().ok_or(Fault::Damaged(BAD_NODE))?;
        let ms = origin.ms.wrapping_add_signed(pack.int()?);
        let id = StreamId::new(ms, origin.seq.wrapping_add_signed(pack.int()?));
        let own_names = flags & SAME_NAMES == 0;
        let count = if own_names { pack.int()? } else { names.len() as i64 };
        fields.clear();
        for index in 0..count {
            let name = if own_names { pack.element()? } else { names[index as usize] };
            fields.push((name, pack.element()?));
        }
        ensure(count > 0, BAD_NODE)?;
        let elements = ENTRY_HEAD_ELEMENTS + if own_names { 1 + 2 * count } else { count };
        ensure(pack.int()? == elements, BAD_NODE)?;
        seen[(flags & DELETED) as usize] += 1;
        if flags & DELETED == 0 {
            // A copy of long names in each of many blocks would be far larger than the node, so
            // from their first use the node is one block.
            let starts_block = !own_names && std::mem::take(&mut names_are_long);
            if starts_block {
                limits = BlockLimits { max_bytes: 0, max_entries: 0 };
            }
            let limits =
                if starts_block { BlockLimits { max_entries: 1, ..limits } } else { limits };
            stream.restore_entry(id, fields.iter().copied(), limits)?;
        }
        Ok(())
    })?;
    ensure(seen == stated, BAD_NODE)
}

fn read_group(stream: &mut Stream, input: &mut Slice, revision: u8) -> Result {
    let (name, last_id) = (input.bytes()?, read_id(input)?);
    let entries_read = match revision {
        1 => stream.entries().added_up_to(last_id),
        _ => Some(input.length()?).filter(|&read| read != u64::MAX),
    };
    let mut group = GroupBuilder::new(last_id, entries_read);
    input.repeat(|input| {
        let id = read_raw_id(input)?;
        Ok(group.add_pending(id, Delivery { time_ms: input.time_ms()?, count: input.length()? })?)
    })?;
    input.repeat(|input| {
        let (name, seen_ms) = (input.bytes()?, input.time_ms()?);
        let active_ms = Some(if revision >= 3 { input.time_ms()? } else { seen_ms });
        let ids = (0..input.count()?).map(|_| read_raw_id(input)).collect::<Result<Vec<_>>>()?;
        Ok(group.add_consumer(&name, seen_ms, active_ms.filter(|&ms| ms != -1), ids)?)
    })?;
    if revision >= 5 {
        input.repeat(|input| Ok(group.add_released(read_raw_id(input)?)?))?;
    }
    Ok(stream.restore_group(&name, group)?)
}

/// Finds the end of a stream without looking into it.
pub fn skip(input: &mut impl Source, revision: u8) -> Result {
    input.repeat(|input| input.skip_string().and_then(|()| input.skip_string()))?;
    input.skip_lengths(if revision >= 2 { 8 } else { 3 })?;
    input.repeat(|input| {
        input.skip_string()?;
        input.skip_lengths(if revision >= 2 { 3 } else { 2 })?;
        input.repeat(|input| {
            input.advance(ID_BYTES + TIME_BYTES)?;
            input.skip_lengths(1)
        })?;
        input.repeat(|input| {
            input.skip_string()?;
            input.advance(if revision >= 3 { 2 * TIME_BYTES } else { TIME_BYTES })?;
            skip_raw_ids(input)
        })?;
        if revision >= 5 { skip_raw_ids(input) } else { Ok(()) }
    })?;
    if revision >= 4 { producers::skip(input) } else { Ok(()) }
}

fn skip_raw_ids(input: &mut impl Source) -> Result {
    input.repeat(|input| input.advance(ID_BYTES).map(drop))
}
