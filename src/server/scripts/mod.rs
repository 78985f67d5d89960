//! Running Lua scripts and functions.
//!
//! Their sources are shared, and each thread compiles what it runs in interpreters of its own. The
//! exception is a library that may keep state between calls: it lives in one shared interpreter, and
//! runs with every shard held. What other shards a run needs is its [`Plan`].
//!
//! Locks are taken in this order: a thread's interpreters, the shared one, the cache or the store.
//! The last two are never held while Lua code runs, so routing may take them.

pub mod busy;
pub mod cache;
mod callee;
mod confine;
mod flags;
mod invocation;
mod machine;
mod plan;
mod register;
mod router;
mod run;
mod slot_rule;
pub mod store;
pub mod tally;
mod to_reply;
mod worker;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use self::flags::ScriptFlags;
pub use self::invocation::{Invocation, Style, show_to_monitors};
use self::machine::Machine;
pub use self::plan::{Plan, Scope};
pub use self::router::{Router, says_it_writes, says_no_writes};
pub use self::store::{flush_libraries, libraries, load_library};
pub use self::worker::Worker;
use super::prelude::*;
use super::report::{field, size_fields};
use crate::lua::vm::Commons;

#[derive(Default)]
pub struct State {
    pub cache: Mutex<cache::Cache>,
    pub store: Mutex<store::Store>,
    /// In the order in which they became busy.
    pub busy: Mutex<Vec<busy::Busy>>,
    pub tally: Mutex<tally::Tally>,
    /// Has every library, as it was loaded.
    shared: Mutex<Option<Machine>>,
    workers: Mutex<Vec<Arc<Mutex<Worker>>>>,
    /// By style.
    commons: [Arc<Commons>; 2],
    version: CachePadded<AtomicU64>,
    uses: cache::Uses,
}

impl State {
    /// Grows when the functions change, and when scripts have left the cache.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Acquire)
    }
}

/// A script or a function, apart from any interpreter.
pub struct Routine {
    /// A script's SHA-1, or a function's name as it was registered.
    pub name: Vec<u8>,
    /// A function's is that of its library.
    pub source: Arc<[u8]>,
    pub description: Option<Vec<u8>>,
    pub flags: Option<ScriptFlags>,
    reach: plan::Reach,
    last_use: AtomicU64,
    is_gone: AtomicBool,
}

impl Routine {
    fn new(name: &[u8], source: Arc<[u8]>, flags: Option<ScriptFlags>, reach: plan::Reach) -> Self {
        let (last_use, is_gone) = Default::default();
        Self { name: name.into(), source, description: None, flags, reach, last_use, is_gone }
    }

    /// [`State::sweep`] must follow.
    fn retire(&self) {
        self.is_gone.store(true, Relaxed);
    }
}

/// Adds `name:value` lines to `INFO`, and returns the size of all sources. Every shard is held.
pub fn info(ctx: &Ctx, lines: &mut String) -> usize {
    let state = &ctx.server.scripts;
    let [for_eval, for_functions] =
        [Style::Eval, Style::Function].map(|it| state.interpreter_bytes(it));
    size_fields(lines, "used_memory_lua", for_eval);
    field(lines, "used_memory_vm_eval", for_eval);
    field(lines, "used_memory_vm_functions", for_functions);
    size_fields(lines, "used_memory_vm_total", for_eval + for_functions);
    let script_bytes = state.cache.lock().info(lines);
    let store = state.store.lock();
    let library_bytes: usize = store.libraries.values().map(|library| library.source.len()).sum();
    field(lines, "used_memory_functions", library_bytes);
    size_fields(lines, "used_memory_scripts", script_bytes + library_bytes);
    field(lines, "number_of_functions", store.function_count());
    field(lines, "number_of_libraries", store.libraries.len());
    script_bytes + library_bytes
}
