use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::*;
use crate::base::memory::Mover;
use crate::collections::Collection;
use crate::collections::element::Element;
use crate::collections::hash::{Hash, HashLimits};
use crate::collections::list::{self, End, List};
use crate::collections::set::{Set, SetLimits};
use crate::collections::zset::{self, ZSet};
use crate::config::{EvictionPolicy, Settings};
use crate::keyspace::{Event, Kind, Pacer, Stored, Ttl, ValueRef, Write};

const DATABASES: usize = 2;
const KEYS: [&[u8]; 6] = [b"a", b"b", b"c", b"d", b"e", b"f"];
const SCORES: [f64; 7] = [f64::NEG_INFINITY, -1.5, -0.0, 0.0, 1.0, 2.0, f64::INFINITY];

/// The items of each key, by database and name. All but a list's are sorted.
type Contents = BTreeMap<(usize, Vec<u8>), Vec<String>>;

fn show(item: Item) -> String {
    let text = |element: Element| element.to_vec().escape_ascii().to_string();
    match item {
        Item::Plain(element) => text(element),
        Item::Scored((member, score)) => format!("{}={score:?}", text(member)),
        Item::Field(it) => format!("{}={} {:?}", text(it.name), text(it.value), it.expiry_ms),
        Item::Stream(_) | Item::Text(_) => unreachable!("the encoder's tests have those"),
    }
}

#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Contents>>);

struct Items {
    recorder: Recorder,
    key: (usize, Vec<u8>),
    kind: Kind,
    items: Vec<String>,
    flushed: usize,
}

impl SnapshotSink for Recorder {
    fn save(&mut self, db: usize, entry: &Entry) {
        let mut sink = self.begin(db, entry);
        match entry.value() {
            ValueRef::String(text) => sink.save(Item::Plain(text)),
            ValueRef::List(list) => list.for_each(|element| sink.save(Item::Plain(element))),
            ValueRef::Set(set) => set.iter().for_each(|member| sink.save(Item::Plain(member))),
            ValueRef::ZSet(zset) => zset.iter().for_each(|it| sink.save(Item::Scored(it))),
            ValueRef::Hash(hash) => hash.iter().for_each(|field| sink.save(Item::Field(field))),
            ValueRef::Stream(_) => unreachable!("there are none"),
        }
        sink.flush(true);
    }

    fn wants_pieces(&self, _: &Entry) -> bool {
        true
    }

    fn begin(&mut self, db: usize, entry: &Entry) -> Box<dyn ItemSink> {
        let key = (db, entry.key().to_vec());
        let (recorder, kind) = (self.clone(), entry.kind());
        Box::new(Items { recorder, key, kind, items: Vec::new(), flushed: 0 })
    }

    fn is_full(&self) -> bool {
        false
    }

    fn flush(&mut self, _: bool) {}
}

impl ItemSink for Items {
    fn save(&mut self, item: Item<'_>) {
        self.items.push(show(item));
    }

    fn is_full(&self) -> bool {
        self.items.len() > self.flushed
    }

    fn flush(&mut self, last: bool) {
        self.flushed = self.items.len();
        if last {
            if self.kind != Kind::List {
                self.items.sort();
            }
            let earlier = self.recorder.0.lock().insert(self.key.clone(), self.items.clone());
            assert_eq!(earlier, None, "a key was saved twice");
        }
    }

    fn move_to(&mut self, _: usize) {}
}

fn contents(keyspace: &Keyspace) -> Contents {
    let mut recorder = Recorder::default();
    for db in 0..DATABASES {
        let entries = keyspace.shards().flat_map(|shard| shard.entries(db));
        entries.for_each(|entry| recorder.save(db, entry));
    }
    std::mem::take(&mut recorder.0.lock())
}

fn edit<T: Stored>(keyspace: &mut Keyspace, key: &[u8], change: impl FnOnce(&mut Write<T>)) {
    if let Ok(mut collection) = keyspace.write_or_create(key) {
        change(&mut collection);
        collection.changed(Event::SILENT);
    }
}

/// Adds or removes one element, in whichever type the key is for or has come to hold.
fn change_element(keyspace: &mut Keyspace, rng: &mut Rng, key: &[u8], adds: bool) {
    let name = rng.usize(..300).to_string().repeat([0, 1, 1, 1, 12][rng.usize(..5)]);
    let name = name.as_bytes();
    let usual = Kind::ALL[1 + usize::from(key[0]) % 4];
    match keyspace.peek(key).map_or(usual, Entry::kind) {
        Kind::List => edit::<List>(keyspace, key, |list| {
            let (end, limits) = ([End::Head, End::Tail][rng.usize(..2)], list::Limits::new(4, 1));
            match (adds, rng.bool()) {
                (true, true) => list.push(end, &name.repeat(9), limits),
                (true, false) => {
                    let index = rng.usize(..=list.len());
                    list.insert(index, name, limits);
                }
                (false, true) => _ = list.pop(end, limits, |_| ()),
                (false, false) => _ = list.remove(end, name, 2, limits),
            }
        }),
        Kind::Hash => edit::<Hash>(keyspace, key, |hash| match (adds, rng.usize(..4)) {
            (true, 0) => _ = hash.set_expiring(name, b"brief", rng.u64(1..1000)),
            (true, _) => {
                let limits = HashLimits { max_listpack_entries: 4, ..HashLimits::default() };
                hash.set(name, &[rng.u8(..)], limits);
            }
            (false, 0) => hash.remove_expired(rng.u64(..1000), 3, |_| ()),
            (false, _) => _ = hash.remove(name),
        }),
        Kind::ZSet => edit::<ZSet>(keyspace, key, |zset| {
            let limits = zset::Limits { max_entries: 4, max_value_bytes: 64 };
            let (first, len) = (rng.usize(..=zset.len()), zset.len());
            match (adds, rng.bool()) {
                (true, _) => _ = zset.insert(name, SCORES[rng.usize(..SCORES.len())], limits),
                (false, true) => zset.remove_range(first..len.min(first + 3)),
                (false, false) => _ = zset.remove(name),
            }
        }),
        Kind::Set => edit::<Set>(keyspace, key, |set| match (adds, rng.bool()) {
            (true, _) => {
                let limits = SetLimits { max_listpack_entries: 4, ..SetLimits::default() };
                set.insert(Element::Bytes(name), limits);
            }
            (false, true) => _ = set.pop_random(|_| ()),
            (false, false) => _ = set.remove(Element::Bytes(name)),
        }),
        Kind::String | Kind::Stream => _ = keyspace.open(key).remove(Event::SILENT),
    }
}

fn change_key(keyspace: &mut Keyspace, rng: &mut Rng, key: &[u8]) {
    match rng.usize(..9) {
        0 => _ = keyspace.open(key).remove(Event::SILENT),
        1 => keyspace.open(key).set_string(b"text", Ttl::Clear, Event::SILENT),
        2 => {
            if let Some(taken) = keyspace.open(key).take(Event::SILENT) {
                let target = KEYS[rng.usize(..KEYS.len())];
                keyspace.open(target).receive(taken, Event::SILENT);
            }
        }
        3 => edit::<Set>(keyspace, key, |set| set.clear()),
        4 => keyspace.flush(rng.usize(..DATABASES), false),
        5 => keyspace.swap(0, 1),
        6 => keyspace.evict(
            0,
            crate::keyspace::Quota { keys: 1, fraction: 1.0, max_rank: u64::MAX },
            || true,
        ),
        7 => (0..400).for_each(|_| change_element(keyspace, rng, key, true)),
        _ => (0..600).for_each(|_| change_element(keyspace, rng, key, false)),
    }
}

#[test]
fn a_snapshot_in_pieces_holds_its_instant_whatever_changes() {
    for seed in 0..60 {
        let (mut rng, shards) = (Rng::with_seed(seed), 1 + seed as usize % 7 / 3);
        let maxmemory_policy = EvictionPolicy::AllKeysRandom;
        let settings = Settings { databases: DATABASES, maxmemory_policy, ..Settings::default() };
        let mut keyspace = Keyspace::new(shards, Arc::new(settings));
        (0..shards).for_each(|index| keyspace.hold(Box::new(Shard::new(index, DATABASES))));
        let mut change = |keyspace: &mut Keyspace, adds_in_ten: usize, upsets: bool| {
            keyspace.select(rng.usize(..DATABASES));
            let (key, adds) = (KEYS[rng.usize(..KEYS.len())], rng.usize(..10) < adds_in_ten);
            match upsets && rng.usize(..300) == 0 {
                true => change_key(keyspace, &mut rng, key),
                false => change_element(keyspace, &mut rng, key, adds),
            }
        };
        for round in 0..3 {
            (0..3000).for_each(|_| change(&mut keyspace, 10, false));
            let (expected, recorder) = (contents(&keyspace), Recorder::default());
            (0..shards)
                .for_each(|it| keyspace.shard_mut(it).begin_snapshot(Box::new(recorder.clone())));
            let has_more =
                |shard: &mut Shard| shard.step_snapshot(&mut Vec::new()) == SnapshotProgress::More;
            while (0..shards).filter(|&it| has_more(keyspace.shard_mut(it))).count() > 0 {
                keyspace
                    .shard_mut(0)
                    .compact(Pacer::Clock, &mut Mover::everything(seed as usize % 3 * 10));
                (0..seed % 12).for_each(|_| change(&mut keyspace, 3 + 2 * round, seed % 5 > 0));
            }
            assert!(*recorder.0.lock() == expected, "seed {seed}, round {round}");
        }
    }
}

#[test]
fn a_snapshot_outruns_members_that_keep_arriving_ahead_of_it() {
    let mut keyspace = Keyspace::new(1, Arc::new(Settings::default()));
    keyspace.hold(Box::new(Shard::new(0, Settings::default().databases)));
    let add = |keyspace: &mut Keyspace, score: f64| {
        let limits = zset::Limits { max_entries: 0, max_value_bytes: 0 };
        edit::<ZSet>(keyspace, b"z", |zset| _ = zset.insert(&score.to_be_bytes(), score, limits));
    };
    add(&mut keyspace, f64::INFINITY);
    let mut scores = (0..).map(f64::from);
    scores.by_ref().take(100).for_each(|score| add(&mut keyspace, score));
    let (expected, recorder) = (contents(&keyspace), Recorder::default());
    keyspace.shard_mut(0).begin_snapshot(Box::new(recorder.clone()));
    let has_ended = (0..20).any(|_| {
        scores.by_ref().take(5000).for_each(|score| add(&mut keyspace, score));
        keyspace.shard_mut(0).step_snapshot(&mut Vec::new()) == SnapshotProgress::Done
    });
    assert!(has_ended);
    assert_eq!(*recorder.0.lock(), expected);
}
