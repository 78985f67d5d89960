//! The rows of the commands on keys and databases.

use super::*;

const LOOK: Flags = READONLY | FAST;
const RETIME: Flags = WRITE | FAST;
const SURVEY: Flags = READONLY | ALL_SHARDS;
const SWEEPING: Flags = WRITE | DANGEROUS | ALL_SHARDS;

pub const COMMANDS: &[Command] = &[
    command("DEL key [key ...]", del)
        .about("Deletes keys.")
        .flags(WRITE)
        .keys(&[WHOLE | DELETE])
        .split(Merge::Sum),
    command("UNLINK key [key ...]", del)
        .about("Deletes keys, like DEL.")
        .flags(WRITE | FAST)
        .keys(&[WHOLE | DELETE])
        .split(Merge::Sum),
    command("EXISTS key [key ...]", exists)
        .about("Counts the keys that exist.")
        .flags(LOOK)
        .keys(&[INSPECT])
        .split(Merge::Sum),
    command("TOUCH key [key ...]", touch)
        .about("Marks keys as just used.")
        .flags(LOOK)
        .keys(&[INSPECT])
        .split(Merge::Sum),
    command("TYPE key", kind)
        .about("Names the type of a key's value.")
        .flags(LOOK)
        .keys(&[INSPECT]),
    command("RENAME key newkey", transfer::rename)
        .about("Renames a key, over any that has the new name.")
        .flags(WRITE)
        .keys(&[READ | DELETE, OVERWRITE]),
    command("RENAMENX key newkey", transfer::renamenx)
        .about("Renames a key if the new name is free.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE, WHOLE | INSERT]),
    command("COPY source destination [DB db] [REPLACE]", transfer::copy)
        .about("Copies a key, within or between databases.")
        .flags(WRITE | GROWS | ANY_DATABASE)
        .keys(&[READ, OVERWRITE]),
    command("MOVE key db", transfer::move_key)
        .about("Moves a key to another database.")
        .flags(WRITE | FAST | ANY_DATABASE)
        .keys(&[READ | UPDATE]),
    command("EXPIRE key seconds [NX|XX|GT|LT]", expire::expire)
        .about("Expires a key after some seconds.")
        .flags(RETIME)
        .keys(&[UPDATE]),
    command("PEXPIRE key milliseconds [NX|XX|GT|LT]", expire::pexpire)
        .about("Expires a key after some milliseconds.")
        .flags(RETIME)
        .keys(&[UPDATE]),
    command("EXPIREAT key unix-time-seconds [NX|XX|GT|LT]", expire::expireat)
        .about("Expires a key at a Unix time in seconds.")
        .flags(RETIME)
        .keys(&[UPDATE]),
    command("PEXPIREAT key unix-time-milliseconds [NX|XX|GT|LT]", expire::pexpireat)
        .about("Expires a key at a Unix time in milliseconds.")
        .flags(RETIME)
        .keys(&[UPDATE]),
    command("PERSIST key", expire::persist)
        .about("Stops a key from expiring.")
        .flags(RETIME)
        .keys(&[UPDATE]),
    command("TTL key", expire::ttl)
        .about("Gives the seconds that a key has left.")
        .flags(LOOK)
        .keys(&[READ]),
    command("PTTL key", expire::pttl)
        .about("Gives the milliseconds that a key has left.")
        .flags(LOOK)
        .keys(&[READ]),
    command("EXPIRETIME key", expire::expiretime)
        .about("Gives a key's expiry as a Unix time in seconds.")
        .flags(LOOK)
        .keys(&[READ]),
    command("PEXPIRETIME key", expire::pexpiretime)
        .about("Gives a key's expiry as a Unix time in milliseconds.")
        .flags(LOOK)
        .keys(&[READ]),
    command("KEYS pattern", search::keys)
        .about("Lists every key that matches a pattern.")
        .flags(SURVEY | DANGEROUS),
    command("SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]", search::scan)
        .about("Lists keys a few at a time.")
        .flags(SURVEY),
    command("RANDOMKEY", search::randomkey).about("Picks a key at random.").flags(SURVEY),
    command("DBSIZE", databases::dbsize)
        .about("Counts the keys in the database.")
        .flags(SURVEY | FAST),
    command("FLUSHDB [ASYNC|SYNC]", databases::flushdb)
        .about("Empties the database.")
        .flags(SWEEPING),
    command("FLUSHALL [ASYNC|SYNC]", databases::flushall)
        .about("Empties every database.")
        .flags(SWEEPING),
    command("SWAPDB index1 index2", databases::swapdb)
        .about("Exchanges the contents of two databases.")
        .flags(SWEEPING | FAST),
    container("OBJECT", OBJECT).about("Describes how a key is stored and used."),
    container("MEMORY", MEMORY).about("Reports on the use of memory."),
];

const OBJECT: &[Command] = &[
    command("OBJECT ENCODING key", object::encoding)
        .about("Names the encoding of a key's value.")
        .flags(READONLY)
        .keys(&[INSPECT]),
    command("OBJECT FREQ key", object::freq)
        .about("Gives a key's logarithmic count of uses, under an LFU policy.")
        .flags(READONLY)
        .keys(&[INSPECT]),
    command("OBJECT IDLETIME key", object::idletime)
        .about("Gives the seconds since a key was used, under a policy other than LFU.")
        .flags(READONLY)
        .keys(&[INSPECT]),
    command("OBJECT REFCOUNT key", object::refcount)
        .about("Counts the keys that share a value, which is always 1.")
        .flags(READONLY)
        .keys(&[INSPECT]),
    help("OBJECT HELP"),
];

const MEMORY: &[Command] = &[
    command("MEMORY USAGE key [SAMPLES count]", memory::usage)
        .about("Gives the bytes that a key and its value take. SAMPLES changes nothing.")
        .flags(READONLY)
        .keys(&[INSPECT])
        .topics(""),
    command("MEMORY STATS", memory::stats)
        .about("Gives the bytes allocated and the number of keys.")
        .flags(ALL_SHARDS)
        .topics(""),
    command("MEMORY DOCTOR", memory::doctor)
        .about("Says where memory is going to waste, and what to do about it.")
        .topics(""),
    command("MEMORY MALLOC-STATS", memory::malloc_stats)
        .about("Gives the allocator's own figures.")
        .topics(""),
    command("MEMORY PURGE", memory::purge)
        .about("Gives free pages back to the system at once.")
        .topics(""),
    help("MEMORY HELP").topics(""),
];
