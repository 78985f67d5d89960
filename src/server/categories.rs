//! What a row of the table means for access control: its categories, and its use of each key.

use std::ops::Range;

use super::prelude::*;
use super::table::{ORIGINAL_NAMES, Spec, specs};
use crate::access::Catalog;
use crate::access::selector::Access;

/// Bit `n` stands for `NAMES[n]`.
pub type Categories = u32;

/// In the order that `ACL CAT` and `COMMAND` list them.
#[rustfmt::skip]
pub const NAMES: [&str; 21] = [
    "keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap",
    "hyperloglog", "geo", "stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous",
    "connection", "transaction", "scripting",
];

/// Commands that tell only whether a key or member exists, or how large it is.
#[rustfmt::skip]
const REVEAL_NO_VALUE: &[&str] = &[
    "exists", "type", "touch", "watch", "strlen", "llen", "hlen", "hexists", "hstrlen", "scard",
    "sismember", "zcard", "xlen", "memory|usage", "object|encoding", "object|freq",
    "object|idletime", "object|refcount",
];

/// Commands that take from their first key and put into their second.
const TRANSFER: &[&str] =
    &["lmove", "blmove", "rpoplpush", "brpoplpush", "smove", "rename", "renamenx"];

/// The category with this name, in any letter case.
pub fn by_name(name: &[u8]) -> Option<Categories> {
    NAMES.iter().position(|known| is(name, known)).map(|bit| 1 << bit)
}

pub fn names(categories: Categories) -> impl Iterator<Item = &'static str> {
    let bits = NAMES.into_iter().enumerate();
    bits.filter(move |(bit, _)| categories >> bit & 1 != 0).map(|(_, name)| name)
}

/// The categories of a command or subcommand.
pub fn of(spec: &Spec) -> Categories {
    let topics: &[&str] = match spec.name {
        "sort" | "sort_ro" => &["set", "sortedset", "list", "dangerous"],
        "auth" | "wait" | "waitaof" | "command" => &["connection"],
        "lastsave" | "role" => &["admin", "dangerous"],
        name if name.starts_with("command|") => &["connection"],
        name if name.starts_with("memory") || name == "pubsub|help" => &[],
        _ if spec.arity == -2 && !spec.subcommands.is_empty() => &[],
        _ => &[spec.family],
    };
    let by_flag = [
        ("read", spec.has(READONLY) && spec.family != "scripting"),
        ("write", spec.has(WRITE)),
        ("admin", spec.has(ADMIN)),
        ("dangerous", spec.has(ADMIN | DANGEROUS)),
        ("blocking", spec.has(BLOCKING) && !spec.has(ADMIN)),
        ("fast", spec.has(FAST)),
        ("slow", !spec.has(FAST)),
    ];
    let names = by_flag.iter().filter(|(_, applies)| *applies).map(|(name, _)| name).chain(topics);
    names.filter_map(|name| by_name(name.as_bytes())).fold(0, |all, one| all | one)
}

/// The position of each key in a request of the right arity, and how the command uses that key.
pub fn key_accesses(spec: &Spec, argv: Argv<'_>) -> impl Iterator<Item = (usize, Access)> {
    let mut keys = KeyPositions::default();
    spec.find_keys(argv, &mut keys);
    let positions = keys.positions.into_iter().enumerate();
    positions.map(move |(nth, position)| (position, access(spec, argv, nth == 0)))
}

/// How a command uses its first key, or its others. With no arguments, the most that it may.
pub fn access(spec: &Spec, argv: Argv<'_>, is_first: bool) -> Access {
    let has_word = |from: usize, word: &str| {
        argv.is_empty() || argv.iter().skip(from).any(|given| is(given, word))
    };
    let first_or_other = |first, other| if is_first { first } else { other };
    match spec.name {
        "set" => Access { read: has_word(3, "get") || has_word(3, "ifeq"), write: true },
        "bitfield" => Access { read: true, write: has_word(2, "set") || has_word(2, "incrby") },
        "xreadgroup" => Access::READ,
        "xclaim" | "xautoclaim" | "delifeq" => Access::WRITE,
        "copy" | "sort" | "georadius" | "georadiusbymember" => {
            first_or_other(Access::READ, Access::WRITE)
        }
        name if TRANSFER.contains(&name) => first_or_other(Access::BOTH, Access::WRITE),
        name if REVEAL_NO_VALUE.contains(&name) => Access { read: false, write: false },
        name if name.ends_with("_ro") => Access::READ,
        _ if spec.has(STORES) => first_or_other(Access::WRITE, Access::READ),
        _ if spec.has(BLIND) => Access::WRITE,
        _ if spec.has(READONLY) => Access::READ,
        _ => Access::BOTH,
    }
}

/// The command table, as the rules of users refer to it.
pub struct Rows;

impl Catalog for Rows {
    fn count(&self) -> usize {
        specs().len()
    }

    fn category(&self, name: &[u8]) -> Option<Vec<usize>> {
        let category = by_name(name)?;
        Some(specs().iter().filter(|spec| of(spec) & category != 0).map(|spec| spec.id).collect())
    }

    fn command(&self, name: &[u8]) -> Option<Range<usize>> {
        ORIGINAL_NAMES.get(name).map(|spec| spec.id..spec.id + 1 + spec.subcommands.len())
    }

    fn subcommand(&self, container: usize, word: &[u8]) -> Option<usize> {
        specs()[container].child(word).map(|spec| spec.id)
    }
}
