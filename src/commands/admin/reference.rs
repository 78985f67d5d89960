//! Checks on the command table, and `docs/commands.md`, which is written from it.

use std::collections::HashSet;

use crate::base::generated;
use crate::commands::prelude::*;
use crate::server::categories;
use crate::server::table::{Control, Spec, specs};

fn heading(family: &str) -> &str {
    match family {
        "list" => "Lists",
        "hash" => "Hashes",
        "sortedset" => "Sorted sets",
        "string" => "Strings",
        "bitmap" => "Bits",
        "set" => "Sets",
        "geo" => "Places",
        "stream" => "Streams",
        "keyspace" => "Keys",
        "transaction" => "Transactions",
        "pubsub" => "Publish and subscribe",
        "scripting" => "Scripts",
        "connection" => "Connections",
        "server" => "The server",
        "access" => "Access",
        "persistence" => "Persistence",
        "replication" => "Replication",
        other => other,
    }
}

fn row(spec: &Spec) -> String {
    let name = spec.name.replace('|', " ").to_uppercase();
    let count = usize::from(spec.arity.unsigned_abs()) - spec.words;
    let more = if spec.arity < 0 { "+" } else { "" };
    let holds = match spec.keys {
        _ if spec.has(ALL_SHARDS) => "all",
        _ if spec.control == Control::Exec => "its commands'",
        Keys::None if spec.has(ORDERED) => "one",
        Keys::None => "none",
        _ => "its keys'",
    };
    let categories = categories::names(categories::of(spec)).collect::<Vec<_>>().join(" ");
    let summary = spec.summary.replace('|', "\\|");
    format!("| `{name}` | {count}{more} | {holds} | {categories} | {summary} |\n")
}

fn reference() -> String {
    let mut page = String::new();
    for family in specs().chunk_by(|one, next| one.family == next.family) {
        page += &format!("\n## {}\n\n", heading(family[0].family));
        page += "| Command | Arguments | Shards | Categories | Summary |\n|---|---|---|---|---|\n";
        let can_run = |spec: &&Spec| spec.subcommands.is_empty() || spec.accepts(1);
        page.extend(family.iter().filter(can_run).map(row));
    }
    page
}

#[test]
fn the_reference_is_current() {
    crate::commands::names();
    generated::assert_current("commands.md", &reference());
}

#[test]
fn every_row_has_a_name_of_its_own() {
    crate::commands::names();
    let mut seen = HashSet::new();
    for spec in specs() {
        assert!(seen.insert(spec.name), "{} is in the table twice", spec.name);
        assert_eq!(spec.name, spec.name.to_lowercase());
        for child in spec.children() {
            assert_eq!(child.name.split_once('|').map(|(parent, _)| parent), Some(spec.name));
        }
    }
}
