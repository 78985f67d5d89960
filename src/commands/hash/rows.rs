//! The rows of the hash commands.

use super::*;

const READS: Flags = READONLY | FAST;
const EDITS: Flags = WRITE | FAST;
const ADDS: Flags = WRITE | GROWS | FAST;

pub const COMMANDS: &[Command] = &[
    command("HSET key field value [field value ...]", write::hset)
        .about("Sets fields, and counts the new ones.")
        .flags(ADDS)
        .keys(&[UPDATE])
        .member(2),
    command("HMSET key field value [field value ...]", write::hmset)
        .about("Sets fields.")
        .flags(ADDS)
        .keys(&[UPDATE])
        .member(2),
    command("HSETNX key field value", write::hsetnx)
        .about("Sets a field unless it exists.")
        .flags(ADDS)
        .keys(&[INSERT])
        .member(2),
    command("HINCRBY key field increment", write::hincrby)
        .about("Adds an integer to a field.")
        .flags(ADDS)
        .keys(&[READ | UPDATE])
        .member(2),
    command("HINCRBYFLOAT key field increment", write::hincrbyfloat)
        .about("Adds a decimal number to a field.")
        .flags(ADDS)
        .keys(&[READ | UPDATE])
        .member(2),
    command("HDEL key field [field ...]", write::hdel)
        .about("Deletes fields.")
        .flags(EDITS)
        .keys(&[DELETE])
        .member(2),
    command("HGETDEL key FIELDS numfields field [field ...]", write::hgetdel)
        .about("Returns fields and deletes them.")
        .flags(EDITS)
        .keys(&[READ | DELETE])
        .member(-1),
    command("HGET key field", read::hget)
        .about("Returns a field's value.")
        .flags(READS)
        .keys(&[READ])
        .member(2),
    command("HMGET key field [field ...]", read::hmget)
        .about("Returns several fields' values.")
        .flags(READS)
        .keys(&[READ])
        .member(2),
    command("HEXISTS key field", read::hexists)
        .about("Says whether a field exists.")
        .flags(READS)
        .keys(&[INSPECT])
        .member(2),
    command("HSTRLEN key field", read::hstrlen)
        .about("Returns the length of a field's value.")
        .flags(READS)
        .keys(&[INSPECT])
        .member(2),
    command("HLEN key", read::hlen).about("Counts a hash's fields.").flags(READS).keys(&[INSPECT]),
    command("HGETALL key", read::hgetall)
        .about("Returns every field with its value.")
        .flags(READONLY)
        .keys(&[READ]),
    command("HKEYS key", read::hkeys)
        .about("Returns every field's name.")
        .flags(READONLY)
        .keys(&[READ]),
    command("HVALS key", read::hvals)
        .about("Returns every field's value.")
        .flags(READONLY)
        .keys(&[READ]),
    command("HRANDFIELD key [count [WITHVALUES]]", read::hrandfield)
        .about("Returns fields at random.")
        .flags(READONLY)
        .keys(&[READ]),
    command("HSCAN key cursor [MATCH pattern] [COUNT count] [NOVALUES]", read::hscan)
        .about("Goes through a hash a few fields at a time.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "HEXPIRE key seconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
        expiry::hexpire,
    )
    .about("Makes fields expire after some seconds.")
    .flags(EDITS)
    .keys(&[UPDATE])
    .member(-1),
    command(
        "HPEXPIRE key milliseconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
        expiry::hpexpire,
    )
    .about("Makes fields expire after some milliseconds.")
    .flags(EDITS)
    .keys(&[UPDATE])
    .member(-1),
    command(
        "HEXPIREAT key unix-time-seconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
        expiry::hexpireat,
    )
    .about("Makes fields expire at a Unix time in seconds.")
    .flags(EDITS)
    .keys(&[UPDATE])
    .member(-1),
    command(
        "HPEXPIREAT key unix-time-milliseconds [NX|XX|GT|LT] FIELDS numfields field [field ...]",
        expiry::hpexpireat,
    )
    .about("Makes fields expire at a Unix time in milliseconds.")
    .flags(EDITS)
    .keys(&[UPDATE])
    .member(-1),
    command("HPERSIST key FIELDS numfields field [field ...]", expiry::hpersist)
        .about("Clears fields' expiry times.")
        .flags(EDITS)
        .keys(&[UPDATE])
        .member(-1),
    command("HTTL key FIELDS numfields field [field ...]", expiry::httl)
        .about("Returns the seconds that fields have left.")
        .flags(READS)
        .keys(&[READ])
        .member(-1),
    command("HPTTL key FIELDS numfields field [field ...]", expiry::hpttl)
        .about("Returns the milliseconds that fields have left.")
        .flags(READS)
        .keys(&[READ])
        .member(-1),
    command("HEXPIRETIME key FIELDS numfields field [field ...]", expiry::hexpiretime)
        .about("Returns when fields expire, in Unix seconds.")
        .flags(READS)
        .keys(&[READ])
        .member(-1),
    command("HPEXPIRETIME key FIELDS numfields field [field ...]", expiry::hpexpiretime)
        .about("Returns when fields expire, in Unix milliseconds.")
        .flags(READS)
        .keys(&[READ])
        .member(-1),
    command(
        "HGETEX key [EX seconds|PX milliseconds|EXAT unix-time-seconds|\
         PXAT unix-time-milliseconds|PERSIST] FIELDS numfields field [field ...]",
        expiry::hgetex,
    )
    .about("Returns fields, and sets or clears their expiry times.")
    .flags(EDITS)
    .keys(&[READ | UPDATE])
    .member(-1),
    command(
        "HSETEX key [NX|XX] [FNX|FXX] [EX seconds|PX milliseconds|EXAT unix-time-seconds|\
         PXAT unix-time-milliseconds|KEEPTTL] FIELDS numfields field value [field value ...]",
        expiry::hsetex,
    )
    .about("Sets fields along with an expiry time.")
    .flags(ADDS)
    .keys(&[UPDATE])
    .member(-2),
    container("HIMPORT", HIMPORT)
        .about("Creates hashes that share their fields' names.")
        .topics("hash"),
];

const HIMPORT: &[Command] = &[
    command("HIMPORT PREPARE fieldset field [field ...]", import::prepare)
        .about("Names a list of fields, for this connection.")
        .flags(GROWS | SESSION),
    command("HIMPORT SET key fieldset value [value ...]", import::set)
        .about("Replaces a hash with one of a value for each field of a list.")
        .flags(WRITE | GROWS)
        .keys(&[OVERWRITE]),
    command("HIMPORT DISCARD fieldset", import::discard)
        .about("Forgets a list of fields.")
        .flags(SESSION),
    command("HIMPORT DISCARDALL", import::discardall)
        .about("Forgets every list of fields.")
        .flags(SESSION),
    help("HIMPORT HELP"),
];
