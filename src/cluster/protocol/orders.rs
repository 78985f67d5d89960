//! What an operator can ask of a node. A refusal has Redis's words, and changes nothing.

use std::net::IpAddr;

use super::election::Election;
use super::node::{Address, Health, Id, Node, Role};
use super::nodes_file::BUS_PORT_OFFSET;
use super::roster::Ledger;
use super::{Machine, SlotSet, membership, ownership};
use crate::keyspace::Slot;

#[derive(Debug, PartialEq, Eq)]
pub struct Refusal(pub String);

type Result<T = ()> = std::result::Result<T, Refusal>;

fn refuse<T>(text: impl Into<String>) -> Result<T> {
    Err(Refusal(text.into()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failover {
    /// The primary pauses, so nothing is lost.
    Agreed,
    /// Without the primary.
    Force,
    /// Without a vote either.
    Takeover,
}

/// `CLUSTER SETSLOT`, with the id that it was given.
#[derive(Clone, Copy, Debug)]
pub enum SlotOrder<'a> {
    Migrating(&'a str),
    Importing(&'a str),
    Stable,
    Node { id: &'a str, has_keys: bool },
}

impl Machine {
    /// A stranger is found too, by the id that it is listed under.
    pub fn find(&self, id: &str) -> Result<&Node> {
        let node = self.roster().all().find(|node| node.id.as_str() == id);
        node.ok_or_else(|| Refusal(format!("Unknown node {id}")))
    }

    fn find_member(&self, id: &str) -> Result<&Node> {
        let node = self.find(id).ok().filter(|node| !node.is_stranger);
        node.ok_or_else(|| Refusal(format!("Unknown node {id}")))
    }

    pub fn meet(&mut self, ip: &str, port: i64, bus_port: Option<i64>) -> Result {
        let valid = |port: i64| u16::try_from(port).ok().filter(|&port| port != 0);
        let bus_port = valid(bus_port.unwrap_or(port.saturating_add(BUS_PORT_OFFSET.into())));
        let (Ok(ip), Some(first), Some(bus_port)) = (ip.parse::<IpAddr>(), valid(port), bus_port)
        else {
            return refuse(format!("Invalid node address specified: {ip}:{port}"));
        };
        let address = Address::new(ip.to_string(), (first, 0), bus_port, self.local.options.is_tls);
        membership::meet(&mut self.local, address, true);
        Ok(())
    }

    pub fn forget(&mut self, id: &str) -> Result {
        let is_banned = Id::parse(id.as_bytes()).is_some_and(|id| self.local.bans.contains(id));
        let (node, me) = match self.find(id) {
            Err(_) if is_banned => return Ok(()),
            found => (found?, self.roster().me()),
        };
        let (id, ban_time) = (node.id, self.local.options.ban_time);
        if id == me.id {
            return refuse("I tried hard but I can't forget myself...");
        } else if Some(id) == me.primary() {
            return refuse("Can't forget my master!");
        } else if node.is_stranger {
            self.local.remove(id);
        } else {
            membership::forget(&mut self.local, id, ban_time);
        }
        self.conclude();
        Ok(())
    }

    /// Gives this node slots that have no owner, or with `is_adding` false, unassigns some.
    pub fn assign(&mut self, ranges: &[(Slot, Slot)], is_adding: bool) -> Result {
        let (roster, mut slots) = (&mut self.local.roster, SlotSet::default());
        let assigned = roster.assigned();
        for &(first, last) in ranges {
            if first > last {
                return refuse(format!(
                    "start slot number {first} is greater than end slot number {last}"
                ));
            }
            for slot in first..=last {
                if assigned.contains(slot) == is_adding {
                    let state = if is_adding { "busy" } else { "unassigned" };
                    return refuse(format!("Slot {slot} is already {state}"));
                } else if !slots.insert(slot) {
                    return refuse(format!("Slot {slot} specified multiple times"));
                }
            }
        }
        if is_adding && !roster.me().is_primary() {
            return refuse("Only a master can be assigned slots");
        }
        roster.assign(&slots, is_adding.then_some(roster.my_id()));
        roster.edit_ledger(|ledger| ledger.importing.retain(|slot, _| !slots.contains(*slot)));
        self.conclude();
        Ok(())
    }

    /// At the start, for the slots that have keys here: those without an owner become this node's,
    /// and another node's are marked as being imported, so that no key is out of reach.
    pub fn account_for(&mut self, slots_with_keys: &SlotSet) {
        let roster = &mut self.local.roster;
        let strays = slots_with_keys - &roster.me().slots;
        if strays.is_empty() || !roster.me().is_primary() {
            return;
        }
        let strays = strays.iter().filter(|slot| !roster.ledger().importing.contains_key(slot));
        let owners: Vec<_> =
            strays.map(|slot| (slot, roster.owner(slot).map(|it| it.id))).collect();
        let unowned: SlotSet = owners.iter().filter(|it| it.1.is_none()).map(|it| it.0).collect();
        let imported = owners.iter().filter_map(|&(slot, owner)| Some((slot, owner?)));
        if !owners.is_empty() {
            let (taken, marked) = (unowned.len(), owners.len() - unowned.len());
            log::warn!(
                "There are keys in slots that are not this node's: it takes {taken} that have no \
                 owner, and marks {marked} as importing"
            );
        }
        roster.edit_ledger(|ledger| ledger.importing.extend(imported));
        roster.assign(&unowned, Some(roster.my_id()));
        self.conclude();
    }

    pub fn check_set_slot(&self) -> Result {
        match self.roster().me().is_primary() {
            true => Ok(()),
            false => refuse("Please use SETSLOT only with masters."),
        }
    }

    pub fn set_slot(&mut self, slot: Slot, order: SlotOrder) -> Result {
        self.check_set_slot()?;
        let is_mine = self.roster().me().slots.contains(slot);
        let primary = |node: &Node| match node.is_primary() {
            true => Ok(node.id),
            false => refuse("Target node is not a master"),
        };
        let partner = |id| match self.find_member(id) {
            Ok(node) => primary(node),
            Err(_) => refuse(format!("I don't know about node {id}")),
        };
        match order {
            SlotOrder::Migrating(_) if !is_mine => {
                return refuse(format!("I'm not the owner of hash slot {slot}"));
            }
            SlotOrder::Importing(_) if is_mine => {
                return refuse(format!("I'm already the owner of hash slot {slot}"));
            }
            SlotOrder::Migrating(id) => {
                let target = partner(id)?;
                self.local.roster.edit_ledger(|ledger| _ = ledger.migrating.insert(slot, target));
            }
            SlotOrder::Importing(id) => {
                let source = partner(id)?;
                self.local.roster.edit_ledger(|ledger| _ = ledger.importing.insert(slot, source));
            }
            SlotOrder::Stable => self.local.roster.edit_ledger(|ledger| {
                ledger.migrating.remove(&slot);
                ledger.importing.remove(&slot);
            }),
            SlotOrder::Node { id, has_keys } => {
                let owner = primary(self.find_member(id)?)?;
                if owner == self.roster().my_id() {
                    self.take_slot(slot, has_keys);
                } else if is_mine && has_keys {
                    return refuse(format!(
                        "Can't assign hashslot {slot} to a different node while I still hold keys \
                         for this hash slot."
                    ));
                } else {
                    ownership::transfer(&mut self.local, &[slot].into_iter().collect(), owner);
                }
            }
        }
        self.conclude();
        Ok(())
    }

    /// A slot that was being imported needs an epoch that beats its old owner's.
    fn take_slot(&mut self, slot: Slot, has_keys: bool) {
        let roster = &mut self.local.roster;
        let was_imported = roster.ledger().importing.contains_key(&slot);
        roster.assign(&[slot].into_iter().collect(), Some(roster.my_id()));
        roster.edit_ledger(|ledger| {
            ledger.importing.remove(&slot);
            if !has_keys {
                ledger.migrating.remove(&slot);
            }
        });
        if was_imported {
            self.local.seize_epoch();
            self.announce();
        }
    }

    /// Says whether the epoch has changed.
    pub fn bump_epoch(&mut self) -> bool {
        self.local.seize_epoch()
    }

    pub fn set_epoch(&mut self, epoch: u64) -> Result {
        let roster = &mut self.local.roster;
        if roster.all().count() > 1 {
            return refuse(
                "The user can assign a config epoch only when the node does not know any other node.",
            );
        } else if roster.me().epoch != 0 {
            return refuse("Node config epoch is already non-zero");
        }
        roster.edit(roster.my_id(), |me| me.epoch = epoch);
        roster.observe_epoch(epoch);
        Ok(())
    }

    pub fn replicate(&mut self, id: &str, has_keys: bool) -> Result {
        let (primary, me) = (self.find_member(id)?, self.roster().me());
        if primary.id == me.id {
            return refuse("Can't replicate myself");
        } else if !primary.is_primary() {
            return refuse("I can only replicate a master, not a replica.");
        } else if me.is_primary() && (me.is_voter() || has_keys) {
            return refuse("To set a master the node must be empty and without assigned slots.");
        }
        self.local.follow(primary.id);
        self.announce();
        self.conclude();
        Ok(())
    }

    pub fn fail_over(&mut self, how: Failover) -> Result {
        let primary = match self.roster().me().role {
            Role::Primary => return refuse("You should send CLUSTER FAILOVER to a replica"),
            Role::Replica(None) => return refuse("I'm a replica but my master is unknown to me"),
            Role::Replica(Some(primary)) => primary,
        };
        let local = &mut self.local;
        let is_down =
            local.roster[primary].health == Health::Failed || !local.is_connected(primary);
        match how {
            Failover::Agreed if is_down => {
                return refuse("Master is down or failed, please use CLUSTER FAILOVER FORCE");
            }
            Failover::Takeover => {
                let epoch = local.roster.next_epoch();
                log::warn!("Taking over without a vote, in epoch {epoch}");
                local.succeed(epoch);
            }
            Failover::Agreed | Failover::Force => {
                self.election = Election::None;
                self.handover.begin(local, primary, how == Failover::Force);
            }
        }
        self.conclude();
        Ok(())
    }

    /// Leaves the cluster, as a primary without slots. A hard reset also makes it a new node.
    pub fn reset(&mut self, is_hard: bool, has_keys: bool) -> Result {
        let local = &mut self.local;
        let old = local.roster.me().clone();
        if old.is_primary() && has_keys {
            return refuse("CLUSTER RESET can't be called with master nodes containing keys");
        }
        let links: Vec<_> = local.links.iter().map(|(id, _)| id).collect();
        links.into_iter().for_each(|link| local.close(link));
        let Ledger { current_epoch, last_vote_epoch, .. } = *local.roster.ledger();
        let mut ledger = Ledger { current_epoch, last_vote_epoch, ..Ledger::default() };
        let mut me = Node { role: Role::Primary, slots: SlotSet::default(), ..old };
        if is_hard {
            (me.id, me.epoch, ledger) = (Id::random(&mut local.rng), 0, Ledger::default());
            log::warn!("After a hard reset, this is node {}", me.id);
        }
        me.shard = Id::random(&mut local.rng);
        local.roster.reset(me, ledger);
        (local.bans, self.orphans) = Default::default();
        self.handover.cancel(local);
        self.conclude();
        Ok(())
    }
}
