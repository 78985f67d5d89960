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
    container("COMMANDLOG", COMMANDLOG).about("Inspects the logs of slow and large commands."),
    container("HOTKEYS", HOTKEYS).about("Finds the keys that take the most time or traffic."),
    container("LATENCY", LATENCY).about("Inspects how long commands and background work take."),
    container("MODULE", MODULE).about("Answers as Redis does with no module loaded."),
    command("DEBUG subcommand [arg ...]", debug::debug)
        .about("Only `DIGEST`, `DIGEST-VALUE`, `OBJECT`, `POPULATE`, `RELOAD` and `SLEEP`.")
        .flags(OPERATES | ALL_SHARDS),
    container("CLUSTER", cluster::rows::CLUSTER).about("Describes and manages a cluster."),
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
    command("SLOWLOG GET [count]", command_log::get_slow)
        .about("Gives the newest entries: 10, some other number, or all for -1.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    command("SLOWLOG LEN", command_log::len)
        .about("Counts the entries.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    command("SLOWLOG RESET", command_log::reset)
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

const COMMANDLOG: &[Command] = &[
    command("COMMANDLOG GET count <SLOW|LARGE-REQUEST|LARGE-REPLY>", command_log::get)
        .about("Gives the newest entries of a log, or all for -1.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    command("COMMANDLOG LEN <SLOW|LARGE-REQUEST|LARGE-REPLY>", command_log::len)
        .about("Counts the entries of a log.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    command("COMMANDLOG RESET <SLOW|LARGE-REQUEST|LARGE-REPLY>", command_log::reset)
        .about("Removes the entries of a log.")
        .flags(NO_DATA | ADMIN | ALL_SHARDS),
    help("COMMANDLOG HELP"),
];

const HOTKEYS: &[Command] = &[
    command(
        "HOTKEYS START METRICS count [CPU] [NET] [COUNT k] [DURATION seconds] [SAMPLE ratio]",
        hot_keys::start,
    )
    .about("Starts to count time, traffic or both by key.")
    .flags(OPERATOR | ALL_SHARDS)
    .arity(-2),
    command("HOTKEYS STOP", hot_keys::stop)
        .about("Stops counting, and keeps the counts.")
        .flags(OPERATOR | ALL_SHARDS),
    command("HOTKEYS GET", hot_keys::get)
        .about("Gives the totals and the heaviest keys.")
        .flags(OPERATOR | ALL_SHARDS),
    command("HOTKEYS RESET", hot_keys::reset)
        .about("Removes the counts, once counting has stopped.")
        .flags(OPERATOR | ALL_SHARDS),
    help("HOTKEYS HELP"),
];

const LATENCY: &[Command] = &[
    command("LATENCY LATEST", latency::latest)
        .about("Gives each event's latest and worst spike.")
        .flags(OPERATES | ALL_SHARDS),
    command("LATENCY HISTORY event", latency::history)
        .about("Gives an event's spikes, up to 160.")
        .flags(OPERATES | ALL_SHARDS),
    command("LATENCY RESET [event ...]", latency::reset)
        .about("Removes the spikes of some events, or of all.")
        .flags(OPERATES | ALL_SHARDS),
    command("LATENCY HISTOGRAM [command ...]", latency::histogram)
        .about("Gives the running times of some commands, or of all.")
        .flags(OPERATES | ALL_SHARDS),
    command("LATENCY DOCTOR", latency::doctor)
        .about("Describes the spikes in words, with likely causes.")
        .flags(OPERATES | ALL_SHARDS),
    command("LATENCY GRAPH event", latency::graph)
        .about("Draws an event's spikes.")
        .flags(OPERATES | ALL_SHARDS),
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
