//! Snapshots in pieces of a key space that goes on changing.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::super::Encoder;
use super::*;
use crate::collections::element::Element;
use crate::collections::hash::{Hash, HashLimits};
use crate::collections::list::{self, End, List};
use crate::collections::set::{Set, SetLimits};
use crate::collections::stream::{
    BlockLimits, Delivery, Group, Keep, Precision, References, Stream, StreamId,
};
use crate::collections::zset::{self, ZSet};
use crate::config::{EvictionPolicy, Settings};
use crate::keyspace::{
    Event, ItemSink, Keyspace, Kind, Quota, Shard, SnapshotProgress, SnapshotSink, Ttl, Value,
};

const SHARDS: usize = 2;
const DIALECT: RdbDialect = RdbDialect::Redis;

type Records = BTreeMap<Vec<u8>, Vec<u8>>;

/// Each key's record, and how many bytes have been encoded since anybody asked.
#[derive(Default)]
struct Output {
    records: Records,
    work_bytes: usize,
}

#[derive(Clone, Default)]
struct Sink(Arc<Mutex<Output>>);

struct Pieces {
    output: Arc<Mutex<Output>>,
    key: Vec<u8>,
    encoder: PieceEncoder,
    step_bytes: usize,
}

impl SnapshotSink for Sink {
    fn save(&mut self, db: usize, entry: &Entry) {
        let (mut encoder, mut output) = (Encoder::new(DIALECT, 0), self.0.lock());
        encoder.add(db, entry);
        let mut chunk = encoder.take();
        output.work_bytes += chunk.size_bytes();
        if entry.kind() == Kind::String {
            chunk.compress();
        }
        assert_eq!(output.records.insert(entry.key().into(), chunk.into_bytes()), None);
    }

    fn wants_pieces(&self, _: &Entry) -> bool {
        true
    }

    fn begin(&mut self, db: usize, entry: &Entry) -> Box<dyn ItemSink> {
        let encoder = PieceEncoder::new(db, entry, DIALECT);
        self.0.lock().work_bytes += encoder.chunk().size_bytes();
        Box::new(Pieces { output: self.0.clone(), key: entry.key().into(), encoder, step_bytes: 0 })
    }

    fn is_full(&self) -> bool {
        false
    }

    fn flush(&mut self, _: bool) {}
}

impl ItemSink for Pieces {
    fn save(&mut self, item: Item<'_>) {
        let before = self.encoder.chunk().size_bytes();
        self.encoder.add(item);
        let bytes = self.encoder.chunk().size_bytes() - before;
        self.step_bytes += bytes;
        self.output.lock().work_bytes += bytes;
    }

    fn is_full(&self) -> bool {
        self.step_bytes > 100
    }

    fn flush(&mut self, last: bool) {
        self.step_bytes = 0;
        assert!(!last || self.encoder.is_complete());
        if let Some(mut chunk) = self.encoder.take() {
            if self.encoder.string.is_some() {
                chunk.compress();
            }
            let records = &mut self.output.lock().records;
            records.entry(self.key.clone()).or_default().extend(chunk.into_bytes());
        }
    }

    fn move_to(&mut self, _: usize) {}
}

fn keyspace() -> Keyspace {
    let maxmemory_policy = EvictionPolicy::AllKeysRandom;
    let settings = Settings { databases: 2, maxmemory_policy, ..Settings::default() };
    let mut keyspace = Keyspace::new(SHARDS, Arc::new(settings));
    (0..SHARDS).for_each(|index| keyspace.hold(Box::new(Shard::new(index, 2))));
    keyspace
}

/// Calls `change` before each round of steps. Returns the records as they were at the start and as
/// they were saved, and the most that one change or step encoded.
fn snapshot(
    keyspace: &mut Keyspace,
    mut change: impl FnMut(&mut Keyspace),
) -> ([Records; 2], usize) {
    let (mut whole, sink, mut most) = (Sink::default(), Sink::default(), 0);
    for shard in 0..SHARDS {
        keyspace.shard(shard).entries(0).for_each(|entry| whole.save(0, entry));
        keyspace.shard_mut(shard).begin_snapshot(Box::new(sink.clone()));
    }
    let mut count = || most = most.max(mem::take(&mut sink.0.lock().work_bytes));
    let mut has_more = true;
    while mem::take(&mut has_more) {
        change(keyspace);
        count();
        for shard in 0..SHARDS {
            let progress = keyspace.shard_mut(shard).step_snapshot(&mut Vec::new());
            has_more |= progress == SnapshotProgress::More;
            count();
        }
    }
    ([whole, sink].map(|sink| mem::take(&mut sink.0.lock().records)), most)
}

fn rename(keyspace: &mut Keyspace, from: &[u8], to: &[u8], db: usize) {
    if let Some(taken) = keyspace.open(from).take(Event::SILENT) {
        keyspace.select(db);
        keyspace.open(to).receive(taken, Event::SILENT);
    }
}

/// Runs `work` on a desk that has borrowed the keys.
fn on_loan(keyspace: &mut Keyspace, keys: &[&[u8]], work: impl FnOnce(&mut Keyspace)) {
    let mut desk = Keyspace::new(1, keyspace.settings().clone());
    desk.hold(Box::new(Shard::desk(2)));
    let mut loans = Vec::from_iter(keys.iter().map(|key| keyspace.lend(0, key)));
    loans.iter_mut().for_each(|lent| desk.restore(lent));
    work(&mut desk);
    for lent in &mut loans {
        desk.lend_again(lent);
        keyspace.restore(lent);
    }
}

fn append(stream: &mut Stream, text: &[u8], max_entries: usize) -> StreamId {
    let id = StreamId::new(stream.entries().last_id().ms + 1, 0);
    let fields = [(Element::Bytes(b"field"), Element::Bytes(text))];
    stream.entries_mut().append(id, fields, BlockLimits { max_bytes: 0, max_entries }).unwrap();
    id
}

fn change_stream(stream: &mut Stream, rng: &mut Rng) {
    let (first, last) = (stream.entries().first_id().ms, stream.entries().last_id().ms);
    let id = StreamId::new(rng.u64(first..=last), 0);
    let (group, consumer) = ([b'g', rng.u8(..3)], [b'c', rng.u8(..3)]);
    let references = [References::Keep, References::Delete, References::Respect][rng.usize(..3)];
    match (rng.u8(..100), stream.group_mut(&group)) {
        (0..30, _) => _ = append(stream, &group, 4),
        (30..38, _) => _ = stream.remove(id, references),
        (38, _) => {
            let keep = Keep::Newest(stream.entries().len().saturating_sub(rng.usize(..12)));
            stream.trim(keep, Precision::Exact, references);
        }
        (39, _) if rng.u8(..8) == 0 => _ = stream.remove_group(&group),
        (40, _) => {
            let mut history = stream.entries().history();
            history.last_id = stream.entries().iter().next_back().map_or(id, |top| top.id);
            stream.entries_mut().set_history(history).unwrap();
        }
        (_, None) => _ = stream.add_group(&group, Group::new(id, None)),
        (41, Some((group, _))) if rng.u8(..4) == 0 => _ = group.remove_consumer(&consumer),
        (42..46, Some((group, _))) => group.release(id, 1),
        (46..60, Some((group, _))) => _ = group.acknowledge(id),
        (_, Some((group, _))) => {
            group.last_id = id;
            group.see_consumer(&consumer, rng.i64(0..99));
            group.assign(id, &consumer, Delivery { time_ms: rng.i64(0..99), count: rng.u64(..99) });
        }
    }
}

fn change_value(keyspace: &mut Keyspace, rng: &mut Rng, key: &[u8]) {
    let kind = keyspace.peek(key).map(Entry::kind);
    if kind.map_or(key[0].is_multiple_of(2), |kind| kind == Kind::Stream) {
        let mut stream = keyspace.write_or_create::<Stream>(key).unwrap();
        change_stream(&mut stream, rng);
        return stream.changed(Event::SILENT);
    }
    let start = rng.usize(..100_000);
    let edited = start..start + [1, 9, 20_000][rng.usize(..3)];
    let mut place = keyspace.open(key);
    let text = place.edit_string([edited.clone()]).unwrap();
    text.resize(text.len().max(edited.end) + rng.usize(..2), 0);
    text[edited].fill(rng.u8(..));
    place.changed(Event::SILENT);
}

#[test]
fn strings_and_streams_in_pieces_are_the_bytes_of_their_instant() {
    for seed in 0..16 {
        let (mut rng, mut keyspace) = (Rng::with_seed(seed), keyspace());
        let mut change = |keyspace: &mut Keyspace, renames: bool| {
            let [key, other] = [(); 2].map(|()| [rng.u8(b'a'..b'e')]);
            match rng.u8(..40) {
                0 if renames => rename(keyspace, &key, &other, 0),
                1..9 if renames && key != other => on_loan(keyspace, &[&key, &other], |desk| {
                    change_value(desk, &mut rng, &key);
                    if rng.u8(..8) == 0 {
                        rename(desk, &key, &other, 0);
                    }
                }),
                _ => change_value(keyspace, &mut rng, &key),
            }
        };
        (0..1200).for_each(|_| change(&mut keyspace, false));
        let ([expected, saved], _) = snapshot(&mut keyspace, |keyspace| {
            (0..seed % 8).for_each(|_| change(keyspace, seed % 2 == 1));
        });
        assert!(saved == expected, "seed {seed}");
    }
}

fn huge_values() -> [Value; 6] {
    let (mut list, mut hash, mut set, mut zset, mut stream) = Default::default();
    Stream::add_group(&mut stream, b"group", Group::new(StreamId::MIN, None));
    for n in 0..5000 {
        let text = format!("{n:040}").into_bytes();
        List::push(&mut list, End::Tail, &text, list::Limits::new(128, 0));
        Hash::set(&mut hash, &text, b"value", HashLimits::default());
        Set::insert(&mut set, Element::Bytes(&text), SetLimits::default());
        ZSet::insert(
            &mut zset,
            &text,
            n.into(),
            zset::Limits { max_entries: 0, max_value_bytes: 0 },
        );
        let id = append(&mut stream, &text, 100);
        let (group, _) = stream.group_mut(b"group").unwrap();
        group.see_consumer(b"consumer", 0);
        group.assign(id, b"consumer", Delivery { time_ms: 0, count: 1 });
    }
    let text =
        Value::Raw(Vec::from_iter(std::iter::repeat_with(|| fastrand::u8(..)).take(250_000)));
    [text, list.into(), hash.into(), set.into(), zset.into(), stream.into()]
}

#[test]
fn no_step_or_command_encodes_much_of_a_huge_value_whatever_becomes_of_it() {
    /// Is told the number of the round, which is also the name of the key if it keeps being renamed.
    type Fate = fn(&mut Keyspace, u32);
    let fates: [Fate; 7] = [
        |_, _| {},
        |keyspace, n| {
            on_loan(keyspace, &[&[0; 4]], |desk| {
                if n == 5 {
                    desk.open(&[0; 4]).remove(Event::SILENT);
                }
            })
        },
        |keyspace, n| rename(keyspace, &n.to_be_bytes(), &(n + 1).to_be_bytes(), 0),
        |keyspace, n| {
            if n == 3 {
                rename(keyspace, &[0; 4], &[0; 4], 1);
            }
        },
        |keyspace, _| keyspace.flush(0, false),
        |keyspace, n| {
            if n == 3 {
                keyspace.flush(0, false);
            }
        },
        |keyspace, _| {
            let quota = Quota { keys: 1, fraction: 1.0, max_rank: u64::MAX };
            (0..SHARDS).for_each(|shard| keyspace.evict(shard, quota, || true));
        },
    ];
    for value in huge_values() {
        for fate in fates {
            let (mut keyspace, mut round) = (keyspace(), 0..);
            keyspace.open(&[0; 4]).set(value.clone(), Ttl::Clear, Event::SILENT);
            let (records, most) = snapshot(&mut keyspace, |it| fate(it, round.next().unwrap()));
            let [expected, saved] = records.map(|records| records[&[0; 4][..]].len());
            assert!(saved == expected && saved > 200_000 && most < 10_000, "{saved} {most}");
        }
    }
}
