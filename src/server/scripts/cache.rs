//! The cache of scripts, and running one from it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::flags::split_script;
use super::machine::Machine;
use super::plan::Reach;
use super::{Invocation, Routine, Style, Worker};
use crate::lua::api::{Digest, digest};
use crate::lua::reach::Program;
use crate::lua::vm::{Reference, TOP};
use crate::server::prelude::*;
use crate::server::report::field;

/// Applications that write values into their scripts would otherwise fill the memory.
const MAX_EVAL_SCRIPTS: usize = 500;
const NOT_CACHED: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

#[derive(Default)]
pub struct Cache {
    scripts: HashMap<Digest, Arc<Routine>>,
    /// Those that came through `EVAL` and not `SCRIPT LOAD`.
    evictable: Vec<(Digest, Arc<Routine>)>,
    evicted: u64,
}

impl Cache {
    pub(super) fn get(&self, name: &Digest) -> Option<&Arc<Routine>> {
        self.scripts.get(name)
    }

    pub fn find(&self, name: &[u8]) -> Option<&Arc<Routine>> {
        self.get(&parse_digest(name)?)
    }

    pub(super) fn info(&self, lines: &mut String) -> usize {
        let source_bytes: usize = self.scripts.values().map(|script| script.source.len()).sum();
        field(lines, "used_memory_scripts_eval", source_bytes);
        field(lines, "number_of_cached_scripts", self.scripts.len());
        field(lines, "evicted_scripts", self.evicted);
        source_bytes
    }

    /// Says whether it is time for a sweep, which visits every script and so must be rarer among many.
    fn make_room(&mut self) -> bool {
        let last_use = |at: &usize| self.evictable[*at].1.last_use.load(Relaxed);
        let is_full = self.evictable.len() > MAX_EVAL_SCRIPTS;
        let Some(oldest) = (0..MAX_EVAL_SCRIPTS).take_while(|_| is_full).min_by_key(last_use)
        else {
            return false;
        };
        let (name, script) = self.evictable.swap_remove(oldest);
        self.scripts.remove(&name);
        script.retire();
        self.evicted += 1;
        self.evicted.is_multiple_of((self.scripts.len() / MAX_EVAL_SCRIPTS) as u64)
    }
}

/// Orders scripts by their latest use. Only the first use since a script was last added counts,
/// so a steady set of scripts writes to nothing that threads share.
#[derive(Default)]
pub struct Uses {
    count: AtomicU64,
    at_last_addition: AtomicU64,
}

impl Uses {
    #[inline]
    pub fn note(&self, script: &Routine) {
        if script.last_use.load(Relaxed) <= self.at_last_addition.load(Relaxed) {
            script.last_use.store(self.count.fetch_add(1, Relaxed) + 1, Relaxed);
        }
    }
}

#[inline]
pub(super) fn parse_digest(text: &[u8]) -> Option<Digest> {
    let mut digest = Digest::try_from(text).ok()?;
    digest.make_ascii_lowercase();
    Some(digest)
}

/// Runs the script whose text is the first argument.
pub fn run_source(ctx: &mut Ctx, mut invocation: Invocation) -> Result {
    let source = invocation.argv.at(1);
    Worker::with(ctx, Style::Eval, |ctx, slot| {
        let machine = Machine::get_or_make(slot, ctx.server, Style::Eval);
        let known = machine.names.get(source).copied();
        if let Some(result) = known.and_then(|name| machine.run(ctx, &invocation, &name)) {
            return result;
        }
        let name = digest(source);
        invocation.is_first = prepare(ctx, machine, name, source)?;
        machine.run(ctx, &invocation, &name).unwrap_or(Err(NOT_CACHED))
    })
}

/// Runs the script whose SHA-1 is the first argument. A malformed name is the first fault reported.
pub fn run_named(ctx: &mut Ctx, name: &[u8], invocation: Result<Invocation>) -> Result {
    let (name, invocation) = (parse_digest(name).ok_or(NOT_CACHED)?, invocation?);
    Worker::with(ctx, Style::Eval, |ctx, slot| {
        if let Some(result) = slot.as_mut().and_then(|it| it.run(ctx, &invocation, &name)) {
            return result;
        }
        let script = ctx.server.scripts.cache.lock().get(&name).cloned().ok_or(NOT_CACHED)?;
        let machine = Machine::get_or_make(slot, ctx.server, Style::Eval);
        let function = compile(ctx, machine, split_script(&script.source)?.1)?;
        machine.add_script(name, script, function);
        machine.run(ctx, &invocation, &name).unwrap_or(Err(NOT_CACHED))
    })
}

/// Caches a script until the next flush, and returns its name.
pub fn load(ctx: &mut Ctx, source: &[u8]) -> Result<Digest> {
    let (name, cache) = (digest(source), &ctx.server.scripts.cache);
    if cache.lock().get(&name).is_none() {
        Worker::with(ctx, Style::Eval, |ctx, slot| {
            let machine = Machine::get_or_make(slot, ctx.server, Style::Eval);
            add(ctx, machine, name, source, false)
        })?;
    }
    cache.lock().evictable.retain(|(other, _)| *other != name);
    Ok(name)
}

/// Empties the cache. Dropping the result frees the interpreters.
pub fn flush(ctx: &Ctx) -> impl Send + use<> {
    let state = &ctx.server.scripts;
    let mut cache = state.cache.lock();
    cache.evictable.clear();
    let scripts = std::mem::take(&mut cache.scripts);
    drop(cache);
    scripts.values().for_each(|script| script.retire());
    state.commons[Style::Eval as usize].reset();
    (scripts, state.sweep())
}

/// Gives `machine` a script that came with `EVAL`, and says whether it is new to the cache.
fn prepare(ctx: &Ctx, machine: &mut Machine, name: Digest, source: &[u8]) -> Result<bool> {
    let Some(script) = ctx.server.scripts.cache.lock().get(&name).cloned() else {
        return add(ctx, machine, name, source, true).map(|()| true);
    };
    let function = compile(ctx, machine, split_script(source)?.1)?;
    machine.add_script(name, script, function);
    Ok(false)
}

fn add(ctx: &Ctx, machine: &mut Machine, name: Digest, source: &[u8], may_go: bool) -> Result {
    let (state, (flags, code)) = (&ctx.server.scripts, split_script(source)?);
    let function = compile(ctx, machine, code)?;
    let program = Program::read(machine.sandbox().interpreter.vm(), [&function]);
    let reach = Reach::of(ctx.server, (program.as_ref(), 0), Style::Eval, flags);
    let new = Arc::new(Routine::new(&name, source.into(), flags, reach));

    // Two threads may be here, if the script was evicted after their requests had been routed.
    let mut cache = state.cache.lock();
    let script = cache.scripts.entry(name).or_insert_with(|| new.clone()).clone();
    cache.evictable.extend((may_go && Arc::ptr_eq(&script, &new)).then_some((name, new)));
    let must_sweep = cache.make_room();
    drop(cache);
    state.uses.at_last_addition.store(state.uses.count.load(Relaxed), Relaxed);
    machine.add_script(name, script, function);
    if must_sweep {
        state.sweep();
    }
    Ok(())
}

fn compile(ctx: &Ctx, machine: &mut Machine, code: &[u8]) -> Result<Reference> {
    let interpreter = &mut machine.sandbox().interpreter;
    let vm = interpreter.vm();
    vm.set_memory_limit(ctx.db.settings().lua_memory_limit_bytes);
    if vm.compile(code, c"@user_script") {
        return Ok(vm.keep());
    }
    let reason = vm.bytes(TOP).unwrap_or_default();
    let error = Error::quoting("ERR Error compiling script (new function): ", reason, "");
    interpreter.tidy();
    Err(error)
}
