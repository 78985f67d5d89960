//! `cjson.encode`.

use super::{ARRAY_MARK, MAX_DEPTH, Setting, expect_one_argument};
use crate::lua::libraries::give_bytes;
use crate::lua::vm::{Fault, Kind, Outcome, TOP, Vm};

/// cjson.encode(value)
pub fn encode(vm: Vm) -> Outcome {
    expect_one_argument(vm)?;
    let mut encoder = Encoder {
        vm,
        out: Vec::with_capacity(256),
        max_depth: Setting::EncodeDepth.get(vm).min(MAX_DEPTH),
        precision: Setting::Precision.get(vm) as usize,
    };
    encoder.value(0)?;
    give_bytes(vm, encoder.out)
}

struct Encoder {
    vm: Vm,
    out: Vec<u8>,
    max_depth: i64,
    precision: usize,
}

impl Encoder {
    fn refuse(&self, index: i32, reason: &str) -> Fault {
        Fault::Text(format!("Cannot serialise {}: {reason}", self.vm.type_name(index)))
    }

    /// Writes the value on top of the stack.
    fn value(&mut self, depth: i64) -> Outcome<()> {
        let vm = self.vm;
        match vm.kind(TOP) {
            Kind::Nil | Kind::Pointer => self.out.extend(b"null"),
            Kind::Boolean => {
                self.out.extend(if vm.is_true(TOP) { "true" } else { "false" }.bytes())
            }
            Kind::Number => self.number(TOP)?,
            Kind::String => self.string(vm.bytes(TOP).unwrap_or_default()),
            Kind::Table if depth >= self.max_depth || vm.reserve(2).is_err() => {
                return Err(Fault::Text(format!(
                    "Cannot serialise, excessive nesting ({})",
                    depth + 1
                )));
            }
            Kind::Table if self.is_marked_array() => {
                self.array(vm.length(TOP) as i32, depth + 1)?
            }
            Kind::Table => match self.array_length()? {
                0 => self.object(depth + 1)?,
                len => self.array(len, depth + 1)?,
            },
            _ => return Err(self.refuse(TOP, "type not supported")),
        }
        vm.check_room(self.out.len())
    }

    fn number(&mut self, index: i32) -> Outcome<()> {
        let number = self.vm.number(index);
        if number.is_finite() {
            write_general(number, self.precision, &mut self.out);
            return Ok(());
        }
        let text = match Setting::EncodeInvalid.get(self.vm) {
            0 => return Err(self.refuse(index, "must not be NaN or Inf")),
            1 => number.to_string().to_lowercase(),
            _ => "null".into(),
        };
        self.out.extend(text.bytes());
        Ok(())
    }

    fn string(&mut self, text: &[u8]) {
        self.out.reserve(text.len() + 2);
        self.out.push(b'"');
        for &byte in text {
            match byte {
                b'"' | b'\\' | b'/' => self.out.extend([b'\\', byte]),
                8..=10 | 12 | 13 => self.out.extend([b'\\', b"btn fr"[usize::from(byte - 8)]]),
                ..0x20 | 0x7f => self.out.extend(format!("\\u{byte:04x}").bytes()),
                _ => self.out.push(byte),
            }
        }
        self.out.push(b'"');
    }

    fn is_marked_array(&self) -> bool {
        self.vm.push_metatable(TOP) && {
            self.vm.push_field(TOP, ARRAY_MARK);
            let is_marked = self.vm.is_true(TOP);
            self.vm.pop(2);
            is_marked
        }
    }

    /// The highest key if all are positive integers, and otherwise 0.
    fn array_length(&self) -> Outcome<i32> {
        let (vm, mut items, mut highest) = (self.vm, 0, 0);
        let walked = vm.for_each(TOP, || {
            let key = if vm.kind(-2) == Kind::Number { vm.number(-2) } else { 0.0 };
            (items, highest) = (items + 1, highest.max(key as i32));
            if key >= 1.0 && key.fract() == 0.0 { Ok(()) } else { Err(()) }
        });
        if walked.is_err() {
            vm.pop(2);
            return Ok(0);
        }
        let (len, ratio) = (i64::from(highest), Setting::SparseRatio.get(vm));
        if ratio == 0 || len <= items * ratio || len <= Setting::SparseSafe.get(vm) {
            Ok(highest)
        } else if Setting::ConvertSparse.get(vm) == 1 {
            Ok(0)
        } else {
            Err(self.refuse(TOP, "excessively sparse array"))
        }
    }

    fn array(&mut self, len: i32, depth: i64) -> Outcome<()> {
        self.out.push(b'[');
        for position in 1..=len {
            self.out.extend((position > 1).then_some(b','));
            self.vm.push_item(TOP, position);
            self.value(depth)?;
            self.vm.pop(1);
        }
        self.out.push(b']');
        Ok(())
    }

    fn object(&mut self, depth: i64) -> Outcome<()> {
        self.out.push(b'{');
        let (vm, start) = (self.vm, self.out.len());
        vm.for_each(TOP, || {
            self.out.extend((self.out.len() > start).then_some(b','));
            match vm.kind(-2) {
                Kind::String => self.string(vm.bytes(-2).unwrap_or_default()),
                Kind::Number => {
                    self.out.push(b'"');
                    self.number(-2)?;
                    self.out.push(b'"');
                }
                _ => return Err(self.refuse(-2, "table key must be a number or string")),
            }
            self.out.push(b':');
            self.value(depth)
        })?;
        self.out.push(b'}');
        Ok(())
    }
}

/// A finite number as C's `%g` prints it, with up to `precision` digits.
fn write_general(number: f64, precision: usize, out: &mut Vec<u8>) {
    fn trim(digits: &str) -> &str {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.')
        } else {
            digits
        }
    }
    let integer = number as i64;
    if integer as f64 == number
        && integer != 0
        && integer.unsigned_abs() < 10u64.pow(precision as u32)
    {
        return out.extend(itoa::Buffer::new().format(integer).bytes());
    }
    let scientific = format!("{number:.*e}", precision - 1);
    let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    if (-4..precision as i32).contains(&exponent) {
        let decimals = (precision as i32 - 1 - exponent) as usize;
        out.extend(trim(&format!("{number:.decimals$}")).bytes());
    } else {
        out.extend(format!("{}e{exponent:+03}", trim(digits)).bytes());
    }
}
