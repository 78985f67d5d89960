//! A hash as a reader sees it where fields cannot be removed when their time passes.

use std::borrow::Cow;

use super::{ExpiryPolicy, Keyspace, WrongType};
use crate::collections::element::Element;
use crate::collections::hash::{Field, Hash};

#[derive(Clone, Copy)]
pub struct VisibleHash<'a> {
    hash: &'a Hash,
    /// The time, if some fields have expired before it.
    hides_before_ms: Option<u64>,
}

impl Keyspace {
    /// [`Keyspace::read`] for a hash.
    #[inline]
    pub fn read_hash(&mut self, key: &[u8]) -> Result<Option<VisibleHash<'_>>, WrongType> {
        let now_ms = (self.expiry_policy() == ExpiryPolicy::Hide).then_some(self.now_ms());
        Ok(self.read::<Hash>(key)?.map(|hash| {
            let is_due = |now_ms: &u64| hash.next_expiry_ms().is_some_and(|at_ms| at_ms < *now_ms);
            VisibleHash { hash, hides_before_ms: now_ms.filter(is_due) }
        }))
    }
}

impl<'a> VisibleHash<'a> {
    #[inline]
    fn shows(self, expiry_ms: Option<u64>) -> bool {
        self.hides_before_ms.zip(expiry_ms).is_none_or(|(now_ms, at_ms)| at_ms >= now_ms)
    }

    #[inline]
    pub fn get(self, name: &[u8]) -> Option<Element<'a>> {
        let is_shown = self.hides_before_ms.is_none() || self.expiry_ms(name).is_some();
        if is_shown { self.hash.get(name) } else { None }
    }

    /// See [`Hash::expiry_ms`].
    pub fn expiry_ms(self, name: &[u8]) -> Option<Option<u64>> {
        self.hash.expiry_ms(name).filter(|&expiry_ms| self.shows(expiry_ms))
    }

    /// See [`Hash::scan`].
    pub fn scan(self, cursor: u64, mut visit: impl FnMut(Field<'a>)) -> u64 {
        self.hash.scan(cursor, |field| {
            if self.shows(field.expiry_ms) {
                visit(field);
            }
        })
    }

    /// It is a copy while fields are hidden, and may then be empty.
    #[inline]
    pub fn whole(self) -> Cow<'a, Hash> {
        let mut hash = Cow::Borrowed(self.hash);
        if let Some(now_ms) = self.hides_before_ms {
            hash.to_mut().remove_expired(now_ms, usize::MAX, |_| {});
        }
        hash
    }
}
