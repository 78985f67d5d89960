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
        "hyperloglog" => "HyperLogLog",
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
    let holds = match spec.keys {
        _ if spec.has(ALL_SHARDS) => "all",
        _ if spec.control == Control::Exec => "its commands'",
        Keys::None if spec.has(ORDERED) => "one",
        Keys::None => "none",
        _ => "its keys'",
    };
    let categories = categories::names(categories::of(spec)).collect::<Vec<_>>().join(" ");
    let [syntax, summary] = [spec.syntax, spec.summary].map(|text| text.replace('|', "\\|"));
    format!("| `{syntax}` | {summary} | {holds} | {categories} |\n")
}

fn reference() -> String {
    let mut page = String::new();
    for family in specs().chunk_by(|one, next| one.family == next.family) {
        page += &format!("\n## {}\n\n", heading(family[0].family));
        page += "| Syntax | Summary | Shards | Categories |\n|---|---|---|---|\n";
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
fn every_row_has_a_summary_and_a_name_of_its_own() {
    crate::commands::names();
    let mut seen = HashSet::new();
    for spec in specs() {
        assert!(seen.insert(spec.name), "{} is in the table twice", spec.name);
        assert!(spec.summary.ends_with('.'), "{} has no summary", spec.name);
        for child in spec.children() {
            assert_eq!(child.name.split_once('|').map(|(parent, _)| parent), Some(spec.name));
        }
    }
}
