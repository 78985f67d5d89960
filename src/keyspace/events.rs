//! What is announced beside the event of a change: the fields it concerns, and what it replaced.

use super::{Entry, Event, Kind, Place};

impl Place<'_> {
    /// Names fields that the next event on this hash concerns. Such an event must follow.
    #[inline]
    pub fn note_fields<'f>(&mut self, fields: impl IntoIterator<Item = &'f [u8]>) {
        self.effects.note_fields(fields);
    }

    /// Deletes the key without an event, so that its next value is announced as new. Give the result
    /// to [`Place::announce_replaced`] after that value's own event.
    pub fn vacate(&mut self) -> Option<Kind> {
        let old = self.entry().map(Entry::kind);
        self.remove(Event::SILENT);
        old
    }

    /// Announces that the key's value has taken the place of one of the kind `old`, if it had any.
    pub fn announce_replaced(&mut self, old: Option<Kind>) {
        if old.is_some() {
            self.notify(Event::OVERWRITTEN);
            if old != self.entry().map(Entry::kind) {
                self.notify(Event::TYPE_CHANGED);
            }
        }
    }

    /// Announces that a value of the kind `new` is about to take the place of the key's, if any.
    #[inline]
    pub(super) fn announce_replacing(&mut self, new: Kind) {
        let classes = Event::OVERWRITTEN.class | Event::TYPE_CHANGED.class;
        if self.effects.notify_classes & classes != 0
            && let Some(old) = self.entry().map(Entry::kind)
        {
            self.notify(Event::OVERWRITTEN);
            if old != new {
                self.notify(Event::TYPE_CHANGED);
            }
        }
    }
}
