//! `--help` and the reference in `docs/configuration.md`, both written from the table.

use super::setting::{Setting, Support};

const USAGE: &str = "\
Sherd, a Redis-compatible, thread-per-core data-structure server.

Usage: sherd [FILE] [--NAME VALUE ...] [-]
       sherd -h | --help | -v | --version
       sherd --generate man | bash | zsh | fish

FILE is a Redis or Valkey configuration file; - reads one from standard input.
Every setting is also a flag, and flags override the file:

  sherd --port 7000 --threads 4 --save \"\"
  sherd /etc/redis/redis.conf --loglevel verbose
";

/// The settings that Sherd honours, each with its line of documentation, by section.
pub fn sections() -> Vec<(&'static str, Vec<(&'static Setting, &'static str)>)> {
    let mut sections: Vec<(_, Vec<_>)> = Vec::new();
    for setting in Setting::all() {
        let Support::Honoured { section, doc } = setting.support else { continue };
        match sections.last_mut() {
            Some((title, rows)) if *title == section => rows.push((setting, doc)),
            _ => sections.push((section, vec![(setting, doc)])),
        }
    }
    sections
}

pub fn default_of(setting: &Setting) -> &'static str {
    if setting.default.is_empty() { "\"\"" } else { setting.default }
}

pub fn help() -> String {
    let mut text = USAGE.to_owned();
    for (title, rows) in sections() {
        text += &format!("\n{title}:\n");
        for (setting, doc) in rows {
            let (name, syntax) = (setting.name(), setting.value.syntax());
            let default = default_of(setting);
            text += &format!("  --{name} <{syntax}>  [default: {default}]\n      {doc}\n");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::generated;
    use crate::config::setting::Change;

    fn names_of(setting: &Setting) -> String {
        setting.spellings().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" or ")
    }

    fn reference() -> String {
        let mut text = String::new();
        for (title, rows) in sections() {
            text +=
                &format!("\n## {title}\n\n| Setting | Values | Default | CONFIG SET | Meaning |\n");
            text += "|---|---|---|---|---|\n";
            for (setting, doc) in rows {
                let change = match setting.change {
                    Change::AtStart => "no",
                    Change::Live | Change::Secret => "yes",
                    Change::Protected => "protected",
                };
                let (names, syntax) = (names_of(setting), setting.value.syntax());
                let default = default_of(setting);
                text += &format!("| {names} | {syntax} | `{default}` | {change} | {doc} |\n");
            }
        }
        let with = |support| Setting::all().iter().filter(move |row| row.support == support);
        text += "\n## Unsupported\n\nAny other value stops start-up and is refused by CONFIG SET. \
                 `loadmodule` and `sentinel` always stop start-up.\n\n\
                 | Setting | Accepted value |\n|---|---|\n";
        for setting in with(Support::Unsupported) {
            text += &format!("| {} | `{}` |\n", names_of(setting), default_of(setting));
        }
        text += "\n## Without effect\n\nThese tune what Sherd does not have, or does one way only. \
                 They are accepted, shown by CONFIG GET, and named once in the log at start-up.\n\n\
                 | Setting | Default |\n|---|---|\n";
        for setting in with(Support::NoEffect) {
            text += &format!("| {} | `{}` |\n", names_of(setting), default_of(setting));
        }
        text
    }

    #[test]
    fn the_reference_is_current() {
        generated::assert_current("configuration.md", &reference());
    }
}
