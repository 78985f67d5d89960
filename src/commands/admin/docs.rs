//! A row of the table, in the form that `COMMAND DOCS` gives. `redis-cli` makes its hints of this.

use super::describe::word_set;
use crate::commands::prelude::*;
use crate::server::syntax::{Argument, Type};
use crate::server::table::Spec;

/// A command's name, then its description.
pub fn write(out: &mut Reply, spec: &Spec) {
    let group = match spec.family {
        "sortedset" => "sorted-set",
        "keyspace" => "generic",
        "transaction" => "transactions",
        "access" | "persistence" | "replication" => "server",
        family => family,
    };
    let (arguments, children) = (spec.arguments(), spec.children());
    out.bulk(spec.name);
    out.map(2 + usize::from(!arguments.is_empty()) + usize::from(!children.is_empty()));
    ["summary", spec.summary, "group", group].iter().for_each(|text| out.bulk(text));
    write_arguments(out, &arguments, &mut 0);
    if !children.is_empty() {
        out.bulk("subcommands");
        out.map(children.len());
        children.iter().for_each(|child| write(out, child));
    }
}

/// A field of a map, or nothing if there are none.
fn write_arguments(out: &mut Reply, arguments: &[Argument], keys_seen: &mut usize) {
    if !arguments.is_empty() {
        out.bulk("arguments");
        out.array(arguments.len());
        arguments.iter().for_each(|argument| write_argument(out, argument, keys_seen));
    }
}

fn write_argument(out: &mut Reply, argument: &Argument, keys_seen: &mut usize) {
    let (name, is_key) = (argument.name.to_ascii_lowercase(), argument.kind == Type::Key);
    let flags = [
        ("optional", argument.is_optional),
        ("multiple", argument.repeats),
        ("multiple_token", argument.repeats_token),
    ];
    let flags: Vec<_> = flags.iter().filter(|(_, is_set)| *is_set).map(|(name, _)| name).collect();
    let extras = [is_key, argument.token.is_some(), !flags.is_empty()];
    out.map(3 + extras.into_iter().map(usize::from).sum::<usize>());
    ["name", &name, "type", type_name(argument.kind)].iter().for_each(|text| out.bulk(text));
    if argument.parts.is_empty() {
        out.bulk("display_text");
        out.bulk(&name);
    }
    if is_key {
        out.bulk("key_spec_index");
        out.count(*keys_seen);
        *keys_seen += 1;
    }
    if let Some(token) = argument.token {
        out.bulk("token");
        out.bulk(token.trim_matches('"'));
    }
    if !flags.is_empty() {
        out.bulk("flags");
        word_set(out, &flags);
    }
    write_arguments(out, &argument.parts, keys_seen);
}

fn type_name(kind: Type) -> &'static str {
    match kind {
        Type::Key => "key",
        Type::String => "string",
        Type::Integer => "integer",
        Type::Double => "double",
        Type::Pattern => "pattern",
        Type::UnixTime => "unix-time",
        Type::Token => "pure-token",
        Type::OneOf => "oneof",
        Type::Block => "block",
    }
}
