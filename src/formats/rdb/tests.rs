use std::sync::Arc;

use fastrand::Rng;

use super::format::Packing;
use super::packed::{ListpackWriter, Unpacker};
use super::*;
use crate::collections::element::Element;
use crate::collections::stream::Retention;
use crate::collections::table::Keyed;
use crate::config::{RdbDialect, Settings};
use crate::keyspace::{
    Entry, Event, ItemSink, Keyspace, Shard, SnapshotProgress, SnapshotSink, Ttl, ValueRef,
};

const FAR_MS: u64 = 4_102_444_800_000;
/// Of the class `ESIz`, with a number.
const IGNORABLE_METADATA: &[u8] = b"\xf3\x01\x01\x33\x22\x11\x02\x05\x00";
/// The search module's, with a field of each kind.
const MODULE_RECORD: &[u8] =
    b"\xf7\x81\xb1\xc7m\xca\x97\xb4\xd0\x01\x02\x01\x01\x05\x031234\x0412345678\x05\x01x\x00";

fn string(bytes: &[u8]) -> Vec<u8> {
    let mut out = Chunk::default();
    out.string(bytes);
    out.into_bytes()
}

fn listpack(words: &str) -> Vec<u8> {
    let mut pack = ListpackWriter::new(RdbDialect::Redis);
    words.split(' ').for_each(|word| pack.push(Element::pack(word.as_bytes())));
    string(&pack.finish())
}

/// The entries come without the sizes of those before them, which nothing reads.
fn ziplist(entries: &[&[u8]]) -> Vec<u8> {
    let body: Vec<u8> = entries.iter().flat_map(|entry| [&[0], *entry].concat()).collect();
    let header = [(body.len() as u32 + 11).to_le_bytes(), [0; 4]].concat();
    string(&[&header[..], &(entries.len() as u16).to_le_bytes(), &body, &[0xff]].concat())
}

/// A file without a checksum, whose one key is `k`.
fn file(header: &str, code: u8, value: &[u8]) -> Vec<u8> {
    [header.as_bytes(), &[code, 1, b'k'], value, &[0xff], &[0; 8]].concat()
}

fn show(entry: &Entry) -> String {
    let text = |element: Element| String::from_utf8_lossy(&element.to_vec()).into_owned();
    let mut words = Vec::new();
    match entry.value() {
        ValueRef::String(value) => words.push(text(value)),
        ValueRef::List(list) => list.for_each(|element| words.push(text(element))),
        ValueRef::Set(set) => words.extend(set.iter().map(text)),
        ValueRef::ZSet(zset) => words.extend(zset.iter().map(|(m, s)| format!("{}={s}", text(m)))),
        ValueRef::Hash(hash) => {
            words.extend(hash.iter().map(|field| {
                let expiry =
                    field.expiry_ms.map_or(String::new(), |ms| format!("@{}", ms - FAR_MS));
                format!("{}={}{expiry}", text(field.name), text(field.value))
            }));
            words.sort();
        }
        ValueRef::Stream(stream) => {
            for entry in stream.entries().iter() {
                let fields =
                    entry.fields().map(|(n, v)| format!("{}:{}={}", entry.id, text(n), text(v)));
                words.extend(fields);
            }
            for (_, group) in stream.groups() {
                words.push(format!("{} pending", group.pending().len()));
                words.extend(group.released().iter().map(|id| format!("{id} released")));
            }
            let known = stream.idempotence();
            if stream.uses_idempotence() {
                let (Retention { seconds, messages }, id) =
                    (known.retention(), known.find(b"p", b"m"));
                let counters = format!("{}+{}", known.added, known.duplicates);
                words.push(format!("{seconds}s {messages} {counters} {}", id.unwrap_or_default()));
            }
        }
    }
    words.join(" ")
}

fn read(mut bytes: &[u8]) -> Result<Loaded, LoadError> {
    load(&mut bytes, &Settings::default(), 1, Expired::Keep)
}

fn stream(revision: u8) -> Vec<u8> {
    let id = (1u128 << 64 | 1).to_be_bytes();
    let node = listpack("2 1 1 a 0 2 0 0 x 4 3 1 0 gone 4 0 2 -1 1 b y 6");
    let when = |needed: u8, bytes: &'static [u8]| if revision >= needed { bytes } else { &[] };
    let entries = [&[1][..], &string(&id), &node, &[2, 3, 0], when(2, &[1, 1, 2, 1, 3])].concat();
    let group = [&[1, 1, b'g', 1, 1][..], when(2, &[1]), &[1], &id, &[9; 8], &[1]].concat();
    let consumer = [&[1, 1, b'c'][..], &[9; 8], when(3, &[9; 8])].concat();
    // In revision 5 the entry is not the consumer's, but released.
    let lists = [when(5, &[0]), &[1], &id].concat();
    let producers = when(4, b"\x05\x02\x02\x01p\x01\x01m\x03\x00\x01q\x00\x07\x01");
    [&entries[..], &group, &consumer, &lists, producers].concat()
}

/// A file that lists the template of `a` and `b` as number 7.
fn templated(code: u8, value: &[u8]) -> Vec<u8> {
    after(b"\xf2\x07\x02\x01a\x01b", file("REDIS0015", code, value))
}

/// The file with some records before its key.
fn after(records: &[u8], file: Vec<u8>) -> Vec<u8> {
    [&file[..9], records, &file[9..]].concat()
}

/// A file in each encoding, with what it holds.
fn samples() -> Vec<(Vec<u8>, &'static str)> {
    let old = |code, value: &[u8]| file("REDIS0009", code, value);
    let new = |code, value: &[u8]| file("REDIS0012", code, value);
    let (far, pair) = (FAR_MS.to_le_bytes(), ziplist(&[b"\x01a", b"\x031.5"]));
    let ints = ziplist(&[b"\xf3", b"\xfe\xff", b"\xc0\x00\x80", b"\xf0\x00\x00\x80", b"\x40\x01z"]);
    let (timed, far_length) = (listpack("a 1 4102444800005 b 2 0"), FAR_MS.to_be_bytes());
    let entries = "1-1:a=x 3-0:b=y 1 pending";
    vec![
        (old(0, b"\xc1\x00\x80"), "-32768"),
        (old(0, b"\xc3\x05\x0a\x00a\xe0\x00\x00"), "aaaaaaaaaa"),
        (old(1, b"\x02\x01a\xc0\x07"), "a 7"),
        (old(2, b"\x02\x01a\xc0\x07"), "a 7"),
        (old(3, b"\x03\x01a\x031.5\x01b\xfe\x01c\xff"), "c=-inf a=1.5 b=inf"),
        (old(4, b"\x01\x01a\x01b"), "a=b"),
        (old(5, &[&b"\x01\x01a"[..], &0.25f64.to_le_bytes()].concat()), "a=0.25"),
        (old(9, &string(b"\x02\x01a\x01\x02x??\x01b\x00\x00\xff")), "a=x b="),
        (old(10, &ints), "2 -1 -32768 -8388608 z"),
        (old(11, &string(b"\x02\0\0\0\x02\0\0\0\xfe\xff\x01\x01")), "-2 257"),
        (old(12, &pair), "a=1.5"),
        (old(13, &pair), "a=1.5"),
        (old(14, &[&[2][..], &pair, &pair].concat()), "a 1.5 a 1.5"),
        (old(15, &stream(1)), entries),
        (new(16, &listpack("a 1 b c")), "a=1 b=c"),
        (new(17, &listpack("a 1 b 2.5 c inf")), "a=1 b=2.5 c=inf"),
        (new(18, &[&[2, 2][..], &listpack("a -5000"), b"\x01\x03big"].concat()), "a -5000 big"),
        (new(19, &stream(2)), entries),
        (new(20, &listpack("x y")), "x y"),
        (new(21, &stream(3)), entries),
        (new(22, &[&b"\x01\x81"[..], &far_length, b"\x01a\x011"].concat()), "a=1@0"),
        (new(23, &timed), "a=1@5 b=2"),
        (new(24, &[&far[..], b"\x02\x06\x01a\x011\x00\x01b\x012"].concat()), "a=1@5 b=2"),
        (new(25, &[&far[..], &timed].concat()), "a=1@5 b=2"),
        (file("REDIS0013", 26, &stream(4)), "1-1:a=x 3-0:b=y 1 pending 5s 2 7+1 3-0"),
        (file("REDIS0014", 27, &stream(5)), "1-1:a=x 3-0:b=y 1 pending 1-1 released 5s 2 7+1 3-0"),
        (templated(29, &[&[0][..], &listpack("c 5"), &listpack("7 1 x")].concat()), "5=x c=1"),
        (templated(29, &[&b"\x01\x01\x01c"[..], &listpack("0 1")].concat()), "c=1"),
        (templated(30, &listpack("7 1 x")), "a=1 b=x"),
        (templated(31, &[&[0][..], &listpack("c d"), b"\xc0\x01\x01x"].concat()), "c=1 d=x"),
        (templated(32, b"\x07\xc0\x01\x01x"), "a=1 b=x"),
        (after(IGNORABLE_METADATA, file("REDIS0013", 0, b"\x01v")), "v"),
        (after(MODULE_RECORD, file("REDIS0009", 0, b"\x01v")), "v"),
        (after(b"\xf1", file("REDIS0017", 25, &[&far[..], &timed].concat())), "a=1@5 b=2"),
        (file("VALKEY081", 22, &[b"\x01\x01a\x011", &far[..]].concat()), "a=1@0"),
        (
            file(
                "VALKEY080",
                22,
                &[b"\x02\x01a\x011", &far[..], b"\x01b\x012", &[0xff; 8]].concat(),
            ),
            "a=1@0 b=2",
        ),
    ]
}

#[test]
fn every_encoding_is_read_and_survives_a_dump() {
    for (bytes, expected) in samples() {
        let loaded = read(&bytes).unwrap_or_else(|error| panic!("type {}: {error}", bytes[9]));
        let entry = loaded.shards[0].entries(0).next().unwrap();
        assert_eq!(show(entry), expected, "type {}", bytes[9]);
        for dialect in [RdbDialect::Redis, RdbDialect::Valkey] {
            let dumped = payload::dump(entry.value(), dialect, true);
            let value = payload::restore(&dumped, &Settings::default()).unwrap();
            assert_eq!(show(&Entry::new(b"", value, None)), expected, "type {}", bytes[9]);
        }
    }
}

#[test]
fn damage_anywhere_is_an_error_or_a_value_that_can_be_saved() {
    let mut rng = Rng::with_seed(1);
    for (bytes, _) in samples() {
        for at in 0..bytes.len() {
            assert!(read(&bytes[..at]).is_err(), "type {} cut at {at}", bytes[9]);
            for byte in [bytes[at] ^ 1, rng.u8(..), [0, 0x80, 0x81, 0xc3, 0xff][rng.usize(..5)]] {
                let mut altered = bytes.clone();
                altered[at] = byte;
                let Ok(loaded) = read(&altered) else { continue };
                for entry in loaded.shards[0].entries(0) {
                    let dumped = payload::dump(entry.value(), RdbDialect::Redis, false);
                    let restored = payload::restore(&dumped, &Settings::default());
                    assert!(restored.is_ok(), "{}", altered.escape_ascii());
                }
            }
        }
    }
}

#[test]
fn a_payload_spliced_from_others_is_an_error_or_a_value_that_can_be_saved() {
    let (mut rng, settings) = (Rng::with_seed(1), Settings::default());
    // From the type on, without the key.
    let value_of = |(file, _): (Vec<u8>, _)| {
        let key_at = file.windows(2).position(|pair| pair == b"\x01k").unwrap();
        [&file[key_at - 1..key_at], &file[key_at + 2..file.len() - 9]].concat()
    };
    let mut values: Vec<_> = samples().into_iter().map(value_of).collect();
    values.push([IGNORABLE_METADATA, b"\xf1\0\x01v"].concat());
    let mut accepted = 0;
    for _ in 0..10_000 {
        let mut bytes = rng.choice(&values).unwrap().clone();
        for _ in 0..rng.usize(..3) {
            let (at, donor) = (rng.usize(..=bytes.len()), rng.choice(&values).unwrap());
            let piece = donor[rng.usize(..donor.len())..].iter().take(rng.usize(..4));
            bytes.splice(at..bytes.len().min(at + rng.usize(..4)), piece.copied());
        }
        // A checksum of zero is none.
        bytes.extend([*rng.choice(&[12, 15, 17, 81, 99]).unwrap(), 0, 0, 0, 0, 0, 0, 0, 0, 0]);
        let Ok(value) = payload::restore(&bytes, &settings) else { continue };
        let dumped = payload::dump(Entry::new(b"", value, None).value(), RdbDialect::Redis, false);
        assert!(payload::restore(&dumped, &settings).is_ok(), "{}", bytes.escape_ascii());
        accepted += 1;
    }
    assert!(accepted > 1500, "{accepted}");
}

#[test]
fn what_cannot_be_held_is_refused_by_name() {
    let module = [&[0x81][..], &0x45e2_5238_df91_2c03u64.to_be_bytes()].concat();
    let nan = [&b"\x01\x01a"[..], &f64::NAN.to_le_bytes()].concat();
    for (bytes, cause) in [
        (file("VALKEY011", 0, b"\0"), "offset 0: this is not an RDB file"),
        (file("REDIS0015", 28, b""), "the key \"k\", which is an array"),
        (file("REDIS0017", 35, b""), "the key \"k\", which is a set whose members expire"),
        (file("VALKEY081", 23, b""), "the key \"k\", which is a path hash"),
        (file("VALKEY081", 26, &stream(4)), "the key \"k\", of the unknown type 26"),
        (file("REDIS0018", 240, b""), "a record of the unknown kind 240"),
        (after(b"\xf2", file("VALKEY081", 0, b"\0")), "commands within a snapshot"),
        (
            after(b"\xf3\x01\x00\x33\x22\x11\x00", file("REDIS0013", 0, b"\0")),
            "the key \"k\", which has module metadata of the class ESIz",
        ),
        (templated(32, b"\x08\0\0"), "template is not listed"),
        (templated(30, &listpack("7 1 2 3")), "more values than"),
        (file("REDIS0010", 7, &module), "the key \"k\", of the module type ReJSON-RL"),
        (file("REDIS0011", 24, b""), "offset 9: Sherd cannot load the key \"k\", of the unknown"),
        (file("REDIS0010", 0, b"\0\xfe\x10"), "database 16"),
        (file("REDIS0010", 0, b"\0\0\x01k\0"), "offset 13: a key appears twice"),
        (file("REDIS0010", 2, b"\x02\x017\xc0\x07"), "a member twice"),
        (file("REDIS0010", 16, &listpack("a 1 a 2")), "a field twice"),
        (file("REDIS0010", 16, &listpack("a 1 b")), "missing"),
        (file("REDIS0010", 5, &nan), "not a number"),
        ([&b"REDIS0010\xff"[..], &[1; 8]].concat(), "checksum"),
    ] {
        let error = read(&bytes).err().map(|error| error.to_string()).unwrap_or_default();
        assert!(error.contains(cause), "{error:?} lacks {cause:?}");
    }
    let summary = read(&file("REDIS0010", 1, b"\0")).unwrap().summary;
    assert_eq!((summary.keys, summary.empty_keys), (0, 1));
}

#[test]
fn what_is_left_out_or_unfamiliar_gives_one_warning() {
    let plain = |header| file(header, 0, b"\0");
    for (bytes, warning) in [
        (plain("REDIS0017"), None),
        (plain("VALKEY081"), None),
        (plain("REDIS0099"), Some("unknown version REDIS0099")),
        (plain("VALKEY082"), Some("unknown version VALKEY082")),
        (after(&MODULE_RECORD.repeat(2), plain("REDIS0012")), Some("module type scdtype00")),
        (after(IGNORABLE_METADATA, plain("REDIS0013")), Some("metadata")),
        (after(b"\xf1", plain("REDIS0017")), Some("eviction")),
    ] {
        let Summary { keys, warnings, .. } = read(&bytes).unwrap().summary;
        assert_eq!((keys, warnings.len()), (1, usize::from(warning.is_some())), "{warnings:?}");
        assert!(warnings.iter().zip(warning).all(|(all, part)| all.contains(part)), "{warnings:?}");
    }
}

#[test]
fn a_dump_has_the_oldest_version_that_holds_it() {
    let versions = [(21, 3, 10), (26, 4, 13), (27, 5, 14)];
    for (code, revision, expected) in versions {
        let loaded = read(&file("REDIS0015", code, &stream(revision))).unwrap();
        let value = loaded.shards[0].entries(0).next().unwrap().value();
        let dumped = payload::dump(value, RdbDialect::Redis, false);
        assert_eq!(dumped[dumped.len() - 10], expected);
    }
}

#[test]
fn listpack_elements_of_every_size_come_back() {
    let texts = [0, 63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379].map(|len| vec![b'x'; len]);
    let ints = (0..63).flat_map(|bit| [(1 << bit) - 1, 1 << bit, -(1 << bit), -(1 << bit) - 1]);
    let elements: Vec<_> =
        texts.iter().map(|text| Element::Bytes(text)).chain(ints.map(Element::Int)).collect();
    let mut pack = ListpackWriter::new(RdbDialect::Redis);
    elements.iter().for_each(|&element| pack.push(element));
    let bytes = pack.finish();
    let mut unpacker = Unpacker::new(Packing::Listpack, &bytes).unwrap();
    elements.iter().for_each(|&element| assert_eq!(unpacker.element().unwrap(), element));
    assert_eq!(unpacker.optional().unwrap(), None);
}

#[test]
fn loading_consumes_nothing_after_the_end() {
    let bytes = [&file("REDIS0010", 0, &string(&[7; 300_000]))[..], b"rest"].concat();
    for buffer_bytes in [1, 7, 1 << 20] {
        let mut input = std::io::BufReader::with_capacity(buffer_bytes, &bytes[..]);
        let loaded = load(&mut input, &Settings::default(), 3, Expired::Keep).unwrap();
        assert_eq!(loaded.summary.size_bytes as usize, bytes.len() - 4);
        assert_eq!(std::io::read_to_string(input).unwrap(), "rest");
    }
}

struct Collector(std::sync::mpsc::Sender<(Vec<u8>, String)>);

impl SnapshotSink for Collector {
    fn save(&mut self, _: usize, entry: &Entry) {
        self.0.send((entry.key().to_vec(), show(entry))).unwrap();
    }

    fn wants_pieces(&self, _: &Entry) -> bool {
        false
    }

    fn begin(&mut self, _: usize, _: &Entry) -> Box<dyn ItemSink> {
        unreachable!("it wants no pieces")
    }

    fn is_full(&self) -> bool {
        false
    }

    fn flush(&mut self, _: bool) {}
}

#[test]
fn replacing_the_data_leaves_a_running_snapshot_and_the_next_one_whole() {
    let settings = Arc::new(Settings::default());
    let mut keyspace = Keyspace::new(1, settings.clone());
    keyspace.hold(Box::new(Shard::new(0, settings.databases)));
    keyspace.open(b"k").set_string(b"old", Ttl::Clear, Event::SILENT);
    for expected in ["old", "changed", "changed"] {
        let (sender, saved) = std::sync::mpsc::channel();
        keyspace.shard_mut(0).begin_snapshot(Box::new(Collector(sender)));
        keyspace.replace_data(read(&file("REDIS0010", 0, b"\x03new")).unwrap().shards);
        keyspace.open(b"k").set_string(b"changed", Ttl::Clear, Event::SILENT);
        while keyspace.shard_mut(0).step_snapshot(&mut Vec::new()) == SnapshotProgress::More {}
        assert_eq!(saved.iter().collect::<Vec<_>>(), [(b"k".to_vec(), expected.to_owned())]);
    }
}

#[test]
fn long_field_names_that_a_node_shares_are_not_copied_for_each_entry() {
    let (name, id) = ("n".repeat(10_000), (1u128 << 64).to_be_bytes());
    let entries: String = (0..50).map(|seq| format!(" 2 0 {seq} x 4")).collect();
    let node = listpack(&format!("50 0 1 {name} 0{entries}"));
    let value = [&[1][..], &string(&id), &node, &[50, 1, 49, 0]].concat();
    let loaded = read(&file("REDIS0009", 15, &value)).unwrap();
    let entry = loaded.shards[0].entries(0).next().unwrap();
    assert_eq!(entry.elements(), 50);
    assert!(entry.size_bytes() < 4 * name.len(), "{}", entry.size_bytes());
}
