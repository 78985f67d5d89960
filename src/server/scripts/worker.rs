//! The interpreters of one thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::Release;

use parking_lot::Mutex;

use super::machine::Machine;
use super::{State, Style};
use crate::server::context::Ctx;

/// Another thread locks it only to free or to count its memory.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    /// By style. Each exists while it has something compiled.
    machines: [Option<Machine>; 2],
    version: u64,
}

impl Worker {
    /// Runs `body` with this thread's interpreter for `style`.
    #[inline]
    pub(super) fn with<T>(
        ctx: &mut Ctx,
        style: Style,
        body: impl FnOnce(&mut Ctx, &mut Option<Machine>) -> T,
    ) -> T {
        let state = &ctx.server.scripts;
        let own = ctx.local.script_worker.take().unwrap_or_else(|| state.add_worker());
        let mut worker = own.lock();
        if worker.version != state.version() {
            worker.catch_up(state);
        }
        let result = body(ctx, &mut worker.machines[style as usize]);
        drop(worker);
        ctx.local.script_worker = Some(own);
        result
    }

    #[cold]
    fn catch_up(&mut self, state: &State) -> [Option<Machine>; 2] {
        self.version = state.version();
        self.machines.each_mut().map(Machine::sweep)
    }
}

impl State {
    #[cold]
    fn add_worker(&self) -> Arc<Mutex<Worker>> {
        let worker = Arc::<Mutex<Worker>>::default();
        self.workers.lock().push(worker.clone());
        worker
    }

    /// Frees the compiled forms of retired routines, and returns the interpreters that this leaves
    /// without a use. A thread that is in a script does its own part before the next.
    pub(super) fn sweep(&self) -> Vec<Machine> {
        self.version.fetch_add(1, Release);
        let workers = self.workers.lock();
        let idle = workers.iter().filter_map(|worker| worker.try_lock());
        idle.flat_map(|mut worker| worker.catch_up(self)).flatten().collect()
    }

    /// Leaves out the interpreter of a script that asks.
    pub(super) fn interpreter_bytes(&self, style: Style) -> usize {
        let bytes = |machine: &Option<Machine>| machine.as_ref().map_or(0, Machine::used_bytes);
        let shared = self.shared.try_lock().filter(|_| style == Style::Function);
        let workers = self.workers.lock();
        let idle = workers.iter().filter_map(|worker| worker.try_lock());
        idle.map(|worker| bytes(&worker.machines[style as usize])).sum::<usize>()
            + shared.map_or(0, |shared| bytes(&shared))
    }
}
