//! A Lua 5.1 interpreter, driven through its C API: `mlua`'s own wrappers protect and allocate on
//! every call, which a script that makes a few quick commands cannot afford.
//!
//! Lua raises errors with `longjmp`, which must not skip a Rust destructor. So Rust code uses only
//! calls that cannot raise, the memory limit binds the allocator only while Lua code runs, and a
//! [`Native`] returns its error for a frame that owns nothing to raise.

mod bridge;
pub mod commons;
mod inspect;
mod layout;
mod memory;
mod stack;
mod strings;

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::Arc;

use mlua::ffi;

pub use bridge::TICK_INSTRUCTIONS;
pub use commons::Commons;
pub use layout::Shape;
pub use stack::{Kind, Reference, TOP, upvalue};

/// A function that Lua can call. It says how many results it has pushed.
pub type Native = fn(Vm) -> Outcome;
pub type Outcome<T = i32> = Result<T, Fault>;

/// An error to raise in Lua.
pub enum Fault {
    /// A string, which gets the caller's position in front.
    Text(String),
    /// A complaint about the argument at a position.
    Argument(i32, String),
    /// A table whose `err` field is this error reply.
    Reply(Vec<u8>),
    /// The value on top of the stack.
    Thrown,
}

impl Fault {
    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(text.into())
    }

    pub fn argument(position: i32, text: impl Into<String>) -> Self {
        Self::Argument(position, text.into())
    }

    pub fn reply(text: impl Into<Vec<u8>>) -> Self {
        Self::Reply(text.into())
    }
}

/// The functions of the `redis` table that depend on who runs the code.
#[derive(Clone, Copy)]
pub enum Service {
    Call,
    ProtectedCall,
    SetProtocol,
    SetReplication,
    CheckAccess,
    Register,
}

/// Whoever runs Lua code.
pub trait Host {
    /// Called every so often. An error reply ends the script, and cannot be caught.
    fn tick(&mut self) -> Result<(), &'static str>;

    fn serve(&mut self, vm: Vm, service: Service) -> Outcome;
}

/// What all the coroutines of an interpreter share.
#[derive(Default)]
pub struct Shared {
    memory: memory::Account,
    host: Cell<Option<NonNull<dyn Host>>>,
    /// Why the host has ended the running code.
    pub abort: Cell<Option<&'static str>>,
    /// Where the last uncaught error arose.
    pub error_position: RefCell<Option<String>>,
    pub random_state: Cell<u64>,
    pub commons: Arc<Commons>,
    /// Whether `redis.log` writes nothing.
    pub is_muted: Cell<bool>,
}

pub struct Interpreter {
    main: Vm,
    shared: NonNull<Shared>,
}

// SAFETY: a Lua state has no tie to a thread, and everything it points to moves with it.
unsafe impl Send for Interpreter {}

/// The stack of one coroutine, for use while its interpreter is borrowed.
#[derive(Clone, Copy)]
pub struct Vm(*mut ffi::lua_State);

impl Interpreter {
    /// Has the base, table, string and math libraries as Lua ships them.
    pub fn new(commons: Arc<Commons>) -> Self {
        strings::keep_linked();
        let shared = NonNull::from(Box::leak(Box::new(Shared { commons, ..Shared::default() })));
        // SAFETY: `shared` outlives the state, and the allocator refuses nothing yet.
        let main = Vm(unsafe { ffi::lua_newstate(memory::reallocate, shared.as_ptr().cast()) });
        for open in [ffi::luaopen_base, ffi::luaopen_table, ffi::luaopen_string, ffi::luaopen_math]
        {
            // SAFETY: a new state has room for a function.
            unsafe { ffi::lua_pushcfunction(main.0, open) };
            assert!(main.protected_call(0, Some(0), None), "Lua's libraries open");
        }
        main.set_tick_period(TICK_INSTRUCTIONS);
        Self { main, shared }
    }

    pub fn vm(&mut self) -> Vm {
        self.main
    }

    pub fn used_bytes(&self) -> usize {
        self.main.used_bytes()
    }

    /// Ends a piece of work: empties the stack, and gives back memory if much has piled up.
    pub fn tidy(&mut self) {
        self.main.truncate(0);
        self.main.collect_if_bloated();
    }
}

impl Drop for Interpreter {
    fn drop(&mut self) {
        // SAFETY: both were made in `new`, and closing the state is the last use of `shared`.
        unsafe {
            ffi::lua_close(self.main.0);
            drop(Box::from_raw(self.shared.as_ptr()));
        }
    }
}

impl Vm {
    #[inline]
    pub fn shared(&self) -> &Shared {
        // SAFETY: the allocator's data is the interpreter's `Shared`, which outlives the state.
        unsafe { &*(*(*self.thread()).world).allocator_data.cast() }
    }

    /// Calls the function below `arguments` for `host`, and leaves its result or its error.
    pub fn run(self, host: &mut dyn Host, arguments: i32, handler: Option<i32>) -> bool {
        let shared = self.shared();
        // SAFETY: only the lifetime changes, and the pointer is withdrawn before the borrow ends.
        let host = unsafe { std::mem::transmute::<&mut dyn Host, NonNull<dyn Host>>(host) };
        shared.host.set(Some(host));
        shared.abort.set(None);
        let succeeded = self.protected_call(arguments, Some(1), handler);
        shared.host.set(None);
        succeeded
    }

    #[inline]
    fn with_host<T>(self, body: impl FnOnce(&mut dyn Host) -> T) -> Option<T> {
        let slot = &self.shared().host;
        let mut host = slot.take()?;
        // SAFETY: `run` still borrows the host, and the empty slot makes this the only reference.
        let result = body(unsafe { host.as_mut() });
        slot.set(Some(host));
        Some(result)
    }

    #[inline]
    pub fn serve(self, service: Service) -> Outcome {
        self.check_abort()?;
        let outcome = self.with_host(|host| host.serve(self, service));
        outcome.unwrap_or_else(|| Err(Fault::reply("ERR no script is running")))
    }

    /// Gives the host a chance to end the script.
    pub fn tick(self) -> Outcome<()> {
        self.check_abort()?;
        self.shared().abort.set(self.with_host(|host| host.tick().err()).flatten());
        self.check_abort()
    }

    #[inline]
    fn check_abort(self) -> Outcome<()> {
        self.shared().abort.get().map_or(Ok(()), |reply| Err(Fault::reply(reply)))
    }
}
