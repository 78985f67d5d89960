//! `EVAL`, `SCRIPT` and the cache of scripts.

use foldhash::HashMap;

use super::api::{Digest, digest};
use super::busy::Style;
use super::flags::{ScriptFlags, split_script};
use super::machine::{Invocation, Machine, show_to_monitors};
use super::vm::{Reference, TOP};
use crate::commands::prelude::*;

/// Applications that write values into their scripts would otherwise fill the memory.
const MAX_EVAL_SCRIPTS: usize = 500;
const NO_SCRIPT_FOUND: Error = Error::new("NOSCRIPT No matching script.");

struct Script {
    source: Box<[u8]>,
    function: Reference,
    flags: Option<ScriptFlags>,
    last_use: u64,
}

#[derive(Default)]
pub struct Cache {
    /// Made when it is first needed.
    machine: Option<Machine>,
    scripts: HashMap<Digest, Script>,
    /// Those that came through `EVAL` and not `SCRIPT LOAD`.
    evictable: Vec<Digest>,
    uses: u64,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.scripts.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.scripts.values().map(|script| script.source.len()).sum()
    }

    pub fn interpreter_bytes(&self) -> usize {
        self.machine.as_ref().map_or(0, |machine| machine.sandbox.interpreter.used_bytes())
    }

    /// Compiles a script, and says whether it is new.
    fn add(&mut self, ctx: &Ctx, name: Digest, source: &[u8]) -> Result<bool> {
        if self.scripts.contains_key(&name) {
            return Ok(false);
        }
        let (flags, code) = split_script(source)?;
        let interpreter = &mut self.machine.get_or_insert_default().sandbox.interpreter;
        let vm = interpreter.vm();
        vm.set_memory_limit(ctx.db.settings().lua_memory_limit_bytes);
        if !vm.compile(code, c"@user_script") {
            let reason = vm.bytes(TOP).unwrap_or_default();
            let error = Error::quoting("ERR Error compiling script (new function): ", reason, "");
            interpreter.tidy();
            return Err(error);
        }
        let script =
            Script { source: source.into(), function: vm.keep(), flags, last_use: self.uses };
        self.scripts.insert(name, script);
        Ok(true)
    }

    fn evict_least_recent(&mut self) -> Option<()> {
        let last_use = |at: &usize| self.scripts[&self.evictable[*at]].last_use;
        let oldest = (0..self.evictable.len()).min_by_key(last_use)?;
        let script = self.scripts.remove(&self.evictable.swap_remove(oldest))?;
        self.machine.as_mut()?.sandbox.interpreter.vm().release(script.function);
        Some(())
    }

    fn run(&mut self, ctx: &mut Ctx, name: &Digest, invocation: &Invocation) -> Result {
        let script = self.scripts.get_mut(name).ok_or(NO_SCRIPT_FOUND)?;
        self.uses += 1;
        script.last_use = self.uses;
        let machine = self.machine.as_mut().ok_or(NO_SCRIPT_FOUND)?;
        machine.run(ctx, invocation, &script.function, script.flags)
    }

    fn find(&self, name: &[u8]) -> Option<&Script> {
        self.scripts.get(&parse_digest(name)?)
    }
}

fn parse_digest(text: &[u8]) -> Option<Digest> {
    Digest::try_from(text).ok().map(|digest| digest.map(|byte| byte.to_ascii_lowercase()))
}

/// EVAL script numkeys [key ...] [argument ...], and EVAL_RO
pub fn eval(ctx: &mut Ctx, mut args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    let invocation = Invocation::new(Style::Eval, command, args.argv())?;
    let (source, state) = (args.next()?, &ctx.server.scripts);
    let (name, mut cache) = (digest(source), state.cache.lock());
    if cache.add(ctx, name, source)? {
        if cache.evictable.len() == MAX_EVAL_SCRIPTS {
            cache.evict_least_recent();
            state.evicted.add(1);
        }
        cache.evictable.push(name);
    }
    cache.run(ctx, &name, &invocation)
}

/// EVALSHA sha1 numkeys [key ...] [argument ...], and EVALSHA_RO
pub fn evalsha(ctx: &mut Ctx, mut args: Args, command: &'static str) -> Result {
    show_to_monitors(ctx, command, args.argv());
    let name = parse_digest(args.next()?).ok_or(NO_SCRIPT_FOUND)?;
    let (invocation, server) = (Invocation::new(Style::Eval, command, args.argv())?, ctx.server);
    server.scripts.cache.lock().run(ctx, &name, &invocation)
}

/// SCRIPT LOAD script
pub fn load(ctx: &mut Ctx, mut args: Args) -> Result {
    let source = args.next()?;
    let (name, mut cache) = (digest(source), ctx.server.scripts.cache.lock());
    if !cache.add(ctx, name, source)? {
        cache.evictable.retain(|other| *other != name);
    }
    ctx.out.bulk(name);
    Ok(())
}

/// SCRIPT EXISTS sha1 [sha1 ...]
pub fn exists(ctx: &mut Ctx, mut args: Args) -> Result {
    let cache = ctx.server.scripts.cache.lock();
    ctx.out.array(args.len());
    args.rest().iter().for_each(|name| ctx.out.flag(cache.find(name).is_some()));
    Ok(())
}

/// SCRIPT SHOW sha1
pub fn show(ctx: &mut Ctx, mut args: Args) -> Result {
    let cache = ctx.server.scripts.cache.lock();
    ctx.out.bulk(&cache.find(args.next()?).ok_or(NO_SCRIPT_FOUND)?.source);
    Ok(())
}

/// SCRIPT FLUSH [ASYNC | SYNC]
pub fn flush(ctx: &mut Ctx, mut args: Args) -> Result {
    let in_background = args.keyword("async");
    if !(args.is_empty() || !in_background && args.keyword("sync") && args.is_empty()) {
        return Err(Error::new("ERR SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    let old = std::mem::take(&mut *ctx.server.scripts.cache.lock());
    if in_background {
        ctx.db.effects.garbage.push(Box::new(old));
    }
    ctx.out.ok();
    Ok(())
}

/// SCRIPT DEBUG NO
pub fn debug(ctx: &mut Ctx, mut args: Args) -> Result {
    match args.choice(&[("no", false), ("yes", true), ("sync", true)]) {
        Ok(false) => ctx.out.ok(),
        Ok(true) => return Err(Error::new("ERR the Lua debugger is unsupported")),
        Err(_) => return Err(Error::new("ERR Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    Ok(())
}
