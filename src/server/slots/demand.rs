//! What a request asks of the cluster, and whether this node serves that.

use smallvec::SmallVec;

use super::map::{Role, SlotMap};
use super::refusal::Refusal;
use crate::keyspace::{Slot, slot_of};
use crate::server::client::state;
use crate::server::context::Caller;
use crate::server::prelude::*;
use crate::server::scripts;
use crate::server::table::Spec;
use crate::server::transaction::Queue;

/// A command, or a transaction as a whole.
pub struct Demand<'a> {
    spec: &'static Spec,
    argv: Argv<'a>,
    queue: Option<&'a Queue>,
    /// Its shard channels, and then its keys.
    names: SmallVec<[&'a [u8]; 8]>,
    channels: usize,
    /// It publishes or subscribes, in any scope.
    has_messages: bool,
}

/// What the map alone says.
pub enum Verdict {
    /// With its slot, if it has one.
    Served(Option<Slot>),
    Refused(Refusal),
    /// The slot is moving, so it depends on which of the keys are here.
    Moving(Slot),
}

impl<'a> Demand<'a> {
    /// `queue` is for `EXEC`. `argv` has the right arity.
    #[inline]
    pub fn new(spec: &'static Spec, argv: Argv<'a>, queue: Option<&'a Queue>) -> Self {
        let names = SmallVec::new();
        let mut demand = Self { spec, argv, queue, names, channels: 0, has_messages: false };
        match queue {
            Some(queue) => queue.accepted().for_each(|(spec, argv)| demand.add(spec, argv)),
            None => demand.add(spec, argv),
        }
        demand
    }

    #[inline]
    fn add(&mut self, spec: &Spec, argv: Argv<'a>) {
        if spec.is_simple {
            return self.names.push(argv.at(1));
        }
        let mut keys = KeyPositions::default();
        spec.find_keys(argv, &mut keys);
        self.names.extend(keys.positions.iter().map(|&at| argv.at(at)));
        let channels = match spec.name {
            "spublish" => 1..2,
            "ssubscribe" => 1..argv.len(),
            "publish" | "subscribe" | "psubscribe" => 0..0,
            _ => return,
        };
        (self.channels, self.has_messages) = (self.channels + channels.len(), true);
        self.names.insert_many(0, argv.slice(channels).iter());
    }

    fn keys(&self) -> &[&'a [u8]] {
        &self.names[self.channels..]
    }

    /// Whether it has a slot, and whether it names a shard channel.
    pub fn kinds(&self) -> (bool, bool) {
        (!self.names.is_empty(), self.channels > 0)
    }

    /// The keys' shard must be held. Gives the slot, if there is one.
    #[inline]
    pub fn check(&self, ctx: &Ctx) -> std::result::Result<Option<Slot>, Refusal> {
        match self.by_map(ctx) {
            Verdict::Served(slot) => Ok(slot),
            Verdict::Refused(refusal) => Err(refusal),
            Verdict::Moving(slot) => self.by_keys(ctx, slot).map(|()| Some(slot)),
        }
    }

    #[inline]
    pub fn by_map(&self, ctx: &Ctx) -> Verdict {
        let Some((&first, others)) = self.names.split_first() else { return Verdict::Served(None) };
        let slot = slot_of(first);
        if others.iter().any(|&name| slot_of(name) != slot) {
            // Redis looks at the first key's slot first only for a script's command.
            let is_unowned =
                ctx.local.caller == Caller::Script && super::view(ctx).map.owner(slot).is_none();
            Verdict::Refused(if is_unowned { Refusal::Unowned } else { Refusal::CrossSlot })
        } else if ctx.local.slots.serves(slot) {
            Verdict::Served(Some(slot))
        } else {
            self.in_unsettled_slot(ctx, slot).unwrap_or_else(Verdict::Refused)
        }
    }

    fn in_unsettled_slot(&self, ctx: &Ctx, slot: Slot) -> std::result::Result<Verdict, Refusal> {
        let (view, settings) = (super::view(ctx), ctx.db.settings());
        let (map, owner) = (&view.map, view.map.owner(slot).ok_or(Refusal::Unowned)?);
        let has_keys = !self.keys().is_empty();
        if !map.is_up {
            if self.has_messages && !settings.cluster_allow_pubsubshard_when_down
                || has_keys && !settings.cluster_allow_reads_when_down
            {
                return Err(Refusal::Down);
            } else if self.writes(ctx) {
                return Err(Refusal::DownForWrites);
            }
        }
        let is_own = owner == SlotMap::MYSELF;
        let is_leaving = is_own && map.migrating.contains_key(&slot);
        let is_coming = map.importing.contains(&slot);
        let is_asked_for = is_coming && (ctx.local.slots.is_asking || self.spec.has(ASKING));
        let may_read = !has_keys || ctx.client.is(state::READS_REPLICA);
        if (is_leaving || is_coming) && self.spec.name == "migrate" && map.role == Role::Primary {
            Ok(Verdict::Served(Some(slot)))
        } else if (is_leaving || is_asked_for) && has_keys {
            Ok(Verdict::Moving(slot))
        } else if is_own || is_asked_for || may_read && view.copies(slot) && !self.writes(ctx) {
            Ok(Verdict::Served(Some(slot)))
        } else {
            Err(Refusal::Moved(slot, owner))
        }
    }

    #[cold]
    fn by_keys(&self, ctx: &Ctx, slot: Slot) -> std::result::Result<(), Refusal> {
        let (map, names) = (&super::view(ctx).map, &self.names);
        let here = self.keys().iter().filter(|key| ctx.db.peek(key).is_some()).count();
        match map.migrating.get(&slot).filter(|_| map.owner(slot) == Some(SlotMap::MYSELF)) {
            _ if here == self.keys().len() => Ok(()),
            Some(&target) if here == 0 => Err(Refusal::Ask(slot, target)),
            None if names.iter().all(|name| *name == names[0]) => Ok(()),
            _ => Err(Refusal::TryAgain),
        }
    }

    fn writes(&self, ctx: &Ctx) -> bool {
        let writes = |(spec, argv): (&Spec, Argv)| {
            spec.has(WRITE) || spec.has(SCRIPT) && scripts::says_it_writes(ctx.server, spec, argv)
        };
        match self.queue {
            Some(queue) => {
                queue.accepted().filter(|it| !matches!(it.0.keys, Keys::None)).any(writes)
            }
            None => writes((self.spec, self.argv)),
        }
    }
}
