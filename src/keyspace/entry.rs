//! A key with its value and expiry time, in one allocation.
//!
//! ```text
//! header (8 bytes) | key | a short string's bytes, or padding and a typed payload | expiry (8, optional)
//! ```

mod raw;
mod relocate;
#[cfg(test)]
mod tests;

use std::alloc::{self, Layout};
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::slice;
use std::sync::Arc;

use self::raw::Raw;
use super::value::{Kind, Stored, Value, ValueRef, for_collection};
use crate::base::cpu::prefetch;
use crate::collections::Collection;
use crate::collections::element::Element;
use crate::collections::hash::Hash;
use crate::collections::list::List;
use crate::collections::set::Set;
use crate::collections::stream::Stream;
use crate::collections::table::{Keyed, Timing};
use crate::collections::zset::ZSet;

/// The longest string that `OBJECT ENCODING` calls `embstr`.
const EMBSTR_MAX_BYTES: usize = 44;
const INLINE_KEY_BITS: u32 = 20;
const INLINE_MAX_BYTES: usize = (1 << (32 - INLINE_KEY_BITS)) - 1;
const HEADER_BYTES: usize = size_of::<Header>();
const ALIGN: usize = 8;
const PREFETCHED_BYTES: usize = 39;

/// What the payload is. A collection's number is that of its [`Kind`].
mod repr {
    pub const INLINE: u32 = 0;
    pub const LIST: u32 = 1;
    pub const HASH: u32 = 2;
    pub const ZSET: u32 = 3;
    pub const SET: u32 = 4;
    pub const STREAM: u32 = 5;
    pub const INT: u32 = 6;
    pub const RAW: u32 = 7;
}

const PAYLOAD_BYTES: [usize; 8] = [
    0,
    size_of::<List>(),
    size_of::<Hash>(),
    size_of::<ZSet>(),
    size_of::<Set>(),
    size_of::<Stream>(),
    size_of::<i64>(),
    size_of::<Raw>(),
];

const REPR_MASK: u32 = 0b111;
const HAS_EXPIRY: u32 = 1 << 3;
const PARITY: u32 = 1 << 4;
const BEING_SAVED: u32 = 1 << 5;
const ACCESS_SHIFT: u32 = 8;

#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Header {
    /// The representation, three flags, and 24 bits that record use for eviction.
    meta: u32,
    /// The key's length. An inline string keeps its own length in the upper bits.
    lengths: u32,
}

impl Header {
    #[inline(always)]
    fn repr(self) -> u32 {
        self.meta & REPR_MASK
    }

    #[inline(always)]
    fn key_len(self) -> usize {
        let mask = if self.repr() == repr::INLINE { (1 << INLINE_KEY_BITS) - 1 } else { u32::MAX };
        (self.lengths & mask) as usize
    }

    #[inline(always)]
    fn inline_len(self) -> usize {
        (self.lengths >> INLINE_KEY_BITS) as usize
    }

    #[inline(always)]
    fn payload_offset(self) -> usize {
        (HEADER_BYTES + self.lengths as usize).next_multiple_of(ALIGN)
    }

    #[inline(always)]
    fn expiry_offset(self) -> usize {
        match self.repr() {
            repr::INLINE => HEADER_BYTES + self.key_len() + self.inline_len(),
            other => self.payload_offset() + PAYLOAD_BYTES[other as usize],
        }
    }

    #[inline(always)]
    fn layout(self) -> Layout {
        let size = self.expiry_offset() + if self.meta & HAS_EXPIRY == 0 { 0 } else { 8 };
        Layout::from_size_align(size.next_multiple_of(ALIGN), ALIGN).expect("a key is below 4 GiB")
    }
}

/// Invariant: the pointer owns an allocation of `header.layout()`, initialised as the header says.
pub struct Entry(NonNull<Header>);

// SAFETY: an entry owns its allocation, and every payload type is `Send`.
unsafe impl Send for Entry {}

impl Entry {
    pub fn new(key: &[u8], value: Value, expiry_ms: Option<u64>) -> Self {
        match value {
            Value::Int(number) => Self::typed(key, repr::INT, number, expiry_ms),
            Value::Text(text) if text.len() <= INLINE_MAX_BYTES => {
                Self::string(key, &text, expiry_ms)
            }
            Value::Text(text) | Value::Raw(text) => {
                Self::typed(key, repr::RAW, Raw::Own(text), expiry_ms)
            }
            Value::List(list) => Self::typed(key, repr::LIST, list, expiry_ms),
            Value::Hash(hash) => Self::typed(key, repr::HASH, hash, expiry_ms),
            Value::ZSet(zset) => Self::typed(key, repr::ZSET, zset, expiry_ms),
            Value::Set(set) => Self::typed(key, repr::SET, set, expiry_ms),
            Value::Stream(stream) => Self::typed(key, repr::STREAM, stream, expiry_ms),
        }
    }

    /// A string, stored in the most compact way that fits it.
    #[inline]
    pub fn string(key: &[u8], text: &[u8], expiry_ms: Option<u64>) -> Self {
        if let Element::Int(number) = Element::pack(text) {
            return Self::typed(key, repr::INT, number, expiry_ms);
        }
        if text.len() > INLINE_MAX_BYTES || key.len() >> INLINE_KEY_BITS != 0 {
            return Self::typed(key, repr::RAW, Raw::Own(text.to_vec()), expiry_ms);
        }
        let lengths = key.len() as u32 | (text.len() as u32) << INLINE_KEY_BITS;
        let base = Self::allocate(Header { meta: repr::INLINE, lengths }, key, expiry_ms);
        // SAFETY: the header reserved `text.len()` bytes after the key.
        unsafe {
            let place = base.cast::<u8>().add(HEADER_BYTES + key.len());
            ptr::copy_nonoverlapping(text.as_ptr(), place.as_ptr(), text.len());
        }
        Self(base)
    }

    /// `repr` must be the one for `T`.
    fn typed<T: Send>(key: &[u8], repr: u32, payload: T, expiry_ms: Option<u64>) -> Self {
        const { assert!(align_of::<T>() <= ALIGN) };
        assert_eq!(size_of::<T>(), PAYLOAD_BYTES[repr as usize]);
        let lengths = key.len().try_into().expect("a key is below 4 GiB");
        let header = Header { meta: repr, lengths };
        let base = Self::allocate(header, key, expiry_ms);
        // SAFETY: the header reserved an aligned place of this size.
        unsafe { base.byte_add(header.payload_offset()).cast().write(payload) };
        Self(base)
    }

    /// Writes everything but the payload.
    #[inline]
    fn allocate(mut header: Header, key: &[u8], expiry_ms: Option<u64>) -> NonNull<Header> {
        header.meta |= expiry_ms.map_or(0, |_| HAS_EXPIRY);
        let layout = header.layout();
        // SAFETY: the layout is never empty, and it covers each of the places written here.
        unsafe {
            let base = NonNull::new(alloc::alloc(layout))
                .unwrap_or_else(|| alloc::handle_alloc_error(layout));
            base.cast().write(header);
            ptr::copy_nonoverlapping(key.as_ptr(), base.add(HEADER_BYTES).as_ptr(), key.len());
            if let Some(at_ms) = expiry_ms {
                base.add(header.expiry_offset()).cast().write_unaligned(at_ms);
            }
            base.cast()
        }
    }

    #[inline(always)]
    fn header(&self) -> Header {
        // SAFETY: by the invariant.
        unsafe { self.0.read() }
    }

    #[inline(always)]
    fn meta_mut(&mut self) -> &mut u32 {
        // SAFETY: by the invariant. Callers change no bit that the layout depends on.
        unsafe { &mut self.0.as_mut().meta }
    }

    /// The payload, if its representation is `repr`, which must be the one for `T`.
    #[inline(always)]
    fn payload<T>(&self, repr: u32) -> Option<NonNull<T>> {
        let header = self.header();
        // SAFETY: the offset is inside the allocation of any entry that is not inline.
        (header.repr() == repr).then(|| unsafe { self.0.byte_add(header.payload_offset()).cast() })
    }

    #[inline(always)]
    pub fn get<T: Stored>(&self) -> Option<&T> {
        // SAFETY: a kind's number is its representation, so the payload is a `T`.
        self.payload(T::KIND as u32).map(|payload| unsafe { payload.as_ref() })
    }

    #[inline(always)]
    pub(super) fn get_mut<T: Stored>(&mut self) -> Option<&mut T> {
        // SAFETY: as in `get`, and `self` is borrowed mutably.
        self.payload(T::KIND as u32).map(|mut payload| unsafe { payload.as_mut() })
    }

    pub(super) fn int_mut(&mut self) -> Option<&mut i64> {
        // SAFETY: this representation holds an `i64`.
        self.payload(repr::INT).map(|mut payload| unsafe { payload.as_mut() })
    }

    #[inline]
    pub(super) fn raw(&self) -> Option<&Vec<u8>> {
        // SAFETY: this representation holds a `Raw`.
        self.payload::<Raw>(repr::RAW).map(|payload| unsafe { payload.as_ref() }.get())
    }

    pub(super) fn raw_mut(&mut self) -> Option<&mut Vec<u8>> {
        self.raw_payload().map(Raw::edit)
    }

    pub(super) fn share_raw(&mut self) -> Option<Arc<Vec<u8>>> {
        self.raw_payload().map(Raw::share)
    }

    fn raw_payload(&mut self) -> Option<&mut Raw> {
        // SAFETY: as in `raw`, and `self` is borrowed mutably.
        self.payload(repr::RAW).map(|mut payload| unsafe { payload.as_mut() })
    }

    /// Overwrites an inline string with one of the same length that is not a number.
    #[inline]
    pub(super) fn overwrite(&mut self, text: &[u8]) -> bool {
        let header = self.header();
        let fits = header.repr() == repr::INLINE
            && header.inline_len() == text.len()
            && matches!(Element::pack(text), Element::Bytes(_));
        if fits {
            // SAFETY: that many bytes follow the key, and `text` cannot borrow from `self`.
            unsafe {
                let place = self.0.cast::<u8>().add(HEADER_BYTES + header.key_len());
                ptr::copy_nonoverlapping(text.as_ptr(), place.as_ptr(), text.len());
            }
        }
        fits
    }

    #[inline(always)]
    pub fn as_string(&self) -> Option<Element<'_>> {
        let header = self.header();
        if header.repr() == repr::INLINE {
            // SAFETY: an inline string's bytes follow the key.
            return Some(Element::Bytes(unsafe {
                let start = self.0.cast::<u8>().add(HEADER_BYTES + header.key_len());
                slice::from_raw_parts(start.as_ptr(), header.inline_len())
            }));
        }
        // SAFETY: this representation holds an `i64`.
        let number = self.payload(repr::INT).map(|payload| unsafe { payload.read() });
        number.map(Element::Int).or_else(|| self.raw().map(|text| Element::Bytes(text)))
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind::ALL.get(self.header().repr() as usize).copied().unwrap_or(Kind::String)
    }

    #[inline]
    pub fn value(&self) -> ValueRef<'_> {
        let value = match self.kind() {
            Kind::String => self.as_string().map(ValueRef::String),
            Kind::List => self.get().map(ValueRef::List),
            Kind::Hash => self.get().map(ValueRef::Hash),
            Kind::ZSet => self.get().map(ValueRef::ZSet),
            Kind::Set => self.get().map(ValueRef::Set),
            Kind::Stream => self.get().map(ValueRef::Stream),
        };
        value.expect("the kind names the payload")
    }

    /// A copy of the value, in the same encoding.
    pub fn to_value(&self) -> Value {
        for_collection!(self.value(), text => match text {
            Element::Int(number) => Value::Int(number),
            Element::Bytes(bytes) if self.raw().is_some() => Value::Raw(bytes.to_vec()),
            Element::Bytes(bytes) => Value::Text(bytes.to_vec()),
        }, collection => collection.clone().into())
    }

    pub fn into_value(self) -> Value {
        if self.header().repr() == repr::INLINE {
            return self.to_value();
        }
        // SAFETY: the entry is never used or dropped again.
        unsafe { ManuallyDrop::new(self).dismantle() }.expect("the entry is not inline")
    }

    /// Frees the allocation and gives back its payload, unless that is inline.
    ///
    /// # Safety
    /// The entry must not be used afterwards.
    #[inline]
    unsafe fn dismantle(&mut self) -> Option<Value> {
        let header = self.header();
        // SAFETY: each representation is read as its own type, once, before the memory is freed
        // with the layout that it was allocated with.
        unsafe {
            let payload = self.0.as_ptr().wrapping_byte_add(header.payload_offset());
            let value = match header.repr() {
                repr::INLINE => None,
                repr::LIST => Some(Value::List(payload.cast::<List>().read())),
                repr::HASH => Some(Value::Hash(payload.cast::<Hash>().read())),
                repr::ZSET => Some(Value::ZSet(payload.cast::<ZSet>().read())),
                repr::SET => Some(Value::Set(payload.cast::<Set>().read())),
                repr::STREAM => Some(Value::Stream(payload.cast::<Stream>().read())),
                repr::INT => Some(Value::Int(payload.cast::<i64>().read())),
                _ => Some(Value::Raw(payload.cast::<Raw>().read().into_vec())),
            };
            alloc::dealloc(self.0.as_ptr().cast(), header.layout());
            value
        }
    }

    /// When the key expires, in Unix milliseconds.
    #[inline(always)]
    pub fn expiry_ms(&self) -> Option<u64> {
        let header = self.header();
        // SAFETY: the flag says that the allocation ends with the time.
        (header.meta & HAS_EXPIRY != 0)
            .then(|| unsafe { self.0.byte_add(header.expiry_offset()).cast().read_unaligned() })
    }

    pub(super) fn set_expiry(&mut self, expiry_ms: Option<u64>) {
        let old = self.header();
        let meta = old.meta & !HAS_EXPIRY | expiry_ms.map_or(0, |_| HAS_EXPIRY);
        let new = Header { meta, ..old };
        // SAFETY: only the optional tail changes, payloads may move, and the new header is written
        // as soon as the allocation has its layout.
        unsafe {
            if meta != old.meta {
                let moved =
                    alloc::realloc(self.0.as_ptr().cast(), old.layout(), new.layout().size());
                self.0 = NonNull::new(moved.cast())
                    .unwrap_or_else(|| alloc::handle_alloc_error(new.layout()));
                self.0.write(new);
            }
            if let Some(at_ms) = expiry_ms {
                self.0.byte_add(new.expiry_offset()).cast().write_unaligned(at_ms);
            }
        }
    }

    /// When the key or one of its fields next expires, or a stream next has something to do, or
    /// `u64::MAX`.
    #[inline(always)]
    pub(super) fn deadline_ms(&self) -> u64 {
        let field = self.get::<Hash>().and_then(Hash::next_expiry_ms);
        let inner = field.or_else(|| self.get::<Stream>().map(Stream::deadline_ms));
        self.expiry_ms().unwrap_or(u64::MAX).min(inner.unwrap_or(u64::MAX))
    }

    /// The 24 bits in which eviction records use.
    #[inline]
    pub(super) fn access(&self) -> u32 {
        self.header().meta >> ACCESS_SHIFT
    }

    /// Leaves the cache line clean if nothing changes.
    #[inline]
    pub(super) fn set_access(&mut self, access: u32) {
        if access != self.access() {
            let meta = self.meta_mut();
            *meta = *meta & ((1 << ACCESS_SHIFT) - 1) | access << ACCESS_SHIFT;
        }
    }

    /// A running snapshot still needs the entries whose parity differs from their shard's.
    #[inline]
    pub(super) fn parity(&self) -> bool {
        self.header().meta & PARITY != 0
    }

    #[inline]
    pub(super) fn set_parity(&mut self, parity: bool) {
        self.set_flag(PARITY, parity);
    }

    /// A running snapshot has saved part of it.
    #[inline]
    pub(super) fn is_being_saved(&self) -> bool {
        self.header().meta & BEING_SAVED != 0
    }

    pub(super) fn set_being_saved(&mut self, on: bool) {
        self.set_flag(BEING_SAVED, on);
    }

    #[inline]
    fn set_flag(&mut self, flag: u32, on: bool) {
        let meta = self.meta_mut();
        *meta = *meta & !flag | if on { flag } else { 0 };
    }

    /// The name that `OBJECT ENCODING` gives.
    pub fn encoding(&self) -> &'static str {
        for_collection!(self.value(), text => match text {
            Element::Int(_) => "int",
            Element::Bytes(bytes) if bytes.len() > EMBSTR_MAX_BYTES || self.raw().is_some() => "raw",
            Element::Bytes(_) => "embstr",
        }, collection => collection.encoding())
    }

    /// The size of the entry's own allocation.
    #[inline]
    pub(super) fn block_bytes(&self) -> usize {
        self.header().layout().size()
    }

    /// Asks for this many bytes from the entry's start, without reading any.
    #[inline(always)]
    pub(super) fn prefetch_bytes(&self, bytes: usize) {
        self.prefetch();
        let mut offset = bytes.saturating_sub(1);
        while offset > PREFETCHED_BYTES {
            prefetch(self.0.as_ptr().wrapping_byte_add(offset));
            offset = offset.saturating_sub(64);
        }
    }

    /// The bytes that the key and its value take.
    pub fn size_bytes(&self) -> usize {
        let raw = self.raw().map_or(0, Vec::capacity);
        self.block_bytes()
            + for_collection!(self.value(), _ => raw, collection => collection.heap_bytes())
    }

    /// The number of elements, which is 1 for a string.
    pub fn elements(&self) -> usize {
        for_collection!(self.value(), _ => 1, collection => Collection::len(collection))
    }
}

impl Keyed for Entry {
    #[inline(always)]
    fn key(&self) -> &[u8] {
        // SAFETY: the key follows the header.
        unsafe { slice::from_raw_parts(self.0.add(1).as_ptr().cast(), self.header().key_len()) }
    }

    /// A typical entry is under a cache line long, but may straddle two.
    #[inline(always)]
    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
        prefetch(self.0.as_ptr().wrapping_byte_add(PREFETCHED_BYTES));
    }

    #[inline(always)]
    fn timing(&self) -> Timing {
        Timing { deadline: self.deadline_ms(), is_volatile: self.expiry_ms().is_some() }
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        // A string that a reply still refers to would be copied on its way out.
        if let Some(raw) = self.raw_payload() {
            *raw = Raw::Own(Vec::new());
        }
        // SAFETY: this is the last use.
        drop(unsafe { self.dismantle() });
    }
}
