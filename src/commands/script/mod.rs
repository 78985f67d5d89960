//! Lua scripts and functions.

mod eval;
mod function;

use super::prelude::*;
use crate::server::scripts::busy::{self, Style};
use crate::server::spec::Flags;

const RUNS: Flags = ALL_SHARDS | SCRIPT | NO_SCRIPT | SKIP_MONITOR | STALE;
const MANAGES: Flags = ALL_SHARDS | NO_SCRIPT;
/// Holds no shard, as a busy script has them all, yet follows the client's earlier commands.
const INTERRUPTS: Flags = NO_SCRIPT | ALLOW_BUSY | SESSION;
const KEYS: Keys = Keys::Counted(2);

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    command("eval", -3, RUNS | MAY_WRITE, KEYS, |ctx, args| eval::eval(ctx, args, "eval"), "Runs a Lua script."),
    command("eval_ro", -3, RUNS | READONLY, KEYS, |ctx, args| eval::eval(ctx, args, "eval_ro"), "Runs a Lua script that may not write."),
    command("evalsha", -3, RUNS | MAY_WRITE, KEYS, |ctx, args| eval::evalsha(ctx, args, "evalsha"), "Runs a cached script."),
    command("evalsha_ro", -3, RUNS | READONLY, KEYS, |ctx, args| eval::evalsha(ctx, args, "evalsha_ro"), "Runs a cached script that may not write."),
    command("fcall", -3, RUNS | MAY_WRITE, KEYS, |ctx, args| function::fcall(ctx, args, "fcall"), "Calls a function."),
    command("fcall_ro", -3, RUNS | READONLY, KEYS, |ctx, args| function::fcall(ctx, args, "fcall_ro"), "Calls a function that does not write."),
    container("script", SCRIPT_SUBCOMMANDS, "Manages the cache of scripts."),
    container("function", FUNCTION_SUBCOMMANDS, "Manages libraries of functions."),
];

#[rustfmt::skip]
const SCRIPT_SUBCOMMANDS: &[Command] = &[
    command("script|load", 3, MANAGES | STALE, Keys::None, eval::load, "Caches a script until the next flush."),
    command("script|exists", -3, MANAGES | STALE, Keys::None, eval::exists, "Says which scripts are cached."),
    command("script|show", 3, MANAGES | STALE, Keys::None, eval::show, "Gives a cached script's source."),
    command("script|flush", -2, MANAGES | STALE | FENCED, Keys::None, eval::flush, "Empties the cache."),
    command("script|kill", 2, INTERRUPTS | STALE, Keys::None, |ctx, _| busy::kill(ctx, Style::Eval), "Ends a busy script that has not written."),
    command("script|debug", 3, NO_SCRIPT, Keys::None, eval::debug, "Unsupported, except for NO."),
    command("script|help", 2, LOADING | STALE, Keys::None, help, "Lists the subcommands."),
];

#[rustfmt::skip]
const FUNCTION_SUBCOMMANDS: &[Command] = &[
    command("function|load", -3, MANAGES | WRITE | GROWS | FENCED, Keys::None, function::load, "Loads a library."),
    command("function|delete", 3, MANAGES | WRITE | FENCED, Keys::None, function::delete, "Removes a library."),
    command("function|flush", -2, MANAGES | WRITE | FENCED, Keys::None, function::flush, "Removes every library."),
    command("function|list", -2, MANAGES, Keys::None, function::list, "Describes the libraries."),
    command("function|dump", 2, MANAGES, Keys::None, function::dump, "Serializes the libraries."),
    command("function|restore", -3, MANAGES | WRITE | GROWS | FENCED, Keys::None, function::restore, "Loads serialized libraries."),
    command("function|stats", 2, INTERRUPTS, Keys::None, function::stats, "Describes the busy function, and counts the loaded ones."),
    command("function|kill", 2, INTERRUPTS, Keys::None, |ctx, _| busy::kill(ctx, Style::Function), "Ends a busy function that has not written."),
    command("function|help", 2, LOADING | STALE, Keys::None, help, "Lists the subcommands."),
];
