//! Calls from Rust to Lua and back.

use std::ffi::{CStr, c_int, c_void};

use mlua::ffi::{self, lua_State};

use super::{Fault, Native, Outcome, Vm, upvalue};

pub const TICK_INSTRUCTIONS: i32 = 10_000;
const BYTECODE_MARK: u8 = 0x1b;
/// Lua's lexer counts in 32 bits.
const MAX_SOURCE_BYTES: usize = 1 << 30;

impl Vm {
    /// Pushes `native`, which takes the `upvalues` on top of the stack with it.
    pub fn push_function(self, native: Native, upvalues: i32) {
        self.push_closure(enter, native, upvalues);
    }

    /// Replaces the function of Lua's own on top of the stack with one that runs `guard` first.
    /// The guard may alter the arguments. The function must have no upvalue.
    pub fn guard_function(self, guard: Native) {
        self.push_closure(enter_guarded, guard, 1);
    }

    fn push_closure(self, entry: ffi::lua_CFunction, native: Native, upvalues: i32) {
        self.push_pointer(native as *mut c_void);
        self.insert(-upvalues - 1);
        // SAFETY: the upvalues are on the stack, the first being what `entry` expects.
        unsafe { ffi::lua_pushcclosure(self.0, entry, upvalues + 1) }
    }

    /// Calls the function below `arguments`. On failure its error stands in for the results.
    #[inline]
    pub fn protected_call(
        self,
        arguments: i32,
        results: Option<i32>,
        handler: Option<i32>,
    ) -> bool {
        let (results, handler) = (results.unwrap_or(ffi::LUA_MULTRET), handler.unwrap_or(0));
        // SAFETY: errors stop at this call.
        self.enforcing(true, || unsafe { ffi::lua_pcall(self.0, arguments, results, handler) }) == 0
    }

    /// Pushes source text as a function, or else an error message. Bytecode is refused, since
    /// Lua does not verify it soundly.
    pub fn compile(self, source: &[u8], name: &CStr) -> bool {
        if source.first() == Some(&BYTECODE_MARK) || source.len() > MAX_SOURCE_BYTES {
            self.push_bytes("only source text of up to 1 GiB can be loaded");
            return false;
        }
        let (text, len) = (source.as_ptr().cast(), source.len());
        // SAFETY: the buffers outlive the call, at which errors stop.
        self.enforcing(true, || unsafe { ffi::luaL_loadbuffer(self.0, text, len, name.as_ptr()) })
            == 0
    }

    /// The innermost line of Lua code that is running, as `source:line`.
    pub fn position(self) -> Option<String> {
        // SAFETY: zeroes are a valid record, and Lua fills it with a terminated source name.
        unsafe {
            let mut frame = std::mem::zeroed();
            let mut level = 0;
            while ffi::lua_getstack(self.0, level, &mut frame) != 0 {
                ffi::lua_getinfo(self.0, c"Sl".as_ptr(), &mut frame);
                if frame.currentline > 0 {
                    let source = CStr::from_ptr(frame.source).to_string_lossy();
                    return Some(format!("{source}:{}", frame.currentline));
                }
                level += 1;
            }
        }
        None
    }

    pub(super) fn set_tick_period(self, instructions: i32) {
        // SAFETY: a hook may be set at any time. Coroutines inherit it.
        unsafe { ffi::lua_sethook(self.0, Some(hook), ffi::LUA_MASKCOUNT, instructions) };
    }

    #[inline]
    fn enforcing<T>(self, enforced: bool, body: impl FnOnce() -> T) -> T {
        let flag = &self.shared().memory.enforced;
        let outer = flag.replace(enforced);
        let result = body();
        flag.set(outer);
        result
    }

    /// Runs Rust code that Lua has called, and raises its error once nothing is left to drop.
    #[inline]
    fn cross(self, body: impl FnOnce(Vm) -> Outcome) -> c_int {
        match self.enforcing(false, || body(self).map_err(|fault| self.push_fault(fault))) {
            Ok(results) => results,
            // SAFETY: the error is on the stack, and no frame up to Lua's own owns anything.
            Err(argument) => unsafe {
                match argument {
                    Some(at) => ffi::luaL_argerror(self.0, at, ffi::lua_tostring(self.0, -1)),
                    None => ffi::lua_error(self.0),
                }
            },
        }
    }

    /// Says which argument is at fault, if one is.
    #[cold]
    fn push_fault(self, fault: Fault) -> Option<c_int> {
        match fault {
            Fault::Thrown => {}
            Fault::Reply(text) => self.push_record("err", text),
            Fault::Text(text) => {
                // SAFETY: `reserve` keeps spare slots, and this joins two strings.
                unsafe {
                    ffi::luaL_where(self.0, 1);
                    self.push_bytes(text);
                    ffi::lua_concat(self.0, 2);
                }
            }
            Fault::Argument(position, text) => {
                self.push_bytes(text);
                return Some(position);
            }
        }
        None
    }
}

unsafe extern "C-unwind" fn enter(state: *mut lua_State) -> c_int {
    // SAFETY: `push_closure` made a `Native` the first upvalue, which scripts cannot reach.
    let native = unsafe {
        let pointer = ffi::lua_touserdata(state, ffi::lua_upvalueindex(1));
        std::mem::transmute::<*mut c_void, Native>(pointer)
    };
    Vm(state).cross(native)
}

unsafe extern "C-unwind" fn enter_guarded(state: *mut lua_State) -> c_int {
    // SAFETY: the guarded function takes over this frame, which owns nothing, as if Lua called it.
    unsafe {
        enter(state);
        ffi::lua_tocfunction(state, upvalue(1)).map_or(0, |guarded| guarded(state))
    }
}

unsafe extern "C-unwind" fn hook(state: *mut lua_State, _: *mut ffi::lua_Debug) {
    Vm(state).cross(|vm| {
        let outcome = vm.tick();
        // Raising at every instruction gets past any `pcall`.
        vm.set_tick_period(if outcome.is_ok() { TICK_INSTRUCTIONS } else { 1 });
        outcome.map(|()| 0)
    });
}
