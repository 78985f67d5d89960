//! The rows of the string commands.

use super::*;

pub const COMMANDS: &[Command] = &[
    command("GET key", get::get).about("Returns a string.").flags(READONLY | FAST).keys(&[READ]),
    command("GETDEL key", get::getdel)
        .about("Returns a string and deletes it.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE]),
    command(
        "GETEX key \
         [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST]",
        get::getex,
    )
    .about("Returns a string and changes its expiry time.")
    .flags(WRITE | FAST)
    .keys(&[READ | UPDATE]),
    command("GETRANGE key start end", get::getrange)
        .about("Returns part of a string.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SUBSTR key start end", get::getrange)
        .about("An older name for GETRANGE.")
        .flags(READONLY)
        .keys(&[READ]),
    command("STRLEN key", get::strlen)
        .about("Returns a string's length.")
        .flags(READONLY | FAST)
        .keys(&[INSPECT]),
    command(
        "SET key value [NX|XX|IFEQ expected|IFNE expected|IFDEQ digest|IFDNE digest] [GET] \
         [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
        set::set,
    )
    .about("Stores a string over whatever the key holds.")
    .flags(WRITE | GROWS)
    .keys(&[READ | UPDATE])
    .keys_vary(options::set_usage),
    command("SETNX key value", set::setnx)
        .about("Stores a string if the key is missing.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[WHOLE | INSERT]),
    command("SETEX key seconds value", set::setex)
        .about("Stores a string for some seconds.")
        .flags(WRITE | GROWS)
        .keys(&[OVERWRITE]),
    command("PSETEX key milliseconds value", set::psetex)
        .about("Stores a string for some milliseconds.")
        .flags(WRITE | GROWS)
        .keys(&[OVERWRITE]),
    command("GETSET key value", set::getset)
        .about("Stores a string and returns the one before.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE]),
    command("DELIFEQ key value", compare::delifeq)
        .about("Deletes a string if it has the given value.")
        .flags(WRITE | FAST)
        .keys(&[DELETE]),
    command("DELEX key [IFEQ expected|IFNE expected|IFDEQ digest|IFDNE digest]", compare::delex)
        .about("Deletes a key, or a string if its value or digest is or is not the given one.")
        .flags(WRITE | FAST)
        .keys(&[DELETE])
        .keys_vary(compare::delex_usage),
    command("DIGEST key", compare::digest)
        .about("Returns a string's XXH3 hash, in hexadecimal.")
        .flags(READONLY | FAST)
        .keys(&[READ]),
    command("MGET key [key ...]", many::mget)
        .about("Returns several strings.")
        .flags(READONLY | FAST)
        .keys(&[READ])
        .split(Merge::Array),
    command("MSET key value [key value ...]", many::mset)
        .about("Stores several strings.")
        .flags(WRITE | GROWS)
        .keys(&[OVERWRITE])
        .split(Merge::Same),
    command("MSETNX key value [key value ...]", many::msetnx)
        .about("Stores several strings if all the keys are missing.")
        .flags(WRITE | GROWS)
        .keys(&[WHOLE | INSERT]),
    command(
        "MSETEX numkeys key value [key value ...] [NX|XX] \
         [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]",
        many::msetex,
    )
    .about("Stores several strings with one expiry time.")
    .flags(WRITE | GROWS)
    .keys(&[OVERWRITE]),
    command("APPEND key value", edit::append)
        .about("Adds to the end of a string.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT]),
    command("SETRANGE key offset value", edit::setrange)
        .about("Overwrites part of a string.")
        .flags(WRITE | GROWS)
        .keys(&[UPDATE]),
    command("INCR key", counter::incr)
        .about("Adds one to an integer.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE]),
    command("DECR key", counter::decr)
        .about("Takes one from an integer.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE]),
    command("INCRBY key increment", counter::incrby)
        .about("Adds to an integer.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE]),
    command("DECRBY key decrement", counter::decrby)
        .about("Subtracts from an integer.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE]),
    command("INCRBYFLOAT key increment", counter::incrbyfloat)
        .about("Adds to a decimal number.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[READ | UPDATE]),
    command(
        "INCREX key [BYINT increment|BYFLOAT increment] [LBOUND min] [UBOUND max] [SATURATE] \
         [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|\
         PERSIST] [ENX]",
        bounded::increx,
    )
    .about("Adds to a number within bounds, and sets its expiry time.")
    .flags(WRITE | GROWS | FAST)
    .keys(&[READ | UPDATE]),
    command("LCS key1 key2 [LEN] [IDX] [MINMATCHLEN length] [WITHMATCHLEN]", lcs::lcs)
        .about("Finds the longest common subsequence of two strings.")
        .flags(READONLY)
        .keys(&[READ, READ]),
];
