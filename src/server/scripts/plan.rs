//! Which keys a run of a script or function needs.

use super::Style;
use super::confine::REACHES_FAR;
use super::flags::ScriptFlags;
use crate::base::integer::parse_i64;
use crate::config::ScriptKeys;
use crate::lua::reach::{Argument, Call, Program};
use crate::server::Server;
use crate::server::key_spec::Keys;
use crate::server::spec::flag::ALL_SHARDS;
use crate::server::table::{Names, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Everything,
    /// Its declared keys, in the selected database. With none it needs only a place in the order.
    DeclaredKeys,
    /// Any key on the shards of its declared keys, in the selected database. In a cluster it keeps
    /// to their slot, and otherwise to their tags.
    DeclaredTags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    pub scope: Scope,
    /// It has neither loop nor recursion, and never makes the server `BUSY`.
    pub is_bounded: bool,
}

/// What is known of a routine from its code, its flags and `script-keys`.
#[derive(Clone, Copy)]
pub struct Reach {
    /// For a run that declares a key.
    scope: Scope,
    is_bounded: bool,
    pub keeps_state: bool,
    /// It has a summary, so it assigns to no global and does nothing to `redis` but read its fields.
    pub is_understood: bool,
}

impl Reach {
    pub const UNKNOWN: Self = Self {
        scope: Scope::Everything,
        is_bounded: false,
        keeps_state: true,
        is_understood: false,
    };

    /// For the closure at `position` in `program`, which is `None` if it was too large to read.
    pub fn of(
        server: &Server,
        (program, position): (Option<&Program>, usize),
        style: Style,
        flags: Option<ScriptFlags>,
    ) -> Self {
        let Some(program) = program else { return Self::UNKNOWN };
        let summary = program.summarize(position, style == Style::Function);
        let keys_only = summary.as_ref().is_some_and(|summary| {
            summary.calls.iter().all(|call| names_only_keys(&server.names, call) == Some(true))
        });
        let mut calls = summary.iter().flat_map(|summary| &summary.calls);
        let is_tagged = match server.settings() {
            _ if flags.is_some_and(ScriptFlags::crosses_slots) => false,
            settings if settings.cluster_enabled => {
                !calls.any(|call| row(&server.names, call).is_some_and(|it| it.has(ALL_SHARDS)))
            }
            settings => settings.script_keys == ScriptKeys::Tagged,
        };
        let scope = match program.keeps_state() {
            false if keys_only => Scope::DeclaredKeys,
            false if is_tagged => Scope::DeclaredTags,
            _ => Scope::Everything,
        };
        let is_understood = summary.is_some();
        let is_bounded = summary.is_some_and(|summary| summary.is_bounded);
        Self { scope, is_bounded, keeps_state: program.keeps_state(), is_understood }
    }

    /// A run without keys that could become busy would hold up one shard's clients by chance.
    #[inline]
    pub fn plan(self, has_keys: bool) -> Plan {
        let is_narrow = has_keys || self.scope == Scope::DeclaredKeys && self.is_bounded;
        let scope = if is_narrow { self.scope } else { Scope::Everything };
        Plan { scope, is_bounded: self.is_bounded }
    }
}

fn word<'a>(call: &Call<'a>, position: usize) -> Option<&'a [u8]> {
    match call.at(position) {
        Argument::Text(word) => Some(word),
        _ => None,
    }
}

fn row(names: &Names, call: &Call) -> Option<&'static Spec> {
    let top = names.get(word(call, 0)?)?;
    if top.subcommands.is_empty() { Some(top) } else { top.child(word(call, 1)?) }
}

/// `None` if the command is not known.
fn names_only_keys(names: &Names, call: &Call) -> Option<bool> {
    let spec = row(names, call)?;
    // This covers the listed arguments, and one of the rest whatever the step.
    let are_keys = |first: usize, step: usize, count: usize| {
        let positions = (first..=first.max(call.first.len() + step)).step_by(step).take(count);
        positions.map(|at| call.at(at)).all(|it| matches!(it, Argument::Key | Argument::Absent))
    };
    let is_declared = match spec.keys {
        Keys::None => true,
        Keys::Range { first, last, step } => {
            let (first, step) = (usize::from(first), usize::from(step));
            are_keys(
                first,
                step,
                usize::try_from(last).map_or(usize::MAX, |last| (last - first) / step + 1),
            )
        }
        Keys::Counted { at, step, follows_key } => {
            let at = usize::from(at);
            let count = match call.at(at) {
                Argument::Number(count) => Some(count),
                _ => word(call, at).and_then(parse_i64),
            };
            let count = count.and_then(|count| count.try_into().ok()).unwrap_or(usize::MAX);
            are_keys(at - 1, 1, follows_key.into()) && are_keys(at + 1, step.into(), count)
        }
        Keys::Custom(_) => false,
    };
    Some(is_declared && !spec.has(REACHES_FAR))
}
