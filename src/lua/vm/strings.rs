//! Lua's table of strings, with a hash that reads every byte.
//!
//! Lua 5.1 hashes at most 32 bytes of a string, so long ones that differ elsewhere share a chain,
//! and making each new one compares it with them all. Every string is made by one function, in an
//! object file of three. This module defines those three symbols, so the linker leaves that file in
//! its archive.

use std::ffi::{c_int, c_void};
use std::ptr::{self, null_mut};
use std::slice;

use super::layout::{SWEEPING_STRINGS, Text, Thread, Userdata, World};
use crate::base::hash::hash;

/// Up to this length the hash is Redis's, and so is the order in which `pairs` gives such keys.
const MAX_SHORT_BYTES: usize = 64;
/// The collector's two whites. An object of the one that is not current is about to be freed.
const WHITES: u8 = 3;

unsafe extern "C-unwind" {
    /// Raises an error if memory is refused, so its callers own nothing.
    #[link_name = "luaM_realloc_"]
    fn resize_block(thread: *mut Thread, block: *mut c_void, old: usize, new: usize)
    -> *mut c_void;
}

/// Makes a linker that reads each archive once take these definitions before it meets Lua's.
pub fn keep_linked() {
    std::hint::black_box([intern as *const (), rechain as *const (), make_userdata as *const ()]);
}

#[inline]
fn hash_of(bytes: &[u8]) -> u32 {
    if bytes.len() > MAX_SHORT_BYTES {
        return hash(bytes) as u32;
    }
    let mix = |sum: u32, &byte: &u8| sum ^ (sum << 5).wrapping_add((sum >> 2) + u32::from(byte));
    bytes.iter().rfold(bytes.len() as u32, mix)
}

impl World {
    #[inline]
    fn chain(&self, hash: u32) -> *mut *mut Text {
        self.chains.wrapping_add(hash as usize & (self.chain_count as usize - 1))
    }
}

/// Returns the one string with these bytes.
#[unsafe(export_name = "luaS_newlstr")]
unsafe extern "C-unwind" fn intern(thread: *mut Thread, start: *const u8, len: usize) -> *mut Text {
    // SAFETY: Lua passes a live thread and `len` bytes. A chain holds strings that are not yet freed,
    // and allocating neither collects nor touches the table.
    unsafe {
        let bytes = if len == 0 { &[] } else { slice::from_raw_parts(start, len) };
        let (world, hash) = ((*thread).world, hash_of(bytes));
        let (chain, white) = ((*world).chain(hash), (*world).white & WHITES);
        let mut text = *chain;
        while !text.is_null() {
            if (*text).hash == hash
                && slice::from_raw_parts(text.add(1).cast::<u8>(), (*text).len) == bytes
            {
                if (*text).marks & (white ^ WHITES) != 0 {
                    (*text).marks ^= WHITES;
                }
                return text;
            }
            text = (*text).next;
        }
        text = resize_block(thread, null_mut(), 0, size_of::<Text>() + len + 1).cast();
        let kind = mlua::ffi::LUA_TSTRING as u8;
        text.write(Text { next: *chain, kind, marks: white, keyword: 0, hash, len, alignment: [] });
        ptr::copy_nonoverlapping(bytes.as_ptr(), text.add(1).cast(), len);
        text.add(1).cast::<u8>().add(len).write(0);
        *chain = text;
        (*world).string_count += 1;
        if (*world).string_count > (*world).chain_count as u32
            && let Some(doubled) = (*world).chain_count.checked_mul(2)
        {
            rechain(thread, doubled);
        }
        text
    }
}

/// Spreads the strings over so many chains, unless the collector is walking them.
#[unsafe(export_name = "luaS_resize")]
unsafe extern "C-unwind" fn rechain(thread: *mut Thread, count: c_int) {
    let bytes = |count: c_int| count as usize * size_of::<*mut Text>();
    // SAFETY: Lua passes a live thread and a power of two. Nothing changes before the allocation,
    // which may raise an error. A new state has no chains yet.
    unsafe {
        let world = (*thread).world;
        if (*world).phase == SWEEPING_STRINGS {
            return;
        }
        let new = resize_block(thread, null_mut(), 0, bytes(count)).cast::<*mut Text>();
        new.write_bytes(0, count as usize);
        let old = ptr::replace(&raw mut (*world).chains, new);
        let old_count = ptr::replace(&raw mut (*world).chain_count, count);
        for position in 0..old_count as usize {
            let mut text = *old.add(position);
            while !text.is_null() {
                let follower = ptr::replace((*world).chain((*text).hash), text);
                text = ptr::replace(&raw mut (*text).next, follower);
            }
        }
        resize_block(thread, old.cast(), bytes(old_count), 0);
    }
}

/// Scripts cannot make one, but a program that embeds the server may use the same Lua itself.
#[unsafe(export_name = "luaS_newudata")]
unsafe extern "C-unwind" fn make_userdata(
    thread: *mut Thread,
    len: usize,
    environment: *mut c_void,
) -> *mut Userdata {
    // SAFETY: Lua passes a live thread. The collector looks for userdata behind the main thread.
    unsafe {
        let block = resize_block(thread, null_mut(), 0, len.saturating_add(size_of::<Userdata>()));
        let world = (*thread).world;
        let next = ptr::replace(&raw mut (*(*world).main_thread).next, block);
        let (kind, marks) = (mlua::ffi::LUA_TUSERDATA as u8, (*world).white & WHITES);
        let userdata =
            Userdata { next, kind, marks, metatable: null_mut(), environment, len, alignment: [] };
        block.cast::<Userdata>().write(userdata);
        block.cast()
    }
}

#[cfg(test)]
mod tests {
    use mlua::ffi;

    use crate::lua::vm::Interpreter;

    #[test]
    fn strings_that_differ_in_one_place_do_not_share_a_chain() {
        let mut interpreter = Interpreter::new(Default::default());
        let vm = interpreter.vm();
        let script = "local all, pad = {}, ('x'):rep(230)
            for id = 1000, 9999 do all[id] = pad .. id .. pad end return all";
        assert!(vm.compile(script.as_bytes(), c"test") && vm.protected_call(0, Some(1), None));
        // SAFETY: the interpreter is alive and idle.
        let longest = unsafe {
            let world = &*(*vm.thread()).world;
            let len = |at| {
                std::iter::successors((*world.chain(at)).as_ref(), |it| it.next.as_ref()).count()
            };
            assert!(world.string_count > 9000 && world.main_thread == vm.0.cast());
            (0..world.chain_count as u32).map(len).max()
        };
        assert!(longest < Some(16), "{longest:?}");
    }

    #[test]
    fn userdata_is_collected() {
        let mut interpreter = Interpreter::new(Default::default());
        let vm = interpreter.vm();
        vm.collect();
        let before = vm.used_bytes();
        // SAFETY: there is room on the stack, and no limit on memory.
        unsafe { ffi::lua_newuserdata(vm.0, 1000).write_bytes(1, 1000) };
        assert_eq!(vm.length(-1), 1000);
        vm.pop(1);
        vm.collect();
        assert!(vm.used_bytes() <= before);
    }
}
