//! The rows of the stream commands.

use super::*;

pub const COMMANDS: &[Command] = &[
    command(
        "XADD key [NOMKSTREAM] [KEEPREF|DELREF|ACKED] [IDMPAUTO pid|IDMP pid iid] \
         [<MAXLEN|MINID> [=|~] threshold [LIMIT count]] <*|id> field value [field value ...]",
        write::xadd,
    )
    .about("Appends an entry to a stream.")
    .flags(WRITE | GROWS | FAST)
    .keys(&[UPDATE]),
    command("XDEL key id [id ...]", delete::xdel)
        .about("Removes entries by id.")
        .flags(WRITE | FAST)
        .keys(&[DELETE]),
    command("XDELEX key [KEEPREF|DELREF|ACKED] IDS numids id [id ...]", delete::xdelex)
        .about("Removes entries by id, with regard to the groups that refer to them.")
        .flags(WRITE | FAST)
        .keys(&[DELETE]),
    command(
        "XTRIM key <MAXLEN|MINID> [=|~] threshold [LIMIT count] [KEEPREF|DELREF|ACKED]",
        trim::xtrim,
    )
    .about("Removes the oldest entries.")
    .flags(WRITE)
    .keys(&[DELETE]),
    command("XSETID key last-id [ENTRIESADDED count] [MAXDELETEDID id]", write::xsetid)
        .about("Sets a stream's last id and counters.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[UPDATE]),
    command("XCFGSET key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]", producer::xcfgset)
        .about("Sets how long and how many of each producer's messages a stream remembers.")
        .flags(WRITE | FAST)
        .keys(&[UPDATE]),
    command("XIDMPRECORD key pid iid stream-id", producer::xidmprecord)
        .about("Makes a stream remember an entry as a producer's message. Redis logs this.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[UPDATE]),
    command("XLEN key", range::xlen)
        .about("Counts a stream's entries.")
        .flags(READONLY | FAST)
        .keys(&[INSPECT]),
    command("XRANGE key start end [COUNT count]", range::xrange)
        .about("Gives the entries between two ids.")
        .flags(READONLY)
        .keys(&[READ]),
    command("XREVRANGE key end start [COUNT count]", range::xrevrange)
        .about("Gives the entries between two ids, newest first.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "XREAD [COUNT count] [MAXCOUNT maxcount] [MAXSIZE maxsize] [BLOCK milliseconds] STREAMS \
         key [key ...] id [id ...]",
        read::xread,
    )
    .about("Gives the entries after an id in each stream, or waits for some.")
    .flags(READONLY | BLOCKING)
    .keys(&[READ])
    .keys_found_by(request::find_keys),
    command(
        "XREADGROUP GROUP group consumer [COUNT count] [MAXCOUNT maxcount] [MAXSIZE maxsize] \
         [BLOCK milliseconds] [CLAIM min-idle-time] [NOACK] STREAMS key [key ...] id [id ...]",
        consume::xreadgroup,
    )
    .about("Hands a group's new or pending entries to a consumer, or waits for some.")
    .flags(WRITE | BLOCKING)
    .keys(&[READ])
    .keys_found_by(request::find_keys),
    command("XACK key group id [id ...]", pending::xack)
        .about("Takes entries off a group's pending list.")
        .flags(WRITE | FAST)
        .keys(&[UPDATE]),
    command("XACKDEL key group [KEEPREF|DELREF|ACKED] IDS numids id [id ...]", delete::xackdel)
        .about("Takes entries off a group's pending list, and removes them.")
        .flags(WRITE | FAST)
        .keys(&[UPDATE | DELETE]),
    command(
        "XNACK key group <SILENT|FAIL|FATAL> IDS numids id [id ...] [RETRYCOUNT count] [FORCE]",
        release::xnack,
    )
    .about("Hands pending entries back to their group, for any consumer to claim at once.")
    .flags(WRITE | FAST)
    .keys(&[UPDATE]),
    command(
        "XPENDING key group [[IDLE min-idle-time] start end count [consumer]]",
        pending::xpending,
    )
    .about("Sums up or lists a group's pending entries.")
    .flags(READONLY)
    .keys(&[READ]),
    command(
        "XCLAIM key group consumer min-idle-time id [id ...] [IDLE milliseconds] \
         [TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID id]",
        claim::xclaim,
    )
    .about("Moves pending entries to a consumer.")
    .flags(WRITE | FAST)
    .keys(&[UPDATE]),
    command(
        "XAUTOCLAIM key group consumer min-idle-time start [COUNT count] [JUSTID]",
        claim::xautoclaim,
    )
    .about("Scans for idle pending entries and moves them to a consumer.")
    .flags(WRITE | FAST)
    .keys(&[DELETE]),
    container("XGROUP", XGROUP).about("Manages consumer groups."),
    container("XINFO", XINFO).about("Describes streams, groups and consumers."),
];

const XGROUP: &[Command] = &[
    command("XGROUP CREATE key group <id|$> [MKSTREAM] [ENTRIESREAD count]", group::create)
        .about("Adds a consumer group.")
        .flags(WRITE | GROWS)
        .keys(&[INSERT]),
    command("XGROUP SETID key group <id|$> [ENTRIESREAD count]", group::setid)
        .about("Sets where a group reads on from.")
        .flags(WRITE)
        .keys(&[UPDATE]),
    command("XGROUP DESTROY key group", group::destroy)
        .about("Removes a consumer group.")
        .flags(WRITE)
        .keys(&[DELETE]),
    command("XGROUP CREATECONSUMER key group consumer", group::createconsumer)
        .about("Adds a consumer to a group.")
        .flags(WRITE | GROWS)
        .keys(&[INSERT]),
    command("XGROUP DELCONSUMER key group consumer", group::delconsumer)
        .about("Removes a consumer and its pending entries.")
        .flags(WRITE)
        .keys(&[DELETE]),
    help("XGROUP HELP"),
];

const XINFO: &[Command] = &[
    command("XINFO STREAM key [FULL [COUNT count]]", info::stream)
        .about("Describes a stream.")
        .flags(READONLY)
        .keys(&[READ]),
    command("XINFO GROUPS key", info::groups)
        .about("Describes a stream's groups.")
        .flags(READONLY)
        .keys(&[READ]),
    command("XINFO CONSUMERS key group", info::consumers)
        .about("Describes a group's consumers.")
        .flags(READONLY)
        .keys(&[READ]),
    help("XINFO HELP"),
];
