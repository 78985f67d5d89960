//! The `cmsgpack` library.

use super::{define, define_text, give_bytes, truncate};
use crate::lua::vm::{Fault, Kind, Outcome, Vm};

/// Deeper tables are packed as nil, which is also how a cycle ends.
const MAX_PACK_DEPTH: usize = 16;
const MAX_UNPACK_DEPTH: usize = 1000;

pub fn push_library(vm: Vm) {
    vm.push_table(0, 0);
    define(
        vm,
        &[
            ("pack", pack),
            ("unpack", |vm| unpack(vm, 0, 0)),
            ("unpack_one", |vm| unpack(vm, 1, vm.optional_integer(2)?.unwrap_or(0))),
            ("unpack_limit", |vm| {
                unpack(vm, vm.integer_argument(2)?, vm.optional_integer(3)?.unwrap_or(0))
            }),
        ],
    );
    define_text(vm, "_NAME", "cmsgpack");
    define_text(vm, "_VERSION", "lua-cmsgpack 0.4.0");
}

/// cmsgpack.pack(value, ...)
fn pack(vm: Vm) -> Outcome {
    if vm.top() == 0 {
        return Err(Fault::argument(0, "MessagePack pack needs input."));
    }
    let mut packer = Packer { vm, out: Vec::with_capacity(128) };
    (1..=vm.top()).try_for_each(|position| packer.value(position, 0))?;
    give_bytes(vm, packer.out)
}

struct Packer {
    vm: Vm,
    out: Vec<u8>,
}

impl Packer {
    fn value(&mut self, index: i32, depth: usize) -> Outcome<()> {
        let vm = self.vm;
        match vm.kind(index) {
            Kind::Boolean => self.out.push(0xc2 + u8::from(vm.is_true(index))),
            Kind::Number => self.number(vm.number(index)),
            Kind::String => {
                let bytes = vm.bytes(index).unwrap_or_default();
                match bytes.len() {
                    len @ 32..256 => self.tagged(0xd9, len as u64, 1),
                    len => self.header(len, (0xa0, 32), 0xda),
                }
                self.out.extend_from_slice(bytes);
            }
            Kind::Table if depth < MAX_PACK_DEPTH => self.table(index, depth + 1)?,
            _ => self.out.push(0xc0),
        }
        vm.check_room(self.out.len())
    }

    fn tagged(&mut self, tag: u8, value: u64, width: usize) {
        self.out.push(tag);
        self.out.extend_from_slice(&value.to_be_bytes()[8 - width..]);
    }

    /// A length within the tag if it is below that form's limit, or else in 16 or 32 bits.
    fn header(&mut self, len: usize, (short_tag, limit): (u8, usize), long_tag: u8) {
        match len {
            _ if len < limit => self.out.push(short_tag | len as u8),
            ..0x1_0000 => self.tagged(long_tag, len as u64, 2),
            _ => self.tagged(long_tag + 1, len as u64, 4),
        }
    }

    fn number(&mut self, number: f64) {
        let integer = truncate(number);
        let (tag, bits, width) = match integer {
            _ if integer as f64 != number && f64::from(number as f32) == number => {
                (0xca, (number as f32).to_bits().into(), 4)
            }
            _ if integer as f64 != number => (0xcb, number.to_bits() as i64, 8),
            -32..0x80 => (integer as u8, 0, 0),
            0x80..0x100 => (0xcc, integer, 1),
            0x100..0x1_0000 => (0xcd, integer, 2),
            0x1_0000..0x1_0000_0000 => (0xce, integer, 4),
            0x1_0000_0000.. => (0xcf, integer, 8),
            -0x80..-32 => (0xd0, integer, 1),
            -0x8000..-0x80 => (0xd1, integer, 2),
            -0x8000_0000..-0x8000 => (0xd2, integer, 4),
            _ => (0xd3, integer, 8),
        };
        self.tagged(tag, bits as u64, width);
    }

    /// A table is an array if its keys are exactly 1 to n.
    fn table(&mut self, table: i32, depth: usize) -> Outcome<()> {
        let (vm, mut len, mut highest) = (self.vm, 0, 0.0f64);
        vm.reserve(2)?;
        vm.for_each(table, || {
            let key = if vm.kind(-2) == Kind::Number { vm.number(-2) } else { 0.0 };
            highest =
                highest.max(if key >= 1.0 && key.fract() == 0.0 { key } else { f64::INFINITY });
            len += 1;
            Ok(())
        })?;
        if highest != len as f64 {
            self.header(len, (0x80, 16), 0xde);
            return vm.for_each(table, || {
                self.value(vm.top() - 1, depth)?;
                self.value(vm.top(), depth)
            });
        }
        self.header(len, (0x90, 16), 0xdc);
        for position in 1..=len {
            vm.push_item(table, position as i32);
            self.value(vm.top(), depth)?;
            vm.pop(1);
        }
        Ok(())
    }
}

/// With neither a limit nor an offset this gives every value. Otherwise the values follow the
/// offset of the next one, which is -1 at the end.
fn unpack(vm: Vm, limit: i64, offset: i64) -> Outcome {
    let bytes = vm.bytes_argument(1)?;
    let len = bytes.len();
    if limit < 0 || offset < 0 {
        let text = format!("Invalid request to unpack with offset of {offset} and limit of {len}.");
        return Err(Fault::Text(text));
    }
    let input = bytes.get(offset as usize..).ok_or_else(|| {
        Fault::Text(format!("Start offset {offset} greater than input length {len}."))
    })?;
    vm.truncate(1);
    let (mut unpacker, is_whole) = (Unpacker { vm, input }, limit == 0 && offset == 0);
    while !unpacker.input.is_empty() && (is_whole || i64::from(vm.top()) <= limit) {
        unpacker.value(0)?;
    }
    if !is_whole {
        let left = unpacker.input.len();
        vm.push_number(if left == 0 { -1.0 } else { (len - left) as f64 });
        vm.insert(2);
    }
    Ok(vm.top() - 1)
}

struct Unpacker<'a> {
    vm: Vm,
    input: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn take(&mut self, len: u64) -> Outcome<&'a [u8]> {
        let bytes = self.input.split_off(..len as usize);
        bytes.ok_or_else(|| Fault::text("Missing bytes in input."))
    }

    fn unsigned(&mut self, width: u64) -> Outcome<u64> {
        Ok(self.take(width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn value(&mut self, depth: usize) -> Outcome<()> {
        let vm = self.vm;
        if depth > MAX_UNPACK_DEPTH {
            return Err(Fault::text("Too many nested tables in input."));
        }
        vm.reserve(1)?;
        let tag = self.unsigned(1)?;
        let len = match tag {
            0x80..=0x9f => tag & 0xf,
            0xa0..=0xbf => tag & 0x1f,
            0xd9..=0xdb => self.unsigned(1 << (tag - 0xd9))?,
            0xdc..=0xdf => self.unsigned(2 << (tag & 1))?,
            _ => 0,
        };
        match tag {
            0..=0x7f | 0xe0.. => vm.push_number((tag as i8).into()),
            0x80..=0x8f | 0xde | 0xdf => self.map(len, depth + 1)?,
            0x90..=0x9f | 0xdc | 0xdd => self.array(len, depth + 1)?,
            0xa0..=0xbf | 0xd9..=0xdb => vm.push_bytes(self.take(len)?),
            0xc0 => vm.push_nil(),
            0xc2 | 0xc3 => vm.push_bool(tag == 0xc3),
            0xca => vm.push_number(f32::from_bits(self.unsigned(4)? as u32).into()),
            0xcb => vm.push_number(f64::from_bits(self.unsigned(8)?)),
            0xcc..=0xcf => vm.push_number(self.unsigned(1 << (tag - 0xcc))? as f64),
            0xd0..=0xd3 => {
                let width = 1 << (tag - 0xd0);
                let unused_bits = 64 - 8 * width;
                vm.push_number(
                    ((self.unsigned(width)? << unused_bits) as i64 >> unused_bits) as f64,
                );
            }
            _ => return Err(Fault::text("Bad data format in input.")),
        }
        vm.check_room(0)
    }

    /// The table grows as in Redis, since its layout decides what `#` makes of a nil inside.
    fn array(&mut self, len: u64, depth: usize) -> Outcome<()> {
        self.vm.push_table(0, 0);
        for position in 1..=len {
            self.value(depth)?;
            self.vm.set_item(-2, position as i32);
        }
        Ok(())
    }

    fn map(&mut self, len: u64, depth: usize) -> Outcome<()> {
        self.vm.push_table(0, 0);
        (0..len).try_for_each(|_| {
            self.value(depth)?;
            self.value(depth)?;
            self.vm.set_pair(-3)
        })
    }
}
