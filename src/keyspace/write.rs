//! Changing a collection in its place.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use super::effects::{Event, LogEntry};
use super::entry::Entry;
use super::place::Place;
use super::value::{Kind, Stored, WrongType};
use crate::collections::table::{Keyed, Timing};

/// A collection being changed. Call [`Write::changed`] after each real change. When this is
/// dropped, an emptied key is deleted.
pub struct Write<'a, T: Stored> {
    place: Place<'a>,
    /// The key was made for this write, and nothing has been put in it yet.
    provisional: bool,
    /// A hash's or a stream's, before the write.
    timing: Timing,
    collection: PhantomData<T>,
}

impl<'a, T: Stored> Write<'a, T> {
    const HAS_OWN_TIMES: bool = matches!(T::KIND, Kind::Hash | Kind::Stream);

    #[inline(always)]
    pub(super) fn new(mut place: Place<'a>) -> Result<Self, WrongType> {
        let provisional = match place.entry() {
            Some(entry) if entry.kind() != T::KIND => return Err(WrongType),
            Some(_) => false,
            None => place.aside(|it| it.install(Entry::new(it.key, T::default().into(), None))),
        };
        let timed = place.entry().filter(|_| Self::HAS_OWN_TIMES);
        let timing = timed.map_or(Timing::NONE, Entry::timing);
        Ok(Self { place, provisional, timing, collection: PhantomData })
    }

    /// Whether the key did not exist, and no change has been recorded since.
    pub fn is_new(&self) -> bool {
        self.provisional
    }

    /// Empties the collection. It must not be replaced in any other way, as a snapshot may be
    /// reading it.
    pub fn clear(&mut self) {
        self.place.install(Entry::new(self.place.key, T::default().into(), None));
        self.timing = Timing::NONE;
    }

    /// See [`Place::changed`].
    #[inline(always)]
    pub fn changed(&mut self, event: Event) {
        if std::mem::take(&mut self.provisional) {
            self.place.notify(Event::NEW);
        }
        self.place.changed(event);
    }

    /// Records the second half of a change, which save points do not count again.
    #[inline]
    pub fn changed_too(&mut self, event: Event) {
        self.place.publish(event);
    }

    /// Records a change that is logged but that watchers and waiters ignore, as Redis has it for a
    /// stream's groups.
    pub fn changed_quietly(&mut self, event: Event) {
        if std::mem::take(&mut self.provisional) {
            self.place.notify(Event::NEW);
        }
        self.place.effects.changes += 1;
        self.place.shard.changes += 1;
        self.place.notify(event);
    }

    /// Has the key's waiters look at it again, without tripping its watchers.
    pub fn wake_waiters(&mut self) {
        self.place.wake();
    }

    /// See [`Place::note_fields`].
    #[inline]
    pub fn note_fields<'f>(&mut self, fields: impl IntoIterator<Item = &'f [u8]>) {
        self.place.note_fields(fields);
    }

    /// See [`Place::notify`].
    #[inline]
    pub fn notify(&mut self, event: Event) {
        self.place.notify(event);
    }

    /// See [`Place::log`].
    #[inline]
    pub fn log(&mut self, name: &str) -> LogEntry<'_> {
        self.place.log(name)
    }
}

impl<T: Stored> Deref for Write<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.place.entry().and_then(Entry::get).expect("the type was checked")
    }
}

impl<T: Stored> DerefMut for Write<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        self.place.entry_mut().and_then(Entry::get_mut).expect("the type was checked")
    }
}

impl<T: Stored> Drop for Write<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        debug_assert!(!self.provisional || self.is_empty(), "a change was not recorded");
        if self.provisional {
            self.place.aside(|place| place.delete());
        } else if T::KIND != Kind::Stream && self.is_empty() {
            self.place.aside(|place| place.delete());
            self.place.notify(Event::DEL);
        } else if Self::HAS_OWN_TIMES {
            self.place.note_timing(self.timing);
        }
    }
}
