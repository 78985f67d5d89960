//! Streams and their consumer groups.

mod claim;
mod group;
mod ids;
mod info;
mod pending;
mod range;
mod read;
mod reply;
mod trim;
mod visit;
mod write;

use super::prelude::*;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("xadd", -5, WRITE | GROWS | BLIND | FAST, Keys::ONE, write::xadd, "Appends an entry to a stream."),
    command("xdel", -3, WRITE | BLIND | FAST, Keys::ONE, write::xdel, "Removes entries by id."),
    command("xtrim", -4, WRITE | BLIND, Keys::ONE, trim::xtrim, "Removes the oldest entries."),
    command("xsetid", -3, WRITE | GROWS | BLIND | FAST, Keys::ONE, write::xsetid, "Sets a stream's last id and counters."),
    command("xlen", 2, READONLY | FAST, Keys::ONE, range::xlen, "Counts a stream's entries."),
    command("xrange", -4, READONLY, Keys::ONE, range::xrange, "Gives the entries between two ids."),
    command("xrevrange", -4, READONLY, Keys::ONE, range::xrevrange, "Gives the entries between two ids, newest first."),
    command("xread", -4, READONLY | BLOCKING, Keys::Custom(read::find_keys), read::xread, "Gives the entries after an id in each stream, or waits for some."),
    command("xreadgroup", -7, WRITE | BLOCKING, Keys::Custom(read::find_keys), read::xreadgroup, "Hands a group's new or pending entries to a consumer, or waits for some."),
    command("xack", -4, WRITE | BLIND | FAST, Keys::ONE, pending::xack, "Takes entries off a group's pending list."),
    command("xpending", -3, READONLY, Keys::ONE, pending::xpending, "Sums up or lists a group's pending entries."),
    command("xclaim", -6, WRITE | FAST, Keys::ONE, claim::xclaim, "Moves pending entries to a consumer."),
    command("xautoclaim", -6, WRITE | FAST, Keys::ONE, claim::xautoclaim, "Scans for idle pending entries and moves them to a consumer."),
    container("xgroup", XGROUP, "Manages consumer groups."),
    container("xinfo", XINFO, "Describes streams, groups and consumers."),
];

#[rustfmt::skip]
const XGROUP: &[Command] = &[
    command("xgroup|create", -5, WRITE | GROWS | BLIND, Keys::SECOND, group::create, "Adds a consumer group."),
    command("xgroup|setid", -5, WRITE | BLIND, Keys::SECOND, group::setid, "Sets where a group reads on from."),
    command("xgroup|destroy", 4, WRITE | BLIND, Keys::SECOND, group::destroy, "Removes a consumer group."),
    command("xgroup|createconsumer", 5, WRITE | GROWS | BLIND, Keys::SECOND, group::createconsumer, "Adds a consumer to a group."),
    command("xgroup|delconsumer", 5, WRITE | BLIND, Keys::SECOND, group::delconsumer, "Removes a consumer and its pending entries."),
    command("xgroup|help", 2, LOADING | STALE, Keys::None, group::help, "Lists the subcommands."),
];

#[rustfmt::skip]
const XINFO: &[Command] = &[
    command("xinfo|stream", -3, READONLY, Keys::SECOND, info::stream, "Describes a stream."),
    command("xinfo|groups", 3, READONLY, Keys::SECOND, info::groups, "Describes a stream's groups."),
    command("xinfo|consumers", 4, READONLY, Keys::SECOND, info::consumers, "Describes a group's consumers."),
    command("xinfo|help", 2, LOADING | STALE, Keys::None, info::help, "Lists the subcommands."),
];
