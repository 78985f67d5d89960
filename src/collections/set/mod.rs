//! The set type: sorted integers or a listpack while it is small, then a table for good.

mod intset;
#[cfg(test)]
mod tests;

use self::intset::IntSet;
use super::Collection;
use super::element::Element;
use super::listpack::Listpack;
use super::table::{Keyed, Record, Records, choose};
use crate::base::memory::Mover;

/// How large a set may be and keep a compact encoding.
#[derive(Clone, Copy, Debug)]
pub struct SetLimits {
    pub max_intset_entries: usize,
    pub max_listpack_entries: usize,
    pub max_listpack_value_bytes: usize,
}

impl Default for SetLimits {
    fn default() -> Self {
        Self { max_intset_entries: 512, max_listpack_entries: 128, max_listpack_value_bytes: 64 }
    }
}

#[derive(Clone)]
enum Encoding {
    Ints(IntSet),
    Packed(Listpack),
    Table(Box<Records>),
}

/// Members are given as elements in either form: `Bytes(b"1")` and `Int(1)` are the same one.
#[derive(Clone)]
pub struct Set(Encoding);

impl Default for Set {
    fn default() -> Self {
        Self::new()
    }
}

fn packed(member: Element) -> Element {
    member.as_int().map_or(member, Element::Int)
}

fn member_of(record: &Record) -> Element<'_> {
    Element::Bytes(record.key())
}

impl Set {
    pub const fn new() -> Self {
        Self(Encoding::Ints(IntSet::EMPTY))
    }

    pub fn contains(&self, member: Element) -> bool {
        match &self.0 {
            Encoding::Ints(ints) => member.as_int().is_some_and(|int| ints.search(int).is_ok()),
            Encoding::Packed(listpack) => listpack.find(packed(member)).is_some(),
            Encoding::Table(records) => member.with_bytes(|bytes| records.get(bytes).is_some()),
        }
    }

    /// Picks the encoding for `count` members, about to be inserted, of which this is the first.
    pub fn prepare_for(&mut self, first: Element, count: usize, limits: SetLimits) {
        if self.is_empty() && (first.as_int().is_none() || count > limits.max_intset_entries) {
            self.0 = Encoding::Packed(Listpack::new());
        }
        match self.0 {
            Encoding::Ints(_) if count > limits.max_intset_entries => self.make_table(),
            Encoding::Packed(_) if count > limits.max_listpack_entries => self.make_table(),
            _ => {}
        }
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: Element, limits: SetLimits) -> bool {
        let is_short = |member: Element| member.len() <= limits.max_listpack_value_bytes;
        let has_room = |len: usize| len < limits.max_listpack_entries && is_short(member);
        match &mut self.0 {
            Encoding::Table(records) => return member.with_bytes(|bytes| records.add(bytes, &[])),
            Encoding::Ints(ints) => {
                if let Some(int) = member.as_int() {
                    let is_new = ints.insert(int);
                    if is_new && ints.len() > limits.max_intset_entries {
                        self.make_table();
                    }
                    return is_new;
                }
                if has_room(ints.len()) && ints.iter().map(Element::Int).all(is_short) {
                    let mut listpack = Listpack::new();
                    ints.iter().map(Element::Int).for_each(|int| listpack.push_back(int));
                    listpack.push_back(member);
                    self.0 = Encoding::Packed(listpack);
                    return true;
                }
            }
            Encoding::Packed(listpack) => {
                if listpack.find(packed(member)).is_some() {
                    return false;
                }
                if has_room(listpack.len()) {
                    listpack.push_back(packed(member));
                    return true;
                }
            }
        }
        self.make_table();
        self.insert(member, limits)
    }

    pub fn remove(&mut self, member: Element) -> bool {
        match &mut self.0 {
            Encoding::Ints(ints) => {
                let index = member.as_int().and_then(|int| ints.search(int).ok());
                index.map(|index| ints.remove_at(index)).is_some()
            }
            Encoding::Packed(listpack) => {
                listpack.find(packed(member)).map(|offset| listpack.delete(offset, 1)).is_some()
            }
            Encoding::Table(records) => member.with_bytes(|bytes| records.remove(bytes).is_some()),
        }
    }

    /// Shows a random member to `read`, then removes it.
    pub fn pop_random<R>(&mut self, read: impl FnOnce(Element) -> R) -> Option<R> {
        match &mut self.0 {
            Encoding::Ints(ints) => {
                let index = fastrand::choice(0..ints.len())?;
                let result = read(Element::Int(ints.get(index)));
                ints.remove_at(index);
                Some(result)
            }
            Encoding::Packed(listpack) => {
                let offset = listpack.seek(fastrand::choice(0..listpack.len())?);
                let result = read(listpack.get(offset));
                listpack.delete(offset, 1);
                Some(result)
            }
            Encoding::Table(records) => records.remove_random().map(|r| read(member_of(&r))),
        }
    }

    pub fn random(&self) -> Option<Element<'_>> {
        let index = || fastrand::choice(0..self.len());
        match &self.0 {
            Encoding::Ints(ints) => Some(Element::Int(ints.get(index()?))),
            Encoding::Packed(listpack) => Some(listpack.get(listpack.seek(index()?))),
            Encoding::Table(records) => records.table().random().map(member_of),
        }
    }

    /// Random members without end, unless there are none.
    pub fn draws(&self) -> impl Iterator<Item = Element<'_>> {
        // A listpack would have to be walked for each one.
        let unpacked = matches!(self.0, Encoding::Packed(_)).then(|| Vec::from_iter(self.iter()));
        std::iter::from_fn(move || match &unpacked {
            Some(members) => fastrand::choice(members).copied(),
            None => self.random(),
        })
    }

    /// Visits `count` different members at random, or all if there are no more.
    pub fn sample<'a>(&'a self, count: usize, mut visit: impl FnMut(Element<'a>)) {
        match &self.0 {
            Encoding::Table(records) => records.table().sample(count, |r| visit(member_of(r))),
            _ => choose(self.iter(), self.len(), count).for_each(visit),
        }
    }

    /// Fastest through `for_each`.
    pub fn iter(&self) -> impl Iterator<Item = Element<'_>> {
        let (mut ints, mut packed, mut table) = (None, None, None);
        match &self.0 {
            Encoding::Ints(set) => ints = Some(set.iter().map(Element::Int)),
            Encoding::Packed(listpack) => packed = Some(listpack.iter()),
            Encoding::Table(records) => table = Some(records.table().iter().map(member_of)),
        }
        let compact = ints.into_iter().flatten().chain(packed.into_iter().flatten());
        compact.chain(table.into_iter().flatten())
    }

    /// One step of a scan, as in `Table::scan`. A compact set is visited whole, whatever the cursor.
    pub fn scan<'a>(&'a self, cursor: u64, mut visit: impl FnMut(Element<'a>)) -> u64 {
        let Encoding::Table(records) = &self.0 else {
            self.iter().for_each(visit);
            return 0;
        };
        records.table().scan(cursor, |record| visit(member_of(record)))
    }

    /// Starts a [`super::reading`], unless this is a compact set.
    pub fn begin_reading(&mut self) -> bool {
        let Encoding::Table(records) = &mut self.0 else { return false };
        records.begin_reading();
        true
    }

    /// Visits a few of the members that the reading began with, and says whether any are left.
    pub fn read_on(&mut self, mut visit: impl FnMut(Element<'_>)) -> bool {
        let Encoding::Table(records) = &mut self.0 else { return false };
        records.read_on(|record| visit(member_of(record)))
    }

    /// One step of compaction. The cursor 0 starts and ends it.
    pub fn relocate(&mut self, cursor: u64, mover: &mut Mover) -> u64 {
        match &mut self.0 {
            Encoding::Ints(ints) => ints.relocate(mover),
            Encoding::Packed(listpack) => listpack.relocate(mover),
            Encoding::Table(records) => {
                mover.boxed(records);
                return records.relocate(cursor, mover);
            }
        }
        0
    }

    fn make_table(&mut self) {
        let mut records = Box::<Records>::default();
        self.iter().for_each(|member| _ = member.with_bytes(|bytes| records.add(bytes, &[])));
        self.0 = Encoding::Table(records);
    }
}

impl Collection for Set {
    fn len(&self) -> usize {
        match &self.0 {
            Encoding::Ints(ints) => ints.len(),
            Encoding::Packed(listpack) => listpack.len(),
            Encoding::Table(records) => records.table().len(),
        }
    }

    fn encoding(&self) -> &'static str {
        match self.0 {
            Encoding::Ints(_) => "intset",
            Encoding::Packed(_) => "listpack",
            Encoding::Table(_) => "hashtable",
        }
    }

    fn heap_bytes(&self) -> usize {
        match &self.0 {
            Encoding::Ints(ints) => ints.heap_bytes(),
            Encoding::Packed(listpack) => listpack.heap_bytes(),
            Encoding::Table(records) => size_of::<Records>() + records.heap_bytes(),
        }
    }

    #[inline]
    fn prefetch(&self, member: Option<&[u8]>, step: u8) {
        match &self.0 {
            Encoding::Ints(ints) => ints.prefetch(),
            Encoding::Packed(listpack) => listpack.prefetch(step),
            Encoding::Table(records) => records.prefetch(member, step),
        }
    }
}
