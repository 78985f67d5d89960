//! A user, and the rules that make one.

use super::password::{Digest, Passwords};
use super::rule_error::{RuleError, RulesError};
use super::selector::Selector;
use super::{Catalog, DEFAULT_USER};
use crate::base::words::is;
use crate::config::ChannelDefault;

#[derive(Clone, PartialEq, Eq)]
pub struct User {
    pub name: Vec<u8>,
    pub enabled: bool,
    pub passwords: Passwords,
    /// The user's own permissions, then those in parentheses. Any one can allow a request.
    pub selectors: Vec<Selector>,
}

impl User {
    /// One who cannot log in or do anything.
    pub fn new(name: &[u8], channels: ChannelDefault) -> Self {
        let (passwords, selectors) = (Passwords::default(), vec![Selector::new(channels)]);
        Self { name: name.to_vec(), enabled: false, passwords, selectors }
    }

    /// The default user, before any rule.
    pub fn initial(password: Option<&[u8]>) -> Self {
        let (passwords, selectors) = (Passwords::only(password), vec![Selector::unrestricted()]);
        Self { name: DEFAULT_USER.to_vec(), enabled: true, passwords, selectors }
    }

    /// A selector may be spread over several rules, from its `(` to its `)`.
    pub fn with_rules<'a>(
        mut self,
        mut rules: impl Iterator<Item = &'a [u8]>,
        channels: ChannelDefault,
        catalog: &dyn Catalog,
    ) -> Result<Self, RulesError> {
        while let Some(first) = rules.next() {
            let mut rule = first.to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                let more =
                    rules.next().ok_or_else(|| RulesError::UnclosedSelector(first.into()))?;
                rule.push(b' ');
                rule.extend_from_slice(more);
            }
            self.apply(&rule, channels, catalog).map_err(|error| RulesError::Rule(rule, error))?;
        }
        Ok(self)
    }

    fn apply(
        &mut self,
        rule: &[u8],
        channels: ChannelDefault,
        catalog: &dyn Catalog,
    ) -> Result<(), RuleError> {
        match rule {
            [] => {}
            _ if is(rule, "on") => self.enabled = true,
            _ if is(rule, "off") => self.enabled = false,
            _ if is(rule, "nopass") => self.passwords = Passwords::only(None),
            _ if is(rule, "resetpass") => self.passwords = Passwords::default(),
            _ if is(rule, "clearselectors") => self.selectors.truncate(1),
            _ if is(rule, "reset") => *self = Self::new(&self.name, channels),
            // `RESTORE` checks every payload in full, whoever sends it.
            _ if is(rule, "sanitize-payload") || is(rule, "skip-sanitize-payload") => {}
            [b'>', password @ ..] => self.passwords.add(Digest::of(password)),
            [b'<', password @ ..] => self.passwords.remove(Digest::of(password))?,
            [b'#', hash @ ..] => self.passwords.add(Digest::from_hex(hash)?),
            [b'!', hash @ ..] => self.passwords.remove(Digest::from_hex(hash)?)?,
            [b'(', inner @ .., b')'] => {
                let mut selector = Selector::new(channels);
                let rules = inner.split(u8::is_ascii_whitespace);
                rules
                    .filter(|rule| !rule.is_empty())
                    .try_for_each(|rule| selector.apply(rule, catalog))?;
                self.selectors.push(selector);
            }
            _ => self.selectors[0].apply(rule, catalog)?,
        }
        Ok(())
    }

    /// Whether a new connection is logged in as this user without asking.
    pub fn is_open(&self) -> bool {
        self.enabled && self.passwords.accepts_any()
    }

    pub fn is_restricted(&self) -> bool {
        !self.selectors.iter().any(Selector::allows_everything)
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let switch = if self.enabled { "on" } else { "off" };
        [switch].into_iter().chain(self.passwords.accepts_any().then_some("nopass")).collect()
    }

    /// Rules that make a new user equal to this one, separated by spaces.
    pub fn rules(&self) -> Vec<u8> {
        let mut rules: Vec<Vec<u8>> = self.flags().into_iter().map(Vec::from).collect();
        rules.extend(self.passwords.hashes().map(|hash| format!("#{hash}").into_bytes()));
        rules.extend(self.selectors[0].rules());
        let enclosed = |it: &Selector| [b"(", &it.rules().join(&b' ')[..], b")"].concat();
        rules.extend(self.selectors[1..].iter().map(enclosed));
        rules.join(&b' ')
    }

    /// As in `ACL LIST` and in an ACL file.
    pub fn line(&self) -> Vec<u8> {
        [b"user", &self.name[..], &self.rules()].join(&b' ')
    }
}
