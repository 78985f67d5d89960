//! Stands in for `std::thread`.

use std::cell::RefCell;
use std::io;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use parking_lot::Mutex;

use super::kernel::{self, NEVER};

thread_local! {
    /// Of a real thread.
    static CURRENT: RefCell<Thread> = RefCell::default();
}

#[derive(Clone, Default)]
pub struct Thread(Arc<Flags>);

#[derive(Default)]
struct Flags {
    is_unparked: AtomicBool,
    is_finished: AtomicBool,
}

impl Thread {
    pub fn unpark(&self) {
        self.0.is_unparked.store(true, SeqCst);
    }

    fn is_finished(&self) -> bool {
        self.0.is_finished.load(SeqCst)
    }
}

/// Marks a thread as finished, however it ends.
struct Life(Thread);

impl Drop for Life {
    fn drop(&mut self) {
        self.0.0.is_finished.store(true, SeqCst);
    }
}

pub struct JoinHandle<T> {
    thread: Thread,
    result: Arc<Mutex<Option<T>>>,
}

impl<T> JoinHandle<T> {
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn join(self) -> std::thread::Result<T> {
        kernel::wait_until(NEVER, &mut || self.is_finished());
        self.result.lock().take().ok_or_else(|| Box::new("the thread did not return") as _)
    }
}

#[derive(Default)]
pub struct Builder;

impl Builder {
    pub fn new() -> Self {
        Self
    }

    pub fn name(self, _: String) -> Self {
        self
    }

    pub fn spawn<T: Send + 'static>(
        self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        // SAFETY: it borrows nothing.
        unsafe { spawn_unchecked(work) }
    }

    pub fn spawn_scoped<'scope, T: Send + 'scope>(
        self,
        scope: &Scope<'scope>,
        work: impl FnOnce() -> T + Send + 'scope,
    ) -> io::Result<JoinHandle<T>> {
        // SAFETY: the scope ends the thread, or waits for it, before `'scope` is over.
        let handle = unsafe { spawn_unchecked(work) }?;
        scope.threads.borrow_mut().push(handle.thread.clone());
        Ok(handle)
    }
}

/// # Safety
///
/// What `work` borrows must outlive the thread.
unsafe fn spawn_unchecked<'a, T: Send + 'a>(
    work: impl FnOnce() -> T + Send + 'a,
) -> io::Result<JoinHandle<T>> {
    let handle = JoinHandle { thread: Thread::default(), result: Arc::default() };
    let (life, result) = (Life(handle.thread.clone()), handle.result.clone());
    let work: Box<dyn FnOnce() + Send + 'a> = Box::new(move || {
        let value = work();
        *result.lock() = Some(value);
    });
    // SAFETY: only the lifetime changes, which the caller answers for.
    let work: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(work) };
    if kernel::here().is_some() {
        kernel::spawn(handle.thread.clone(), move || {
            work();
            drop(life);
        });
    } else {
        std::thread::Builder::new().spawn(move || {
            CURRENT.set(life.0.clone());
            work();
            drop(life);
        })?;
    }
    Ok(handle)
}

pub struct Scope<'scope> {
    threads: RefCell<Vec<Thread>>,
    _invariant: PhantomData<&'scope mut &'scope ()>,
}

impl Drop for Scope<'_> {
    fn drop(&mut self) {
        let threads = self.threads.take();
        if std::thread::panicking() {
            kernel::end_threads(|_, one| threads.iter().any(|own| Arc::ptr_eq(&own.0, &one.0)));
        }
        kernel::wait_until(NEVER, &mut || threads.iter().all(Thread::is_finished));
    }
}

pub fn scope<'scope, T>(body: impl FnOnce(&Scope<'scope>) -> T) -> T {
    body(&Scope { threads: RefCell::default(), _invariant: PhantomData })
}

pub fn sleep(duration: Duration) {
    kernel::wait_until(kernel::deadline_us(duration), &mut || false);
}

pub fn park() {
    park_timeout(Duration::MAX);
}

pub fn park_timeout(timeout: Duration) {
    let thread = kernel::current().unwrap_or_else(|| CURRENT.with_borrow(Thread::clone));
    let is_unparked = &thread.0.is_unparked;
    kernel::wait_until(kernel::deadline_us(timeout), &mut || is_unparked.load(SeqCst));
    is_unparked.store(false, SeqCst);
}
