//! Running a library's code, which registers its functions.

use super::busy::elapsed_ms;
use super::flags::{ScriptFlags, Shebang, ShebangError};
use super::store::{Limits, UNLIMITED};
use super::to_reply::describe_error;
use crate::base::clock;
use crate::lua::sandbox::{Sandbox, show_globals};
use crate::lua::vm::{Fault, Host, Kind, Outcome, Reference, Service, TOP, Vm};
use crate::server::{Error, Result};

const BAD_NAME: &str = "ERR Library names can only contain letters, numbers, or underscores(_) \
                        and must be at least one character long";

/// A library as one interpreter has it.
pub struct Registered {
    pub name: Vec<u8>,
    pub functions: Vec<Function>,
}

pub struct Function {
    pub name: Vec<u8>,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
    pub callback: Reference,
}

impl Registered {
    pub fn compile(sandbox: &mut Sandbox, source: &[u8], limits: Limits) -> Result<Self> {
        let Limits { timeout_ms, memory_bytes } = limits;
        sandbox.interpreter.vm().set_memory_limit(memory_bytes);
        let (name, code) = split_library(source)?;
        let library = Self { name, functions: Vec::new() };
        let mut loader = Loader { library, started_ticks: clock::ticks(), timeout_ms };
        let loaded = loader.load(sandbox, code);
        if loaded.is_err() {
            let vm = sandbox.interpreter.vm();
            loader.library.functions.drain(..).for_each(|function| vm.release(function.callback));
        }
        sandbox.interpreter.tidy();
        loaded.map(|()| loader.library)
    }

    /// For a library that another interpreter has loaded, and whose messages are in the log. Its
    /// code can see nothing that varies, so it registers the same functions.
    pub fn compile_again(sandbox: &mut Sandbox, source: &[u8]) -> Result<Self> {
        let vm = sandbox.interpreter.vm();
        vm.shared().is_muted.set(true);
        let registered = Self::compile(sandbox, source, UNLIMITED);
        vm.shared().is_muted.set(false);
        registered
    }

    pub fn callbacks(self) -> impl Iterator<Item = Reference> {
        self.functions.into_iter().map(|function| function.callback)
    }
}

fn split_library(source: &[u8]) -> Result<(Vec<u8>, &[u8])> {
    let shebang = Shebang::parse(source).map_err(|error| match error {
        ShebangError::Missing => Error::new("ERR Missing library metadata"),
        _ => Error::new("ERR Invalid library metadata"),
    })?;
    let mut name = None;
    for option in &shebang.options {
        let value =
            option.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="));
        let Some((_, value)) = value else {
            return Err(Error::quoting("ERR Invalid metadata value given: ", option, ""));
        };
        if name.replace(value).is_some() {
            return Err(Error::new(
                "ERR Invalid metadata value, name argument was given multiple times",
            ));
        }
    }
    let name = name.ok_or(Error::new("ERR Library name was not given"))?;
    if !is_valid_name(name) {
        return Err(Error::new(BAD_NAME));
    }
    if !shebang.is_lua() {
        return Err(Error::quoting("ERR Engine '", &shebang.engine, "' not found"));
    }
    Ok((name.to_vec(), shebang.code))
}

fn is_valid_name(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

struct Loader {
    library: Registered,
    started_ticks: u64,
    timeout_ms: u64,
}

impl Loader {
    fn load(&mut self, sandbox: &mut Sandbox, code: &[u8]) -> Result {
        let vm = sandbox.interpreter.vm();
        if !vm.compile(code, c"@user_function") {
            let reason = vm.bytes(TOP).unwrap_or_default();
            return Err(Error::quoting("ERR Error compiling function: ", reason, ""));
        }
        show_globals(vm, &sandbox.loading_globals);
        let succeeded = vm.run(self, 0, None);
        show_globals(vm, &sandbox.globals);
        if !succeeded {
            Err(Error::quoting("ERR Error registering functions: ", &describe_error(vm).0, ""))
        } else if self.library.functions.is_empty() {
            Err(Error::new("ERR No functions registered"))
        } else {
            Ok(())
        }
    }

    /// redis.register_function(name, callback), or with a table of named arguments
    fn register(&mut self, vm: Vm) -> Outcome {
        let (description, flags) = match (vm.top(), vm.kind(1)) {
            (1, Kind::Table) => named_arguments(vm)?,
            (1, _) => {
                return Err(Fault::reply(
                    "ERR calling redis.register_function with a single argument is only \
                     applicable to Lua table (representing named arguments).",
                ));
            }
            (2, _) if vm.bytes(1).is_none() => {
                return Err(misuse("first argument to", " must be a string"));
            }
            (2, _) if vm.kind(2) != Kind::Function => {
                return Err(misuse("second argument to", " must be a function"));
            }
            (2, _) => Default::default(),
            _ => return Err(misuse("wrong number of arguments to", "")),
        };
        let name = vm.bytes(-2).unwrap_or_default().to_vec();
        if !is_valid_name(&name) {
            return Err(Fault::reply(BAD_NAME));
        }
        let functions = &mut self.library.functions;
        if functions.iter().any(|function| function.name.eq_ignore_ascii_case(&name)) {
            return Err(Fault::reply("ERR Function already exists in the library"));
        }
        functions.push(Function { name, description, flags, callback: vm.keep() });
        Ok(0)
    }
}

impl Host for Loader {
    fn tick(&mut self) -> std::result::Result<(), &'static str> {
        let is_late = elapsed_ms(self.started_ticks) > self.timeout_ms;
        if is_late { Err("ERR FUNCTION LOAD timeout") } else { Ok(()) }
    }

    fn serve(&mut self, vm: Vm, service: Service) -> Outcome {
        match service {
            Service::Register => self.register(vm),
            _ => Err(Fault::reply("ERR a library cannot call the server while it loads")),
        }
    }
}

fn misuse(before: &str, after: &str) -> Fault {
    Fault::reply(format!("ERR {before} redis.register_function{after}"))
}

/// Pushes the name and the callback, and returns the description and the flags.
fn named_arguments(vm: Vm) -> Outcome<(Option<Vec<u8>>, ScriptFlags)> {
    let (mut description, mut flags) = (None, ScriptFlags::default());
    vm.truncate(3);
    vm.for_each(1, || {
        let key = vm.string(-2).unwrap_or_default().to_ascii_lowercase();
        let mistyped = |kind| {
            let subject = format!("{} argument given to", String::from_utf8_lossy(&key));
            misuse(&subject, &format!(" must be a {kind}"))
        };
        match &key[..] {
            b"function_name" => {
                vm.bytes(TOP).ok_or_else(|| mistyped("string"))?;
                vm.push_copy(TOP);
                vm.replace(2);
            }
            b"callback" if vm.kind(TOP) != Kind::Function => return Err(mistyped("function")),
            b"callback" => {
                vm.push_copy(TOP);
                vm.replace(3);
            }
            b"description" => {
                description = Some(vm.bytes(TOP).ok_or_else(|| mistyped("string"))?.to_vec());
            }
            b"flags" => flags = read_flags(vm)?,
            _ => return Err(misuse("unknown argument given to", "")),
        }
        Ok(())
    })?;
    match (vm.kind(2), vm.kind(3)) {
        (Kind::Nil, _) => Err("function name"),
        (_, Kind::Nil) => Err("callback"),
        _ => Ok((description, flags)),
    }
    .map_err(|what| Fault::reply(format!("ERR redis.register_function must get a {what} argument")))
}

fn read_flags(vm: Vm) -> Outcome<ScriptFlags> {
    if vm.kind(TOP) != Kind::Table {
        return Err(misuse("flags argument to", " must be a table representing function flags"));
    }
    let mut flags = ScriptFlags::default();
    for position in 1..=vm.length(TOP) as i32 {
        vm.push_item(TOP, position);
        if !vm.bytes(TOP).is_some_and(|name| flags.add(&name.to_ascii_lowercase())) {
            return Err(Fault::reply("ERR unknown flag given"));
        }
        vm.pop(1);
    }
    Ok(flags)
}
