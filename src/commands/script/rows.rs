//! The rows of the commands on scripts and functions.

use super::*;

const RUNS: Flags = ALL_SHARDS | SCRIPT | NO_SCRIPT | SKIP_MONITOR | STALE;
const MANAGES: Flags = ALL_SHARDS | NO_SCRIPT;
/// Holds no shard, as a busy script has them all, yet follows the client's earlier commands.
const INTERRUPTS: Flags = NO_SCRIPT | ALLOW_BUSY | SESSION;

pub const COMMANDS: &[Command] = &[
    command("EVAL script numkeys [key ...] [arg ...]", eval)
        .about("Runs a Lua script.")
        .flags(RUNS | MAY_WRITE)
        .keys(&[READ | UPDATE]),
    command("EVAL_RO script numkeys [key ...] [arg ...]", eval_ro)
        .about("Runs a Lua script that may not write.")
        .flags(RUNS | READONLY)
        .keys(&[READ]),
    command("EVALSHA sha1 numkeys [key ...] [arg ...]", evalsha)
        .about("Runs a cached script.")
        .flags(RUNS | MAY_WRITE)
        .keys(&[READ | UPDATE]),
    command("EVALSHA_RO sha1 numkeys [key ...] [arg ...]", evalsha_ro)
        .about("Runs a cached script that may not write.")
        .flags(RUNS | READONLY)
        .keys(&[READ]),
    command("FCALL function numkeys [key ...] [arg ...]", fcall)
        .about("Calls a function.")
        .flags(RUNS | MAY_WRITE)
        .keys(&[READ | UPDATE]),
    command("FCALL_RO function numkeys [key ...] [arg ...]", fcall_ro)
        .about("Calls a function that does not write.")
        .flags(RUNS | READONLY)
        .keys(&[READ]),
    container("SCRIPT", SCRIPT_SUBCOMMANDS).about("Manages the cache of scripts."),
    container("FUNCTION", FUNCTION_SUBCOMMANDS).about("Manages libraries of functions."),
];

const SCRIPT_SUBCOMMANDS: &[Command] = &[
    command("SCRIPT LOAD script", eval::load)
        .about("Caches a script until the next flush.")
        .flags(MANAGES | STALE),
    command("SCRIPT EXISTS sha1 [sha1 ...]", eval::exists)
        .about("Says which scripts are cached.")
        .flags(MANAGES | STALE),
    command("SCRIPT SHOW sha1", eval::show)
        .about("Gives a cached script's source.")
        .flags(MANAGES | STALE),
    command("SCRIPT FLUSH [ASYNC|SYNC]", eval::flush)
        .about("Empties the cache.")
        .flags(MANAGES | STALE | FENCED),
    command("SCRIPT KILL", script_kill)
        .about("Ends a busy script that has not written.")
        .flags(INTERRUPTS | STALE),
    command("SCRIPT DEBUG <YES|SYNC|NO>", eval::debug)
        .about("Unsupported, except for NO.")
        .flags(NO_SCRIPT),
    help("SCRIPT HELP"),
];

const FUNCTION_SUBCOMMANDS: &[Command] = &[
    command("FUNCTION LOAD [REPLACE] code", function::load)
        .about("Loads a library.")
        .flags(MANAGES | WRITE | GROWS | FENCED),
    command("FUNCTION DELETE library", function::delete)
        .about("Removes a library.")
        .flags(MANAGES | WRITE | FENCED),
    command("FUNCTION FLUSH [ASYNC|SYNC]", function::flush)
        .about("Removes every library.")
        .flags(MANAGES | WRITE | FENCED),
    command("FUNCTION LIST [LIBRARYNAME pattern] [WITHCODE]", function::list)
        .about("Describes the libraries.")
        .flags(MANAGES),
    command("FUNCTION DUMP", function::dump).about("Serializes the libraries.").flags(MANAGES),
    command("FUNCTION RESTORE payload [FLUSH|APPEND|REPLACE]", function::restore)
        .about("Loads serialized libraries.")
        .flags(MANAGES | WRITE | GROWS | FENCED),
    command("FUNCTION STATS", function::stats)
        .about("Describes the busy function, and counts the loaded ones.")
        .flags(INTERRUPTS),
    command("FUNCTION KILL", function_kill)
        .about("Ends a busy function that has not written.")
        .flags(INTERRUPTS),
    help("FUNCTION HELP"),
];
