//! The hash type: packed in insertion order while it is small, then a table for good.

mod catalogue;
mod large;
mod names;
mod small;
#[cfg(test)]
mod tests;

use std::iter;

use self::large::Large;
use self::small::{Place, Small};
use super::element::Element;
use super::table::{Form, Keyed, PackedOr, Record, choose};
use super::{Collection, cell};
use crate::base::memory::Mover;

/// How large a hash may be and remain a listpack.
#[derive(Clone, Copy, Debug)]
pub struct HashLimits {
    pub max_listpack_entries: usize,
    /// Applies to names and values alike.
    pub max_listpack_value_bytes: usize,
}

impl Default for HashLimits {
    fn default() -> Self {
        Self { max_listpack_entries: 512, max_listpack_value_bytes: 64 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    pub name: Element<'a>,
    pub value: Element<'a>,
    /// In Unix milliseconds.
    pub expiry_ms: Option<u64>,
}

#[derive(Clone, Default)]
pub struct Hash(PackedOr<Large, Small>);

/// Avoids printing a number just to measure it.
#[inline]
fn is_short(value: Element, max_bytes: usize) -> bool {
    const MAX_INT_TEXT_BYTES: usize = 20;
    (matches!(value, Element::Int(_)) && max_bytes >= MAX_INT_TEXT_BYTES)
        || value.len() <= max_bytes
}

#[inline]
fn packed_fields(small: &Small) -> impl Iterator<Item = Field<'_>> {
    small.iter().map(|(name, value)| Field { name, value, expiry_ms: None })
}

impl Hash {
    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<Element<'_>> {
        match self.0.form() {
            Form::Packed(small) => small.get(small.find(Element::pack(name))),
            Form::Large(large) => large.records.get(name).map(|r| Element::Bytes(r.value())),
        }
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.get(name).is_some()
    }

    /// Changes the encoding at once if this many fields, about to be set, could not be packed.
    #[inline]
    pub fn prepare_for(&mut self, count: usize, limits: HashLimits) {
        if count > limits.max_listpack_entries {
            self.make_large();
        }
    }

    /// Sets a field that does not expire, and returns whether it is new.
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], limits: HashLimits) -> bool {
        match self.0.form_mut() {
            Form::Packed(small) => {
                let packed = Element::pack(name);
                let place = small.find(packed);
                self.put_packed(place, (name, packed), Element::pack(value), limits);
                !matches!(place, Place::At(_))
            }
            Form::Large(large) => large.set(name, value, None),
        }
    }

    /// Sets a field and its expiry time, and returns whether it is new.
    pub fn set_expiring(&mut self, name: &[u8], value: &[u8], expiry_ms: u64) -> bool {
        self.make_large().set(name, value, Some(expiry_ms))
    }

    /// Sets a field to what `change` makes of its value, and returns that. Its expiry time stays.
    /// The new value must be as [`Element::pack`] gives it.
    #[inline]
    pub fn update<'v, E>(
        &mut self,
        name: &[u8],
        limits: HashLimits,
        change: impl FnOnce(Option<Element<'_>>) -> Result<Element<'v>, E>,
    ) -> Result<Element<'v>, E> {
        match self.0.form_mut() {
            Form::Packed(small) => {
                let packed = Element::pack(name);
                let place = small.find(packed);
                let value = change(small.get(place))?;
                self.put_packed(place, (name, packed), value, limits);
                Ok(value)
            }
            Form::Large(large) => {
                let (place, old) = large.records.locate(name);
                let expiry_ms = old.and_then(Record::expiry_ms);
                let value = change(old.map(|record| Element::Bytes(record.value())))?;
                value.with_bytes(|value| large.records.put(place, name, value, expiry_ms));
                Ok(value)
            }
        }
    }

    /// Sets the field that `place` was found for, leaving the packed form if it must.
    #[inline(always)]
    fn put_packed(
        &mut self,
        place: Place,
        (name, packed_name): (&[u8], Element),
        value: Element,
        limits: HashLimits,
    ) {
        if let Form::Packed(small) = self.0.form_mut()
            && small.len() + usize::from(!matches!(place, Place::At(_)))
                <= limits.max_listpack_entries
            && name.len() <= limits.max_listpack_value_bytes
            && is_short(value, limits.max_listpack_value_bytes)
            && small.has_room(name.len() + cell::size_of(value))
        {
            small.put(place, packed_name, value);
        } else {
            value.with_bytes(|value| self.make_large().set(name, value, None));
        }
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        match self.0.form_mut() {
            Form::Packed(small) => small.remove(Element::pack(name)),
            Form::Large(large) => large.remove(name),
        }
    }

    /// `None` if there is no such field, and `Some(None)` if it does not expire.
    pub fn expiry_ms(&self, name: &[u8]) -> Option<Option<u64>> {
        match self.0.form() {
            Form::Packed(_) => self.get(name).map(|_| None),
            Form::Large(large) => large.records.get(name).map(Record::expiry_ms),
        }
    }

    /// Sets or clears the expiry time of a field, if it exists.
    pub fn set_expiry(&mut self, name: &[u8], expiry_ms: Option<u64>) {
        if self.expiry_ms(name).is_some_and(|old| old != expiry_ms) {
            let value = self.get(name).map(Element::to_vec).unwrap_or_default();
            self.make_large().set(name, &value, expiry_ms);
        }
    }

    /// The earliest expiry time of any field, in Unix milliseconds.
    #[inline]
    pub fn next_expiry_ms(&self) -> Option<u64> {
        self.large()?.next_expiry_ms()
    }

    /// Removes up to `limit` fields whose time is before `now_ms`, earliest first.
    pub fn remove_expired(&mut self, now_ms: u64, limit: usize, mut removed: impl FnMut(&[u8])) {
        if let Form::Large(large) = self.0.form_mut() {
            let expired = iter::from_fn(|| large.pop_expired(now_ms));
            expired.take(limit).for_each(|record| removed(record.key()));
        }
    }

    #[inline(always)]
    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(Field<'a>)) {
        match self.0.form() {
            Form::Packed(small) => small.for_each(
                #[inline(always)]
                |name, value| visit(Field { name, value, expiry_ms: None }),
            ),
            Form::Large(large) => large.records.table().iter().map(Field::from).for_each(visit),
        }
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        let (packed, large) = match self.0.form() {
            Form::Packed(small) => (Some(packed_fields(small)), None),
            Form::Large(large) => (None, Some(large.records.table().iter().map(Field::from))),
        };
        packed.into_iter().flatten().chain(large.into_iter().flatten())
    }

    /// One step of a scan, as in `Table::scan`. A packed hash is visited whole, whatever the cursor.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Field<'a>)) -> u64 {
        let Some(large) = self.large() else {
            self.for_each(visit);
            return 0;
        };
        large.records.table().scan(cursor, |record| visit(record.into()))
    }

    pub fn random(&self) -> Option<Field<'_>> {
        match self.0.form() {
            Form::Packed(small) => packed_fields(small).nth(fastrand::choice(0..small.len())?),
            Form::Large(large) => large.records.table().random().map(Field::from),
        }
    }

    /// Random fields without end, unless there are none.
    pub fn draws(&self) -> impl Iterator<Item = Field<'_>> {
        // A packed hash would have to be walked for each one.
        let unpacked = self.large().is_none().then(|| Vec::from_iter(self.iter()));
        iter::from_fn(move || match &unpacked {
            Some(fields) => fastrand::choice(fields).copied(),
            None => self.random(),
        })
    }

    /// Visits `count` different fields at random, or all if there are no more.
    pub fn sample<'a>(&'a self, count: usize, mut visit: impl FnMut(Field<'a>)) {
        match self.large() {
            Some(large) => large.records.table().sample(count, |record| visit(record.into())),
            None => choose(self.iter(), self.len(), count).for_each(visit),
        }
    }

    /// One step of compaction. The cursor 0 starts and ends it.
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        self.0.relocate_box(mover);
        match self.0.form_mut() {
            Form::Packed(small) => small.relocate(mover),
            Form::Large(large) => return large.relocate(cursor, mover),
        }
        0
    }

    /// Starts a [`super::reading`], unless this is packed.
    pub fn begin_reading(&mut self) -> bool {
        let Form::Large(large) = self.0.form_mut() else { return false };
        large.records.begin_reading();
        true
    }

    /// Visits a few of the fields that the reading began with, and says whether any are left.
    pub fn read_on(&mut self, mut visit: impl FnMut(Field<'_>)) -> bool {
        let Form::Large(large) = self.0.form_mut() else { return false };
        large.records.read_on(|record| visit(record.into()))
    }

    #[inline]
    fn large(&self) -> Option<&Large> {
        match self.0.form() {
            Form::Packed(_) => None,
            Form::Large(large) => Some(large),
        }
    }

    fn make_large(&mut self) -> &mut Large {
        if let Form::Packed(small) = self.0.form() {
            let mut large = Large::default();
            for Field { name, value, .. } in packed_fields(small) {
                name.with_bytes(|name| value.with_bytes(|value| large.set(name, value, None)));
            }
            self.0 = PackedOr::large(large);
        }
        let Form::Large(large) = self.0.form_mut() else { unreachable!("it was just converted") };
        large
    }
}

impl Collection for Hash {
    #[inline]
    fn len(&self) -> usize {
        match self.0.form() {
            Form::Packed(small) => small.len(),
            Form::Large(large) => large.records.table().len(),
        }
    }

    fn encoding(&self) -> &'static str {
        if self.large().is_some() { "hashtable" } else { "listpack" }
    }

    fn heap_bytes(&self) -> usize {
        match self.0.form() {
            Form::Packed(small) => small.heap_bytes(),
            Form::Large(large) => large.heap_bytes(),
        }
    }

    #[inline]
    fn prefetch(&self, member: Option<&[u8]>, step: u8) {
        match self.0.form() {
            Form::Packed(small) => small.prefetch(step),
            Form::Large(large) => large.records.prefetch(member, step),
        }
    }
}
