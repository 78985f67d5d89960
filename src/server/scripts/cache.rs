//! The cache of scripts.

use foldhash::HashMap;

use super::flags::{ScriptFlags, split_script};
use super::machine::{Invocation, Machine};
use crate::lua::api::Digest;
use crate::lua::vm::{Reference, TOP};
use crate::server::prelude::*;

pub const NO_SCRIPT_FOUND: Error = Error::new("NOSCRIPT No matching script.");

pub struct Script {
    pub source: Box<[u8]>,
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
    pub evictable: Vec<Digest>,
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
    pub fn add(&mut self, ctx: &Ctx, name: Digest, source: &[u8]) -> Result<bool> {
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

    pub fn evict_least_recent(&mut self) -> Option<()> {
        let last_use = |at: &usize| self.scripts[&self.evictable[*at]].last_use;
        let oldest = (0..self.evictable.len()).min_by_key(last_use)?;
        let script = self.scripts.remove(&self.evictable.swap_remove(oldest))?;
        self.machine.as_mut()?.sandbox.interpreter.vm().release(script.function);
        Some(())
    }

    pub fn run(&mut self, ctx: &mut Ctx, name: &Digest, invocation: &Invocation) -> Result {
        let script = self.scripts.get_mut(name).ok_or(NO_SCRIPT_FOUND)?;
        self.uses += 1;
        script.last_use = self.uses;
        let machine = self.machine.as_mut().ok_or(NO_SCRIPT_FOUND)?;
        machine.run(ctx, invocation, &script.function, script.flags)
    }

    pub fn find(&self, name: &[u8]) -> Option<&Script> {
        self.scripts.get(&parse_digest(name)?)
    }
}

pub fn parse_digest(text: &[u8]) -> Option<Digest> {
    Digest::try_from(text).ok().map(|digest| digest.map(|byte| byte.to_ascii_lowercase()))
}
