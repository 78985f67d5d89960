//! The libraries that Redis adds to Lua, and what native functions have in common.

pub mod base;
pub mod bit;
pub mod json;
pub mod msgpack;
pub mod random;
pub mod structs;

use super::vm::{Fault, Kind, Native, Outcome, Vm};

/// Adds functions to the table on top of the stack.
pub fn define(vm: Vm, functions: &[(&str, Native)]) {
    for &(name, native) in functions {
        vm.push_function(native, 0);
        vm.set_field(-2, name);
    }
}

/// Adds a string to the table on top of the stack.
pub fn define_text(vm: Vm, name: &str, text: &str) {
    vm.push_bytes(text);
    vm.set_field(-2, name);
}

/// Ends a function with one string as its result.
pub fn give_bytes(vm: Vm, bytes: impl AsRef<[u8]>) -> Outcome {
    vm.check_room(bytes.as_ref().len())?;
    vm.push_bytes(bytes);
    Ok(1)
}

/// Ends a function with one number as its result.
pub fn give_number(vm: Vm, number: impl Into<f64>) -> Outcome {
    vm.push_number(number.into());
    Ok(1)
}

/// A cast as x86-64 makes it, where whatever is out of range becomes the lowest integer.
pub fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

/// Arguments, with the complaints that Lua's own functions make.
impl Vm {
    fn mismatch(self, position: i32, expected: &str) -> Fault {
        Fault::argument(position, format!("{expected} expected, got {}", self.type_name(position)))
    }

    pub fn number_argument(self, position: i32) -> Outcome<f64> {
        let number = self.is_numeric(position).then(|| self.number(position));
        number.ok_or_else(|| self.mismatch(position, "number"))
    }

    pub fn integer_argument(self, position: i32) -> Outcome<i64> {
        self.number_argument(position).map(truncate)
    }

    pub fn optional_integer(self, position: i32) -> Outcome<Option<i64>> {
        (self.kind(position) != Kind::Nil).then(|| self.integer_argument(position)).transpose()
    }

    pub fn bytes_argument(&self, position: i32) -> Outcome<&[u8]> {
        self.bytes(position).ok_or_else(|| self.mismatch(position, "string"))
    }

    pub fn expect(self, position: i32, kind: Kind, name: &str) -> Outcome<()> {
        if self.kind(position) == kind { Ok(()) } else { Err(self.mismatch(position, name)) }
    }

    pub fn expect_any(self, position: i32) -> Outcome<()> {
        if position <= self.top() {
            Ok(())
        } else {
            Err(Fault::argument(position, "value expected"))
        }
    }
}
