//! Stands in for `std::sync::mpsc`.

use std::sync::mpsc as real;
pub use std::sync::mpsc::{RecvTimeoutError, SendError, Sender};
use std::sync::mpsc::{TryRecvError, TrySendError};
use std::time::Duration;

use super::kernel::{self, NEVER};

pub struct Receiver<T>(real::Receiver<T>);

pub struct SyncSender<T>(real::SyncSender<T>);

pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = real::channel();
    (sender, Receiver(receiver))
}

/// The bound must not be 0.
pub fn sync_channel<T>(bound: usize) -> (SyncSender<T>, Receiver<T>) {
    let (sender, receiver) = real::sync_channel(bound);
    (SyncSender(sender), Receiver(receiver))
}

impl<T> Receiver<T> {
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.try_recv()
    }

    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let mut outcome = Err(TryRecvError::Empty);
        let is_empty = |outcome: &Result<T, _>| matches!(outcome, Err(TryRecvError::Empty));
        kernel::wait_until(kernel::deadline_us(timeout), &mut || {
            if is_empty(&outcome) {
                outcome = self.0.try_recv();
            }
            !is_empty(&outcome)
        });
        outcome.map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }
}

impl<T> Iterator for Receiver<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.recv_timeout(Duration::MAX).ok()
    }
}

impl<T> SyncSender<T> {
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        let (mut unsent, mut outcome) = (Some(message), Ok(()));
        kernel::wait_until(NEVER, &mut || {
            match unsent.take().map(|message| self.0.try_send(message)) {
                Some(Err(TrySendError::Full(message))) => unsent = Some(message),
                Some(Err(TrySendError::Disconnected(message))) => outcome = Err(SendError(message)),
                Some(Ok(())) | None => {}
            }
            unsent.is_none()
        });
        outcome
    }
}
