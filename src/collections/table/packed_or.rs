//! One word that is a listpack while a collection is small, and a box once it has outgrown that.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use crate::collections::listpack::Listpack;

/// A listpack is the address of an aligned header, so it never has this bit set.
const LARGE_TAG: usize = 1;

union Word {
    packed: ManuallyDrop<Listpack>,
    address: *mut u8,
}

/// A listpack, or the tagged address of a `Box<L>`.
pub struct PackedOr<L>(Word, PhantomData<Box<L>>);

pub enum Form<P, L> {
    Packed(P),
    Large(L),
}

// SAFETY: it owns a listpack or a `Box<L>`, and nothing else.
unsafe impl<L: Send> Send for PackedOr<L> {}
// SAFETY: as above.
unsafe impl<L: Sync> Sync for PackedOr<L> {}

impl<L> PackedOr<L> {
    pub fn packed(listpack: Listpack) -> Self {
        const { assert!(size_of::<Listpack>() == size_of::<*mut u8>()) };
        let this = Self(Word { packed: ManuallyDrop::new(listpack) }, PhantomData);
        assert!(this.boxed().is_none(), "a listpack is an aligned address");
        this
    }

    pub fn large(large: L) -> Self {
        const { assert!(align_of::<L>() > LARGE_TAG) };
        let address = Box::into_raw(Box::new(large)).cast::<u8>();
        Self(Word { address: address.map_addr(|address| address | LARGE_TAG) }, PhantomData)
    }

    #[inline(always)]
    fn boxed(&self) -> Option<*mut L> {
        // SAFETY: either field is one initialised pointer.
        let address = unsafe { self.0.address };
        (address.addr() & LARGE_TAG != 0).then(|| address.wrapping_sub(LARGE_TAG).cast())
    }

    #[inline(always)]
    pub fn form(&self) -> Form<&Listpack, &L> {
        // SAFETY: the tag says which field was written, and the box lives as long as `self`.
        unsafe { self.boxed().map_or_else(|| Form::Packed(&*self.0.packed), |l| Form::Large(&*l)) }
    }

    #[inline(always)]
    pub fn form_mut(&mut self) -> Form<&mut Listpack, &mut L> {
        // SAFETY: as in `form`, and `self` is borrowed exclusively.
        unsafe {
            match self.boxed() {
                Some(large) => Form::Large(&mut *large),
                None => Form::Packed(&mut *self.0.packed),
            }
        }
    }
}

impl<L> Default for PackedOr<L> {
    fn default() -> Self {
        Self::packed(Listpack::new())
    }
}

impl<L: Clone> Clone for PackedOr<L> {
    fn clone(&self) -> Self {
        match self.form() {
            Form::Packed(listpack) => Self::packed(listpack.clone()),
            Form::Large(large) => Self::large(large.clone()),
        }
    }
}

impl<L> Drop for PackedOr<L> {
    fn drop(&mut self) {
        // SAFETY: the tag says which field was written, and it is not used again.
        unsafe {
            match self.boxed() {
                Some(large) => drop(Box::from_raw(large)),
                None => ManuallyDrop::drop(&mut self.0.packed),
            }
        }
    }
}
