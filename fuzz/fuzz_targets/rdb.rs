//! A snapshot, or else a `RESTORE` payload that lacks only its checksum. A value that is accepted
//! must be usable, and survive another round.

#![no_main]

use std::sync::LazyLock;

use crc::{CRC_64_REDIS, Crc};
use sherd::internals::config::{RdbDialect, Settings};
use sherd::internals::formats::rdb::{self, Expired, payload};
use sherd_fuzz::Machine;

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let mut settings = sherd_fuzz::settings();
    settings.rdbchecksum = false;
    settings
});

/// Those for other types only fail.
const USES: &str = "COPY k c,MEMORY USAGE k,LRANGE k 0 -1,LINSERT k BEFORE a b,RPOP k 3,\
    SMEMBERS k,SADD k 1 a,SPOP k 3,HGETALL k,HTTL k FIELDS 1 a,HSET k a b,HDEL k a b,\
    ZRANGE k 0 -1 WITHSCORES,ZADD k 1 a,ZPOPMAX k 3,XINFO STREAM k FULL,XINFO GROUPS k,\
    XREVRANGE k + -,XADD k * a b,XREADGROUP GROUP g c STREAMS k >,XREADGROUP GROUP g c STREAMS k 0,\
    PFCOUNT k,PFADD k a b,PFMERGE k c,XADD k IDMP p m * a b,XADD k IDMPAUTO p * a b,\
    XREADGROUP GROUP g e COUNT 2 CLAIM 0 STREAMS k >,XNACK k g SILENT IDS 2 1-1 2-0 FORCE,\
    XTRIM k MAXLEN 2 ACKED,XACKDEL k g DELREF IDS 1 2-0,\
    XPENDING k g,XAUTOCLAIM k g d 0 0,XGROUP DELCONSUMER k g c,XDEL k 1-1,XTRIM k MAXLEN 1,\
    APPEND k x,PFCOUNT k c,DUMP k";

fn check_snapshot(mut data: &[u8]) {
    let Ok(loaded) = rdb::load(&mut data, &SETTINGS, 1, Expired::Keep) else { return };
    for entry in (0..SETTINGS.databases).flat_map(|db| loaded.shards[0].entries(db)) {
        let dumped = payload::dump(entry.value(), RdbDialect::Redis, true);
        assert!(payload::restore(&dumped, &SETTINGS).is_ok());
    }
}

fn check_payload(data: &[u8]) {
    let checksum = Crc::<u64>::new(&CRC_64_REDIS).checksum(data);
    let bytes = [data, &checksum.to_le_bytes()].concat();
    if payload::restore(&bytes, &SETTINGS).is_err() {
        return;
    }
    let mut machine = Machine::new(1);
    machine.queue(0, &[&b"RESTORE"[..], b"k", b"0", &bytes]);
    assert_eq!(machine.settle(0), b"+OK\r\n");
    USES.split(',').for_each(|command| machine.queue(0, &Vec::from_iter(command.split(' '))));
    machine.settle(0);
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if rdb::has_signature(data) { check_snapshot(data) } else { check_payload(data) }
});
