//! A row of the table, in the form that `COMMAND INFO` gives.

use crate::commands::prelude::*;
use crate::server::categories;
use crate::server::key_spec::{Extent, KeySpec, Start};
use crate::server::table::Spec;

/// The flags that Redis has names for, in its order.
const FLAG_NAMES: [(Flags, &str); 16] = [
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
    (ASKING, "asking"),
    (FAST, "fast"),
    (NO_AUTH, "no_auth"),
    (SCRIPT, "no_mandatory_keys"),
    (NO_MULTI, "no_multi"),
    (ALLOW_BUSY, "allow_busy"),
];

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
    if matches!(spec.keys, Keys::Counted { .. } | Keys::Custom(_)) {
        names.push("movablekeys");
    }
    names
}

pub fn key_flags(usage: Usage) -> Vec<&'static str> {
    let mode = match usage {
        CHANNEL => "not_key",
        INSPECT | READ => "RO",
        _ if usage & WHOLE == 0 => "RW",
        _ if usage & DELETE == 0 => "OW",
        _ => "RM",
    };
    let details = [(READ, "access"), (UPDATE, "update"), (INSERT, "insert"), (DELETE, "delete")];
    let details = details.into_iter().filter(|(bit, _)| usage & bit != 0).map(|(_, name)| name);
    [mode].into_iter().chain(details).collect()
}

/// The first, the last and the step of the keys that are at fixed positions.
fn fixed_keys(spec: &Spec) -> [i64; 3] {
    let mut leading = (0..=spec.key_specs.len()).rev().map(|len| &spec.key_specs[..len]);
    let range = leading.find_map(|specs| match Keys::of(specs)? {
        Keys::Range { first, last, step } => Some([first.into(), last.into(), step.into()]),
        _ => None,
    });
    range.unwrap_or_default()
}

/// An element of the reply to `COMMAND INFO`.
pub fn info(out: &mut Reply, spec: &Spec) {
    out.array(10);
    out.bulk(spec.name);
    out.int(spec.arity.into());
    word_set(out, &flag_names(spec));
    fixed_keys(spec).into_iter().for_each(|number| out.int(number));
    let categories = categories::names(categories::of(spec)).map(|name| format!("@{name}"));
    word_set(out, &categories.collect::<Vec<_>>());
    // Tips are for cluster clients.
    out.set(0);
    out.set(spec.key_specs.len());
    spec.key_specs.iter().for_each(|keys| key_spec(out, keys, spec.variable_usage.is_some()));
    if spec.subcommands.is_empty() {
        out.set(0)
    } else {
        out.array(spec.subcommands.len())
    }
    spec.children().iter().for_each(|child| info(out, child));
}

fn key_spec(out: &mut Reply, &KeySpec { start, extent, usage }: &KeySpec, varies: bool) {
    let mut flags = key_flags(usage);
    // A value may be spelled like the token, so only `COMMAND GETKEYS` can be sure.
    flags.extend(matches!(start, Start::After(..)).then_some("incomplete"));
    flags.extend(varies.then_some("variable_flags"));
    out.map(3);
    out.bulk("flags");
    word_set(out, &flags);
    match start {
        Start::At(at) => step(out, "begin_search", "index", None, &[("index", at.into())]),
        Start::After(token, from) => {
            step(out, "begin_search", "keyword", Some(token), &[("startfrom", from.into())]);
        }
    }
    let range = |last: i8, by: u8, limit| {
        ("range", [("lastkey", last.into()), ("keystep", by.into()), ("limit", limit)])
    };
    let (kind, fields) = match extent {
        Extent::One => range(0, 1, 0),
        Extent::Until { last, step } => range(last, step, 0),
        Extent::Half => range(-1, 1, 2),
        Extent::Counted { step } => {
            ("keynum", [("keynumidx", 0), ("firstkey", 1), ("keystep", step.into())])
        }
    };
    step(out, "find_keys", kind, None, &fields);
}

fn step(out: &mut Reply, name: &str, kind: &str, keyword: Option<&str>, fields: &[(&str, i64)]) {
    out.bulk(name);
    out.map(2);
    ["type", kind, "spec"].iter().for_each(|text| out.bulk(text));
    out.map(fields.len() + usize::from(keyword.is_some()));
    keyword.iter().flat_map(|word| ["keyword", word]).for_each(|text| out.bulk(text));
    for (field, value) in fields {
        out.bulk(field);
        out.int(*value);
    }
}
