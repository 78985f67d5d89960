//! The primitives that loops share. They report to the scaling model's probe, and the model check
//! replaces them.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crossbeam_utils::Backoff;

use crate::base::probe::{Touch, address, report};

/// How long a thread tries for a lock, giving way to others on its core, before it sleeps.
pub const MAX_SPIN: Duration = Duration::from_millis(1);

#[derive(Default)]
pub struct Mutex<T>(parking_lot::Mutex<T>);
pub struct MutexGuard<'a, T>(parking_lot::MutexGuard<'a, T>);

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value))
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        report(|| Touch::Lock(address(&self.0)));
        MutexGuard(self.0.try_lock().unwrap_or_else(|| self.wait()))
    }

    /// These locks are held for microseconds. Once the threads in a queue for one go to sleep, each
    /// holds up the rest for as long as waking it takes, and the queue never ends.
    #[cold]
    fn wait(&self) -> parking_lot::MutexGuard<'_, T> {
        let (backoff, start) = (Backoff::new(), Instant::now());
        while start.elapsed() < MAX_SPIN {
            backoff.snooze();
            if let Some(guard) = self.0.try_lock() {
                return guard;
            }
        }
        self.0.lock()
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        report(|| Touch::Unlock(address(parking_lot::MutexGuard::mutex(&self.0))));
    }
}

pub struct AtomicBool(std::sync::atomic::AtomicBool);

impl AtomicBool {
    pub fn new(value: bool) -> Self {
        Self(value.into())
    }

    #[inline]
    pub fn load(&self, order: Ordering) -> bool {
        report(|| Touch::Read(address(self)));
        self.0.load(order)
    }

    #[inline]
    pub fn store(&self, value: bool, order: Ordering) {
        report(|| Touch::Write(address(self)));
        self.0.store(value, order);
    }

    #[inline]
    pub fn swap(&self, value: bool, order: Ordering) -> bool {
        report(|| Touch::Write(address(self)));
        self.0.swap(value, order)
    }
}

/// Both ends of an unbounded channel, so that sending cannot fail.
pub struct Channel<T> {
    sender: crossbeam_channel::Sender<T>,
    receiver: crossbeam_channel::Receiver<T>,
}

impl<T> Default for Channel<T> {
    fn default() -> Self {
        let (sender, receiver) = crossbeam_channel::unbounded();
        Self { sender, receiver }
    }
}

/// A channel's head, its tail and the slot in use are on a cache line each.
const HEAD: usize = 0;
const TAIL: usize = 1;
const SLOT: usize = 2;

impl<T> Channel<T> {
    #[inline]
    pub fn send(&self, message: T) {
        report(|| Touch::Write(address(self) + TAIL));
        report(|| Touch::Write(address(self) + SLOT));
        let _ = self.sender.send(message);
    }

    #[inline]
    pub fn receive(&self) -> Option<T> {
        report(|| Touch::Read(address(self) + TAIL));
        let message = self.receiver.try_recv().ok()?;
        report(|| Touch::Write(address(self) + HEAD));
        report(|| Touch::Write(address(self) + SLOT));
        Some(message)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        report(|| Touch::Read(address(self) + HEAD));
        report(|| Touch::Read(address(self) + TAIL));
        self.receiver.is_empty()
    }
}
