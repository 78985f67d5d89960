//! What scripts can see, and keeping them from changing it.
//!
//! Lua has no read-only tables. A frozen table is an empty one whose hidden metatable leads to the
//! contents and refuses writes, and the few functions that bypass metatables are guarded.

use std::sync::Arc;

use super::api;
use super::libraries::{base, bit, define, json, msgpack, random, structs};
use super::vm::{Commons, Fault, Interpreter, Kind, Native, Outcome, Reference, TOP, Vm, upvalue};
use crate::config::Version;

const READ_ONLY: &str = "Attempt to modify a readonly table";
const REMOVED: &[&str] = &["dofile", "loadfile", "print", "getfenv", "setfenv", "newproxy"];
/// Lua's matcher recurses on the C stack for each repetition and capture in a pattern.
const MAX_PATTERN_DEPTH: usize = 5000;

/// Each with its library, which is empty for the base one.
const GUARDS: &[(&str, &str, Native)] = &[
    ("", "rawset", refuse_frozen),
    ("", "setmetatable", refuse_frozen),
    ("table", "insert", refuse_frozen),
    ("", "rawget", see_through),
    ("string", "find", |vm| if vm.is_true(4) { Ok(0) } else { check_pattern(vm) }),
    ("string", "match", check_pattern),
    ("string", "gmatch", check_pattern),
    ("string", "gfind", check_pattern),
    ("string", "gsub", check_pattern),
    // Each coroutine counts its own instructions, so short ones would never reach the hook.
    ("coroutine", "create", |vm| vm.tick().map(|()| 0)),
    ("coroutine", "wrap", |vm| vm.tick().map(|()| 0)),
];

pub struct Sandbox {
    pub interpreter: Interpreter,
    /// The tables behind the globals: the usual one, and the one for a library as it loads.
    pub globals: Reference,
    pub loading_globals: Reference,
    /// The globals and the `redis` table without their read-only views, which makes them quicker to
    /// read, for code that has been shown to change neither.
    pub bare_globals: Reference,
    /// The message handler for a script.
    pub error_handler: Reference,
}

impl Sandbox {
    pub fn new(commons: Arc<Commons>, version: Version) -> Self {
        let mut interpreter = Interpreter::new(commons);
        let vm = interpreter.vm();
        restrict_standard_libraries(vm);
        add_libraries(vm, version);
        let globals = freeze_globals(vm);
        let loading_globals = loading_globals(vm, version);
        let bare_globals = bare_globals(vm, &globals);
        vm.push_function(note_position, 0);
        let error_handler = vm.keep();
        vm.collect();
        Self { interpreter, globals, loading_globals, bare_globals, error_handler }
    }
}

/// Puts other contents behind the globals.
pub fn show_globals(vm: Vm, contents: &Reference) {
    if vm.push_metatable(Vm::GLOBALS) {
        vm.push_kept(contents);
        vm.set_field(-2, "__index");
        vm.pop(1);
    }
}

fn restrict_standard_libraries(vm: Vm) {
    for name in REMOVED {
        vm.push_nil();
        vm.set_field(Vm::GLOBALS, name);
    }
    for &(library, name, guard) in GUARDS {
        vm.push_field(Vm::GLOBALS, if library.is_empty() { "_G" } else { library });
        vm.push_field(TOP, name);
        vm.guard_function(guard);
        vm.set_field(-2, name);
        vm.pop(1);
    }
    // `pairs` hands out the unguarded `next`, so that loops pay nothing.
    vm.push_field(Vm::GLOBALS, "next");
    vm.push_copy(TOP);
    vm.push_function(pairs, 1);
    vm.set_field(Vm::GLOBALS, "pairs");
    vm.guard_function(see_through);
    vm.set_field(Vm::GLOBALS, "next");

    for (library, functions) in [("_G", base::FUNCTIONS), ("math", random::FUNCTIONS)] {
        vm.push_field(Vm::GLOBALS, library);
        define(vm, functions);
        vm.pop(1);
    }
    vm.shared().random_state.set(fastrand::u64(..));
}

fn add_libraries(vm: Vm, version: Version) {
    let plain =
        [("os", base::OS_FUNCTIONS), ("bit", bit::FUNCTIONS), ("struct", structs::FUNCTIONS)];
    for (name, functions) in plain {
        vm.push_table(0, functions.len());
        define(vm, functions);
        vm.set_field(Vm::GLOBALS, name);
    }
    json::push_library(vm);
    vm.set_field(Vm::GLOBALS, "cjson");
    msgpack::push_library(vm);
    vm.set_field(Vm::GLOBALS, "cmsgpack");
    api::push_for_scripts(vm, version);
    vm.set_field(Vm::GLOBALS, "redis");
}

/// Freezes the globals and every table among them, and returns their contents.
fn freeze_globals(vm: Vm) -> Reference {
    let libraries = "string table math coroutine os bit struct cjson cmsgpack redis";
    for name in libraries.split(' ') {
        vm.push_field(Vm::GLOBALS, name);
        freeze(vm);
        vm.set_field(Vm::GLOBALS, name);
    }
    vm.push_field(Vm::GLOBALS, "redis");
    vm.set_field(Vm::GLOBALS, "server");

    vm.push_bytes("");
    vm.push_metatable(TOP);
    vm.push_table(0, 1);
    vm.push_field(Vm::GLOBALS, "string");
    vm.set_field(-2, "__index");
    freeze(vm);
    vm.set_field(-2, "__metatable");
    vm.pop(2);

    vm.push_copy(Vm::GLOBALS);
    refuse_missing_fields(vm);
    vm.push_copy(TOP);
    freeze(vm);
    vm.push_copy(TOP);
    vm.set_field(Vm::GLOBALS, "_G");
    vm.replace(Vm::GLOBALS);
    vm.keep()
}

fn bare_globals(vm: Vm, globals: &Reference) -> Reference {
    vm.push_table(0, 0);
    refuse_missing_fields(vm);
    vm.push_kept(globals);
    let copied = vm.for_each(TOP, || {
        vm.push_copy(-2);
        if !(matches!(vm.string(TOP), Some(b"redis" | b"server")) && push_contents(vm, -2)) {
            vm.push_copy(-2);
        }
        vm.set_pair(-6)
    });
    assert!(copied.is_ok(), "the globals' names are strings");
    vm.pop(1);
    vm.keep()
}

fn loading_globals(vm: Vm, version: Version) -> Reference {
    vm.push_table(0, 2);
    refuse_missing_fields(vm);
    api::push_for_libraries(vm, version);
    refuse_missing_fields(vm);
    freeze(vm);
    vm.push_copy(TOP);
    vm.set_field(-3, "redis");
    vm.set_field(-2, "server");
    vm.keep()
}

/// Replaces the table on top of the stack with a read-only view of it.
fn freeze(vm: Vm) {
    make_view(vm);
    vm.push_metatable(TOP);
    // What `getmetatable` shows must be read-only too.
    vm.push_table(0, 0);
    make_view(vm);
    vm.set_field(-2, "__metatable");
    vm.pop(1);
}

fn make_view(vm: Vm) {
    vm.push_table(0, 0);
    vm.insert(-2);
    vm.push_table(1, 3);
    vm.insert(-2);
    vm.set_field(-2, "__index");
    define(vm, &[("__newindex", |_| Err(Fault::text(READ_ONLY)))]);
    vm.push_bool(false);
    vm.set_field(-2, "__metatable");
    // No script can make a pointer that is not null, so this marks the metatable as a view's.
    vm.push_pointer(std::ptr::dangling_mut());
    vm.set_item(-2, 1);
    vm.set_metatable(-2);
}

/// Pushes the contents of a frozen table, and nothing for any other value.
fn push_contents(vm: Vm, index: i32) -> bool {
    if !vm.push_metatable(index) {
        return false;
    }
    vm.push_item(TOP, 1);
    if vm.pointer(TOP).is_null() {
        vm.pop(2);
        return false;
    }
    vm.pop(1);
    vm.push_field(TOP, "__index");
    vm.replace(-2);
    true
}

fn refuse_missing_fields(vm: Vm) {
    fn refuse(vm: Vm) -> Outcome {
        let name = String::from_utf8_lossy(vm.bytes_argument(2)?);
        Err(Fault::Text(format!("Script attempted to access nonexistent global variable '{name}'")))
    }
    vm.push_table(0, 1);
    define(vm, &[("__index", refuse)]);
    vm.set_metatable(-2);
}

fn refuse_frozen(vm: Vm) -> Outcome {
    if !push_contents(vm, 1) {
        return Ok(0);
    }
    vm.push_bytes(READ_ONLY);
    Err(Fault::Thrown)
}

fn see_through(vm: Vm) -> Outcome {
    if push_contents(vm, 1) {
        vm.replace(1);
    }
    Ok(0)
}

/// pairs(table). The contents of a frozen table are never handed out.
fn pairs(vm: Vm) -> Outcome {
    vm.expect(1, Kind::Table, "table")?;
    if push_contents(vm, 1) {
        vm.push_copy(upvalue(1));
        vm.guard_function(see_through);
    } else {
        vm.push_copy(upvalue(1));
    }
    vm.push_copy(1);
    vm.push_nil();
    Ok(3)
}

fn check_pattern(vm: Vm) -> Outcome {
    let pattern = vm.string(2).filter(|pattern| pattern.len() > MAX_PATTERN_DEPTH);
    let depth = pattern.unwrap_or_default().iter().filter(|byte| b"?*+-()".contains(byte)).count();
    if depth > MAX_PATTERN_DEPTH { Err(Fault::text("pattern too complex")) } else { Ok(0) }
}

fn note_position(vm: Vm) -> Outcome {
    vm.shared().error_position.replace(vm.position());
    Ok(1)
}
