//! A row of the table, in the forms that `COMMAND INFO` and `COMMAND DOCS` give.

use crate::access::selector::Access;
use crate::commands::prelude::*;
use crate::server::categories;
use crate::server::spec::Flags;
use crate::server::table::Spec;

pub type Words = &'static [&'static str];

/// The flags that Redis has names for, in its order.
const FLAG_NAMES: [(Flags, &str); 14] = [
    (WRITE, "write"),
    (READONLY, "readonly"),
    (GROWS, "denyoom"),
    (ADMIN, "admin"),
    (NO_SCRIPT, "noscript"),
    (BLOCKING, "blocking"),
    (LOADING, "loading"),
    (STALE, "stale"),
    (SKIP_MONITOR, "skip_monitor"),
    (SKIP_SLOWLOG, "skip_slowlog"),
    (FAST, "fast"),
    (NO_AUTH, "no_auth"),
    (NO_MULTI, "no_multi"),
    (ALLOW_BUSY, "allow_busy"),
];

/// Besides those that `STORES` marks, the commands that replace a key whatever it held.
const OVERWRITE: Words = &["set", "setex", "psetex", "mset", "rename", "copy", "restore", "sort"];

pub fn word_set(out: &mut Reply, words: &[impl AsRef<str>]) {
    out.set(words.len());
    words.iter().for_each(|word| out.simple(word.as_ref()));
}

fn flag_names(spec: &Spec) -> Vec<&'static str> {
    let named = FLAG_NAMES.iter().filter(|(flag, _)| spec.has(*flag)).map(|(_, name)| *name);
    let mut names: Vec<_> = named.collect();
    if spec.family == "pubsub" && spec.subcommands.is_empty() && spec.name != "pubsub|help" {
        names.insert(0, "pubsub");
    }
    if matches!(spec.keys, Keys::Counted(_) | Keys::Custom(_)) {
        names.push("movablekeys");
    }
    names
}

/// Every write is called an update: the table does not tell inserting from deleting.
pub fn key_flags(spec: &Spec, access: Access) -> Words {
    match (access.read, access.write) {
        (false, false) => &["RO"],
        (true, false) => &["RO", "access"],
        (true, true) => &["RW", "access", "update"],
        _ if spec.has(STORES) || OVERWRITE.contains(&spec.name) => &["OW", "update"],
        _ => &["RW", "update"],
    }
}

/// A run of keys that are used alike.
enum Run {
    /// The first position, the last relative to it (or to the end, if negative), and the step.
    Range(i64, i64, i64),
    /// The position of the count.
    Counted(i64),
    /// Only `COMMAND GETKEYS` can tell.
    Unknown,
}

fn runs(spec: &Spec) -> Vec<Run> {
    let single = |position| Run::Range(position, 0, 1);
    let first_differs = categories::access(spec, Argv::default(), true)
        != categories::access(spec, Argv::default(), false);
    match spec.keys {
        Keys::None => vec![],
        Keys::Range { first, last, step } => {
            let (first, last, step) = (i64::from(first), i64::from(last), i64::from(step));
            let from = |start| Run::Range(start, if last < 0 { last } else { last - start }, step);
            match first_differs && last != first {
                true => vec![single(first), from(first + step)],
                false => vec![from(first)],
            }
        }
        Keys::Counted(at) if spec.has(STORES) => vec![single(1), Run::Counted(at.into())],
        Keys::Counted(at) => vec![Run::Counted(at.into())],
        Keys::Custom(_) if spec.name.starts_with("sort") => vec![single(1), Run::Unknown],
        Keys::Custom(_) => vec![Run::Unknown],
    }
}

/// An element of the reply to `COMMAND INFO`.
pub fn info(out: &mut Reply, spec: &Spec) {
    let runs = runs(spec);
    let fixed_keys = match (spec.keys, runs.first()) {
        (Keys::Range { first, last, step }, _) => [first.into(), last.into(), step.into()],
        (_, Some(&Run::Range(first, ..))) => [first, first, 1],
        _ => [0; 3],
    };
    out.array(10);
    out.bulk(spec.name);
    out.int(spec.arity.into());
    word_set(out, &flag_names(spec));
    fixed_keys.into_iter().for_each(|number| out.int(number));
    let categories = categories::names(categories::of(spec)).map(|name| format!("@{name}"));
    word_set(out, &categories.collect::<Vec<_>>());
    // Tips are for cluster clients.
    out.set(0);
    out.set(runs.len());
    for (nth, run) in runs.iter().enumerate() {
        let access = categories::access(spec, Argv::default(), nth == 0);
        key_spec(out, run, key_flags(spec, access));
    }
    if spec.subcommands.is_empty() {
        out.set(0)
    } else {
        out.array(spec.subcommands.len())
    }
    spec.children().iter().for_each(|child| info(out, child));
}

fn key_spec(out: &mut Reply, run: &Run, flags: Words) {
    out.map(3);
    out.bulk("flags");
    word_set(out, flags);
    match *run {
        Run::Range(at, ..) | Run::Counted(at) => {
            step(out, "begin_search", "index", &[("index", at)])
        }
        Run::Unknown => step(out, "begin_search", "unknown", &[]),
    }
    let (kind, fields): (_, &[_]) = match *run {
        Run::Range(_, last, by) => ("range", &[("lastkey", last), ("keystep", by), ("limit", 0)]),
        Run::Counted(_) => ("keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", 1)]),
        Run::Unknown => ("unknown", &[]),
    };
    step(out, "find_keys", kind, fields);
}

fn step(out: &mut Reply, name: &str, kind: &str, fields: &[(&str, i64)]) {
    out.bulk(name);
    out.map(2);
    ["type", kind, "spec"].iter().for_each(|text| out.bulk(text));
    out.map(fields.len());
    for (field, value) in fields {
        out.bulk(field);
        out.int(*value);
    }
}

/// A name and its value in the reply to `COMMAND DOCS`.
pub fn docs(out: &mut Reply, spec: &Spec) {
    let group = match spec.family {
        "sortedset" => "sorted-set",
        "keyspace" => "generic",
        "transaction" => "transactions",
        "access" | "persistence" | "replication" => "server",
        family => family,
    };
    out.bulk(spec.name);
    out.map(if spec.subcommands.is_empty() { 2 } else { 3 });
    ["summary", spec.summary, "group", group].iter().for_each(|text| out.bulk(text));
    if !spec.subcommands.is_empty() {
        out.bulk("subcommands");
        out.map(spec.subcommands.len());
        spec.children().iter().for_each(|child| docs(out, child));
    }
}
