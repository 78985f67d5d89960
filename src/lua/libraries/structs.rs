//! The `struct` library: C-style binary records.

use super::{give_bytes, give_number, truncate};
use crate::lua::vm::{Fault, Native, Outcome, TOP, Vm};

pub const FUNCTIONS: &[(&str, Native)] = &[("pack", pack), ("unpack", unpack), ("size", size)];

const MAX_INTEGER_BYTES: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// A size of 0 is the string's own, or when unpacking the number before it.
    Fixed,
    Terminated,
}

struct Field {
    form: Form,
    size: usize,
    /// The bytes to skip first, for alignment.
    gap: usize,
}

struct Format<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    fn new(vm: &'a Vm) -> Outcome<Self> {
        let rest = vm.bytes_argument(1)?;
        Ok(Self { rest, is_big_endian: cfg!(target_endian = "big"), alignment: 1 })
    }

    fn count(&mut self, default: usize) -> Outcome<usize> {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let digits = self.rest.split_off(..len).unwrap_or_default();
        let count = String::from_utf8_lossy(digits).parse::<i32>().map(|count| count as usize);
        if len == 0 {
            Ok(default)
        } else {
            count.map_err(|_| Fault::text("integral size overflow"))
        }
    }

    /// The next field, given where the last one ended.
    fn next(&mut self, offset: usize) -> Outcome<Option<Field>> {
        while let Some(&letter @ 1..) = self.rest.split_off_first() {
            let integer = if letter.is_ascii_lowercase() { Form::Signed } else { Form::Unsigned };
            let (form, size) = match letter {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size()?),
                b'f' => (Form::Float, 4),
                b'd' => (Form::Float, 8),
                b'x' => (Form::Padding, 1),
                b'c' => (Form::Fixed, self.count(1)?),
                b's' => (Form::Terminated, 0),
                _ => {
                    self.control(letter)?;
                    continue;
                }
            };
            let mask = if form == Form::Fixed { 0 } else { size.clamp(1, self.alignment) - 1 };
            return Ok(Some(Field { form, size, gap: (mask + 1 - (offset & mask)) & mask }));
        }
        Ok(None)
    }

    fn integer_size(&mut self) -> Outcome<usize> {
        match self.count(4)? {
            size @ ..=MAX_INTEGER_BYTES => Ok(size),
            size => Err(Fault::Text(format!(
                "integral size {size} is larger than limit of {MAX_INTEGER_BYTES}"
            ))),
        }
    }

    fn control(&mut self, letter: u8) -> Outcome<()> {
        match letter {
            b' ' => {}
            b'>' | b'<' => self.is_big_endian = letter == b'>',
            b'!' => match self.count(NATIVE_ALIGNMENT)? {
                alignment if alignment.is_power_of_two() => self.alignment = alignment,
                other => return Err(Fault::Text(format!("alignment {other} is not a power of 2"))),
            },
            _ => {
                let text = format!("invalid format option '{}'", char::from(letter));
                return Err(Fault::argument(1, text));
            }
        }
        Ok(())
    }

    fn write_number(&self, field: &Field, number: f64, out: &mut Vec<u8>) {
        let bits = match field.form {
            Form::Float if field.size == 4 => (number as f32).to_bits().into(),
            Form::Float => number.to_bits(),
            _ if number < 0.0 => truncate(number) as u64,
            _ => number as u64,
        };
        let start = out.len();
        out.extend(bits.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(field.size));
        if self.is_big_endian {
            out[start..].reverse();
        }
    }

    fn read_number(&self, form: Form, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = match self.is_big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rfold(0, append),
        };
        let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
        match form {
            Form::Float if bytes.len() == 4 => f32::from_bits(bits as u32).into(),
            Form::Float => f64::from_bits(bits),
            Form::Signed => ((bits << unused_bits) as i64 >> unused_bits) as f64,
            _ => bits as f64,
        }
    }
}

/// struct.pack(format, value, ...)
fn pack(vm: Vm) -> Outcome {
    let (mut format, mut out, mut position) = (Format::new(&vm)?, Vec::new(), 1);
    while let Some(field) = format.next(out.len())? {
        out.resize(out.len() + field.gap, 0);
        position += i32::from(field.form != Form::Padding);
        match field.form {
            Form::Padding => out.push(0),
            Form::Fixed | Form::Terminated => {
                let text = vm.bytes_argument(position)?;
                let text = if field.size == 0 { Some(text) } else { text.get(..field.size) };
                // Redis names the argument after the one at fault.
                out.extend(text.ok_or_else(|| Fault::argument(position + 1, "string too short"))?);
                out.extend((field.form == Form::Terminated).then_some(0));
            }
            _ => format.write_number(&field, vm.number_argument(position)?, &mut out),
        }
        vm.check_room(out.len())?;
    }
    give_bytes(vm, out)
}

/// struct.unpack(format, data [, start]), which gives the values and then the next position
fn unpack(vm: Vm) -> Outcome {
    let (mut format, data) = (Format::new(&vm)?, vm.bytes_argument(2)?);
    let mut offset = match vm.optional_integer(3)?.unwrap_or(1) {
        start @ 1.. => start as usize - 1,
        _ => return Err(Fault::argument(3, "offset must be 1 or greater")),
    };
    vm.truncate(2);
    let too_short = || Fault::argument(2, "data string too short");
    while let Some(Field { form, mut size, gap }) = format.next(offset)? {
        vm.reserve(1)?;
        let rest = data.get(offset + gap..).ok_or_else(too_short)?;
        if form == Form::Terminated {
            size =
                memchr::memchr(0, rest).ok_or_else(|| Fault::text("unfinished string in data"))?;
            offset += 1;
        } else if form == Form::Fixed && size == 0 {
            if vm.top() == 2 || !vm.is_numeric(TOP) {
                return Err(Fault::text("format 'c0' needs a previous size"));
            }
            size = truncate(vm.number(TOP)) as usize;
            vm.pop(1);
        }
        let bytes = rest.get(..size).ok_or_else(too_short)?;
        match form {
            Form::Padding => {}
            Form::Fixed | Form::Terminated => vm.push_bytes(bytes),
            _ => vm.push_number(format.read_number(form, bytes)),
        }
        offset += gap + size;
    }
    vm.push_number(offset as f64 + 1.0);
    Ok(vm.top() - 2)
}

/// struct.size(format)
fn size(vm: Vm) -> Outcome {
    let (mut format, mut total) = (Format::new(&vm)?, 0);
    while let Some(field) = format.next(total)? {
        match (field.form, field.size) {
            (Form::Terminated, _) => {
                return Err(Fault::argument(1, "option 's' has no fixed size"));
            }
            (Form::Fixed, 0) => return Err(Fault::argument(1, "option 'c0' has no fixed size")),
            _ => total += field.gap + field.size,
        }
    }
    give_number(vm, total as f64)
}
