//! The command that a script is calling.

use crate::base::float;
use crate::lua::vm::{Kind, Vm};
use crate::server::prelude::{ArgBuf, Argv, Error, Result};
use crate::server::recent_names::RecentNames;
use crate::server::table::{Names, Spec};

const MAX_COMMAND_BYTES: usize = 2 << 30;
/// A larger buffer for arguments is not kept for the next script.
const MAX_IDLE_COMMAND_BYTES: usize = 64 << 10;
const NO_ARGUMENTS: &str = "ERR Please specify at least one argument for this redis lib call";

#[derive(Default)]
pub struct Callee {
    command: ArgBuf,
    recent: RecentNames,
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
        let argv = self.command.argv();
        if is_replay {
            return names.resolve_logged(argv).map_err(unknown);
        }
        let top = self.recent.get(argv, |name| names.get(name));
        top.map_or(Err(Error::SYNTAX), |top| top.refine(argv)).map_err(unknown)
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
