//! The libraries of functions that are loaded.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::machine::{Invocation, Machine};
use super::register::Library;
use crate::server::context::Ctx;
use crate::server::{Error, Result};

/// What loading does about the libraries that are there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// Like `Append`, with the wording that `FUNCTION LOAD` has for a name that is taken.
    Create,
    Append,
    Replace,
    Flush,
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub timeout_ms: u64,
    /// 0 is no limit.
    pub memory_bytes: usize,
}

/// For a library that was accepted once: a slower machine must not lose it.
pub const UNLIMITED: Limits = Limits { timeout_ms: u64::MAX, memory_bytes: 0 };

#[derive(Default)]
pub struct Store {
    /// Made when it is first needed.
    machine: Option<Machine>,
    pub libraries: BTreeMap<Vec<u8>, Library>,
    /// By a function's name in lower case, its library and its position there.
    functions: HashMap<Vec<u8>, (Vec<u8>, usize)>,
}

impl Store {
    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn interpreter_bytes(&self) -> usize {
        self.machine.as_ref().map_or(0, |machine| machine.sandbox.interpreter.used_bytes())
    }

    /// Loads all of `sources` or none, and returns their names.
    pub fn load(
        &mut self,
        sources: &[&[u8]],
        policy: Policy,
        limits: Limits,
    ) -> Result<Vec<Vec<u8>>> {
        if policy == Policy::Flush {
            let mut fresh = Self::default();
            return fresh.load(sources, Policy::Append, limits).inspect(|_| *self = fresh);
        }
        let sandbox = &mut self.machine.get_or_insert_default().sandbox;
        let (vm, mut new) = (sandbox.interpreter.vm(), Vec::new());
        vm.set_memory_limit(limits.memory_bytes);
        let compiled = sources.iter().try_for_each(|source| {
            Library::compile(sandbox, source, limits.timeout_ms).map(|library| new.push(library))
        });
        if let Err(error) = compiled.and_then(|()| self.check_names(&new, policy)) {
            new.iter_mut().for_each(|library| library.release(vm));
            return Err(error);
        }
        let names: Vec<_> = new.iter().map(|library| library.name.clone()).collect();
        names.iter().for_each(|name| _ = self.remove(name));
        for library in new {
            for (position, function) in library.functions.iter().enumerate() {
                self.functions
                    .insert(function.name.to_ascii_lowercase(), (library.name.clone(), position));
            }
            self.libraries.insert(library.name.clone(), library);
        }
        Ok(names)
    }

    fn check_names(&self, new: &[Library], policy: Policy) -> Result {
        let (mut libraries, mut functions) = (HashSet::default(), HashSet::default());
        for Library { name, .. } in new {
            let is_taken = policy != Policy::Replace && self.libraries.contains_key(name);
            if is_taken || !libraries.insert(name) {
                return Err(match policy {
                    Policy::Create => Error::quoting("ERR Library '", name, "' already exists"),
                    _ => Error::quoting("ERR Library ", name, " already exists"),
                });
            }
        }
        for function in new.iter().flat_map(|library| &library.functions) {
            let name = function.name.to_ascii_lowercase();
            let owner = self.functions.get(&name).map(|(library, _)| library);
            if owner.is_some_and(|owner| !libraries.contains(owner)) || !functions.insert(name) {
                return Err(Error::quoting("ERR Function ", &function.name, " already exists"));
            }
        }
        Ok(())
    }

    pub fn remove(&mut self, name: &[u8]) -> Option<()> {
        let mut library = self.libraries.remove(name)?;
        for function in &library.functions {
            self.functions.remove(&function.name.to_ascii_lowercase());
        }
        library.release(self.machine.as_mut()?.sandbox.interpreter.vm());
        Some(())
    }

    /// An unknown name is reported before a fault in the invocation.
    pub fn call(&mut self, ctx: &mut Ctx, name: &[u8], invocation: Result<Invocation>) -> Result {
        let name: SmallVec<[u8; 64]> = name.iter().map(u8::to_ascii_lowercase).collect();
        let (Some((library, position)), Some(machine)) =
            (self.functions.get(&name[..]), &mut self.machine)
        else {
            return Err(Error::new("ERR Function not found"));
        };
        let function = &self.libraries[library].functions[*position];
        machine.run(ctx, &invocation?, &function.callback, Some(function.flags))
    }
}
