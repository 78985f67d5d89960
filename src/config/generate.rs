//! `--generate`: the manual page and the shells' completions, written from the table.

use super::manual::{default_of, sections};
use super::setting::Setting;

pub const TARGETS: &[&str] = &["man", "bash", "zsh", "fish"];

pub fn text(target: &[u8]) -> Option<String> {
    match target {
        b"man" => Some(manual_page()),
        b"bash" => Some(bash()),
        b"zsh" => Some(zsh()),
        b"fish" => Some(fish()),
        _ => None,
    }
}

const PAGE_START: &str = r#".SH NAME
sherd \- a Redis-compatible, thread-per-core data-structure server
.SH SYNOPSIS
.B sherd
.RI [ FILE ]
.RB [ \-\-\c
.IR "NAME VALUE" " ...] [\-]"
.br
.B sherd
.BR \-\-help " | " \-\-version " | " "\-\-generate " man | bash | zsh | fish
.SH DESCRIPTION
Sherd takes Redis's clients, configuration files, snapshots and append-only files.
.I FILE
is a Redis or Valkey configuration file, and \- reads one from standard input.
Every setting is also a flag, and flags override the file.
.SH SETTINGS
"#;

const PAGE_END: &str = r".SH SIGNALS
SIGTERM and SIGINT save the data as configured, and stop the server.
.SH EXIT STATUS
0 after a shutdown, and 1 if the server could not start.
.SH ENVIRONMENT
.TP
.B SHERD_DEFAULTS
Lines of configuration that the file and the flags override.
.SH SEE ALSO
.BR redis\-cli (1),
and the manual in
.IR /usr/share/doc/sherd .
";

fn manual_page() -> String {
    let roff = |text: &str| text.replace('\\', "\\e").replace('-', "\\-").replace('`', "");
    let mut page =
        format!(".TH SHERD 1 \"\" \"sherd {}\"\n{PAGE_START}", env!("CARGO_PKG_VERSION"));
    for (title, rows) in sections() {
        page += &format!(".SS {title}\n");
        for (setting, doc) in rows {
            let [name, syntax, doc, default] =
                [setting.name(), &setting.value.syntax(), doc, default_of(setting)].map(roff);
            page += &format!(
                ".TP\n\\fB\\-\\-{name}\\fR \\fI{syntax}\\fR\n\\&{doc}\nDefault: \\fB{default}\\fR\n"
            );
        }
    }
    page + PAGE_END
}

struct Flag {
    name: &'static str,
    summary: String,
    value: Value,
}

enum Value {
    Absent,
    Path,
    /// With spaces between.
    OneOf(String),
    Other,
}

fn flags() -> Vec<Flag> {
    let flag = |name, doc: &str, value| {
        let sentence = doc.split(". ").next().unwrap_or(doc).trim_end_matches('.');
        // The shells give a meaning to most other characters, even within quotes.
        let is_plain = |c: &char| c.is_alphanumeric() || " -,.*()".contains(*c);
        Flag { name, summary: sentence.chars().filter(is_plain).collect(), value }
    };
    let value = |setting: &Setting| match setting.value.syntax() {
        syntax if syntax == "path" => Value::Path,
        syntax if syntax.contains(", ") && !syntax.replace(", ", "").contains(' ') => {
            Value::OneOf(syntax.replace(',', ""))
        }
        _ => Value::Other,
    };
    let rows = sections().into_iter().flat_map(|(_, rows)| rows);
    let others = [
        flag("help", "List the settings", Value::Absent),
        flag("version", "Show the version", Value::Absent),
        flag("generate", "Write a manual page or completions", Value::OneOf(TARGETS.join(" "))),
    ];
    rows.map(|(setting, doc)| flag(setting.name(), doc, value(setting))).chain(others).collect()
}

fn bash() -> String {
    let (mut cases, mut names) = (String::new(), String::new());
    for Flag { name, value, .. } in flags() {
        names += &format!(" --{name}");
        if let Value::OneOf(words) = value {
            cases += &format!("    --{name}) words='{words}' ;;\n");
        }
    }
    format!(
        r#"# shellcheck shell=bash
_sherd() {{
    local words=
    case $3 in
{cases}    *) [[ $2 != -* ]] || words='{names}' ;;
    esac
    mapfile -t COMPREPLY < <(compgen -W "$words" -- "$2")
}}
complete -o default -F _sherd sherd
"#
    )
}

fn zsh() -> String {
    let line = |Flag { name, summary, value }| {
        let action = match value {
            Value::Absent => String::new(),
            Value::Path => ":path:_files".into(),
            Value::OneOf(words) => format!(":value:({words})"),
            Value::Other => ":value: ".into(),
        };
        format!("    '--{name}[{summary}]{action}' \\\n")
    };
    let lines: String = flags().into_iter().map(line).collect();
    format!("#compdef sherd\n\n_arguments \\\n{lines}    '1:configuration file:_files'\n")
}

fn fish() -> String {
    let line = |Flag { name, summary, value }| {
        let options = match value {
            Value::Absent => String::new(),
            Value::Path => " -r".into(),
            Value::OneOf(words) => format!(" -x -a '{words}'"),
            Value::Other => " -x".into(),
        };
        format!("complete -c sherd -l {name}{options} -d '{summary}'\n")
    };
    flags().into_iter().map(line).collect()
}
