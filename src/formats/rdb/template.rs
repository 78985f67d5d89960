//! Redis 8.10's template hashes, whose values are stored apart from their field names. A snapshot
//! lists each set of names once, under an id; a payload carries its own. Sherd reads them into
//! ordinary hashes.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use super::fault::{Fault, Result, ensure};
use super::format::Packing;
use super::packed::Unpacker;
use super::source::{Slice, Source};
use crate::collections::element::Element;

const PACKED_NAMES: u64 = 0;
const PLAIN_NAMES: u64 = 1;
const UNKNOWN_NAMES: Fault = Fault::Damaged("a hash's field names are in an unknown form");

type Names = Vec<Vec<u8>>;

/// How a template hash is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    /// The names come first. Otherwise the id of a listed template does.
    pub has_names: bool,
    /// The values are a listpack, which starts with an id whether or not that is needed.
    pub is_packed: bool,
}

/// The templates that a snapshot has listed so far. Cloning it is cheap.
#[derive(Clone, Default)]
pub struct Templates(Option<Arc<HashMap<u64, Arc<Names>>>>);

impl Templates {
    /// Reads the record that [`skip_template`] passes over.
    pub fn add(&mut self, input: &mut Slice) -> Result {
        let (id, names) = (input.length()?, plain_names(input)?);
        let listed = Arc::make_mut(self.0.get_or_insert_default());
        ensure(listed.insert(id, Arc::new(names)).is_none(), "two hash templates have one id")
    }

    fn names(&self, id: u64) -> Result<&Names> {
        let names = self.0.as_ref().and_then(|listed| listed.get(&id));
        names.map(|names| &**names).ok_or(Fault::Damaged("a hash's template is not listed"))
    }

    /// Gives `add` each field's name and value.
    pub fn read_hash(
        &self,
        form: Form,
        input: &mut Slice,
        mut add: impl FnMut((Element, Element)) -> Result,
    ) -> Result {
        let own = form.has_names.then(|| own_names(input)).transpose()?;
        let names = |id| own.as_ref().map_or_else(|| self.names(id), Ok);
        if !form.is_packed {
            let id = if form.has_names { 0 } else { input.length()? };
            let mut names = names(id)?.iter();
            return names.try_for_each(|name| add((Element::Bytes(name), input.text()?.element())));
        }
        let bytes = input.bytes()?;
        let mut values = Unpacker::new(Packing::Listpack, &bytes)?;
        for name in names(values.int()? as u64)? {
            add((Element::Bytes(name), values.element()?))?;
        }
        ensure(values.optional()?.is_none(), "a hash has more values than field names")
    }

    /// How many strings follow the id of a hash that is not packed.
    pub fn field_count(&self, id: u64) -> Result<usize> {
        self.names(id).map(Vec::len)
    }
}

pub fn skip_template(input: &mut impl Source) -> Result {
    input.skip_lengths(1)?;
    input.repeat(Source::skip_string)
}

pub fn skip_own_names(input: &mut impl Source) -> Result {
    match input.length()? {
        PACKED_NAMES => input.skip_string(),
        PLAIN_NAMES => input.repeat(Source::skip_string),
        _ => Err(UNKNOWN_NAMES),
    }
}

pub fn own_names(input: &mut Slice) -> Result<Names> {
    match input.length()? {
        PACKED_NAMES => {
            let mut names = Names::new();
            Unpacker::new(Packing::Listpack, &input.bytes()?)?.each(|name, _| {
                names.push(name.to_vec());
                Ok(())
            })?;
            Ok(names)
        }
        PLAIN_NAMES => plain_names(input),
        _ => Err(UNKNOWN_NAMES),
    }
}

fn plain_names(input: &mut Slice) -> Result<Names> {
    (0..input.count()?).map(|_| input.bytes().map(Cow::into_owned)).collect()
}
