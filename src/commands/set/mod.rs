//! Set commands.

mod algebra;
mod read;
mod write;

use super::prelude::*;
use crate::collections::set::Set;
use crate::keyspace::limits::set as limits;

const STORE: u32 = WRITE | GROWS | STORES;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("sadd", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, write::sadd, "Adds members to a set.").member(2),
    command("srem", -3, WRITE | BLIND | FAST, Keys::ONE, write::srem, "Removes members from a set.").member(2),
    command("smove", 4, WRITE | FAST, Keys::TWO, write::smove, "Moves a member to another set.").member(3),
    command("spop", -2, WRITE | FAST, Keys::ONE, write::spop, "Removes members at random and returns them."),
    command("scard", 2, READONLY | FAST, Keys::ONE, read::scard, "Counts a set's members."),
    command("sismember", 3, READONLY | FAST, Keys::ONE, read::sismember, "Says whether a set has a member.").member(2),
    command("smismember", -3, READONLY | FAST, Keys::ONE, read::smismember, "Says which of several members a set has.").member(2),
    command("smembers", 2, READONLY, Keys::ONE, read::smembers, "Returns every member."),
    command("srandmember", -2, READONLY, Keys::ONE, read::srandmember, "Returns members at random."),
    command("sscan", -3, READONLY, Keys::ONE, read::sscan, "Goes through a set a few members at a time."),
    command("sinter", -2, READONLY, Keys::ALL, algebra::sinter, "Returns the members that all the sets have."),
    command("sintercard", -3, READONLY, Keys::Counted(1), algebra::sintercard, "Counts the members that all the sets have."),
    command("sinterstore", -3, STORE, Keys::ALL, algebra::sinterstore, "Stores the members that all the sets have."),
    command("sunion", -2, READONLY, Keys::ALL, algebra::sunion, "Returns the members that any of the sets has."),
    command("sunionstore", -3, STORE, Keys::ALL, algebra::sunionstore, "Stores the members that any of the sets has."),
    command("sdiff", -2, READONLY, Keys::ALL, algebra::sdiff, "Returns the members that only the first set has."),
    command("sdiffstore", -3, STORE, Keys::ALL, algebra::sdiffstore, "Stores the members that only the first set has."),
];

fn reply_with_members(out: &mut Reply, set: &Set) {
    out.set(set.len());
    set.iter().for_each(|member| out.element(member));
}
