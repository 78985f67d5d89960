//! Strings.

mod counter;
mod edit;
mod get;
mod lcs;
mod many;
mod options;
mod set;

use super::prelude::*;
use crate::config::notify;

const SET_EVENT: Event = Event::string("set");
const EXPIRE_EVENT: Event = Event::generic("expire");
const EXPIRED_EVENT: Event = Event { class: notify::EXPIRED, name: "expired" };

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("get", 2, READONLY | FAST, Keys::ONE, get::get, "Returns a string."),
    command("getdel", 2, WRITE | FAST, Keys::ONE, get::getdel, "Returns a string and deletes it."),
    command("getex", -2, WRITE | FAST, Keys::ONE, get::getex, "Returns a string and changes its expiry time."),
    command("getrange", 4, READONLY, Keys::ONE, get::getrange, "Returns part of a string."),
    command("substr", 4, READONLY, Keys::ONE, get::getrange, "An older name for GETRANGE."),
    command("strlen", 2, READONLY | FAST, Keys::ONE, get::strlen, "Returns a string's length."),
    command("set", -3, WRITE | GROWS | BLIND, Keys::ONE, set::set, "Stores a string over whatever the key holds."),
    command("setnx", 3, WRITE | GROWS | BLIND | FAST, Keys::ONE, set::setnx, "Stores a string if the key is missing."),
    command("setex", 4, WRITE | GROWS | BLIND, Keys::ONE, set::setex, "Stores a string for some seconds."),
    command("psetex", 4, WRITE | GROWS | BLIND, Keys::ONE, set::psetex, "Stores a string for some milliseconds."),
    command("getset", 3, WRITE | GROWS | FAST, Keys::ONE, set::getset, "Stores a string and returns the one before."),
    command("delifeq", 3, WRITE | FAST, Keys::ONE, set::delifeq, "Deletes a string if it has the given value."),
    command("mget", -2, READONLY | FAST, Keys::ALL, many::mget, "Returns several strings.").split(Merge::Array),
    command("mset", -3, WRITE | GROWS | BLIND, Keys::PAIRS, many::mset, "Stores several strings.").split(Merge::Same),
    command("msetnx", -3, WRITE | GROWS | BLIND, Keys::PAIRS, many::msetnx, "Stores several strings if all the keys are missing."),
    command("msetex", -4, WRITE | GROWS | BLIND, Keys::Custom(many::msetex_keys), many::msetex, "Stores several strings with one expiry time."),
    command("append", 3, WRITE | GROWS | BLIND | FAST, Keys::ONE, edit::append, "Adds to the end of a string."),
    command("setrange", 4, WRITE | GROWS | BLIND, Keys::ONE, edit::setrange, "Overwrites part of a string."),
    command("incr", 2, WRITE | GROWS | FAST, Keys::ONE, counter::incr, "Adds one to an integer."),
    command("decr", 2, WRITE | GROWS | FAST, Keys::ONE, counter::decr, "Takes one from an integer."),
    command("incrby", 3, WRITE | GROWS | FAST, Keys::ONE, counter::incrby, "Adds to an integer."),
    command("decrby", 3, WRITE | GROWS | FAST, Keys::ONE, counter::decrby, "Subtracts from an integer."),
    command("incrbyfloat", 3, WRITE | GROWS | FAST, Keys::ONE, counter::incrbyfloat, "Adds to a decimal number."),
    command("lcs", -3, READONLY, Keys::TWO, lcs::lcs, "Finds the longest common subsequence of two strings."),
];
