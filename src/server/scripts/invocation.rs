//! A request to run a script or function.

use crate::server::monitor;
use crate::server::prelude::*;
use crate::server::table::ORIGINAL_NAMES;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    Eval,
    Function,
}

/// A request to run something: `name body-or-name numkeys [key ...] [argument ...]`.
pub struct Invocation<'a> {
    pub style: Style,
    /// The name of the command's row.
    pub command: &'static str,
    pub argv: Argv<'a>,
    pub key_count: usize,
    /// It brought a script that was not cached, and so was routed to every shard.
    pub is_first: bool,
}

impl<'a> Invocation<'a> {
    pub fn new(style: Style, command: &'static str, argv: Argv<'a>) -> Result<Self> {
        let key_count = to_i64(argv.at(2)).map_err(|error| match style {
            Style::Eval => error,
            Style::Function => Error::new("ERR Bad number of keys provided"),
        })?;
        match usize::try_from(key_count) {
            Err(_) => Err(Error::new("ERR Number of keys can't be negative")),
            Ok(count) if count > argv.len() - 3 => {
                Err(Error::new("ERR Number of keys can't be greater than number of args"))
            }
            Ok(key_count) => Ok(Self { style, command, argv, key_count, is_first: false }),
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.command.ends_with("_ro")
    }

    pub fn keys(&self) -> Argv<'a> {
        self.argv.slice(3..3 + self.key_count)
    }

    pub fn arguments(&self) -> Argv<'a> {
        self.argv.slice(3 + self.key_count..)
    }
}

/// Monitors see a script before the commands that it calls.
pub fn show_to_monitors(ctx: &mut Ctx, command: &str, argv: Argv<'_>) {
    if ctx.local.monitored
        && let Some(spec) = ORIGINAL_NAMES.get(command.as_bytes())
    {
        monitor::show_to_monitors(ctx, spec, argv);
    }
}
