//! One word that is packed bytes while a collection is small, and a box once it has outgrown that.

use std::alloc::Layout;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use crate::base::memory::Mover;
use crate::collections::listpack::Listpack;

const LARGE_TAG: usize = 1;

/// # Safety
/// Every value of the type is one pointer, whose lowest bit is clear.
pub unsafe trait EvenAddress {}

// SAFETY: a listpack is the address of an aligned header.
unsafe impl EvenAddress for Listpack {}

union Word<P> {
    packed: ManuallyDrop<P>,
    address: *mut u8,
}

/// A `P`, or the tagged address of a `Box<L>`.
pub struct PackedOr<L, P: EvenAddress = Listpack>(Word<P>, PhantomData<Box<L>>);

pub enum Form<P, L> {
    Packed(P),
    Large(L),
}

// SAFETY: it owns a `P` or a `Box<L>`, and nothing else.
unsafe impl<L: Send, P: EvenAddress + Send> Send for PackedOr<L, P> {}
// SAFETY: as above.
unsafe impl<L: Sync, P: EvenAddress + Sync> Sync for PackedOr<L, P> {}

impl<L, P: EvenAddress> PackedOr<L, P> {
    pub fn packed(packed: P) -> Self {
        const { assert!(size_of::<P>() == size_of::<*mut u8>()) };
        let this = Self(Word { packed: ManuallyDrop::new(packed) }, PhantomData);
        assert!(this.boxed().is_none(), "the packed form is an even address");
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

    /// Moves the box of a large form, but not what that points to.
    pub fn relocate_box(&mut self, mover: &mut Mover) {
        if let Some(large) = self.boxed().and_then(NonNull::new) {
            // SAFETY: this is the box that `large` made, and only this word points to it.
            let moved = unsafe { mover.block(large.cast(), Layout::new::<L>()) };
            self.0.address = moved.as_ptr().map_addr(|address| address | LARGE_TAG);
        }
    }

    #[inline(always)]
    pub fn form(&self) -> Form<&P, &L> {
        // SAFETY: the tag says which field was written, and the box lives as long as `self`.
        unsafe { self.boxed().map_or_else(|| Form::Packed(&*self.0.packed), |l| Form::Large(&*l)) }
    }

    #[inline(always)]
    pub fn form_mut(&mut self) -> Form<&mut P, &mut L> {
        // SAFETY: as in `form`, and `self` is borrowed exclusively.
        unsafe {
            match self.boxed() {
                Some(large) => Form::Large(&mut *large),
                None => Form::Packed(&mut *self.0.packed),
            }
        }
    }
}

impl<L, P: EvenAddress + Default> Default for PackedOr<L, P> {
    fn default() -> Self {
        Self::packed(P::default())
    }
}

impl<L: Clone, P: EvenAddress + Clone> Clone for PackedOr<L, P> {
    fn clone(&self) -> Self {
        match self.form() {
            Form::Packed(packed) => Self::packed(packed.clone()),
            Form::Large(large) => Self::large(large.clone()),
        }
    }
}

impl<L, P: EvenAddress> Drop for PackedOr<L, P> {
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
