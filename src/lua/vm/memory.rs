//! Counting and limiting an interpreter's memory.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ffi::c_void;

use mlua::ffi;

use super::{Fault, Outcome, Shared, Vm};

/// Lua 5.1 stores nothing wider than a double or a pointer.
const ALIGNMENT: usize = 8;
/// Less garbage than this is left to the incremental collector.
const MAX_IDLE_GARBAGE_BYTES: usize = 8 << 20;

/// Each cycle of the collector visits all the libraries, so a small interpreter waits for this much.
const MIN_COLLECTED_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Account {
    used_bytes: Cell<usize>,
    /// 0 is no limit.
    limit_bytes: Cell<usize>,
    /// What the last full collection left.
    live_bytes: Cell<usize>,
    /// Whether Lua code is running, so that an allocation may fail.
    pub enforced: Cell<bool>,
}

impl Account {
    #[inline]
    fn has_room(&self, bytes: usize) -> bool {
        let limit = self.limit_bytes.get();
        limit == 0 || self.used_bytes.get().saturating_add(bytes) <= limit
    }
}

pub unsafe extern "C" fn reallocate(
    shared: *mut c_void,
    block: *mut c_void,
    old_bytes: usize,
    new_bytes: usize,
) -> *mut c_void {
    // SAFETY: this is the pointer that the state was made with.
    let account = unsafe { &(*shared.cast::<Shared>()).memory };
    let refused = new_bytes > old_bytes
        && account.enforced.get()
        && (new_bytes > isize::MAX as usize / 2 || !account.has_room(new_bytes - old_bytes));
    if refused {
        return std::ptr::null_mut();
    }
    // SAFETY: Lua passes the size that a block was allocated with, and 0 with a null block.
    let moved = unsafe {
        let layout = |bytes| Layout::from_size_align_unchecked(bytes, ALIGNMENT);
        match (old_bytes, new_bytes) {
            (0, 0) => std::ptr::null_mut(),
            (0, _) => alloc::alloc(layout(new_bytes)),
            (_, 0) => {
                alloc::dealloc(block.cast(), layout(old_bytes));
                std::ptr::null_mut()
            }
            _ => alloc::realloc(block.cast(), layout(old_bytes), new_bytes),
        }
    };
    if !moved.is_null() || new_bytes == 0 {
        account.used_bytes.set(account.used_bytes.get() - old_bytes + new_bytes);
    } else if !account.enforced.get() {
        alloc::handle_alloc_error(Layout::new::<u8>());
    }
    moved.cast()
}

impl Vm {
    pub fn used_bytes(self) -> usize {
        self.shared().memory.used_bytes.get()
    }

    pub fn set_memory_limit(self, bytes: usize) {
        self.shared().memory.limit_bytes.set(bytes);
    }

    /// Native code calls this as it builds something whose size a script chooses.
    #[inline]
    pub fn check_room(self, bytes: usize) -> Outcome<()> {
        let account = &self.shared().memory;
        if !account.has_room(bytes) {
            self.collect();
        }
        if account.has_room(bytes) { Ok(()) } else { Err(Fault::text("not enough memory")) }
    }

    /// Lua 5.1 does not collect when an allocation fails, so one script's garbage must not be
    /// left to count against the next.
    pub(super) fn collect_if_bloated(self) {
        let account = &self.shared().memory;
        let growth = account.used_bytes.get().saturating_sub(account.live_bytes.get());
        if growth > MAX_IDLE_GARBAGE_BYTES.max(account.live_bytes.get())
            || !account.has_room(growth)
        {
            self.collect();
        }
        if account.has_room(4 * MIN_COLLECTED_BYTES) {
            self.put_off_collection(MIN_COLLECTED_BYTES);
        }
    }

    #[cold]
    pub fn collect(self) {
        // SAFETY: scripts cannot make finalizers, so a collection runs no code and cannot raise.
        unsafe { ffi::lua_gc(self.0, ffi::LUA_GCCOLLECT, 0) };
        self.shared().memory.live_bytes.set(self.used_bytes());
    }
}
