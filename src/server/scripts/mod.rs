//! Running Lua scripts and functions.
//!
//! A script runs with every shard held, on whichever thread has them. That makes it atomic, lets
//! it touch keys that it did not declare, and means that nobody ever waits for an interpreter.

pub mod busy;
pub mod cache;
mod flags;
pub mod machine;
pub mod register;
mod run;
pub mod store;
mod to_reply;

use std::sync::Arc;

use parking_lot::Mutex;

use self::busy::Busy;
use self::store::{Policy, Store};
use super::Server;
use super::prelude::*;
use super::report::field;
use super::stats::Counter;
pub use crate::lua::api::digest;

#[derive(Default)]
pub struct State {
    /// A running script holds one of these two locks.
    pub cache: Mutex<cache::Cache>,
    pub store: Mutex<Store>,
    /// What can be read of the store while a function runs, which may itself cause a snapshot.
    pub catalog: Mutex<Catalog>,
    pub busy: Mutex<Option<Busy>>,
    /// Scripts dropped from the cache. It changes only with every shard held.
    pub evicted: Counter,
}

#[derive(Default)]
pub struct Catalog {
    pub sources: Vec<Arc<[u8]>>,
    pub function_count: usize,
}

impl State {
    pub fn edit_store<T>(&self, body: impl FnOnce(&mut Store) -> T) -> T {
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
    let load = |store: &mut Store| store.load(&[code], Policy::Replace, store::UNLIMITED);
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
