//! Lua scripts and functions.
//!
//! A script runs with every shard held, on whichever thread has them. That makes it atomic, lets
//! it touch keys that it did not declare, and means that nobody ever waits for an interpreter.

mod api;
mod busy;
mod eval;
mod flags;
mod from_reply;
mod function;
mod lualib;
mod machine;
mod register;
mod run;
mod sandbox;
mod store;
mod to_reply;
mod vm;

use std::sync::Arc;

use parking_lot::Mutex;

use self::busy::{Busy, Style};
use self::store::{Policy, Store};
use super::admin::help;
use super::admin::info::field;
use super::prelude::*;
use super::server::Server;
use super::spec::Flags;
use super::stats::Counter;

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
    command("script|flush", -2, MANAGES | STALE, Keys::None, eval::flush, "Empties the cache."),
    command("script|kill", 2, INTERRUPTS | STALE, Keys::None, |ctx, _| busy::kill(ctx, Style::Eval), "Ends a busy script that has not written."),
    command("script|debug", 3, NO_SCRIPT, Keys::None, eval::debug, "Unsupported, except for NO."),
    command("script|help", 2, LOADING | STALE, Keys::None, help, "Lists the subcommands."),
];

#[rustfmt::skip]
const FUNCTION_SUBCOMMANDS: &[Command] = &[
    command("function|load", -3, MANAGES | WRITE | GROWS, Keys::None, function::load, "Loads a library."),
    command("function|delete", 3, MANAGES | WRITE, Keys::None, function::delete, "Removes a library."),
    command("function|flush", -2, MANAGES | WRITE, Keys::None, function::flush, "Removes every library."),
    command("function|list", -2, MANAGES, Keys::None, function::list, "Describes the libraries."),
    command("function|dump", 2, MANAGES, Keys::None, function::dump, "Serializes the libraries."),
    command("function|restore", -3, MANAGES | WRITE | GROWS, Keys::None, function::restore, "Loads serialized libraries."),
    command("function|stats", 2, INTERRUPTS, Keys::None, function::stats, "Describes the busy function, and counts the loaded ones."),
    command("function|kill", 2, INTERRUPTS, Keys::None, |ctx, _| busy::kill(ctx, Style::Function), "Ends a busy function that has not written."),
    command("function|help", 2, LOADING | STALE, Keys::None, help, "Lists the subcommands."),
];

#[derive(Default)]
pub struct State {
    /// A running script holds one of these two locks.
    cache: Mutex<eval::Cache>,
    store: Mutex<Store>,
    /// What can be read of the store while a function runs, which may itself cause a snapshot.
    catalog: Mutex<Catalog>,
    busy: Mutex<Option<Busy>>,
    /// Scripts dropped from the cache. It changes only with every shard held.
    pub evicted: Counter,
}

#[derive(Default)]
struct Catalog {
    sources: Vec<Arc<[u8]>>,
    function_count: usize,
}

impl State {
    fn edit_store<T>(&self, body: impl FnOnce(&mut Store) -> T) -> T {
        let mut store = self.store.lock();
        let result = body(&mut store);
        let sources = store.libraries.values().map(|library| library.source.clone()).collect();
        *self.catalog.lock() = Catalog { sources, function_count: store.function_count() };
        result
    }
}

/// The source of each library of functions.
pub fn libraries(server: &Server) -> Vec<Vec<u8>> {
    server.scripts.catalog.lock().sources.iter().map(|source| source.to_vec()).collect()
}

/// Loads a library from a snapshot, in place of any of the same name.
pub fn load_library(server: &Server, code: &[u8]) -> Result {
    let load = |store: &mut Store| store.load(&[code], Policy::Replace, function::UNLIMITED);
    server.scripts.edit_store(load).map(drop)
}

pub fn flush_libraries(server: &Server) {
    server.scripts.edit_store(std::mem::take);
}

/// Adds `name:value` lines to `INFO`. Every shard is held.
pub fn info(ctx: &Ctx, lines: &mut String) {
    let state = &ctx.server.scripts;
    // A script that calls `INFO` holds its own interpreter, whose figures are then left out.
    if let Some(cache) = state.cache.try_lock() {
        field(lines, "used_memory_lua", cache.interpreter_bytes());
        field(lines, "used_memory_vm_eval", cache.interpreter_bytes());
        field(lines, "used_memory_scripts_eval", cache.source_bytes());
        field(lines, "number_of_cached_scripts", cache.len());
    }
    if let Some(store) = state.store.try_lock() {
        field(lines, "used_memory_vm_functions", store.interpreter_bytes());
    }
    let catalog = state.catalog.lock();
    field(lines, "number_of_functions", catalog.function_count);
    field(lines, "number_of_libraries", catalog.sources.len());
    field(lines, "evicted_scripts", state.evicted.get());
}
