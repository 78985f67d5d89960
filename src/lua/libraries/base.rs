//! Stand-ins for the base functions that are unsafe as Lua ships them, or that Redis alters.

use std::ffi::CString;

use super::give_number;
use crate::base::clock;
use crate::lua::vm::{Fault, Kind, Native, Outcome, TOP, Vm, upvalue};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("pcall", pcall),
    ("xpcall", xpcall),
    ("unpack", unpack),
    ("load", load),
    ("loadstring", |vm| compile(vm, vm.bytes_argument(1)?, vm.bytes_argument(1)?)),
];

pub const OS_FUNCTIONS: &[(&str, Native)] =
    &[("clock", |vm| give_number(vm, clock::monotonic_us() as f64 / 1e6))];

/// pcall(f, ...), which turns an error reply into its text.
fn pcall(vm: Vm) -> Outcome {
    vm.expect_any(1)?;
    vm.push_bool(true);
    vm.insert(1);
    if vm.protected_call(vm.top() - 2, None, None) {
        return Ok(vm.top());
    }
    if vm.kind(TOP) == Kind::Table && vm.push_field(TOP, "err") != Kind::String {
        vm.pop(1);
    }
    Ok(failure(vm))
}

/// xpcall(f, handler)
fn xpcall(vm: Vm) -> Outcome {
    vm.expect_any(2)?;
    vm.truncate(2);
    vm.push_function(handle, 1);
    vm.push_bool(true);
    vm.push_copy(1);
    Ok(if vm.protected_call(0, None, Some(2)) { vm.top() - 2 } else { failure(vm) })
}

/// A handler of the error that ends a script would run inside the hook, where nothing can stop it.
fn handle(vm: Vm) -> Outcome {
    if vm.shared().abort.get().is_none() {
        vm.push_copy(upvalue(1));
        vm.insert(1);
        vm.protected_call(1, Some(1), None);
    }
    Ok(1)
}

/// Gives false and the value on top of the stack.
fn failure(vm: Vm) -> i32 {
    vm.push_bool(false);
    vm.insert(-2);
    2
}

/// unpack(list [, first [, last]]), whose range overflows in Lua's own.
fn unpack(vm: Vm) -> Outcome {
    vm.expect(1, Kind::Table, "table")?;
    let first = vm.optional_integer(2)?.unwrap_or(1) as i32;
    let last = vm.optional_integer(3)?.unwrap_or_else(|| vm.length(1) as i64) as i32;
    let count = i32::try_from((i64::from(last) - i64::from(first) + 1).max(0)).ok();
    let count = count.filter(|&count| vm.fits(count));
    let count = count.ok_or_else(|| Fault::text("too many results to unpack"))?;
    (first..=last).for_each(|position| vm.push_item(1, position));
    Ok(count)
}

/// load(reader [, name]). The source is read first, as Lua's parser is not safe from its reader.
fn load(vm: Vm) -> Outcome {
    vm.expect(1, Kind::Function, "function")?;
    let mut source = Vec::new();
    loop {
        vm.truncate(2);
        vm.tick()?;
        vm.push_copy(1);
        if !vm.protected_call(0, Some(1), None) {
            return Ok(no_function(vm));
        }
        match vm.bytes(TOP) {
            Some(piece) if !piece.is_empty() => source.extend_from_slice(piece),
            None if vm.kind(TOP) != Kind::Nil => {
                vm.push_bytes("reader function must return a string");
                return Ok(no_function(vm));
            }
            _ => return compile(vm, &source, b"=(load)"),
        }
        vm.check_room(source.len())?;
    }
}

fn compile(vm: Vm, source: &[u8], default_name: &[u8]) -> Outcome {
    let name = vm.bytes(2).unwrap_or(default_name).split(|&byte| byte == 0).next();
    let name = CString::new(name.unwrap_or_default()).unwrap_or_default();
    Ok(if vm.compile(source, &name) { 1 } else { no_function(vm) })
}

/// Gives nil and the value on top of the stack.
fn no_function(vm: Vm) -> i32 {
    vm.push_nil();
    vm.insert(-2);
    2
}
