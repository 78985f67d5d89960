//! A doubly linked list of records that hold their own links.

use std::cell::Cell;

pub struct Links<T: 'static> {
    previous: Cell<Option<&'static T>>,
    next: Cell<Option<&'static T>>,
}

pub trait Linked: Sized + 'static {
    fn links(&self) -> &Links<Self>;
}

pub struct List<T: 'static>(Option<&'static T>);

impl<T: Linked> List<T> {
    pub const EMPTY: Self = Self(None);

    pub fn first(&self) -> Option<&'static T> {
        self.0
    }

    /// The item must be in no list.
    pub fn push(&mut self, item: &'static T) {
        item.links().previous.set(None);
        item.links().next.set(self.0);
        if let Some(next) = self.0.replace(item) {
            next.links().previous.set(Some(item));
        }
    }

    /// The item must be in this list.
    pub fn remove(&mut self, item: &T) {
        let (previous, next) = (item.links().previous.get(), item.links().next.get());
        match previous {
            Some(previous) => previous.links().next.set(next),
            None => self.0 = next,
        }
        if let Some(next) = next {
            next.links().previous.set(previous);
        }
    }

    pub fn pop(&mut self) -> Option<&'static T> {
        self.0.inspect(|item| self.remove(item))
    }
}
