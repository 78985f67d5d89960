//! The `cjson` library.
//!
//! The functions of an instance that `cjson.new` made share a table of settings, as their upvalue.
//! Those of `cjson` itself have nil there, and use the settings that all interpreters share.

mod decode;
mod encode;

use std::ops::RangeInclusive;
use std::sync::atomic::Ordering::Relaxed;

use super::{define, define_text};
use crate::lua::vm::commons::{JSON_SETTINGS, UNSET};
use crate::lua::vm::{Fault, Kind, Native, Outcome, TOP, Vm, upvalue};

/// Whatever the settings say, which keeps the recursion within a thread's stack.
const MAX_DEPTH: i64 = 2000;
/// The field of a metatable that makes its table an array, even when it is empty.
const ARRAY_MARK: &str = "__is_cjson_array";
const INT_MAX: i64 = i32::MAX as i64;

/// A position in the table of settings.
#[derive(Clone, Copy)]
enum Setting {
    ConvertSparse = 1,
    SparseRatio,
    SparseSafe,
    EncodeDepth,
    DecodeDepth,
    Precision,
    KeepBuffer,
    /// An index into `SWITCH_OR_NULL`.
    EncodeInvalid,
    DecodeInvalid,
    MarkArrays,
}

const DEFAULTS: [i32; JSON_SETTINGS] = [0, 2, 10, 1000, 1000, 14, 1, 0, 1, 0];

enum Values {
    Integers(RangeInclusive<i64>),
    /// The first two may also be given as booleans, and are shown so.
    Words(&'static [&'static str]),
}

const SWITCH: Values = Values::Words(&["off", "on"]);
const SWITCH_OR_NULL: Values = Values::Words(&["off", "on", "null"]);
const COUNT: Values = Values::Integers(0..=INT_MAX);
const DEPTH: Values = Values::Integers(1..=INT_MAX);

const FUNCTIONS: &[(&str, Native)] = &[
    ("encode", encode::encode),
    ("decode", decode::decode),
    ("encode_sparse_array", |vm| {
        use Setting::*;
        configure(vm, &[(ConvertSparse, SWITCH), (SparseRatio, COUNT), (SparseSafe, COUNT)])
    }),
    ("encode_max_depth", |vm| configure(vm, &[(Setting::EncodeDepth, DEPTH)])),
    ("decode_max_depth", |vm| configure(vm, &[(Setting::DecodeDepth, DEPTH)])),
    ("encode_number_precision", |vm| {
        configure(vm, &[(Setting::Precision, Values::Integers(1..=14))])
    }),
    ("encode_keep_buffer", |vm| configure(vm, &[(Setting::KeepBuffer, SWITCH)])),
    ("encode_invalid_numbers", |vm| configure(vm, &[(Setting::EncodeInvalid, SWITCH_OR_NULL)])),
    ("decode_invalid_numbers", |vm| configure(vm, &[(Setting::DecodeInvalid, SWITCH)])),
    ("decode_array_with_array_mt", |vm| configure(vm, &[(Setting::MarkArrays, SWITCH)])),
];

pub fn push_library(vm: Vm) {
    vm.push_nil();
    make_instance(vm);
}

/// Replaces the settings on top of the stack.
fn make_instance(vm: Vm) {
    vm.push_table(0, 0);
    vm.insert(-2);
    for &(name, native) in FUNCTIONS {
        vm.push_copy(TOP);
        vm.push_function(native, 1);
        vm.set_field(-3, name);
    }
    vm.pop(1);
    define(vm, &[("new", new)]);
    vm.push_pointer(std::ptr::null_mut());
    vm.set_field(-2, "null");
    define_text(vm, "_NAME", "cjson");
    define_text(vm, "_VERSION", "2.1.0");
}

/// cjson.new()
fn new(vm: Vm) -> Outcome {
    vm.push_table(DEFAULTS.len(), 0);
    for (position, value) in (1..).zip(DEFAULTS) {
        vm.push_number(value.into());
        vm.set_item(-2, position);
    }
    make_instance(vm);
    Ok(1)
}

impl Setting {
    fn set(self, vm: Vm, value: i64) {
        if vm.kind(upvalue(1)) == Kind::Nil {
            return vm.shared().commons.json[self as usize - 1].store(value, Relaxed);
        }
        vm.push_number(value as f64);
        vm.set_item(upvalue(1), self as i32);
    }

    fn get(self, vm: Vm) -> i64 {
        if vm.kind(upvalue(1)) == Kind::Nil {
            let value = vm.shared().commons.json[self as usize - 1].load(Relaxed);
            return if value == UNSET { DEFAULTS[self as usize - 1].into() } else { value };
        }
        vm.push_item(upvalue(1), self as i32);
        let value = vm.number(TOP);
        vm.pop(1);
        value as i64
    }
}

/// Changes each setting for which an argument is given, and gives them all.
fn configure(vm: Vm, settings: &[(Setting, Values)]) -> Outcome {
    let count = settings.len() as i32;
    if vm.top() > count {
        return Err(Fault::argument(count + 1, "found too many arguments"));
    }
    vm.truncate(count);
    for (position, (setting, values)) in (1..).zip(settings) {
        if vm.kind(position) != Kind::Nil {
            setting.set(vm, values.parse(vm, position)?);
        }
        match (values, setting.get(vm)) {
            (Values::Integers(_), value) => vm.push_number(value as f64),
            (Values::Words(_), value @ (0 | 1)) => vm.push_bool(value == 1),
            (Values::Words(words), value) => vm.push_bytes(words[value as usize]),
        }
    }
    Ok(count)
}

impl Values {
    fn parse(&self, vm: Vm, position: i32) -> Outcome<i64> {
        match self {
            Self::Integers(range) => {
                let value =
                    Some(vm.integer_argument(position)?).filter(|value| range.contains(value));
                let (low, high) = (range.start(), range.end());
                value.ok_or_else(|| {
                    Fault::Argument(1, format!("expected integer between {low} and {high}"))
                })
            }
            Self::Words(_) if vm.kind(position) == Kind::Boolean => Ok(vm.is_true(position).into()),
            Self::Words(words) => {
                let word = String::from_utf8_lossy(vm.bytes_argument(position)?);
                let found = words.iter().position(|known| *known == word).map(|at| at as i64);
                found.ok_or_else(|| Fault::Argument(position, format!("invalid option '{word}'")))
            }
        }
    }
}

fn expect_one_argument(vm: Vm) -> Outcome<()> {
    if vm.top() == 1 { Ok(()) } else { Err(Fault::argument(1, "expected 1 argument")) }
}
