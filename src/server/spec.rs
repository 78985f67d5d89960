//! A row of the command table.

use super::args::Args;
use super::context::Ctx;
use super::error::{Error, Result};
use super::key_spec::{KeyFinder, Usage, position};
pub use super::key_spec::{KeyPositions, Keys};
use crate::resp::Argv;

pub type Handler = fn(&mut Ctx, Args) -> Result;
pub type Flags = u32;

pub mod flag {
    use super::Flags;

    pub const NONE: Flags = 0;
    pub const WRITE: Flags = 1 << 0;
    pub const READONLY: Flags = 1 << 1;
    /// Refused when memory is short (Redis's `denyoom`).
    pub const GROWS: Flags = 1 << 2;
    pub const FAST: Flags = 1 << 3;
    pub const BLOCKING: Flags = 1 << 4;
    pub const ADMIN: Flags = 1 << 5;
    /// In the ACL category `@dangerous`, as every `ADMIN` command is too.
    pub const DANGEROUS: Flags = 1 << 6;
    /// Not a write itself, but may cause one (`EVAL`, `PUBLISH`), so a write pause holds it.
    pub const MAY_WRITE: Flags = 1 << 7;

    pub const NO_SCRIPT: Flags = 1 << 8;
    pub const NO_MULTI: Flags = 1 << 9;
    /// Allowed before authentication.
    pub const NO_AUTH: Flags = 1 << 10;
    /// Allowed while data is being loaded.
    pub const LOADING: Flags = 1 << 11;
    /// Allowed on a replica that has lost its primary and serves no stale data.
    pub const STALE: Flags = 1 << 12;
    /// Does not look at the data, so it is allowed without them.
    pub const NO_DATA: Flags = LOADING | STALE;
    pub const OPERATOR: Flags = ADMIN | NO_SCRIPT;
    /// Allowed while a script has run too long.
    pub const ALLOW_BUSY: Flags = 1 << 13;
    /// Allowed on a RESP2 connection that has subscriptions.
    pub const WHILE_SUBSCRIBED: Flags = 1 << 14;
    pub const SKIP_MONITOR: Flags = 1 << 15;
    pub const SKIP_SLOWLOG: Flags = 1 << 16;

    /// Runs with every shard held, so nothing else runs anywhere meanwhile. Without this, `ORDERED`
    /// or a key, a command holds no shard and runs as soon as it is parsed.
    pub const ALL_SHARDS: Flags = 1 << 17;
    /// Has no key, but takes its place in the order on some shard.
    pub const ORDERED: Flags = 1 << 18;
    /// Changes its own client, so the commands around it are not run in the same turn.
    pub const SESSION: Flags = 1 << 19;
    /// May start a feed: a subscription, a monitor or a log. See `Journal::hold_order`.
    pub const FEEDS: Flags = 1 << 20;
    /// Runs a script, which may take long.
    pub const SCRIPT: Flags = 1 << 21;
    /// A blocking command that puts what it takes into its second key.
    pub const MOVES: Flags = 1 << 22;
    /// Changes what other clients are admitted to do, or how they are routed, so nothing is
    /// admitted while it is on its way.
    pub const FENCED: Flags = 1 << 23;
    /// May use its keys in another database than the selected one.
    pub const ANY_DATABASE: Flags = 1 << 24;
    /// Served in a slot that is being imported, as if it followed `ASKING`.
    pub const ASKING: Flags = 1 << 25;
}

/// How the replies of a command that was run one key at a time are joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Merge {
    /// Each is an array of one element.
    Array,
    /// Each is 0 or 1.
    Sum,
    /// They are all the same.
    Same,
}

/// The one description of a command. Its name, its arity and the positions of its keys all follow
/// from its syntax, when it becomes a [`Spec`](super::table::Spec).
#[derive(Clone, Copy)]
pub struct Command {
    /// The name, a subcommand's after its container's, then [the arguments](super::syntax).
    pub syntax: &'static str,
    pub summary: &'static str,
    pub handler: Handler,
    pub flags: Flags,
    pub subcommands: &'static [Command],
    pub member: i8,
    pub merge: Option<Merge>,
    pub variable_usage: Option<fn(Argv) -> Usage>,
    pub(super) usages: &'static [Usage],
    pub(super) key_finder: Option<KeyFinder>,
    pub(super) stated_arity: Option<i8>,
    pub(super) topics: Option<&'static str>,
}

pub const fn command(syntax: &'static str, handler: Handler) -> Command {
    Command {
        syntax,
        summary: "",
        handler,
        flags: flag::NONE,
        subcommands: &[],
        member: 0,
        merge: None,
        variable_usage: None,
        usages: &[],
        key_finder: None,
        stated_arity: None,
        topics: None,
    }
}

/// A command that does nothing without a subcommand.
pub const fn container(name: &'static str, subcommands: &'static [Command]) -> Command {
    command(name, |_, _| Err(Error::SYNTAX)).arity(-2).topics("").with(subcommands)
}

impl Command {
    pub const fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub const fn flags(self, flags: Flags) -> Self {
        Self { flags, ..self }
    }

    /// What it does with each argument of the syntax that is a key, in their order. Those are the
    /// ones named `key`, `source`, `destination` and the like.
    pub const fn keys(self, usages: &'static [Usage]) -> Self {
        Self { usages, ..self }
    }

    /// For keys whose positions the syntax does not fix.
    pub const fn keys_found_by(self, find: KeyFinder) -> Self {
        Self { key_finder: Some(find), ..self }
    }

    /// For a command whose options decide how much of what [`Command::keys`] says it does.
    pub const fn keys_vary(self, usage: fn(Argv) -> Usage) -> Self {
        Self { variable_usage: Some(usage), ..self }
    }

    /// For an arity other than the syntax implies. See [`Spec::arity`](super::table::Spec::arity).
    pub const fn arity(self, arity: i8) -> Self {
        Self { stated_arity: Some(arity), ..self }
    }

    /// Its ACL categories, apart from those that its flags imply, if not just its family's.
    pub const fn topics(self, names: &'static str) -> Self {
        Self { topics: Some(names), ..self }
    }

    pub const fn with(self, subcommands: &'static [Command]) -> Self {
        Self { subcommands, ..self }
    }

    /// The position of the field or member to prefetch. A negative one counts from the end.
    pub const fn member(self, position: i8) -> Self {
        Self { member: position, ..self }
    }

    /// Lets the command run once for each of its keys (with its value, if each has one), each on
    /// its own shard. Those runs must not be able to fail.
    pub const fn split(self, merge: Merge) -> Self {
        Self { merge: Some(merge), ..self }
    }

    #[inline]
    pub fn has(&self, any_of: Flags) -> bool {
        self.flags & any_of != 0
    }

    #[inline]
    pub fn member_in<'a>(&self, argv: Argv<'a>) -> Option<&'a [u8]> {
        if self.member == 0 { None } else { argv.get(position(self.member, argv.len())) }
    }
}
