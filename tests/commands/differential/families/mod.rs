//! The command families, each a text file in the notation of `template.rs`.

use crate::differential::Peer;
use crate::differential::template::Grammar;

/// No template or junk argument selects a valid database from this one up.
pub const DATABASES_USED: usize = 3;

macro_rules! families {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!($name, ".txt")))),*] };
}

const FAMILIES: &[(&str, &str)] = families![
    "strings",
    "bits",
    "keys",
    "databases",
    "lists",
    "hashes",
    "hash_expiry",
    "sets",
    "zsets",
    "geo",
    "sort",
    "streams",
    "hyperloglog",
    "digests",
    "transactions",
    "blocking",
    "pubsub",
    "scripts"
];

/// Families in which Valkey's replies differ throughout from Redis's, which Sherd follows.
const REDIS_ONLY: &[&str] = &["geo", "streams", "scripts", "digests"];

pub fn grammar(peer: Peer) -> Grammar {
    let mut grammar = Grammar::default();
    grammar.add("common", include_str!("common.txt"), peer);
    for (name, source) in FAMILIES {
        grammar.add(name, source, peer);
    }
    grammar
}

pub fn all() -> Vec<&'static str> {
    FAMILIES.iter().map(|&(name, _)| name).collect()
}

/// The families in a comma-separated list, or all of them for an empty one.
pub fn choose(list: &str, peer: Peer) -> Vec<&'static str> {
    let all = all();
    let find = |wanted| match all.iter().find(|&&name| name == wanted) {
        Some(&name) => name,
        None => panic!("no family {wanted:?} among {all:?}"),
    };
    let chosen = if list.is_empty() { all.clone() } else { list.split(',').map(find).collect() };
    let left_out = if peer == Peer::Redis { &[] } else { REDIS_ONLY };
    chosen.into_iter().filter(|name| !left_out.contains(name)).collect()
}
