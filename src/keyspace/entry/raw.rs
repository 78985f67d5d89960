//! A string that has an allocation of its own.

use std::sync::Arc;

pub enum Raw {
    Own(Vec<u8>),
    /// Replies that have yet to be sent may refer to it.
    Shared(Arc<Vec<u8>>),
}

impl Raw {
    #[inline(always)]
    pub fn get(&self) -> &Vec<u8> {
        match self {
            Self::Own(text) => text,
            Self::Shared(text) => text,
        }
    }

    /// Unless a reply refers to it.
    pub fn get_unshared(&mut self) -> Option<&mut Vec<u8>> {
        match self {
            Self::Own(text) => Some(text),
            Self::Shared(text) => Arc::get_mut(text),
        }
    }

    /// Leaves the old bytes to the replies that refer to them.
    #[inline]
    pub fn edit(&mut self) -> &mut Vec<u8> {
        match self {
            Self::Own(text) => text,
            Self::Shared(text) => Arc::make_mut(text),
        }
    }

    pub fn share(&mut self) -> Arc<Vec<u8>> {
        match self {
            Self::Own(text) => {
                let shared = Arc::new(std::mem::take(text));
                *self = Self::Shared(shared.clone());
                shared
            }
            Self::Shared(text) => text.clone(),
        }
    }

    pub fn into_vec(self) -> Vec<u8> {
        match self {
            Self::Own(text) => text,
            Self::Shared(text) => Arc::unwrap_or_clone(text),
        }
    }
}
