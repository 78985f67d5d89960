//! Looking inside a function.

use std::ffi::{c_int, c_void};

use mlua::ffi::{self, lua_State};

use super::Vm;

/// What has been written, and the most that may be.
type Dump = (Vec<u8>, usize);

impl Vm {
    /// The bytecode of the function on top of the stack, unless it is native or too large.
    pub fn dump(self, max_bytes: usize) -> Option<Vec<u8>> {
        let mut dump: Dump = (Vec::new(), max_bytes);
        // SAFETY: `append` gets the pointer that it expects, and dumping raises no error.
        let status = unsafe { ffi::lua_dump_(self.0, append, (&raw mut dump).cast()) };
        (status == 0).then_some(dump.0)
    }

    /// Tells a function from every other that is alive.
    pub fn address(self, index: i32) -> *const c_void {
        // SAFETY: the index names a slot.
        unsafe { ffi::lua_topointer(self.0, index) }
    }

    /// Counts from 1, and says whether the function has so many.
    pub fn push_upvalue(self, function: i32, number: i32) -> bool {
        // SAFETY: the index names a slot, and the caller has reserved another.
        unsafe { !ffi::lua_getupvalue(self.0, function, number).is_null() }
    }
}

unsafe extern "C-unwind" fn append(
    _: *mut lua_State,
    piece: *const c_void,
    len: usize,
    dump: *mut c_void,
) -> c_int {
    // SAFETY: `Vm::dump` passes a `Dump` that nothing else uses meanwhile.
    let (bytes, max_bytes) = unsafe { &mut *dump.cast::<Dump>() };
    let fits = bytes.len() + len <= *max_bytes;
    if fits && len > 0 {
        // SAFETY: Lua passes `len` bytes.
        bytes.extend_from_slice(unsafe { std::slice::from_raw_parts(piece.cast(), len) });
    }
    (!fits).into()
}
