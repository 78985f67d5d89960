//! The leading fields of Lua's own structures, for what its API cannot do or does slowly. They are
//! those of 5.1.5, which is the last release of its line.

use std::ffi::{c_int, c_void};

use mlua::ffi;

use super::Vm;

/// The collector's phases.
const BETWEEN_CYCLES: u8 = 0;
pub const SWEEPING_STRINGS: u8 = 2;

#[repr(C)]
pub struct Thread {
    pub next: *mut c_void,
    pub kind_marks_and_status: [u8; 3],
    pub top: *mut Slot,
    pub base: *mut Slot,
    pub world: *mut World,
}

#[repr(C)]
pub struct World {
    pub chains: *mut *mut Text,
    pub string_count: u32,
    /// A power of two.
    pub chain_count: c_int,
    pub allocator: *mut c_void,
    pub allocator_data: *mut c_void,
    pub white: u8,
    pub phase: u8,
    pub sweep_position: c_int,
    pub lists_and_buffer: [usize; 9],
    /// The collector takes its next step when so many bytes are in use.
    pub threshold_bytes: usize,
    pub sizes: [usize; 3],
    pub pace: [c_int; 2],
    pub panic: *mut c_void,
    pub registry: Slot,
    pub main_thread: *mut Thread,
}

#[repr(C)]
pub struct Slot {
    pub value: Payload,
    pub kind: c_int,
}

#[repr(C)]
pub union Payload {
    pub number: f64,
    pub text: *const Text,
    pub table: *const Table,
}

#[repr(C)]
pub struct Table {
    pub next: *mut c_void,
    pub kind_marks_flags_and_size: [u8; 4],
    pub metatable: *mut c_void,
    pub items: *mut Slot,
    /// All tables without fields share one.
    pub fields: *mut c_void,
    pub cursors: [*mut c_void; 2],
    pub item_capacity: c_int,
}

/// Its bytes follow, and then a zero.
#[repr(C)]
pub struct Text {
    pub next: *mut Text,
    pub kind: u8,
    pub marks: u8,
    pub keyword: u8,
    pub hash: u32,
    pub len: usize,
    pub alignment: [f64; 0],
}

#[repr(C)]
pub struct Userdata {
    pub next: *mut c_void,
    pub kind: u8,
    pub marks: u8,
    pub metatable: *mut c_void,
    pub environment: *mut c_void,
    pub len: usize,
    pub alignment: [f64; 0],
}

/// The storage of a table that has only items, which changes when it is used as anything else.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    pub capacity: usize,
    fields: usize,
    has_metatable: bool,
}

impl Vm {
    #[inline]
    pub(super) fn thread(self) -> *mut Thread {
        self.0.cast()
    }

    /// The number of values, which is also the index of the last.
    #[inline]
    pub fn top(self) -> i32 {
        // SAFETY: the state is alive, and both point into its stack.
        unsafe { (*self.thread()).top.offset_from((*self.thread()).base) as i32 }
    }

    /// `None` for an index beyond the stack, such as an upvalue's.
    #[inline]
    fn slot(&self, index: i32) -> Option<&Slot> {
        let offset = if index > 0 { index - 1 } else { self.top() + index };
        // SAFETY: the slots below the top are in use. Callers read at once, so the stack stays put.
        (0..self.top())
            .contains(&offset)
            .then(|| unsafe { &*(*self.thread()).base.add(offset as usize) })
    }

    #[inline]
    pub(super) fn type_code(self, index: i32) -> Option<c_int> {
        self.slot(index).map(|slot| slot.kind)
    }

    #[inline]
    pub(super) fn plain_number(self, index: i32) -> Option<f64> {
        let slot = self.slot(index).filter(|slot| slot.kind == ffi::LUA_TNUMBER)?;
        // SAFETY: the kind says which field is in use.
        Some(unsafe { slot.value.number })
    }

    #[inline]
    pub(super) fn plain_string(&self, index: i32) -> Option<&[u8]> {
        let slot = self.slot(index).filter(|slot| slot.kind == ffi::LUA_TSTRING)?;
        // SAFETY: the kind says which field is in use, and a string's bytes follow its header.
        Some(unsafe {
            std::slice::from_raw_parts(slot.value.text.add(1).cast(), (*slot.value.text).len)
        })
    }

    #[inline]
    pub fn shape(self, index: i32) -> Option<Shape> {
        let slot = self.slot(index).filter(|slot| slot.kind == ffi::LUA_TTABLE)?;
        // SAFETY: the kind says which field is in use, and the stack keeps the table alive.
        let table = unsafe { &*slot.value.table };
        let (capacity, has_metatable) = (table.item_capacity as usize, !table.metatable.is_null());
        Some(Shape { capacity, fields: table.fields.addr(), has_metatable })
    }

    /// Keeps the collector from starting a cycle before so many bytes are in use.
    #[inline]
    pub(super) fn put_off_collection(self, bytes: usize) {
        // SAFETY: the state is alive and idle. Any threshold is valid between cycles.
        let world = unsafe { &mut *(*self.thread()).world };
        if world.phase == BETWEEN_CYCLES {
            world.threshold_bytes = world.threshold_bytes.max(bytes);
        }
    }
}
