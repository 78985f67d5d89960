//! Commands that inspect and tune the server.

mod command;
mod config;
mod describe;
pub mod info;
mod minor;
mod monitor;
#[cfg(test)]
mod reference;
mod slowlog;

use self::minor::*;
use super::prelude::*;
use crate::server::spec::Flags;
pub use config::level_filter;

const OPERATES: Flags = NO_DATA | OPERATOR;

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
    command("module|list", 2, OPERATOR, Keys::None, empty_list, "Lists no module, as none can be loaded."),
    command("module|load", -3, OPERATOR, Keys::None, unsupported, "Unsupported."),
    command("module|loadex", -3, OPERATOR, Keys::None, unsupported, "Unsupported."),
    command("module|unload", 3, OPERATOR, Keys::None, unsupported, "Unsupported."),
    command("module|help", 2, NO_DATA, Keys::None, help, "Lists the subcommands."),
];
