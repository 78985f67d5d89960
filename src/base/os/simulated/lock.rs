//! Stands in for `parking_lot`'s locks. A simulated thread may be suspended while it holds one.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::kernel::{self, NEVER};

#[derive(Default)]
pub struct Mutex<T>(parking_lot::Mutex<T>);

/// It is empty only within a [`Condvar`]'s wait.
pub struct MutexGuard<'a, T>(Option<parking_lot::MutexGuard<'a, T>>);

impl<T> Mutex<T> {
    pub const fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        acquire(&self.0)
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

fn acquire<T>(mutex: &parking_lot::Mutex<T>) -> MutexGuard<'_, T> {
    kernel::note_locked();
    if mutex.is_locked() {
        kernel::await_lock(&mut || !mutex.is_locked());
    }
    MutexGuard(Some(mutex.lock()))
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("the lock is held")
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("the lock is held")
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        if self.0.take().is_some() {
            kernel::note_unlocked();
        }
    }
}

/// Counts notifications, so that one that is missing leaves its waiter asleep.
#[derive(Default)]
pub struct Condvar(AtomicU64);

impl Condvar {
    pub fn notify_one(&self) {
        self.0.fetch_add(1, SeqCst);
    }

    pub fn wait_while<T>(&self, guard: &mut MutexGuard<'_, T>, test: impl Fn(&mut T) -> bool) {
        while test(guard) {
            let (seen, held) = (self.0.load(SeqCst), MutexGuard(guard.0.take()));
            let mutex = parking_lot::MutexGuard::mutex(held.0.as_ref().expect("the lock is held"));
            drop(held);
            kernel::wait_until(NEVER, &mut || self.0.load(SeqCst) != seen);
            *guard = acquire(mutex);
        }
    }
}
