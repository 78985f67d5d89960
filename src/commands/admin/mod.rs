//! Commands that inspect and tune the server.

pub mod categories;
mod command;
mod config;
mod describe;
pub mod info;
mod monitor;
mod redact;
#[cfg(test)]
mod reference;
mod slowlog;

use std::time::{Duration, Instant};

pub use config::level_filter;
pub use monitor::{forget_monitor, show_to_monitors};
use parking_lot::{Mutex, RwLock};
pub use slowlog::record_slow;

use super::connection;
use super::context::Caller;
use super::prelude::*;
use super::spec::Flags;
use super::table::ORIGINAL_NAMES;
use crate::base::clock;

const NO_DATA: Flags = LOADING | STALE;
const OPERATES: Flags = NO_DATA | ADMIN | NO_SCRIPT;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("info", -1, NO_DATA | DANGEROUS | ALL_SHARDS, Keys::None, info::info, "Gives facts and figures about the server, by section."),
    command("time", 1, NO_DATA | FAST, Keys::None, time, "Gives the server's time in seconds and microseconds."),
    command("monitor", 1, OPERATES | ALL_SHARDS | SESSION | FEEDS, Keys::None, monitor::monitor, "Shows each command that the server runs from now on."),
    container("config", CONFIG, "Reads and changes settings."),
    container("slowlog", SLOWLOG, "Inspects the log of slow commands."),
    command("command", -1, NO_DATA, Keys::None, command::info, "Describes every command.").with(COMMAND),
    container("latency", LATENCY, "Answers as Redis does with its latency monitor and tracking off."),
    container("module", MODULE, "Answers as Redis does with no module loaded."),
    command("debug", -2, OPERATES | ALL_SHARDS, Keys::None, debug, "`DEBUG SLEEP seconds` stalls the server. Its other forms are unsupported."),
    command("cluster", -2, NO_DATA, Keys::None, cluster, "Unsupported: Sherd has no cluster mode."),
    command("lolwut", -1, READONLY | FAST, Keys::None, unsupported, "Unsupported."),
];

#[rustfmt::skip]
const CONFIG: &[Command] = &[
    command("config|get", -3, OPERATES | ORDERED, Keys::None, config::get, "Gives the settings whose names match some patterns."),
    command("config|set", -4, OPERATES | ALL_SHARDS | FEEDS, Keys::None, config::set, "Changes some settings, all or none of them."),
    command("config|resetstat", 2, OPERATES | ALL_SHARDS, Keys::None, config::resetstat, "Sets the counters of INFO to zero."),
    command("config|rewrite", 2, OPERATES | ORDERED, Keys::None, config::rewrite, "Brings the configuration file up to date."),
    command("config|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];

#[rustfmt::skip]
const SLOWLOG: &[Command] = &[
    command("slowlog|get", -2, NO_DATA | ADMIN | ALL_SHARDS, Keys::None, slowlog::get, "Gives the newest entries: 10, some other number, or all for -1."),
    command("slowlog|len", 2, NO_DATA | ADMIN | ALL_SHARDS, Keys::None, slowlog::len, "Counts the entries."),
    command("slowlog|reset", 2, NO_DATA | ADMIN | ALL_SHARDS, Keys::None, slowlog::reset, "Removes the entries."),
    command("slowlog|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];

#[rustfmt::skip]
const COMMAND: &[Command] = &[
    command("command|count", 2, NO_DATA, Keys::None, command::count, "Counts the commands."),
    command("command|info", -2, NO_DATA, Keys::None, command::info, "Gives the arity, flags, keys and categories of commands."),
    command("command|docs", -2, NO_DATA, Keys::None, command::docs, "Gives the summary and group of commands."),
    command("command|list", -2, NO_DATA, Keys::None, command::list, "Names the commands, perhaps of one category or pattern."),
    command("command|getkeys", -3, NO_DATA, Keys::None, command::getkeys, "Finds the keys in a request."),
    command("command|getkeysandflags", -3, NO_DATA, Keys::None, command::getkeysandflags, "Finds the keys in a request, and how each is used."),
    command("command|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];

#[rustfmt::skip]
const LATENCY: &[Command] = &[
    command("latency|latest", 2, OPERATES, Keys::None, empty_list, "Lists no event, as none is recorded."),
    command("latency|history", 3, OPERATES, Keys::None, empty_list, "Lists no sample, as none is recorded."),
    command("latency|reset", -2, OPERATES, Keys::None, latency_reset, "Removes no event, as none is recorded."),
    command("latency|histogram", -2, OPERATES, Keys::None, latency_histogram, "Gives no histogram, as none is kept by command."),
    command("latency|doctor", 2, OPERATES, Keys::None, unsupported, "Unsupported."),
    command("latency|graph", 3, OPERATES, Keys::None, unsupported, "Unsupported."),
    command("latency|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];

#[rustfmt::skip]
const MODULE: &[Command] = &[
    command("module|list", 2, ADMIN | NO_SCRIPT, Keys::None, empty_list, "Lists no module, as none can be loaded."),
    command("module|load", -3, ADMIN | NO_SCRIPT, Keys::None, unsupported, "Unsupported."),
    command("module|loadex", -3, ADMIN | NO_SCRIPT, Keys::None, unsupported, "Unsupported."),
    command("module|unload", 3, ADMIN | NO_SCRIPT, Keys::None, unsupported, "Unsupported."),
    command("module|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];

pub struct State {
    /// Tells this run of the server from every other.
    pub run_id: String,
    rates: Mutex<info::Rates>,
    slowlog: Mutex<slowlog::SlowLog>,
    monitors: RwLock<monitor::Monitors>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            run_id: info::new_run_id(),
            rates: Mutex::default(),
            slowlog: Mutex::default(),
            monitors: RwLock::default(),
        }
    }
}

/// Any container's HELP, written from its rows.
pub fn help(ctx: &mut Ctx, args: Args) -> Result {
    let name = args.argv().at(0);
    let parent = ctx.server.names.get(name).or_else(|| ORIGINAL_NAMES.get(name));
    let parent = parent.ok_or(Error::SYNTAX)?;
    ctx.out.array(1 + 2 * parent.subcommands.len());
    ctx.out
        .simple(&format!("{} <subcommand> [<argument> ...], one of:", parent.name.to_uppercase()));
    for child in parent.subcommands {
        ctx.out.simple(&child.name[parent.name.len() + 1..].to_uppercase());
        ctx.out.simple(&format!("    {}", child.summary));
    }
    Ok(())
}

/// The error for a subcommand with more arguments than its row's arity can rule out.
pub fn misused(args: Args) -> Error {
    let container = String::from_utf8_lossy(args.argv().at(0)).to_uppercase();
    let before = "ERR unknown subcommand or wrong number of arguments for '";
    Error::quoting(before, args.argv().at(1), &format!("'. Try {container} HELP."))
}

/// TIME
fn time(ctx: &mut Ctx, _: Args) -> Result {
    let now_us = clock::unix_us() as i64;
    ctx.out.array(2);
    ctx.out.bulk_int(now_us / 1_000_000);
    ctx.out.bulk_int(now_us % 1_000_000);
    Ok(())
}

/// DEBUG SLEEP seconds
fn debug(ctx: &mut Ctx, mut args: Args) -> Result {
    /// How long a sleep may delay the server's stopping.
    const NAP: Duration = Duration::from_millis(50);
    if !ctx.db.settings().enable_debug_command.allows(connection::is_local(ctx.client)) {
        return Err(Error::new(
            "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", \
             you can run it from a local connection, otherwise you need to set this option in the \
             configuration file, and then restart the server.",
        ));
    }
    if !args.keyword("sleep") {
        return Err(Error::new("ERR DEBUG is unsupported by Sherd, except for DEBUG SLEEP"));
    }
    let duration = Duration::try_from_secs_f64(args.f64()?).map_err(|_| Error::OUT_OF_RANGE)?;
    args.end()?;
    let start = Instant::now();
    while start.elapsed() < duration && !ctx.server.is_stopping() {
        std::thread::sleep(duration.saturating_sub(start.elapsed()).min(NAP));
    }
    ctx.out.ok();
    Ok(())
}

/// CLUSTER subcommand [argument ...]
fn cluster(ctx: &mut Ctx, mut args: Args) -> Result {
    // Redis bars this one subcommand from scripts, and says so before it looks for a cluster.
    if ctx.local.caller == Caller::Script && args.keyword("reset") {
        return Err(Error::new("ERR This Redis command is not allowed from script"));
    }
    connection::no_cluster(ctx, args)
}

/// LATENCY LATEST, LATENCY HISTORY event, MODULE LIST
fn empty_list(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.array(0);
    Ok(())
}

/// LATENCY RESET [event ...]
fn latency_reset(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.count(0);
    Ok(())
}

/// LATENCY HISTOGRAM [command ...]
fn latency_histogram(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.map(0);
    Ok(())
}

fn unsupported(_: &mut Ctx, _: Args) -> Result {
    Err(Error::new("ERR this command is unsupported by Sherd"))
}
