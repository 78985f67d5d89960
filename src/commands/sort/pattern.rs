//! The patterns of `BY` and `GET`, which turn an element into another key's value.

use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Slot, slot_of, tag};

/// The one slot of all the names that `text` matches as a glob, which is how Redis reads it here.
pub fn slot(text: &[u8]) -> Option<Slot> {
    let plain = text.split(|byte| b"*?[\\".contains(byte)).next()?;
    (plain.len() == text.len() || tag(plain).is_some()).then(|| slot_of(plain))
}

#[derive(Clone, Copy)]
pub enum Pattern<'a> {
    /// `#`
    Itself,
    /// Anything else without a `*`. It has no value.
    Constant,
    /// `prefix*suffix` for a string, or `prefix*suffix->field` for a field of a hash.
    Key { prefix: &'a [u8], suffix: &'a [u8], field: Option<&'a [u8]> },
}

impl<'a> Pattern<'a> {
    pub fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else {
            return if text == b"#" { Self::Itself } else { Self::Constant };
        };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => {
                Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) }
            }
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    pub fn names_keys(&self) -> bool {
        matches!(self, Self::Key { .. })
    }

    /// The value for `element`. A key of another type counts as missing. `name` is scratch space.
    pub fn value<'v>(
        self,
        element: &'v [u8],
        db: &'v mut Keyspace,
        name: &mut Vec<u8>,
    ) -> Option<Element<'v>> {
        match self {
            Self::Itself => Some(Element::Bytes(element)),
            Self::Constant => None,
            Self::Key { prefix, suffix, field } => {
                name.clear();
                [prefix, element, suffix].iter().for_each(|part| name.extend_from_slice(part));
                match field {
                    Some(field) => db.read_hash(name).ok()??.get(field),
                    None => db.lookup(name)?.as_string(),
                }
            }
        }
    }
}
