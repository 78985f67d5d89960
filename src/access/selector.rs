//! One set of permissions: commands, and the keys and channels that they may use.

use super::Catalog;
use super::command_rules::CommandRules;
use super::rule_error::{RuleError, breaks_words};
use crate::base::glob;
use crate::base::words::is;
use crate::config::ChannelDefault;

/// The permissions that a key needs. With neither, any pattern that matches the key will do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub read: bool,
    pub write: bool,
}

impl Access {
    pub const READ: Self = Self { read: true, write: false };
    pub const WRITE: Self = Self { read: false, write: true };
    pub const BOTH: Self = Self { read: true, write: true };
}

#[derive(Clone, PartialEq, Eq)]
pub struct Selector {
    pub commands: CommandRules,
    /// Patterns, or `None` for every key.
    keys: Option<Vec<(Vec<u8>, Access)>>,
    /// Patterns, or `None` for every channel.
    channels: Option<Vec<Vec<u8>>>,
}

impl Selector {
    /// One that allows no command and no key.
    pub fn new(channels: ChannelDefault) -> Self {
        let channels = (channels == ChannelDefault::ResetChannels).then(Vec::new);
        Self { commands: CommandRules::all(false), keys: Some(Vec::new()), channels }
    }

    pub fn unrestricted() -> Self {
        Self { commands: CommandRules::all(true), keys: None, channels: None }
    }

    pub fn apply(&mut self, rule: &[u8], catalog: &dyn Catalog) -> Result<(), RuleError> {
        match rule {
            _ if is(rule, "allkeys") || rule == b"~*" => self.keys = None,
            _ if is(rule, "resetkeys") => self.keys = Some(Vec::new()),
            _ if is(rule, "allchannels") || rule == b"&*" => self.channels = None,
            _ if is(rule, "resetchannels") => self.channels = Some(Vec::new()),
            _ if is(rule, "allcommands") => self.commands = CommandRules::all(true),
            _ if is(rule, "nocommands") => self.commands = CommandRules::all(false),
            _ if is(rule, "alldbs") => {}
            _ if is(rule, "resetdbs") || rule.get(..3).is_some_and(|start| is(start, "db=")) => {
                return Err(RuleError::Databases);
            }
            [b'~' | b'%', ..] => self.add_keys(rule)?,
            [b'&', pattern @ ..] => self.add_channels(pattern)?,
            [sign @ (b'+' | b'-'), name @ ..] => {
                self.commands.apply(*sign == b'+', name, catalog)?
            }
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    fn add_keys(&mut self, rule: &[u8]) -> Result<(), RuleError> {
        let patterns = self.keys.as_mut().ok_or(RuleError::KeyAfterAll)?;
        let mut parts = rule.splitn(2, |&byte| byte == b'~');
        let access = match &parts.next().unwrap_or_default().to_ascii_uppercase()[..] {
            b"" | b"%RW" | b"%WR" => Access::BOTH,
            b"%R" => Access { read: true, write: false },
            b"%W" => Access { read: false, write: true },
            _ => return Err(RuleError::Syntax),
        };
        let pattern = parts.next().unwrap_or_default();
        if breaks_words(pattern) {
            return Err(RuleError::Syntax);
        }
        match patterns.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, known)) => {
                known.read |= access.read;
                known.write |= access.write;
            }
            None => patterns.push((pattern.to_vec(), access)),
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        let patterns = self.channels.as_mut().ok_or(RuleError::ChannelAfterAll)?;
        if breaks_words(pattern) {
            return Err(RuleError::Syntax);
        }
        if !patterns.iter().any(|known| known == pattern) {
            patterns.push(pattern.to_vec());
        }
        Ok(())
    }

    pub fn allows_everything(&self) -> bool {
        self.keys.is_none() && self.channels.is_none() && self.commands.allows_all()
    }

    /// One pattern has to grant all that is needed.
    pub fn allows_key(&self, key: &[u8], needed: Access) -> bool {
        self.keys.as_ref().is_none_or(|patterns| {
            patterns.iter().any(|(pattern, granted)| {
                (granted.read || !needed.read)
                    && (granted.write || !needed.write)
                    && glob::matches(pattern, key)
            })
        })
    }

    pub fn allows_every_key(&self) -> bool {
        self.keys.is_none()
    }

    pub fn reads_every_key(&self) -> bool {
        self.keys.as_ref().is_none_or(|patterns| {
            patterns.iter().any(|(pattern, granted)| granted.read && pattern == b"*")
        })
    }

    /// A pattern to subscribe to must be one of the allowed patterns, letter for letter.
    pub fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        let covers = |it: &Vec<u8>| if is_pattern { it == name } else { glob::matches(it, name) };
        self.channels.as_ref().is_none_or(|patterns| patterns.iter().any(covers))
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        let Some(patterns) = &self.keys else { return vec![b"~*".to_vec()] };
        let rule = |(pattern, access): &(Vec<u8>, Access)| {
            let prefix = match *access {
                Access::BOTH => "~",
                Access { read: true, .. } => "%R~",
                Access { .. } => "%W~",
            };
            [prefix.as_bytes(), pattern].concat()
        };
        patterns.iter().map(rule).collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        let Some(patterns) = &self.channels else { return vec![b"&*".to_vec()] };
        patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }

    /// Rules that make a new selector equal to this one.
    pub fn rules(&self) -> Vec<Vec<u8>> {
        let mut rules = self.key_rules();
        rules.extend(self.channels.is_some().then(|| b"resetchannels".to_vec()));
        rules.extend(self.channel_rules());
        rules.extend_from_slice(self.commands.rules());
        rules
    }
}
