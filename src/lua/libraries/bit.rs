//! The `bit` library: operations on 32-bit integers.

use super::{give_bytes, give_number};
use crate::lua::vm::{Native, Outcome, Vm};

pub const FUNCTIONS: &[(&str, Native)] = &[
    ("tobit", |vm| give_number(vm, bits(vm, 1)?)),
    ("bnot", |vm| give_number(vm, !bits(vm, 1)?)),
    ("bswap", |vm| give_number(vm, bits(vm, 1)?.swap_bytes())),
    ("band", |vm| fold(vm, |a, b| a & b)),
    ("bor", |vm| fold(vm, |a, b| a | b)),
    ("bxor", |vm| fold(vm, |a, b| a ^ b)),
    ("lshift", |vm| shift(vm, i32::wrapping_shl)),
    ("rshift", |vm| shift(vm, |value, by| (value as u32).wrapping_shr(by) as i32)),
    ("arshift", |vm| shift(vm, i32::wrapping_shr)),
    ("rol", |vm| shift(vm, i32::rotate_left)),
    ("ror", |vm| shift(vm, i32::rotate_right)),
    ("tohex", tohex),
];

/// Adding 2^52 + 2^51 rounds to an integer, and leaves it in the low bits of the double.
fn bits(vm: Vm, position: i32) -> Outcome<i32> {
    Ok((vm.number_argument(position)? + (3u64 << 51) as f64).to_bits() as i32)
}

fn fold(vm: Vm, combine: fn(i32, i32) -> i32) -> Outcome {
    let step = |value, position| Ok(combine(value, bits(vm, position)?));
    give_number(vm, (2..=vm.top()).try_fold(bits(vm, 1)?, step)?)
}

fn shift(vm: Vm, apply: fn(i32, u32) -> i32) -> Outcome {
    give_number(vm, apply(bits(vm, 1)?, bits(vm, 2)? as u32))
}

/// bit.tohex(value [, digits]), in upper case if `digits` is negative
fn tohex(vm: Vm) -> Outcome {
    let (value, digits) = (bits(vm, 1)?, if vm.top() < 2 { 8 } else { bits(vm, 2)? });
    let text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    give_bytes(vm, &text[8 - digits.unsigned_abs().min(8) as usize..])
}
