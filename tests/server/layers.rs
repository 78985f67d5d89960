//! The source keeps to the layers that `docs/architecture.md` lists.

use std::fs;
use std::path::Path;

/// What a handler has no business with.
const NOT_FOR_COMMANDS: &[&str] = &[
    "std::thread",
    "std::fs",
    "std::net",
    "std::os",
    "libc",
    "mio",
    "socket2",
    "mlua",
    "crate::lua",
];

/// The directories in the table of layers, from the top.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let rows = page.lines().filter_map(|line| line.strip_prefix("| `src/")?.split_once("` |"));
    rows.map(|(name, _)| name.to_owned()).collect()
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Words and punctuation, without comments or literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let past = |text: &str, end: &str| text.find(end).map_or(text.len(), |at| at + end.len());
    while let Some(first) = text.chars().next() {
        let word = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let after = &text[word..];
        let hashes = after.len() - after.trim_start_matches('#').len();
        let len = match first {
            '/' if text.starts_with("//") => past(text, "\n"),
            '/' if text.starts_with("/*") => past(text, "*/"),
            '\'' if text.starts_with("'\\") => 3 + past(&text[3..], "'"),
            '\'' if text.chars().nth(2) == Some('\'') => {
                2 + text.chars().nth(1).unwrap().len_utf8()
            }
            '"' => {
                let mut is_escaped = true;
                let closes = |c| {
                    !std::mem::replace(&mut is_escaped, false) && {
                        is_escaped = c == '\\';
                        c == '"'
                    }
                };
                text.find(closes).unwrap() + 1
            }
            _ if ["r", "br"].contains(&&text[..word]) && after[hashes..].starts_with('"') => {
                let start = word + hashes + 1;
                start + past(&text[start..], &format!("\"{}", &after[..hashes]))
            }
            _ => {
                let len = if text.starts_with("::") { 2 } else { word.max(first.len_utf8()) };
                tokens.extend(Some(&text[..len]).filter(|_| !first.is_whitespace()));
                len
            }
        };
        text = &text[len..];
    }
    tokens
}

/// Adds each path of the tree that `tokens` starts with, and moves past it.
fn read_tree<'a>(tokens: &mut &[&'a str], mut path: Vec<&'a str>, paths: &mut Vec<Vec<&'a str>>) {
    loop {
        match tokens.split_off_first().copied() {
            Some("{") => {
                while tokens[0] != "}" {
                    read_tree(tokens, path.clone(), paths);
                    let end = tokens.iter().position(|token| [",", "}"].contains(token)).unwrap();
                    *tokens = &tokens[end + usize::from(tokens[end] == ",")..];
                }
                return *tokens = &tokens[1..];
            }
            Some("super") => _ = path.pop(),
            Some("self") | None => {}
            // The library's window on itself, for code that benchmarks include as well.
            Some("internals") if tokens.first() == Some(&"::") => path = vec!["crate"],
            Some("internals") => return,
            Some(name) => path.push(name),
        }
        match tokens.strip_prefix(&["::"]) {
            Some(rest) => *tokens = rest,
            None => return paths.push(path),
        }
    }
}

/// Every path that the source of `module` spells out, made absolute.
fn paths<'a>(module: &[&'a str], source: &'a str) -> Vec<Vec<&'a str>> {
    let (tokens, mut paths) = (tokens(source), Vec::new());
    // For each open brace, the name of the module that it starts.
    let (mut rest, mut open) = (&tokens[..], Vec::new());
    loop {
        let mut len = 1;
        match rest {
            [] => return paths,
            ["mod", name, "{", ..] => (len, _) = (3, open.push(Some(*name))),
            ["{", ..] => open.push(None),
            ["}", ..] => _ = open.pop(),
            [first, "::", ..] if first.starts_with(char::is_alphabetic) => {
                let here = module.iter().chain(open.iter().flatten()).copied();
                let start = here.filter(|_| ["super", "self"].contains(first)).collect();
                read_tree(&mut rest, start, &mut paths);
                len = 0;
            }
            _ => {}
        }
        rest = &rest[len..];
    }
}

/// `families` are the modules of `commands` that have rows.
fn faults(layers: &[String], families: &[&str], module: &[&str], source: &str) -> Vec<String> {
    let depth = |name: &str| layers.iter().position(|layer| layer == name);
    let own = depth(module[1]).unwrap_or_else(|| panic!("{} is not in the table", module[1]));
    let is_wrong = |path: &Vec<&str>| match (module, &path[..]) {
        (_, ["crate"] | ["crate", "*"]) => true,
        ([_, "commands", _, ..], ["crate", "commands", "*"]) => true,
        ([_, "commands", here, ..], ["crate", "commands", there, ..]) => {
            here != there && families.contains(there)
        }
        ([_, "commands", ..], _) if NOT_FOR_COMMANDS.iter().any(|it| starts_with(path, it)) => true,
        (_, ["crate", layer, ..]) => depth(layer).is_none_or(|other| other < own),
        _ => false,
    };
    paths(module, source).into_iter().filter(is_wrong).map(|path| path.join("::")).collect()
}

fn starts_with(path: &[&str], prefix: &str) -> bool {
    path.starts_with(&prefix.split("::").collect::<Vec<_>>())
}

/// Each file under `directory`, as its module's path and its text.
fn sources(directory: &Path, module: &str) -> Vec<(String, String)> {
    let each = |entry: std::io::Result<fs::DirEntry>| {
        let path = entry.unwrap().path();
        let inner = format!("{module}::{}", path.file_stem().unwrap().display());
        match path.extension() {
            None => sources(&path, &inner),
            Some(extension) if extension == "rs" => {
                vec![(inner.trim_end_matches("::mod").into(), fs::read_to_string(path).unwrap())]
            }
            Some(_) => Vec::new(),
        }
    };
    fs::read_dir(directory).unwrap().flat_map(each).collect()
}

#[test]
fn imports_run_down_the_layers() {
    let (layers, mut sources) = (layers(), sources(&root().join("src"), "crate"));
    sources.retain(|(module, _)| !["crate::lib", "crate::main"].contains(&&**module));
    let with_rows = sources.iter().filter(|(_, text)| text.contains("const COMMANDS"));
    let families = with_rows.filter_map(|(module, _)| module.split("::").nth(2));
    let families: Vec<_> = families.collect();
    assert!(families.contains(&"list") && families.contains(&"transaction"), "{families:?}");
    let mut report = String::new();
    for (module, text) in &sources {
        for path in faults(&layers, &families, &module.split("::").collect::<Vec<_>>(), text) {
            report += &format!("{module} may not use {path}\n");
        }
    }
    assert!(report.is_empty(), "{report}");
}

#[test]
fn every_way_to_write_an_import_is_seen() {
    for (module, source, expected) in [
        (
            "server::call",
            "use crate::{base::x as y, engine::{self, Hub}};",
            "crate::engine crate::engine::Hub",
        ),
        ("server::call", "fn f() { super::super::net::go::<u8>(); }", "crate::net::go::<"),
        ("server::call", "mod t { use super::super::x; } use super::super::*;", "crate::*"),
        ("server::call", "const A: [char; 2] = ['\"', '\\'']; use crate::net;", "crate::net"),
        ("server::call", "// crate::net\nf(\"\\\" crate::net\\\\\", r#\"\" crate::net\"#);", ""),
        ("commands::set", "use super::{cursor, list::pop, set::x};", "crate::commands::list::pop"),
        ("commands::set", "use std::{fmt, thread}; crate::lua::f()", "std::thread crate::lua::f"),
    ] {
        let module: Vec<_> = ["crate"].into_iter().chain(module.split("::")).collect();
        assert_eq!(faults(&layers(), &["list", "set"], &module, source).join(" "), expected);
    }
}
