//! Which commands a selector allows.

use std::ops::Range;

use super::rule_error::{RuleError, breaks_words};
use crate::base::words::is;
use crate::resp::Argv;

/// Commands that some Redis or Valkey has, and that may have no row here. A rule may name them, or
/// their subcommands, so that existing ACL files load. Without a row it has no effect.
const ABSENT: &str = "arcount ardel ardelrange arget argetrange argrep arinfo arinsert \
    arlastitems arlen armget armset arnext arop arring arscan arseek arset backup blmovem bzmove \
    client|capa client|import-source cluster clusterscan commandlog delex digest himport hotkeys \
    increx lmovem pfadd pfcount pfdebug pfmerge \
    pfselftest sdiffcard sflush stralgo sunioncard trimslots vadd vcard vdim vemb \
    vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim xackdel xcfgset xdelex \
    xidmprecord xnack zmove zmovemember";
/// Likewise, the categories of arrays and of the modules that come with Redis.
const ABSENT_CATEGORIES: &str = "array bloom cms cuckoo json search tdigest timeseries topk";

/// The commands that rules can name. Each has an id below `count`, as has each subcommand.
pub trait Catalog {
    fn count(&self) -> usize;

    fn category(&self, name: &[u8]) -> Option<Vec<usize>>;

    /// A command's id, followed by those of its subcommands.
    fn command(&self, name: &[u8]) -> Option<Range<usize>>;

    fn subcommand(&self, container: usize, word: &[u8]) -> Option<usize>;
}

#[derive(Clone, PartialEq, Eq)]
pub struct CommandRules {
    starts_from_all: bool,
    /// By id. It is empty until a rule follows the first.
    allowed: Vec<bool>,
    /// Commands allowed only with some first argument, as by `+select|0`.
    first_arguments: Vec<(usize, Vec<u8>)>,
    /// In lower case: `+@all` or `-@all`, then the later rules that no other has replaced.
    rules: Vec<Vec<u8>>,
}

impl CommandRules {
    pub fn all(allow: bool) -> Self {
        let rule = if allow { b"+@all" } else { b"-@all" };
        Self {
            starts_from_all: allow,
            allowed: Vec::new(),
            first_arguments: Vec::new(),
            rules: vec![rule.to_vec()],
        }
    }

    /// `name` is what follows a rule's `+` or `-`.
    pub fn apply(
        &mut self,
        allow: bool,
        name: &[u8],
        catalog: &dyn Catalog,
    ) -> Result<(), RuleError> {
        let name = name.to_ascii_lowercase();
        self.allowed.resize(catalog.count(), self.starts_from_all);
        match name.strip_prefix(b"@") {
            Some(b"all") => {
                *self = Self::all(allow);
                return Ok(());
            }
            Some(category) => {
                let absent = || is_listed(category, ABSENT_CATEGORIES).then(Vec::new);
                let members = catalog.category(category).or_else(absent);
                let members = members.ok_or(RuleError::UnknownCommand)?;
                members.into_iter().for_each(|id| self.set(id, allow));
            }
            None => match self.apply_to_command(allow, &name, catalog) {
                Err(RuleError::UnknownCommand) if is_absent(&name) => {}
                result => result?,
            },
        }
        self.rules.retain(|earlier| {
            !matches!(earlier[1..].strip_prefix(&name[..]), Some([] | [b'|', ..]))
        });
        self.rules.push([if allow { b"+" } else { b"-" }, &name[..]].concat());
        Ok(())
    }

    fn apply_to_command(
        &mut self,
        allow: bool,
        name: &[u8],
        catalog: &dyn Catalog,
    ) -> Result<(), RuleError> {
        let words: Vec<_> = name.splitn(3, |&byte| byte == b'|').collect();
        let ids = catalog.command(words[0]).ok_or(RuleError::UnknownCommand)?;
        let (top, child) = (ids.start, |word| catalog.subcommand(ids.start, word));
        match words[1..] {
            [] => ids.for_each(|id| self.set(id, allow)),
            [word] if allow && (word.is_empty() || breaks_words(word)) => {
                return Err(RuleError::Syntax);
            }
            [word] if allow && ids.len() == 1 => {
                let pair = (top, word.to_vec());
                if !self.first_arguments.contains(&pair) {
                    self.first_arguments.push(pair);
                }
            }
            [word] => self.set(child(word).ok_or(RuleError::UnknownCommand)?, allow),
            [word, _] if allow && child(word).is_some() => {
                return Err(RuleError::ArgumentOfSubcommand);
            }
            _ => return Err(RuleError::UnknownCommand),
        }
        Ok(())
    }

    fn set(&mut self, id: usize, allow: bool) {
        self.allowed[id] = allow;
        self.first_arguments.retain(|(other, _)| *other != id);
    }

    pub fn allows(&self, id: usize, argv: Argv<'_>) -> bool {
        let is_first = |word: &[u8]| argv.get(1).is_some_and(|it| it.eq_ignore_ascii_case(word));
        *self.allowed.get(id).unwrap_or(&self.starts_from_all)
            || self.first_arguments.iter().any(|(other, word)| *other == id && is_first(word))
    }

    pub fn allows_all(&self) -> bool {
        if self.allowed.is_empty() { self.starts_from_all } else { !self.allowed.contains(&false) }
    }

    pub fn rules(&self) -> &[Vec<u8>] {
        &self.rules
    }
}

fn is_absent(name: &[u8]) -> bool {
    let command = name.split(|&byte| byte == b'|').next().unwrap_or_default();
    let is_a_modules = command.contains(&b'.');
    !breaks_words(name) && (is_a_modules || is_listed(command, ABSENT) || is_listed(name, ABSENT))
}

fn is_listed(name: &[u8], list: &str) -> bool {
    list.split(' ').any(|listed| is(name, listed))
}
