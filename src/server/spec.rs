//! A row of the command table.

use smallvec::SmallVec;

use super::args::Args;
use super::context::Ctx;
use super::error::{Error, Result};
use crate::base::integer::parse_i64;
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

    /// Writes without revealing what is stored, so ACLs need not allow reading its keys.
    pub const BLIND: Flags = 1 << 30;
    /// Overwrites its first key, and only reads the others.
    pub const STORES: Flags = 1 << 31;
}

/// Where a command's keys are. Positions count from the command's name, which is 0.
#[derive(Clone, Copy)]
pub enum Keys {
    None,
    /// A negative `last` counts from the end, where the last argument is -1.
    Range {
        first: u8,
        last: i8,
        step: u8,
    },
    /// A number at this position, then that many keys. With `STORES`, position 1 is a key too.
    Counted(u8),
    /// It gets any arguments of the right arity. If it finds no key, the handler must touch none.
    Custom(fn(Argv, &mut KeyPositions)),
}

#[derive(Default)]
pub struct KeyPositions {
    pub positions: SmallVec<[usize; 8]>,
    /// The command may touch other keys as well, so it needs every shard.
    pub undeclared: bool,
}

impl Keys {
    pub const ONE: Self = Self::Range { first: 1, last: 1, step: 1 };
    pub const TWO: Self = Self::Range { first: 1, last: 2, step: 1 };
    pub const ALL: Self = Self::Range { first: 1, last: -1, step: 1 };
    /// Keys, then a timeout.
    pub const ALL_BUT_LAST: Self = Self::Range { first: 1, last: -2, step: 1 };
    /// Keys, each followed by its value.
    pub const PAIRS: Self = Self::Range { first: 1, last: -1, step: 2 };
    /// One key, after a subcommand.
    pub const SECOND: Self = Self::Range { first: 2, last: 2, step: 1 };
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

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case. A subcommand's is spelled `container|subcommand`.
    pub name: &'static str,
    /// The number of arguments, the name included. A negative one is a minimum.
    pub arity: i8,
    pub flags: Flags,
    pub keys: Keys,
    pub handler: Handler,
    pub summary: &'static str,
    pub subcommands: &'static [Command],
    pub member: i8,
    pub merge: Option<Merge>,
}

pub const fn command(
    name: &'static str,
    arity: i8,
    flags: Flags,
    keys: Keys,
    handler: Handler,
    summary: &'static str,
) -> Command {
    Command { name, arity, flags, keys, handler, summary, subcommands: &[], member: 0, merge: None }
}

/// A command that does nothing without a subcommand.
pub const fn container(
    name: &'static str,
    subcommands: &'static [Command],
    summary: &'static str,
) -> Command {
    command(name, -2, flag::NONE, Keys::None, |_, _| Err(Error::SYNTAX), summary).with(subcommands)
}

impl Command {
    pub const fn with(self, subcommands: &'static [Command]) -> Self {
        Self { subcommands, ..self }
    }

    /// The position of the field or member to prefetch. A negative one counts from the end.
    pub const fn member(self, position: i8) -> Self {
        Self { member: position, ..self }
    }

    /// Lets the command run once for each of its keys (with its value, for `Keys::PAIRS`), each on
    /// its own shard. Those runs must not be able to fail.
    pub const fn split(self, merge: Merge) -> Self {
        Self { merge: Some(merge), ..self }
    }

    #[inline]
    pub fn has(&self, any_of: Flags) -> bool {
        self.flags & any_of != 0
    }

    #[inline]
    pub fn accepts(&self, argument_count: usize) -> bool {
        let needed = usize::from(self.arity.unsigned_abs());
        argument_count == needed || (self.arity < 0 && argument_count > needed)
    }

    /// Adds the positions of the keys in `argv`, which has the right arity.
    pub fn find_keys(&self, argv: Argv<'_>, keys: &mut KeyPositions) {
        keys.undeclared |= self.has(flag::ALL_SHARDS);
        match self.keys {
            Keys::None => {}
            Keys::Range { first, last, step } => {
                let last = position(last, argv.len()).min(argv.len() - 1);
                keys.positions.extend((usize::from(first)..=last).step_by(step.into()));
            }
            Keys::Counted(at) => {
                let first = usize::from(at) + 1;
                keys.positions.extend(self.has(flag::STORES).then_some(1));
                let count = argv.get(at.into()).and_then(parse_i64);
                let count = count.and_then(|count| usize::try_from(count).ok());
                let count = count.filter(|&count| count <= argv.len() - first);
                keys.positions.extend(first..first + count.unwrap_or(0));
            }
            Keys::Custom(find) => find(argv, keys),
        }
    }

    #[inline]
    pub fn member_in<'a>(&self, argv: Argv<'a>) -> Option<&'a [u8]> {
        if self.member == 0 { None } else { argv.get(position(self.member, argv.len())) }
    }
}

#[inline]
fn position(from_either_end: i8, len: usize) -> usize {
    usize::try_from(from_either_end).unwrap_or(len.saturating_add_signed(from_either_end.into()))
}
