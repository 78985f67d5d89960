//! The types that a key can hold.

use crate::collections::Collection;
use crate::collections::element::Element;
use crate::collections::hash::Hash;
use crate::collections::list::List;
use crate::collections::set::Set;
use crate::collections::stream::Stream;
use crate::collections::zset::ZSet;

/// The key holds another type than the command works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Hash,
    ZSet,
    Set,
    Stream,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::String, Self::List, Self::Hash, Self::ZSet, Self::Set, Self::Stream];

    /// The name that `TYPE` gives.
    pub fn name(self) -> &'static str {
        ["string", "list", "hash", "zset", "set", "stream"][self as usize]
    }
}

/// A value apart from any key.
#[derive(Clone)]
pub enum Value {
    Int(i64),
    /// A string, to be stored in the most compact way that fits it.
    Text(Vec<u8>),
    /// A string that is edited in place, and whose encoding is `raw` whatever it holds.
    Raw(Vec<u8>),
    List(List),
    Hash(Hash),
    ZSet(ZSet),
    Set(Set),
    Stream(Stream),
}

#[derive(Clone, Copy)]
pub enum ValueRef<'a> {
    String(Element<'a>),
    List(&'a List),
    Hash(&'a Hash),
    ZSet(&'a ZSet),
    Set(&'a Set),
    Stream(&'a Stream),
}

/// Evaluates `$each` for whichever collection a [`ValueRef`] holds, or `$string` for a string.
macro_rules! for_collection {
    ($value:expr, $text:pat => $string:expr, $collection:ident => $each:expr) => {
        match $value {
            ValueRef::String($text) => $string,
            ValueRef::List($collection) => $each,
            ValueRef::Hash($collection) => $each,
            ValueRef::ZSet($collection) => $each,
            ValueRef::Set($collection) => $each,
            ValueRef::Stream($collection) => $each,
        }
    };
}
pub(super) use for_collection;

/// A collection that a key can hold.
pub trait Stored: Collection + Into<Value> + sealed::Sealed {
    const KIND: Kind;
}

/// An entry trusts `KIND` to name the type, so there are no other implementors.
mod sealed {
    pub trait Sealed {}
}

macro_rules! stored {
    ($($name:ident),*) => {$(
        impl sealed::Sealed for $name {}

        impl Stored for $name {
            const KIND: Kind = Kind::$name;
        }

        impl From<$name> for Value {
            fn from(collection: $name) -> Self {
                Self::$name(collection)
            }
        }
    )*};
}
stored!(List, Hash, ZSet, Set, Stream);
