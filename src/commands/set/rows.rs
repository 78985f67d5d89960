//! The rows of the set commands.

use super::*;

const STORE: Flags = WRITE | GROWS;

pub const COMMANDS: &[Command] = &[
    command("SADD key member [member ...]", write::sadd)
        .about("Adds members to a set.")
        .flags(WRITE | GROWS | FAST)
        .keys(&[INSERT])
        .member(2),
    command("SREM key member [member ...]", write::srem)
        .about("Removes members from a set.")
        .flags(WRITE | FAST)
        .keys(&[DELETE])
        .member(2),
    command("SMOVE source destination member", write::smove)
        .about("Moves a member to another set.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE, INSERT])
        .member(3),
    command("SPOP key [count]", write::spop)
        .about("Removes members at random and returns them.")
        .flags(WRITE | FAST)
        .keys(&[READ | DELETE]),
    command("SCARD key", read::scard)
        .about("Counts a set's members.")
        .flags(READONLY | FAST)
        .keys(&[INSPECT]),
    command("SISMEMBER key member", read::sismember)
        .about("Says whether a set has a member.")
        .flags(READONLY | FAST)
        .keys(&[INSPECT])
        .member(2),
    command("SMISMEMBER key member [member ...]", read::smismember)
        .about("Says which of several members a set has.")
        .flags(READONLY | FAST)
        .keys(&[READ])
        .member(2),
    command("SMEMBERS key", read::smembers)
        .about("Returns every member.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SRANDMEMBER key [count]", read::srandmember)
        .about("Returns members at random.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SSCAN key cursor [MATCH pattern] [COUNT count]", read::sscan)
        .about("Goes through a set a few members at a time.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SINTER key [key ...]", algebra::sinter)
        .about("Returns the members that all the sets have.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SINTERCARD numkeys key [key ...] [LIMIT limit]", count::sintercard)
        .about("Counts the members that all the sets have.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SINTERSTORE destination key [key ...]", algebra::sinterstore)
        .about("Stores the members that all the sets have.")
        .flags(STORE)
        .keys(&[OVERWRITE, READ]),
    command("SUNION key [key ...]", algebra::sunion)
        .about("Returns the members that any of the sets has.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SUNIONCARD numkeys key [key ...] [APPROX] [LIMIT limit]", count::sunioncard)
        .about("Counts or estimates the members that any of the sets has.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SUNIONSTORE destination key [key ...]", algebra::sunionstore)
        .about("Stores the members that any of the sets has.")
        .flags(STORE)
        .keys(&[OVERWRITE, READ]),
    command("SDIFF key [key ...]", algebra::sdiff)
        .about("Returns the members that only the first set has.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SDIFFCARD numkeys key [key ...] [LIMIT limit]", count::sdiffcard)
        .about("Counts the members that only the first set has.")
        .flags(READONLY)
        .keys(&[READ]),
    command("SDIFFSTORE destination key [key ...]", algebra::sdiffstore)
        .about("Stores the members that only the first set has.")
        .flags(STORE)
        .keys(&[OVERWRITE, READ]),
];
