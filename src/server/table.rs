//! The command table, and finding a request's row.

use std::ops::Deref;
use std::sync::{LazyLock, OnceLock};

use foldhash::HashMap;

use super::error::{Error, Result};
use super::key_spec::{KeyPositions, KeySpec, Keys, Usage, key_specs, usage};
use super::spec::{Command, flag};
use super::syntax::{self, Argument, Width};
use crate::base::words::is;
use crate::keyspace::PREFETCH_STEPS;
use crate::resp::Argv;

/// No command's name is longer, renamed ones included.
const MAX_NAME_BYTES: usize = 128;
/// How much of an unknown command an error repeats.
const MAX_QUOTED_BYTES: usize = 128;

/// A row in its place in the table.
pub struct Spec {
    command: Command,
    /// In lower case. A subcommand's is spelled `container|subcommand`.
    pub name: &'static str,
    /// The number of arguments, the name included. A negative one is a minimum.
    pub arity: i8,
    pub keys: Keys,
    pub key_specs: Box<[KeySpec]>,
    /// Its position in [`specs`]. Subcommands follow their container.
    pub id: usize,
    pub family: &'static str,
    /// How many leading arguments name it: 1, or 2 for a subcommand.
    pub words: usize,
    /// How many of the steps of prefetching its key are worth taking.
    pub prefetch_steps: u8,
    /// Its only key is its first argument, and routing it takes nothing else.
    pub is_simple: bool,
    pub control: Control,
}

/// The commands that act on a connection's transaction, which the connection's own loop keeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Control {
    None,
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
    Reset,
    Quit,
    Select,
}

impl Control {
    /// Whether the command runs at once, instead of being queued.
    pub fn acts_in_transaction(self) -> bool {
        !matches!(self, Self::None | Self::Unwatch | Self::Select)
    }
}

impl Deref for Spec {
    type Target = Command;

    #[inline]
    fn deref(&self) -> &Command {
        &self.command
    }
}

/// Each family's name and rows.
pub type Families = &'static [(&'static str, &'static [Command])];

static SPECS: OnceLock<Vec<Spec>> = OnceLock::new();

/// Hands in the rows, which the servers of one process share, and returns their names.
pub fn install(families: Families) -> Names {
    SPECS.get_or_init(|| {
        let mut specs = Vec::new();
        for (family, commands) in families {
            for top in *commands {
                let subcommands = top.subcommands.iter().map(|command| (command, 2));
                for (command, words) in [(top, 1)].into_iter().chain(subcommands) {
                    specs.push(Spec::new(command, specs.len(), family, words));
                }
            }
        }
        specs
    });
    Names::original()
}

/// Every command and subcommand.
pub fn specs() -> &'static [Spec] {
    SPECS.get().expect("a server is built from the names that `install` returns")
}

impl Spec {
    fn new(command: &'static Command, id: usize, family: &'static str, words: usize) -> Self {
        use super::spec::flag::*;
        let name: Vec<_> = command.syntax.split(' ').take(words).collect();
        let name = &*name.join("|").to_ascii_lowercase().leak();
        let arguments = syntax::parse(&command.syntax[name.len()..]);
        let width = Width::of(&arguments);
        let sign = if width.varies || !command.subcommands.is_empty() { -1 } else { 1 };
        let arity = command.stated_arity.unwrap_or(sign * (words + width.min) as i8);
        let key_specs = key_specs(&arguments, words, command.usages);
        let key_specs = key_specs.unwrap_or_else(|| panic!("{name}'s keys do not fit its syntax"));
        let keys = match command.key_finder {
            _ if command.usages == [usage::CHANNEL] => Keys::None,
            Some(find) => Keys::Custom(find),
            None => Keys::of(&key_specs).unwrap_or_else(|| panic!("{name} needs `keys_found_by`")),
        };
        let control = match name {
            "multi" => Control::Multi,
            "exec" => Control::Exec,
            "discard" => Control::Discard,
            "watch" => Control::Watch,
            "unwatch" => Control::Unwatch,
            "reset" => Control::Reset,
            "select" => Control::Select,
            "quit" => Control::Quit,
            _ => Control::None,
        };
        let is_simple = matches!(keys, Keys::Range { first: 1, last: 1, .. })
            && command.subcommands.is_empty()
            && !command
                .has(BLOCKING | ADMIN | ALL_SHARDS | SESSION | FEEDS | SCRIPT | ANY_DATABASE);
        let prefetch_steps = match family {
            "sortedset" | "geo" if command.member != 0 => PREFETCH_STEPS,
            "list" | "hash" | "sortedset" | "geo" | "set" => PREFETCH_STEPS - 1,
            _ => 2,
        };
        Self {
            command: *command,
            name,
            arity,
            keys,
            key_specs: key_specs.into(),
            id,
            family,
            words,
            prefetch_steps,
            is_simple,
            control,
        }
    }

    /// The tree of its arguments. Few ask for it, so it is not kept.
    pub fn arguments(&self) -> Vec<Argument> {
        syntax::parse(&self.syntax[self.name.len()..])
    }

    #[inline]
    pub fn accepts(&self, argument_count: usize) -> bool {
        let needed = usize::from(self.arity.unsigned_abs());
        argument_count == needed || (self.arity < 0 && argument_count > needed)
    }

    /// Adds the positions of the keys in `argv`, which has the right arity.
    #[inline]
    pub fn find_keys(&self, argv: Argv<'_>, keys: &mut KeyPositions) {
        keys.undeclared |= self.has(flag::ALL_SHARDS);
        self.keys.find(argv, keys);
    }

    /// The position of each key in a request of the right arity, and what is done with that key.
    pub fn key_usages(&self, argv: Argv<'_>) -> impl Iterator<Item = (usize, Usage)> {
        let mut keys = KeyPositions::default();
        self.find_keys(argv, &mut keys);
        let variable = self.variable_usage.map(|usage| usage(argv));
        // Only the last of the syntax's keys can stand for several.
        let stated = |nth: usize| self.usages[nth.min(self.usages.len() - 1)];
        let positions = keys.positions.into_iter().enumerate();
        positions.map(move |(nth, position)| (position, variable.unwrap_or_else(|| stated(nth))))
    }

    /// Whether it may block, and only ever for a change to one of its keys.
    pub fn waits_for_keys(&self) -> bool {
        use super::spec::flag::*;
        self.has(BLOCKING) && !self.has(ADMIN | SESSION)
    }

    pub fn children(&self) -> &'static [Spec] {
        &specs()[self.id + 1..][..self.subcommands.len()]
    }

    pub fn child(&self, word: &[u8]) -> Option<&'static Spec> {
        self.children().iter().find(|child| is(word, &child.name[self.name.len() + 1..]))
    }

    /// The row for a request that starts with this command's name: itself or a subcommand.
    #[inline]
    pub fn refine(&'static self, argv: Argv<'_>) -> Result<&'static Spec> {
        let Some(word) = argv.get(1).filter(|_| !self.subcommands.is_empty()) else {
            return Ok(self);
        };
        self.child(word).ok_or_else(|| {
            let after = format!("'. Try {} HELP.", self.name.to_uppercase());
            Error::quoting("ERR unknown subcommand '", clip(word, MAX_QUOTED_BYTES), &after)
        })
    }

    #[inline]
    pub fn check_arity(&self, argv: Argv<'_>) -> Result {
        if self.accepts(argv.len()) { Ok(()) } else { Err(Error::arity(self.name)) }
    }
}

/// The names by which a server knows its commands.
pub struct Names {
    specs: HashMap<Vec<u8>, &'static Spec>,
    has_renamed: bool,
}

/// The names before any `rename-command`, which the server's own commands go by.
pub static ORIGINAL_NAMES: LazyLock<Names> = LazyLock::new(Names::original);

impl Names {
    fn original() -> Self {
        let commands = specs().iter().filter(|spec| spec.words == 1);
        Self { specs: commands.map(|spec| (spec.name.into(), spec)).collect(), has_renamed: false }
    }

    /// An empty new name removes the command.
    pub fn rename(&mut self, old: &[u8], new: &[u8]) -> std::result::Result<(), &'static str> {
        let spec = self.specs.remove(&old.to_ascii_lowercase()).ok_or("no such command")?;
        self.has_renamed = true;
        if new.len() > MAX_NAME_BYTES {
            return Err("the new name is too long");
        }
        if !new.is_empty() && self.specs.insert(new.to_ascii_lowercase(), spec).is_some() {
            return Err("the new name is taken");
        }
        Ok(())
    }

    #[inline]
    pub fn has_renamed(&self) -> bool {
        self.has_renamed
    }

    /// A command, not a subcommand, in any letter case.
    pub fn get(&self, name: &[u8]) -> Option<&'static Spec> {
        let mut buffer = [0; MAX_NAME_BYTES];
        let lower = buffer.get_mut(..name.len())?;
        lower.iter_mut().zip(name).for_each(|(to, from)| *to = from.to_ascii_lowercase());
        self.specs.get(&*lower).copied()
    }

    /// The row for a request of at least one argument. Its arity is not checked.
    pub fn resolve(&self, argv: Argv<'_>) -> Result<&'static Spec> {
        self.get(argv.at(0)).ok_or_else(|| unknown_command(argv))?.refine(argv)
    }

    /// The same for a log or a primary's stream. That has commands by the names they were sent
    /// with, and effects by their original names.
    pub fn resolve_logged(&self, argv: Argv<'_>) -> Result<&'static Spec> {
        self.get_logged(argv.at(0)).ok_or_else(|| unknown_command(argv))?.refine(argv)
    }

    pub fn get_logged(&self, name: &[u8]) -> Option<&'static Spec> {
        self.get(name).or_else(|| ORIGINAL_NAMES.get(name))
    }
}

pub fn unknown_command(argv: Argv<'_>) -> Error {
    let mut quoted = Vec::new();
    for argument in argv.iter().skip(1) {
        let Some(room @ 1..) = MAX_QUOTED_BYTES.checked_sub(quoted.len()) else { break };
        quoted.extend([b"'", clip(argument, room), b"' "].concat());
    }
    let name = clip(argv.at(0), MAX_QUOTED_BYTES);
    Error::from_text(
        [b"ERR unknown command '", name, b"', with args beginning with: ", &quoted].concat(),
    )
}

/// As C would print it with a maximum width.
fn clip(text: &[u8], max_bytes: usize) -> &[u8] {
    let text = &text[..text.len().min(max_bytes)];
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}
