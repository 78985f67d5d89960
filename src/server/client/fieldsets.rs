//! The lists of fields that `HIMPORT` keeps for a connection, or for one run of a script.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::resp::{ArgBuf, Argv};
use crate::server::context::{Caller, Ctx};

/// By name.
pub type Fieldsets = BTreeMap<Box<[u8]>, Arc<Fieldset>>;

pub struct Fieldset {
    /// Shortest first and then by their bytes, which is the order that Redis stores them in.
    fields: ArgBuf,
    /// Where each field's value is among those of a request.
    positions: Vec<usize>,
}

impl Fieldset {
    /// `None` if a field is there twice.
    pub fn new(given: Argv<'_>) -> Option<Self> {
        let mut positions: Vec<_> = (0..given.len()).collect();
        positions.sort_unstable_by_key(|&at| (given.at(at).len(), given.at(at)));
        let is_distinct = positions.windows(2).all(|two| given.at(two[0]) != given.at(two[1]));
        let fields = positions.iter().map(|&at| given.at(at)).collect();
        is_distinct.then_some(Self { fields, positions })
    }

    /// Each field with its value, if there are as many of both.
    pub fn pair_with<'a>(
        &'a self,
        values: Argv<'a>,
    ) -> Option<impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone> {
        let in_order = self.positions.iter().map(move |&at| values.at(at));
        (values.len() == self.positions.len()).then(|| self.fields.argv().iter().zip(in_order))
    }
}

impl Ctx<'_> {
    pub fn with_fieldsets<T>(&mut self, action: impl FnOnce(&mut Fieldsets) -> T) -> T {
        match self.local.caller {
            Caller::Script => action(&mut self.local.script_fieldsets),
            _ => action(&mut self.client.fieldsets.lock()),
        }
    }
}
