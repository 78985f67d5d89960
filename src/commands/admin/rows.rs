//! The rows of the commands that inspect and tune the server.

use super::*;

const OPERATES: Flags = NO_DATA | OPERATOR;

pub const COMMANDS: &[Command] = &[
    command("INFO [section ...]", info::info)
        .about("Gives facts and figures about the server, by section.")
        .flags(NO_DATA | DANGEROUS | ALL_SHARDS),
    command("TIME", time)
        .about("Gives the server's time in seconds and microseconds.")
        .flags(NO_DATA | FAST),
    command("MONITOR", monitor::monitor)
        .about("Shows each command that the server runs from now on.")
        .flags(OPERATES | ALL_SHARDS | SESSION | FEEDS),
    container("CONFIG", CONFIG).about("Reads and changes settings."),
    container("SLOWLOG", SLOWLOG).about("Inspects the log of slow commands."),
    command("COMMAND", command::info)
        .about("Describes every command.")
        .flags(NO_DATA)
        .topics("connection")
        .with(COMMAND),
    container("LATENCY", LATENCY)
        .about("Answers as Redis does with its latency monitor and tracking off."),
    container("MODULE", MODULE).about("Answers as Redis does with no module loaded."),
    command("DEBUG subcommand [arg ...]", debug::debug)
        .about("Only `DIGEST`, `DIGEST-VALUE`, `OBJECT`, `POPULATE`, `RELOAD` and `SLEEP`.")
        .flags(OPERATES | ALL_SHARDS),
    command("CLUSTER subcommand [arg ...]", cluster)
        .about("Unsupported: Sherd has no cluster mode.")
        .flags(NO_DATA),
    command("LOLWUT [VERSION version]", unsupported).about("Unsupported.").flags(READONLY | FAST),
];

const CONFIG: &[Command] = &[
    command("CONFIG GET pattern [pattern ...]", config::get)
        .about("Gives the settings whose names match some patterns.")
        .flags(OPERATES | ORDERED),
    command("CONFIG SET parameter value [parameter value ...]", config::set)
        .about("Changes some settings, all or none of them.")
        .flags(OPERATES | ALL_SHARDS | FEEDS),
    command("CONFIG RESETSTAT", config::resetstat)
        .about("Sets the counters of INFO to zero.")
        .flags(OPERATES | ALL_SHARDS),
    command("CONFIG REWRITE", config::rewrite)
        .about("Brings the configuration file up to date.")
        .flags(OPERATES | ORDERED),
    help("CONFIG HELP"),
];

const SLOWLOG: &[Command] = &[
    command("SLOWLOG GET [count]", slowlog::get)
        .about("Gives the newest entries: 10, some other number, or all for -1.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    command("SLOWLOG LEN", slowlog::len)
        .about("Counts the entries.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    command("SLOWLOG RESET", slowlog::reset)
        .about("Removes the entries.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    help("SLOWLOG HELP"),
];

const COMMAND: &[Command] = &[
    command("COMMAND COUNT", command::count)
        .about("Counts the commands.")
        .flags(NO_DATA)
        .topics("connection"),
    command("COMMAND INFO [command-name ...]", command::info)
        .about("Gives the arity, flags, keys and categories of commands.")
        .flags(NO_DATA)
        .topics("connection"),
    command("COMMAND DOCS [command-name ...]", command::docs)
        .about("Gives the summary, group and arguments of commands.")
        .flags(NO_DATA)
        .topics("connection"),
    command(
        "COMMAND LIST [FILTERBY <MODULE module-name|ACLCAT category|PATTERN pattern>]",
        command::list,
    )
    .about("Names the commands, perhaps of one category or pattern.")
    .flags(NO_DATA)
    .topics("connection"),
    command("COMMAND GETKEYS command [arg ...]", command::getkeys)
        .about("Finds the keys in a request.")
        .flags(NO_DATA)
        .topics("connection"),
    command("COMMAND GETKEYSANDFLAGS command [arg ...]", command::getkeysandflags)
        .about("Finds the keys in a request, and how each is used.")
        .flags(NO_DATA)
        .topics("connection"),
    help("COMMAND HELP").topics("connection"),
];

const LATENCY: &[Command] = &[
    command("LATENCY LATEST", empty_list)
        .about("Lists no event, as none is recorded.")
        .flags(OPERATES),
    command("LATENCY HISTORY event", empty_list)
        .about("Lists no sample, as none is recorded.")
        .flags(OPERATES),
    command("LATENCY RESET [event ...]", latency_reset)
        .about("Removes no event, as none is recorded.")
        .flags(OPERATES),
    command("LATENCY HISTOGRAM [command ...]", latency_histogram)
        .about("Gives no histogram, as none is kept by command.")
        .flags(OPERATES),
    command("LATENCY DOCTOR", unsupported).about("Unsupported.").flags(OPERATES),
    command("LATENCY GRAPH event", unsupported).about("Unsupported.").flags(OPERATES),
    help("LATENCY HELP"),
];

const MODULE: &[Command] = &[
    command("MODULE LIST", empty_list)
        .about("Lists no module, as none can be loaded.")
        .flags(OPERATOR),
    command("MODULE LOAD path [arg ...]", unsupported).about("Unsupported.").flags(OPERATOR),
    command("MODULE LOADEX path [CONFIG name value ...] [ARGS arg [arg ...]]", unsupported)
        .about("Unsupported.")
        .flags(OPERATOR),
    command("MODULE UNLOAD name", unsupported).about("Unsupported.").flags(OPERATOR),
    help("MODULE HELP"),
];
