//! The keys that a script may use in a cluster.

use super::Scope;
use super::confine::Confinement;
use super::flags::ScriptFlags;
use crate::server::prelude::*;
use crate::server::slots::{Demand, Slot, Verdict};
use crate::server::table::Spec;

const OTHER_SLOT: Error =
    Error::new("ERR Script attempted to access keys that do not hash to the same slot");
/// Redis lets a script that declares no flags do this, but then none could run beside another.
const OTHER_SLOT_UNDECLARED: Error = Error::new(
    "ERR Script attempted to access keys outside the slot of its declared keys, which needs the \
     first line '#!lua flags=allow-cross-slot-keys'",
);

pub struct SlotRule<'a> {
    /// That of its request or transaction, or else of the first key that it has used.
    slot: Option<Slot>,
    /// The reply to a key of another slot, if that is refused.
    straying: Option<Error>,
    /// It holds the shard of its slot, and can count on no other.
    is_narrow: bool,
    /// For a run that holds only its declared keys.
    confinement: Option<Confinement<'a>>,
}

impl<'a> SlotRule<'a> {
    pub fn new(
        slot: Option<Slot>,
        flags: Option<ScriptFlags>,
        scope: Scope,
        confinement: Option<Confinement<'a>>,
    ) -> Self {
        let is_narrow = scope == Scope::DeclaredTags;
        let straying = match flags {
            Some(flags) => (!flags.crosses_slots()).then_some(OTHER_SLOT),
            None => is_narrow.then_some(OTHER_SLOT_UNDECLARED),
        };
        Self { slot, straying, is_narrow, confinement: confinement.filter(|_| !is_narrow) }
    }

    /// `argv` has the right arity.
    pub fn check(&mut self, ctx: &Ctx, spec: &'static Spec, argv: Argv<'_>) -> Result {
        if let Some(confinement) = &self.confinement {
            confinement.check(spec, argv)?;
        } else if self.is_narrow && spec.has(ALL_SHARDS) {
            return Err(Error::from_text(format!(
                "ERR Script called '{}', which reaches beyond the slot of its declared keys and \
                 needs the first line '#!lua flags=allow-cross-slot-keys'",
                spec.name
            )));
        }
        let demand = Demand::new(spec, argv, None);
        let slot = match demand.by_map(ctx) {
            Verdict::Served(slot) => Ok(slot),
            Verdict::Refused(refusal) => Err(refusal),
            Verdict::Moving(slot) if self.is_narrow && self.slot != Some(slot) => Ok(Some(slot)),
            Verdict::Moving(_) => demand.check(ctx),
        };
        match (slot.map_err(|refusal| refusal.reply_in_script(spec.name))?, &self.straying) {
            (Some(slot), Some(error)) if *self.slot.get_or_insert(slot) != slot => {
                Err(error.clone())
            }
            _ => Ok(()),
        }
    }
}
