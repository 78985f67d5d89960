//! A command's reply as a Lua value.

use super::vm::{Outcome, Vm};

/// Marks an error that the statistics have counted already. The name is Redis's.
pub const COUNTED: &str = "ignore_error_stats_update";

/// Pushes the reply that `input` starts with, and moves past it. The server wrote it, so it is
/// well formed.
pub fn push(vm: Vm, input: &mut &[u8]) -> Outcome<()> {
    let Some(end) = input.iter().position(|&byte| byte == b'\r') else {
        vm.push_bool(false);
        return Ok(());
    };
    let (tag, line) = (input[0], &input[1..end]);
    *input = &input[end + 2..];
    match tag {
        b'$' | b'*' if line == b"-1" => vm.push_bool(false),
        b'$' => vm.push_bytes(take(input, line)),
        b':' => vm.push_number(match line.strip_prefix(b"-") {
            Some(digits) => -(unsigned(digits) as f64),
            None => unsigned(line) as f64,
        }),
        b'+' => vm.push_record("ok", line),
        b'-' => {
            vm.push_record("err", line);
            vm.push_bool(true);
            vm.set_field(-2, COUNTED);
        }
        b'*' | b'>' => push_array(vm, input, unsigned(line))?,
        b'%' | b'~' => push_keyed(vm, input, unsigned(line), tag == b'%')?,
        b'#' => vm.push_bool(line == b"t"),
        b'(' => vm.push_record("big_number", line),
        b',' => {
            let number = str::from_utf8(line).ok().and_then(|text| text.parse().ok());
            vm.push_number(number.unwrap_or(f64::NAN));
            wrap(vm, "double");
        }
        b'=' => {
            let text = take(input, line);
            vm.push_record("format", &text[..3]);
            vm.push_bytes(&text[4..]);
            vm.set_field(-2, "string");
            wrap(vm, "verbatim_string");
        }
        _ => vm.push_nil(),
    }
    Ok(())
}

fn unsigned(digits: &[u8]) -> usize {
    digits.iter().fold(0, |number, digit| number * 10 + usize::from(digit - b'0'))
}

fn take<'a>(input: &mut &'a [u8], length: &[u8]) -> &'a [u8] {
    let (bytes, rest) = input.split_at(unsigned(length));
    *input = &rest[2..];
    bytes
}

/// Puts the value on top of the stack into a table, as its only field.
fn wrap(vm: Vm, name: &str) {
    vm.push_table(0, 1);
    vm.insert(-2);
    vm.set_field(-2, name);
}

fn push_array(vm: Vm, input: &mut &[u8], len: usize) -> Outcome<()> {
    vm.reserve(2)?;
    vm.push_table(len, 0);
    for position in 1..=len {
        push(vm, input)?;
        vm.set_item(-2, position as i32);
        vm.check_room(0)?;
    }
    Ok(())
}

/// A set is a map whose values are all true.
fn push_keyed(vm: Vm, input: &mut &[u8], len: usize, is_map: bool) -> Outcome<()> {
    vm.reserve(3)?;
    vm.push_table(0, len);
    for _ in 0..len {
        push(vm, input)?;
        match is_map {
            true => push(vm, input)?,
            false => vm.push_bool(true),
        }
        vm.set_pair(-3)?;
        vm.check_room(0)?;
    }
    wrap(vm, if is_map { "map" } else { "set" });
    Ok(())
}
