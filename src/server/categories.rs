//! What a row of the table means for access control: its categories, and its use of each key.

use std::ops::Range;

use super::prelude::*;
use super::table::{ORIGINAL_NAMES, Spec, specs};
use crate::access::Catalog;
use crate::access::selector::Access;

/// Bit `n` stands for `NAMES[n]`.
pub type Categories = u32;

/// In the order that `ACL CAT` and `COMMAND` list them.
pub const NAMES: [&str; 21] = [
    "keyspace",
    "read",
    "write",
    "set",
    "sortedset",
    "list",
    "hash",
    "string",
    "bitmap",
    "hyperloglog",
    "geo",
    "stream",
    "pubsub",
    "admin",
    "fast",
    "slow",
    "blocking",
    "dangerous",
    "connection",
    "transaction",
    "scripting",
];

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
    let topics = spec.topics.unwrap_or(spec.family).split(' ');
    let by_flag = [
        ("read", spec.has(READONLY) && spec.family != "scripting"),
        ("write", spec.has(WRITE)),
        ("admin", spec.has(ADMIN)),
        ("dangerous", spec.has(ADMIN | DANGEROUS)),
        ("blocking", spec.has(BLOCKING) && !spec.has(ADMIN)),
        ("fast", spec.has(FAST)),
        ("slow", !spec.has(FAST)),
    ];
    let names = by_flag.iter().filter(|(_, applies)| *applies).map(|(name, _)| *name).chain(topics);
    names.filter_map(|name| by_name(name.as_bytes())).fold(0, |all, one| all | one)
}

/// The position of each key in a request of the right arity, and the permissions that it needs.
pub fn key_accesses(spec: &Spec, argv: Argv<'_>) -> impl Iterator<Item = (usize, Access)> {
    spec.key_usages(argv).map(|(position, usage)| {
        let write = usage & (INSERT | UPDATE | DELETE) != 0;
        (position, Access { read: usage & READ != 0, write })
    })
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
