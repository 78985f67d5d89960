//! The reader of logs and streams, tried on the real command table.

use crate::commands::names;
use crate::resp::Reply;
use crate::server::table::Names;
use crate::storage::replay::{Fault, Medium, Position, Reader};

const MEDIA: [Medium; 2] = [Medium::Log, Medium::Stream];

fn encode(commands: &[&str]) -> Vec<u8> {
    let mut out = Reply::default();
    commands.iter().for_each(|line| out.bulks(line.split_whitespace().collect::<Vec<_>>().iter()));
    out.bytes
}

#[derive(Default)]
struct Read {
    /// Each as `db:name ...`.
    units: Vec<String>,
    bytes: Vec<u8>,
    whole: Position,
    fault: Option<Fault>,
}

fn read(medium: Medium, names: &Names, bytes: &[u8], part_bytes: usize) -> Read {
    let (mut reader, mut read) = (Reader::new(medium, names, 16, <_>::default()), Read::default());
    for part in bytes.chunks(part_bytes) {
        let batch;
        (batch, read.fault) = reader.take_in(part);
        if let Some(batch) = batch {
            read.bytes.extend(batch.bytes().flatten());
            assert_eq!(batch.end.offset, read.bytes.len() as u64);
            read.units.extend((0..batch.unit_count()).map(|unit| {
                let shown = batch.unit(unit).map(|it| format!("{}:{}", it.start.db, it.spec.name));
                shown.collect::<Vec<_>>().join(" ")
            }));
        }
        if read.fault.is_some() {
            break;
        }
    }
    Read { whole: reader.whole(), ..read }
}

#[test]
fn any_parts_give_the_same_units() {
    let long = format!("SET a {}", "v".repeat(200));
    let transaction = ["MULTI", &long, "SELECT 2", "DEL b", &long, "EXEC"];
    let bytes = encode(&[&["SELECT 1"], &transaction[..], &["PING", "GET a", "INCR c"]].concat());
    for (medium, names) in MEDIA.map(|medium| (medium, names())) {
        for part_bytes in 1..=bytes.len() {
            let read = read(medium, &names, &bytes, part_bytes);
            assert_eq!(read.units, ["1:set 2:del 2:set", "2:incr"], "{part_bytes}");
            assert_eq!((read.bytes, read.whole.db), (bytes.clone(), 2));
        }
    }
}

#[test]
fn a_cut_anywhere_keeps_whole_transactions() {
    let first = [&b"#TS:1\r\n"[..], &encode(&["SET a 1"])].concat();
    let whole = [first.clone(), encode(&["MULTI", "DEL a", "SELECT 3", "DEL b", "EXEC"])].concat();
    for cut in 0..=whole.len() {
        let stops = [(0, 0, 0), (0, 7, 0), (1, first.len(), 0), (2, whole.len(), 3)];
        let expected = stops.into_iter().rfind(|stop| stop.1 <= cut);
        for part_bytes in [1, 10, 1000] {
            let Read { units, whole, .. } = read(Medium::Log, &names(), &whole[..cut], part_bytes);
            assert_eq!(Some((units.len(), whole.offset as usize, whole.db)), expected, "{cut}");
        }
    }
}

#[test]
fn a_transaction_with_a_fault_is_left_out_whole() {
    for medium in MEDIA {
        for bad in ["NOSUCH a", "XGROUP NOSUCH", "MULTI", "SELECT 16", "SELECT", "EXEC now"] {
            let before = ["DEL a", "MULTI", "SET a 1"];
            let read =
                read(medium, &names(), &encode(&[&before[..], &[bad, "EXEC"]].concat()), 999);
            assert_eq!((read.units, read.bytes), (vec!["0:del".into()], encode(&["DEL a"])));
            assert_eq!(read.fault.unwrap().offset, encode(&before).len() as u64, "{bad}");
        }
    }
}

#[test]
fn a_log_holds_nothing_but_commands_and_annotations() {
    for bytes in [&b"SET a 1\r\n"[..], b"*1\r\n$1\r\nab\r\n", b"#1\r\n", b"*0\r\n", b"\n"] {
        assert!(read(Medium::Log, &names(), bytes, 1).fault.is_some(), "{}", bytes.escape_ascii());
    }
    assert_eq!(read(Medium::Stream, &names(), b"\n\r\nSET a 1\r\n", 1).units, ["0:set"]);
}

#[test]
fn a_command_is_known_by_its_new_name_and_else_by_its_original_one() {
    let mut names = names();
    for (old, new) in [("lpush", "x"), ("rpush", "lpush"), ("del", ""), ("multi", "begin")] {
        names.rename(old.as_bytes(), new.as_bytes()).unwrap();
    }
    let bytes = encode(&["BEGIN", "X a 1", "LPUSH a 1", "RPUSH a 1", "DEL a", "EXEC"]);
    assert_eq!(read(Medium::Log, &names, &bytes, 7).units, ["0:lpush 0:rpush 0:rpush 0:del"]);
}
