//! The command that a script is calling.

use crate::base::float;
use crate::lua::vm::{Kind, Vm};
use crate::server::prelude::{ArgBuf, Argv, Error, Result};
use crate::server::table::{Names, Spec};

const MAX_COMMAND_BYTES: usize = 2 << 30;
/// A larger buffer for arguments is not kept for the next script.
const MAX_IDLE_COMMAND_BYTES: usize = 64 << 10;
const NO_ARGUMENTS: &str = "ERR Please specify at least one argument for this redis lib call";
const REMEMBERED_NAMES: usize = 32;

#[derive(Default)]
pub struct Callee {
    command: ArgBuf,
    /// Short names as scripts have spelled them, each packed into a word.
    recent: [Option<(u128, &'static Spec)>; REMEMBERED_NAMES],
}

impl Callee {
    #[inline]
    pub fn argv(&self) -> Argv<'_> {
        self.command.argv()
    }

    pub fn clear(&mut self) {
        if self.command.size_bytes() > MAX_IDLE_COMMAND_BYTES {
            self.command = ArgBuf::default();
        }
        self.command.clear();
    }

    /// Takes the arguments on Lua's stack.
    pub fn gather(&mut self, vm: Vm) -> Result {
        self.clear();
        for position in 1..=vm.top() {
            match vm.kind(position) {
                Kind::Number => push_number(&mut self.command, vm.number(position)),
                Kind::String => {
                    let argument = vm.bytes(position).unwrap_or_default();
                    if self.command.size_bytes() + argument.len() > MAX_COMMAND_BYTES {
                        return Err(Error::new("ERR Command called from script is too large"));
                    }
                    self.command.push(argument);
                }
                _ => {
                    return Err(Error::new(
                        "ERR Lua redis lib command arguments must be strings or integers",
                    ));
                }
            }
        }
        if self.command.argv().is_empty() { Err(Error::new(NO_ARGUMENTS)) } else { Ok(()) }
    }

    #[inline]
    pub fn resolve(&mut self, names: &Names, is_replay: bool) -> Result<&'static Spec> {
        let unknown = |_| Error::new("ERR Unknown Redis command called from script");
        let (argv, name) = (self.command.argv(), self.command.argv().at(0));
        if is_replay {
            return names.resolve_logged(argv).map_err(unknown);
        } else if name.len() >= size_of::<u128>() {
            return names.resolve(argv).map_err(unknown);
        }
        let word = name.iter().fold(1, |word, &byte| word << 8 | u128::from(byte));
        let mixed = (word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let entry = &mut self.recent[(mixed >> 32) as usize % REMEMBERED_NAMES];
        if entry.is_none_or(|(known, _)| known != word) {
            *entry = names.get(name).map(|spec| (word, spec));
        }
        entry.map_or(Err(Error::SYNTAX), |(_, spec)| spec.refine(argv)).map_err(unknown)
    }
}

/// Lua's own conversion keeps only 14 digits.
fn push_number(command: &mut ArgBuf, number: f64) {
    if number == 0.0 {
        command.push(b"0");
    } else if number.is_nan() {
        command.push(if number.is_sign_negative() { b"-nan" } else { b"nan" });
    } else {
        command.push(float::Buffer::new().format(number));
    }
}
