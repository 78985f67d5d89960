//! Hash commands.

mod expiry;
mod field_list;
mod read;
mod write;

use super::prelude::*;
use crate::keyspace::limits::hash as limits;

const READS: u32 = READONLY | FAST;
const EDITS: u32 = WRITE | FAST;
const ADDS: u32 = WRITE | GROWS | FAST;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("hset", -4, ADDS | BLIND, Keys::ONE, write::hset, "Sets fields, and counts the new ones.").member(2),
    command("hmset", -4, ADDS | BLIND, Keys::ONE, write::hmset, "Sets fields.").member(2),
    command("hsetnx", 4, ADDS | BLIND, Keys::ONE, write::hsetnx, "Sets a field unless it exists.").member(2),
    command("hincrby", 4, ADDS, Keys::ONE, write::hincrby, "Adds an integer to a field.").member(2),
    command("hincrbyfloat", 4, ADDS, Keys::ONE, write::hincrbyfloat, "Adds a decimal number to a field.").member(2),
    command("hdel", -3, EDITS | BLIND, Keys::ONE, write::hdel, "Deletes fields.").member(2),
    command("hgetdel", -5, EDITS, Keys::ONE, write::hgetdel, "Returns fields and deletes them.").member(-1),
    command("hget", 3, READS, Keys::ONE, read::hget, "Returns a field's value.").member(2),
    command("hmget", -3, READS, Keys::ONE, read::hmget, "Returns several fields' values.").member(2),
    command("hexists", 3, READS, Keys::ONE, read::hexists, "Says whether a field exists.").member(2),
    command("hstrlen", 3, READS, Keys::ONE, read::hstrlen, "Returns the length of a field's value.").member(2),
    command("hlen", 2, READS, Keys::ONE, read::hlen, "Counts a hash's fields."),
    command("hgetall", 2, READONLY, Keys::ONE, read::hgetall, "Returns every field with its value."),
    command("hkeys", 2, READONLY, Keys::ONE, read::hkeys, "Returns every field's name."),
    command("hvals", 2, READONLY, Keys::ONE, read::hvals, "Returns every field's value."),
    command("hrandfield", -2, READONLY, Keys::ONE, read::hrandfield, "Returns fields at random."),
    command("hscan", -3, READONLY, Keys::ONE, read::hscan, "Goes through a hash a few fields at a time."),
    command("hexpire", -6, EDITS | BLIND, Keys::ONE, expiry::hexpire, "Makes fields expire after some seconds.").member(-1),
    command("hpexpire", -6, EDITS | BLIND, Keys::ONE, expiry::hpexpire, "Makes fields expire after some milliseconds.").member(-1),
    command("hexpireat", -6, EDITS | BLIND, Keys::ONE, expiry::hexpireat, "Makes fields expire at a Unix time in seconds.").member(-1),
    command("hpexpireat", -6, EDITS | BLIND, Keys::ONE, expiry::hpexpireat, "Makes fields expire at a Unix time in milliseconds.").member(-1),
    command("hpersist", -5, EDITS | BLIND, Keys::ONE, expiry::hpersist, "Clears fields' expiry times.").member(-1),
    command("httl", -5, READS, Keys::ONE, expiry::httl, "Returns the seconds that fields have left.").member(-1),
    command("hpttl", -5, READS, Keys::ONE, expiry::hpttl, "Returns the milliseconds that fields have left.").member(-1),
    command("hexpiretime", -5, READS, Keys::ONE, expiry::hexpiretime, "Returns when fields expire, in Unix seconds.").member(-1),
    command("hpexpiretime", -5, READS, Keys::ONE, expiry::hpexpiretime, "Returns when fields expire, in Unix milliseconds.").member(-1),
    command("hgetex", -5, EDITS, Keys::ONE, expiry::hgetex, "Returns fields, and sets or clears their expiry times.").member(-1),
    command("hsetex", -6, ADDS | BLIND, Keys::ONE, expiry::hsetex, "Sets fields along with an expiry time.").member(-2),
];
