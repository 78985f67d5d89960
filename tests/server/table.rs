//! What the server says about its commands.

use std::collections::BTreeMap;
use std::process::Command;

use crate::support::{Client, REDIS_8, Reply, Server};

/// `COMMAND INFO` of every command and subcommand, by name.
fn described(client: &mut Client) -> BTreeMap<String, Vec<Reply>> {
    let all = client.call("COMMAND");
    let all = all.items().iter().flat_map(|top| [top].into_iter().chain(top.items()[9].items()));
    let without_notes = |keys: &Reply| Reply::Array(keys.items().last_chunk::<6>().unwrap().into());
    let entry = |info: &Reply| {
        let mut parts = info.items().to_vec();
        parts[8] = Reply::Array(parts[8].items().iter().map(without_notes).collect());
        (parts[0].text(), parts)
    };
    all.map(entry).collect()
}

/// Each key of a request, followed by its flags.
fn key_flags(client: &mut Client, request: &str) -> String {
    let keys = client.call(format!("COMMAND GETKEYSANDFLAGS {request}"));
    let line =
        |key: &Reply| format!("{} {}", key.items()[0].text(), key.items()[1].texts().join(" "));
    keys.items().iter().map(line).collect::<Vec<_>>().join(", ")
}

#[test]
fn each_key_is_flagged_with_what_is_done_to_it() {
    let server = Server::start(1, &[]);
    let mut client = server.client();
    for (request, flags) in [
        ("LLEN a", "a RO"),
        ("RPUSH a 1", "a RW insert"),
        ("HDEL a f", "a RW delete"),
        ("DEL a b", "a RM delete, b RM delete"),
        ("SET a 1", "a OW update"),
        ("SET a 1 GET", "a RW access update"),
        ("MSETEX 2 a 1 b 2 NX", "a OW update, b OW update"),
        ("BITFIELD a GET u8 0", "a RO access"),
        ("BITOP OR a b c", "a OW update, b RO access, c RO access"),
        ("BLMOVE a b LEFT LEFT 0", "a RW access delete, b RW insert"),
        ("BLPOP a b 0", "a RW access delete, b RW access delete"),
        ("RENAMENX a b", "a RW access delete, b OW insert"),
        ("ZINTERSTORE a 1 b WEIGHTS 2", "a OW update, b RO access"),
        ("SORT a BY x STORE b", "a RO access, b OW update"),
        ("XREAD STREAMS a b 0 0", "a RO access, b RO access"),
        ("XGROUP DESTROY a g", "a RW delete"),
    ] {
        assert_eq!(key_flags(&mut client, request), flags, "{request}");
    }
}

#[test]
fn the_documentation_gives_a_tree_of_arguments() {
    let server = Server::start(1, &[]);
    let docs = server.client().call("COMMAND DOCS zadd");
    let arguments = docs.field("zadd").field("arguments").items();
    let types: Vec<_> = arguments.iter().map(|argument| argument.field("type").text()).collect();
    assert_eq!(types, ["key", "oneof", "oneof", "pure-token", "pure-token", "block"]);
    arguments[0].field("key_spec_index").is(0);
    arguments[1].field("arguments").items()[1].field("token").is("XX");
    assert_eq!(arguments[1].field("flags").texts(), ["optional"]);
    assert_eq!(arguments[5].field("flags").texts(), ["multiple"]);
    arguments[5].field("arguments").items()[0].field("type").is("double");
}

#[test]
fn help_gives_the_syntax_of_each_subcommand() {
    let server = Server::start(1, &[]);
    let lines = server.client().call("xinfo help").texts();
    assert!(lines[0].starts_with("XINFO <subcommand> "), "{lines:?}");
    assert_eq!(lines[1..3], ["STREAM key [FULL [COUNT count]]", "    Describes a stream."]);
}

/// The distinct words of some syntax, in order. `redis-cli` spells each repetition out.
fn words(syntax: &str) -> Vec<&str> {
    let mut distinct = Vec::new();
    for word in syntax.split([' ', '[', ']', '<', '>', '|', '"']) {
        if !word.is_empty() && word != "..." && !distinct.contains(&word) {
            distinct.push(word);
        }
    }
    distinct
}

#[test]
#[ignore = "needs redis-cli"]
fn the_cli_shows_the_syntax_that_the_reference_gives_for_every_command() {
    let server = Server::start(1, &[]);
    let mut names = described(&mut server.client());
    names.retain(|_, info| info[9].items().is_empty());
    let questions: String =
        names.keys().map(|name| format!("help {}\n", name.replace('|', " "))).collect();
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, questions).unwrap();
    let mut cli = Command::new("redis-cli");
    cli.args(["-h", "127.0.0.1", "-p", &server.port().to_string()]).stdin(input.reopen().unwrap());
    let output = String::from_utf8(cli.output().unwrap().stdout).unwrap();
    let plain =
        ["\x1b[1m", "\x1b[0m", "\x1b[90m"].iter().fold(output, |text, it| text.replace(it, ""));
    let shown: Vec<_> = plain.lines().map(str::trim).collect();
    for exact in [
        "ZADD key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]",
        "XREAD [COUNT count]",
        "BITFIELD_RO key [GET encoding offset [GET encoding offset ...]]",
    ] {
        assert!(shown.iter().any(|line| line.starts_with(exact)), "no {exact} in:\n{plain}");
    }
    let reference = include_str!("../../docs/commands.md").replace("\\|", "|");
    for name in names.keys() {
        let title = name.to_uppercase().replace('|', " ");
        let is_its = |line: &&str| format!("{line} ").starts_with(&format!("{title} "));
        let mut rows =
            reference.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
        let (row, line) = (rows.rfind(is_its), shown.iter().copied().find(is_its));
        assert!(row.is_some(), "{title} is not in the reference");
        assert_eq!(line.map(words), row.map(words), "{title}");
    }
}

#[test]
#[ignore = "needs redis-8.10"]
fn arities_keys_and_categories_are_those_of_redis() {
    let servers = [Server::start(1, &[]), Server::peer(REDIS_8, &[])];
    let [ours, theirs] = servers.each_ref().map(|server| described(&mut server.client()));
    let mut differences = Vec::new();
    for (name, ours) in &ours {
        let Some(theirs) = theirs.get(name) else { continue };
        let parts =
            [(1, "arity"), (3, "first"), (4, "last"), (5, "step"), (6, "categories"), (8, "keys")];
        for (at, part) in parts.into_iter().filter(|&(at, _)| ours[at] != theirs[at]) {
            println!("{name} {part}\n  sherd: {:?}\n  redis: {:?}", ours[at], theirs[at]);
            differences.push(format!("{name} {part}"));
        }
    }
    // Redis makes one range of the keys of `LCS`, and gives no position for the options of `SORT`.
    // Its atomic migrations are refused by name, whatever their arguments.
    let refused = ["cluster|migration arity", "cluster|syncslots arity"];
    assert_eq!(differences, [&refused[..], &["lcs keys", "sort keys", "sort_ro keys"]].concat());
}
