//! Reading and writing Lua's stack. Nothing here runs a metamethod or raises an error.
//!
//! The C API's rules hold, and debug builds check them: an index names a slot that exists, a table
//! operation is given a table, and code that pushes more than a few values calls [`Vm::reserve`].

use std::ffi::{CStr, c_void};

use mlua::ffi;

use super::{Fault, Outcome, Vm};

pub const TOP: i32 = -1;
/// What [`Vm::reserve`] adds for temporaries and for an error.
const SPARE_SLOTS: i32 = 8;

/// The index of a native function's upvalue, counting from 1.
pub const fn upvalue(number: i32) -> i32 {
    ffi::LUA_GLOBALSINDEX - 1 - number
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Also an argument that was not given.
    Nil,
    Boolean,
    /// Scripts can get only the null pointer, as `cjson.null`.
    Pointer,
    Number,
    String,
    Table,
    Function,
    Other,
}

/// Keeps a value alive until it is given to [`Vm::release`].
pub struct Reference(i32);

macro_rules! api {
    ($vm:ident . $function:ident ( $($argument:expr),* )) => {
        // SAFETY: the state is alive, and callers keep to the rules at the top of this file.
        unsafe { ffi::$function($vm.0, $($argument),*) }
    };
}

impl Vm {
    pub const GLOBALS: i32 = ffi::LUA_GLOBALSINDEX;
    pub const REGISTRY: i32 = ffi::LUA_REGISTRYINDEX;

    /// Drops values, or adds nils, to leave `len`.
    pub fn truncate(self, len: i32) {
        api!(self.lua_settop(len))
    }

    pub fn pop(self, count: i32) {
        self.truncate(-count - 1);
    }

    /// Moves the top value down to `index`.
    pub fn insert(self, index: i32) {
        api!(self.lua_insert(index))
    }

    /// Pops a value into `index`.
    pub fn replace(self, index: i32) {
        api!(self.lua_replace(index))
    }

    pub fn reserve(self, slots: i32) -> Outcome<()> {
        let slots = slots.saturating_add(SPARE_SLOTS);
        let has_room = api!(self.lua_checkstack(slots)) != 0;
        if has_room { Ok(()) } else { Err(Fault::text("stack overflow")) }
    }

    /// Makes room for exactly `slots` results, if Lua allows so many.
    pub fn fits(self, slots: i32) -> bool {
        api!(self.lua_checkstack(slots)) != 0
    }

    #[inline]
    pub fn kind(self, index: i32) -> Kind {
        match self.type_code(index).unwrap_or_else(|| api!(self.lua_type(index))) {
            ffi::LUA_TNONE | ffi::LUA_TNIL => Kind::Nil,
            ffi::LUA_TBOOLEAN => Kind::Boolean,
            ffi::LUA_TLIGHTUSERDATA => Kind::Pointer,
            ffi::LUA_TNUMBER => Kind::Number,
            ffi::LUA_TSTRING => Kind::String,
            ffi::LUA_TTABLE => Kind::Table,
            ffi::LUA_TFUNCTION => Kind::Function,
            _ => Kind::Other,
        }
    }

    pub fn type_name(self, index: i32) -> &'static str {
        let name = api!(self.luaL_typename(index));
        // SAFETY: the names of types are static C strings.
        unsafe { CStr::from_ptr(name) }.to_str().unwrap_or_default()
    }

    pub fn is_true(self, index: i32) -> bool {
        api!(self.lua_toboolean(index)) != 0
    }

    /// 0 for what is neither a number nor the text of one.
    #[inline]
    pub fn number(self, index: i32) -> f64 {
        self.plain_number(index).unwrap_or_else(|| api!(self.lua_tonumber(index)))
    }

    pub fn is_numeric(self, index: i32) -> bool {
        api!(self.lua_isnumber(index)) != 0
    }

    /// A string, or a number, which becomes one in place. The value must stay on the stack, or in
    /// a table that does, while the bytes are in use.
    #[inline]
    pub fn bytes(&self, index: i32) -> Option<&[u8]> {
        if let Some(bytes) = self.plain_string(index) {
            return Some(bytes);
        }
        let mut len = 0;
        let start = api!(self.lua_tolstring(index, &mut len));
        // SAFETY: a Lua string has `len` bytes, which neither move nor change while it is alive.
        (!start.is_null()).then(|| unsafe { std::slice::from_raw_parts(start.cast(), len) })
    }

    /// Like [`Vm::bytes`], for a string only.
    #[inline]
    pub fn string(&self, index: i32) -> Option<&[u8]> {
        if self.kind(index) == Kind::String { self.bytes(index) } else { None }
    }

    pub fn pointer(self, index: i32) -> *mut c_void {
        api!(self.lua_touserdata(index))
    }

    /// What `#` gives.
    pub fn length(self, index: i32) -> usize {
        api!(self.lua_objlen(index))
    }

    pub fn push_copy(self, index: i32) {
        api!(self.lua_pushvalue(index))
    }

    pub fn push_nil(self) {
        api!(self.lua_pushnil())
    }

    pub fn push_bool(self, value: bool) {
        api!(self.lua_pushboolean(value.into()))
    }

    pub fn push_number(self, value: f64) {
        api!(self.lua_pushnumber(value))
    }

    pub fn push_pointer(self, value: *mut c_void) {
        api!(self.lua_pushlightuserdata(value))
    }

    #[inline]
    pub fn push_bytes(self, bytes: impl AsRef<[u8]>) {
        let (start, len) = (bytes.as_ref().as_ptr().cast(), bytes.as_ref().len());
        api!(self.lua_pushlstring_(start, len))
    }

    /// Pushes an empty table with room for so many items and fields.
    pub fn push_table(self, items: usize, fields: usize) {
        let hint = |count: usize| count.min(1 << 20) as i32;
        let (items, fields) = (hint(items), hint(fields));
        api!(self.lua_createtable(items, fields))
    }

    /// Pushes a table that has one field, a string.
    pub fn push_record(self, name: &str, text: impl AsRef<[u8]>) {
        self.push_table(0, 1);
        self.push_bytes(name);
        self.push_bytes(text);
        api!(self.lua_rawset(-3))
    }

    pub fn push_item(self, table: i32, position: i32) {
        api!(self.lua_rawgeti_(table, position))
    }

    /// Pops a value into the table.
    pub fn set_item(self, table: i32, position: i32) {
        api!(self.lua_rawseti_(table, position))
    }

    pub fn push_field(self, table: i32, name: &str) -> Kind {
        let table = self.absolute(table);
        self.push_bytes(name);
        api!(self.lua_rawget_(table));
        self.kind(TOP)
    }

    /// Pops a value into the table.
    pub fn set_field(self, table: i32, name: &str) {
        let table = self.absolute(table);
        self.push_bytes(name);
        self.insert(-2);
        api!(self.lua_rawset(table))
    }

    /// Pops a key and, above it, a value into the table.
    pub fn set_pair(self, table: i32) -> Outcome<()> {
        match self.kind(-2) {
            Kind::Nil => return Err(Fault::text("table index is nil")),
            Kind::Number if self.number(-2).is_nan() => {
                return Err(Fault::text("table index is NaN"));
            }
            _ => api!(self.lua_rawset(table)),
        }
        Ok(())
    }

    /// Visits each entry, with the key at -2 and the value at -1. Both must be left as they are.
    pub fn for_each<E>(
        self,
        table: i32,
        mut visit: impl FnMut() -> Result<(), E>,
    ) -> Result<(), E> {
        let table = self.absolute(table);
        self.push_nil();
        while api!(self.lua_next(table)) != 0 {
            visit()?;
            self.pop(1);
        }
        Ok(())
    }

    /// Pushes nothing if the value has no metatable.
    pub fn push_metatable(self, index: i32) -> bool {
        api!(self.lua_getmetatable(index)) != 0
    }

    /// Pops a table to be the value's metatable.
    pub fn set_metatable(self, index: i32) {
        api!(self.lua_setmetatable(index));
    }

    /// Pops a table to hold the globals of a function, and of the closures that it makes.
    pub fn set_environment(self, function: i32) {
        api!(self.lua_setfenv(function));
    }

    /// Pops a value, and keeps it.
    pub fn keep(self) -> Reference {
        Reference(api!(self.luaL_ref(Self::REGISTRY)))
    }

    pub fn push_kept(self, reference: &Reference) {
        self.push_item(Self::REGISTRY, reference.0);
    }

    pub fn release(self, reference: Reference) {
        api!(self.luaL_unref(Self::REGISTRY, reference.0))
    }

    fn absolute(self, index: i32) -> i32 {
        if (Self::REGISTRY + 1..0).contains(&index) { self.top() + 1 + index } else { index }
    }
}
