//! The libraries of functions that are loaded, and calling one of their functions.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::machine::Machine;
use super::plan::Reach;
use super::register::Registered;
use super::{Invocation, Routine, Style, Worker};
use crate::lua::reach::Program;
use crate::lua::vm::Reference;
use crate::server::context::Ctx;
use crate::server::{Error, Result, Server};

const NOT_FOUND: Error = Error::new("ERR Function not found");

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

pub struct Library {
    pub name: Vec<u8>,
    pub source: Arc<[u8]>,
    /// In the order in which its code registers them.
    pub functions: Vec<Arc<Routine>>,
}

#[derive(Default)]
pub struct Store {
    pub libraries: BTreeMap<Vec<u8>, Arc<Library>>,
    /// By a function's name in lower case, its library and its position there.
    functions: HashMap<Vec<u8>, (Arc<Library>, usize)>,
}

impl Store {
    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    /// `name` is in lower case.
    pub(super) fn find(&self, name: &[u8]) -> Option<(&Arc<Library>, &Routine)> {
        self.functions.get(name).map(|(library, at)| (library, &*library.functions[*at]))
    }

    fn check_names(&self, new: &[Arc<Library>], policy: Policy) -> Result {
        let (mut libraries, mut functions) = (HashSet::default(), HashSet::default());
        for Library { name, .. } in new.iter().map(Arc::as_ref) {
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
            let owner = self.functions.get(&name).map(|(library, _)| &library.name);
            if owner.is_some_and(|owner| !libraries.contains(owner)) || !functions.insert(name) {
                return Err(Error::quoting("ERR Function ", &function.name, " already exists"));
            }
        }
        Ok(())
    }

    /// Takes in all of `new` or none.
    fn add(&mut self, new: &[Arc<Library>], policy: Policy) -> Result {
        if policy == Policy::Flush {
            Self::default().check_names(new, policy)?;
            self.clear();
        } else {
            self.check_names(new, policy)?;
        }
        new.iter().for_each(|library| _ = self.remove(&library.name));
        for library in new {
            for (at, function) in library.functions.iter().enumerate() {
                self.functions.insert(function.name.to_ascii_lowercase(), (library.clone(), at));
            }
            self.libraries.insert(library.name.clone(), library.clone());
        }
        Ok(())
    }

    fn remove(&mut self, name: &[u8]) -> Option<()> {
        for function in &self.libraries.remove(name)?.functions {
            self.functions.remove(&function.name.to_ascii_lowercase());
            function.retire();
        }
        Some(())
    }

    fn clear(&mut self) {
        let libraries = std::mem::take(self).libraries;
        libraries.values().flat_map(|it| &it.functions).for_each(|function| function.retire());
    }
}

/// Loads all of `sources` or none, and returns their names.
pub fn load(
    server: &Server,
    sources: &[&[u8]],
    policy: Policy,
    limits: Limits,
) -> Result<Vec<Vec<u8>>> {
    let state = &server.scripts;
    let mut shared = state.shared.lock();
    let machine = Machine::get_or_make(&mut shared, server, Style::Function);
    let (mut new, mut callbacks) = (Vec::new(), Vec::new());
    let loaded = sources.iter().try_for_each(|source| {
        let registered = Registered::compile(machine.sandbox(), source, limits)?;
        new.push(Arc::new(describe(server, machine, &registered, source)));
        callbacks.extend(registered.callbacks());
        Ok(())
    });
    let loaded = loaded.and_then(|()| state.store.lock().add(&new, policy));
    if loaded.is_ok() {
        add_functions(machine, new.iter().flat_map(|library| &library.functions), callbacks);
        if policy == Policy::Flush {
            state.commons[Style::Function as usize].reset();
        }
    } else {
        let vm = machine.sandbox().interpreter.vm();
        callbacks.into_iter().for_each(|callback| vm.release(callback));
    }
    Machine::sweep(&mut shared);
    state.sweep();
    loaded.map(|()| new.iter().map(|library| library.name.clone()).collect())
}

fn describe(
    server: &Server,
    machine: &mut Machine,
    registered: &Registered,
    source: &[u8],
) -> Library {
    let (vm, source) = (machine.sandbox().interpreter.vm(), Arc::<[u8]>::from(source));
    let program = Program::read(vm, registered.functions.iter().map(|it| &it.callback));
    let functions = registered.functions.iter().enumerate().map(|(position, function)| {
        let (flags, description) = (Some(function.flags), function.description.clone());
        let reach = Reach::of(server, (program.as_ref(), position), Style::Function, flags);
        Arc::new(Routine {
            description,
            ..Routine::new(&function.name, source.clone(), flags, reach)
        })
    });
    Library { name: registered.name.clone(), functions: functions.collect(), source }
}

fn add_functions<'a>(
    machine: &mut Machine,
    functions: impl IntoIterator<Item = &'a Arc<Routine>>,
    callbacks: impl IntoIterator<Item = Reference>,
) {
    for (function, callback) in functions.into_iter().zip(callbacks) {
        machine.add(&function.name.to_ascii_lowercase(), function.clone(), callback);
    }
}

/// `None` if there is no such library.
pub fn delete(server: &Server, name: &[u8]) -> Option<()> {
    server.scripts.store.lock().remove(name)?;
    Machine::sweep(&mut server.scripts.shared.lock());
    server.scripts.sweep();
    Some(())
}

/// Dropping the result frees the interpreters.
pub fn flush_libraries(server: &Server) -> impl Send + use<> {
    let state = &server.scripts;
    state.store.lock().clear();
    state.commons[Style::Function as usize].reset();
    let shared = state.shared.lock().take();
    (shared, state.sweep())
}

/// The source of each library.
pub fn libraries(server: &Server) -> Vec<Vec<u8>> {
    server.scripts.store.lock().libraries.values().map(|it| it.source.to_vec()).collect()
}

/// Loads a library from a snapshot, in place of any of the same name.
pub fn load_library(server: &Server, code: &[u8]) -> Result {
    load(server, &[code], Policy::Replace, UNLIMITED).map(drop)
}

/// An unknown name is reported before a fault in the invocation.
pub fn call(ctx: &mut Ctx, name: &[u8], invocation: Result<Invocation>) -> Result {
    let state = &ctx.server.scripts;
    let mut name = SmallVec::<[u8; 64]>::from_slice(name);
    name.make_ascii_lowercase();
    let invocation =
        invocation.map_err(|error| state.store.lock().find(&name).map_or(NOT_FOUND, |_| error))?;
    let run =
        |ctx: &mut Ctx, slot: &mut Option<Machine>| slot.as_mut()?.run(ctx, &invocation, &name);
    let result = Worker::with(ctx, Style::Function, |ctx, slot| {
        run(ctx, slot).or_else(|| {
            let find = |(library, function): (&Arc<Library>, &Routine)| {
                (!function.reach.keeps_state).then(|| library.clone())
            };
            let Some(library) = state.store.lock().find(&name).map(find)? else {
                return run(ctx, &mut state.shared.lock());
            };
            let machine = Machine::get_or_make(slot, ctx.server, Style::Function);
            match Registered::compile_again(machine.sandbox(), &library.source) {
                Ok(registered) => {
                    add_functions(machine, &library.functions, registered.callbacks())
                }
                Err(error) => return Some(Err(error)),
            }
            run(ctx, slot)
        })
    });
    result.unwrap_or(Err(NOT_FOUND))
}
