//! A script's result as a reply.

use crate::lua::from_reply::COUNTED;
use crate::lua::libraries::truncate;
use crate::lua::vm::{Kind, TOP, Vm};
use crate::server::prelude::{Ctx, Error, Reply, Result};

const MAX_DEPTH: usize = 1000;
/// Tables that share their parts can stand for a reply far larger than the memory they take.
const MAX_EXPANSION_BYTES: usize = 256 << 20;

pub struct Writer<'a, 'c> {
    vm: Vm,
    ctx: &'a mut Ctx<'c>,
    /// Whether the script asked for RESP3, which decides what booleans mean.
    script_resp3: bool,
    max_end: usize,
    pub wrote_error: bool,
}

impl<'a, 'c> Writer<'a, 'c> {
    pub fn new(vm: Vm, ctx: &'a mut Ctx<'c>, script_resp3: bool) -> Self {
        let max_end = ctx.out.bytes.len() + MAX_EXPANSION_BYTES + 2 * vm.used_bytes();
        Self { vm, ctx, script_resp3, max_end, wrote_error: false }
    }

    /// Writes the value on top of the stack, and pops it.
    pub fn value(&mut self, depth: usize) -> Result {
        let (vm, out) = (self.vm, &mut *self.ctx.out);
        let index = vm.top();
        match vm.kind(TOP) {
            Kind::String => out.bulk(vm.bytes(TOP).unwrap_or_default()),
            Kind::Number => out.int(truncate(vm.number(TOP))),
            Kind::Boolean if self.script_resp3 && out.resp3 => {
                out.raw(if vm.is_true(TOP) { b"#t\r\n" } else { b"#f\r\n" });
            }
            Kind::Boolean if self.script_resp3 || vm.is_true(TOP) => out.flag(vm.is_true(TOP)),
            Kind::Table if depth == MAX_DEPTH || vm.reserve(4).is_err() => {
                self.error(b"ERR reached lua stack limit", false);
            }
            Kind::Table => self.table(index, depth + 1)?,
            _ => out.null(),
        }
        vm.truncate(index - 1);
        if self.ctx.out.bytes.len() > self.max_end { Err(Error::REPLY_TOO_LARGE) } else { Ok(()) }
    }

    /// Writes the error on top of the stack, which ended the script of this name.
    pub fn failure(&mut self, name: &[u8]) {
        let (mut text, counted) = describe_error(self.vm);
        if let Some(position) = self.vm.shared().error_position.take() {
            text.extend([b" script: ", name, b", on ", position.as_bytes(), b"."].concat());
        }
        self.error(&text, counted);
    }

    fn error(&mut self, text: &[u8], counted: bool) {
        let text = up_to_zero(text);
        if !counted {
            self.ctx.local.stats.count_error(text);
        }
        self.ctx.out.error(text);
        self.wrote_error = true;
    }

    fn table(&mut self, table: i32, depth: usize) -> Result {
        let vm = self.vm;
        // On success the field is left on the stack.
        let has = |name, kind| {
            let found = vm.push_field(table, name) == kind;
            vm.pop((!found).into());
            found
        };
        let text = || vm.bytes(TOP).unwrap_or_default();
        if has("err", Kind::String) {
            self.error(text(), has(COUNTED, Kind::Boolean));
        } else if has("ok", Kind::String) {
            line(self.ctx.out, b'+', up_to_zero(text()));
        } else if has("double", Kind::Number) {
            self.ctx.out.double(vm.number(TOP));
        } else if has("big_number", Kind::String) {
            match self.ctx.out.resp3 {
                true => line(self.ctx.out, b'(', text()),
                false => self.ctx.out.bulk(on_one_line(text()).collect::<Vec<_>>()),
            }
        } else if has("verbatim_string", Kind::Table) && self.verbatim() {
        } else if has("map", Kind::Table) {
            self.entries(depth, Reply::map, &[-2, -1])?;
        } else if has("set", Kind::Table) {
            self.entries(depth, Reply::set, &[-2])?;
        } else {
            self.array(table, depth)?;
        }
        Ok(())
    }

    fn verbatim(&mut self) -> bool {
        let (vm, out) = (self.vm, &mut *self.ctx.out);
        vm.push_field(TOP, "format");
        vm.push_field(-2, "string");
        let (Some(format), Some(text)) = (vm.string(-2), vm.string(TOP)) else { return false };
        if out.resp3 {
            out.raw(format!("={}\r\n", text.len() + 4).as_bytes());
            out.bytes.extend(up_to_zero(format).iter().chain(b"   ").take(3));
            [b":", text, b"\r\n"].iter().for_each(|part| out.raw(part));
        } else {
            out.bulk(text);
        }
        true
    }

    /// Writes some `parts`, the key at -2 and the value at -1, of each entry of the top table.
    fn entries(&mut self, depth: usize, header: fn(&mut Reply, usize), parts: &[i32]) -> Result {
        let (vm, start, mut len) = (self.vm, self.ctx.out.defer(), 0);
        vm.for_each(TOP, || {
            len += 1;
            parts.iter().try_for_each(|&part| {
                vm.push_copy(part);
                self.value(depth)
            })
        })?;
        self.ctx.out.finish(start, header, len);
        Ok(())
    }

    /// An array ends at its first nil.
    fn array(&mut self, table: i32, depth: usize) -> Result {
        let (start, mut len) = (self.ctx.out.defer(), 0);
        loop {
            self.vm.push_item(table, len + 1);
            if self.vm.kind(TOP) == Kind::Nil {
                self.ctx.out.finish(start, Reply::array, len as usize);
                return Ok(());
            }
            self.value(depth)?;
            len += 1;
        }
    }
}

/// The reply for the error on top of the stack, and whether the statistics have counted it.
pub fn describe_error(vm: Vm) -> (Vec<u8>, bool) {
    if let Some(reason) = vm.shared().abort.get() {
        return (reason.into(), false);
    }
    let text: &[u8] = match vm.kind(TOP) {
        Kind::Table => {
            let counted = vm.push_field(TOP, COUNTED) == Kind::Boolean;
            vm.push_field(-2, "err");
            return (up_to_zero(vm.bytes(TOP).unwrap_or(b"ERR unknown error")).into(), counted);
        }
        Kind::Boolean if vm.is_true(TOP) => b"true",
        Kind::Boolean => b"false",
        _ => vm.bytes(TOP).unwrap_or(vm.type_name(TOP).as_bytes()),
    };
    ([b"ERR ", up_to_zero(text)].concat(), false)
}

fn up_to_zero(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

fn on_one_line(text: &[u8]) -> impl Iterator<Item = u8> {
    text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte })
}

fn line(out: &mut Reply, tag: u8, text: &[u8]) {
    out.bytes.push(tag);
    out.bytes.extend(on_one_line(text));
    out.raw(b"\r\n");
}
