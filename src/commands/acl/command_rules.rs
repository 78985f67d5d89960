//! Which commands a selector allows.

use super::rule_error::{RuleError, breaks_words};
use crate::commands::admin::categories;
use crate::commands::args::is;
use crate::commands::table::{ORIGINAL_NAMES, Spec, specs};
use crate::resp::Argv;

/// Commands of Redis and Valkey that have no row here. A rule may name them, so that existing ACL
/// files load, and has no effect.
const ABSENT: &str = "client|capa client|import-source clusterscan commandlog \
    memory|doctor memory|malloc-stats memory|purge pfadd pfcount pfdebug pfmerge pfselftest \
    restore-asking";

#[derive(Clone, PartialEq, Eq)]
pub struct CommandRules {
    /// By the id of a command's row.
    allowed: Vec<bool>,
    /// Commands allowed only with some first argument, as by `+select|0`.
    first_arguments: Vec<(usize, Vec<u8>)>,
    /// In lower case: `+@all` or `-@all`, then the later rules that no other has replaced.
    rules: Vec<Vec<u8>>,
}

impl CommandRules {
    pub fn all(allow: bool) -> Self {
        let rule = if allow { b"+@all" } else { b"-@all" };
        let allowed = vec![allow; specs().len()];
        Self { allowed, first_arguments: Vec::new(), rules: vec![rule.to_vec()] }
    }

    /// `name` is what follows a rule's `+` or `-`.
    pub fn apply(&mut self, allow: bool, name: &[u8]) -> Result<(), RuleError> {
        let name = name.to_ascii_lowercase();
        match name.strip_prefix(b"@") {
            Some(b"all") => {
                *self = Self::all(allow);
                return Ok(());
            }
            Some(category) => {
                let category = categories::by_name(category).ok_or(RuleError::UnknownCommand)?;
                let members = specs().iter().filter(|spec| categories::of(spec) & category != 0);
                members.for_each(|spec| self.set(spec, allow));
            }
            None => match self.apply_to_command(allow, &name) {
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

    fn apply_to_command(&mut self, allow: bool, name: &[u8]) -> Result<(), RuleError> {
        let words: Vec<_> = name.splitn(3, |&byte| byte == b'|').collect();
        let top = ORIGINAL_NAMES.get(words[0]).ok_or(RuleError::UnknownCommand)?;
        match words[1..] {
            [] => top.children().iter().chain([top]).for_each(|spec| self.set(spec, allow)),
            [word] if allow && (word.is_empty() || breaks_words(word)) => {
                return Err(RuleError::Syntax);
            }
            [word] if allow && top.subcommands.is_empty() => {
                let pair = (top.id, word.to_vec());
                if !self.first_arguments.contains(&pair) {
                    self.first_arguments.push(pair);
                }
            }
            [word] => self.set(top.child(word).ok_or(RuleError::UnknownCommand)?, allow),
            [word, _] if allow && top.child(word).is_some() => {
                return Err(RuleError::ArgumentOfSubcommand);
            }
            _ => return Err(RuleError::UnknownCommand),
        }
        Ok(())
    }

    fn set(&mut self, spec: &Spec, allow: bool) {
        self.allowed[spec.id] = allow;
        self.first_arguments.retain(|(id, _)| *id != spec.id);
    }

    pub fn allows(&self, spec: &Spec, argv: Argv<'_>) -> bool {
        let is_first = |word: &[u8]| argv.get(1).is_some_and(|it| it.eq_ignore_ascii_case(word));
        self.allowed[spec.id]
            || self.first_arguments.iter().any(|(id, word)| *id == spec.id && is_first(word))
    }

    pub fn allows_all(&self) -> bool {
        !self.allowed.contains(&false)
    }

    pub fn rules(&self) -> &[Vec<u8>] {
        &self.rules
    }
}

fn is_absent(name: &[u8]) -> bool {
    let is_family = |family: &[u8]| name.starts_with(family) && !breaks_words(name);
    is_family(b"cluster|")
        || is_family(b"commandlog|")
        || ABSENT.split(' ').any(|absent| is(name, absent))
}
