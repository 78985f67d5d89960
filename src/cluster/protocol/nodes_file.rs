//! `nodes.conf`: the lines of `CLUSTER NODES` with more in the address, and then the epochs.
//!
//! The address is `ip:port@bus-port,hostname,name=value...`. Redis 7.0 writes no names and values,
//! and takes them for a part of the host name until it hears from the node. Redis 8 refuses the
//! names that only Valkey has, so those are read but not written.

use std::fmt;
use std::str::FromStr;

use super::SlotSet;
use super::listing::Listing;
use super::node::{Address, Health, Id, Node, Role, is_label, is_nickname};
use super::roster::{Ledger, Roster};
use crate::keyspace::{SLOTS, Slot};

/// How far above the client port the bus's port is, unless it is given.
pub const BUS_PORT_OFFSET: u16 = 10_000;

#[derive(Debug, PartialEq, Eq)]
pub struct Damage {
    /// From 1.
    pub line: usize,
    pub what: &'static str,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.what)
    }
}

type Result<T = ()> = std::result::Result<T, &'static str>;

pub(super) fn write(listings: Vec<Listing>, ledger: &Ledger, is_tls: bool) -> String {
    let mut text = String::new();
    for mut listing in listings.into_iter().filter(|listing| !listing.node.is_stranger) {
        // After a restart the node's epoch would defend its released slots again.
        listing.node.slots = listing.node.claims();
        let Node { address, labels, shard, .. } = &listing.node;
        let (first, second) = address.ports(is_tls);
        let kind = if is_tls { "tcp" } else { "tls" };
        let mut place = format!("{}:{first}@{},{}", address.ip, address.bus_port, labels.hostname);
        place += &format!(",{kind}-port={second}");
        if !labels.nickname.is_empty() {
            place += &format!(",nodename={}", labels.nickname);
        }
        text += &(listing.line_at(&format!("{place},shard-id={shard}")) + "\n");
    }
    let Ledger { current_epoch, last_vote_epoch, .. } = ledger;
    text + &format!("vars currentEpoch {current_epoch} lastVoteEpoch {last_vote_epoch}\n")
}

/// An empty file is that of a new node.
pub fn read(file: &[u8], is_tls: bool) -> std::result::Result<Option<Roster>, Damage> {
    let (text, mut reader) =
        (String::from_utf8_lossy(file), Reader { is_tls, ..Reader::default() });
    if text.trim().is_empty() {
        return Ok(None);
    }
    for (at, line) in text.lines().enumerate() {
        let words: Vec<_> = line.split_ascii_whitespace().collect();
        reader.line(&words).map_err(|what| Damage { line: at + 1, what })?;
    }
    reader.finish().map(Some).map_err(|what| Damage { line: text.lines().count(), what })
}

#[derive(Default)]
struct Reader {
    is_tls: bool,
    me: Option<Node>,
    others: Vec<Node>,
    assigned: SlotSet,
    ledger: Ledger,
}

impl Reader {
    fn line(&mut self, words: &[&str]) -> Result {
        let [id, address, flags, primary, _, _, epoch, _, slots @ ..] = words else {
            return self.variables(words);
        };
        if *id == "vars" {
            return self.variables(words);
        }
        let mut node = self.place(parse_id(id)?, address)?;
        let primary = (*primary != "-").then(|| parse_id(primary)).transpose()?;
        let mut is_myself = false;
        for flag in flags.split(',') {
            match flag {
                "myself" => is_myself = true,
                "slave" => node.role = Role::Replica(primary),
                "fail" => node.health = Health::Failed,
                "nofailover" => node.never_fails_over = true,
                "noaddr" => node.address = Address::default(),
                "handshake" => return Ok(()),
                "master" | "fail?" | "noflags" => {}
                _ => return Err("a flag is unknown"),
            }
        }
        if node.address.ip.is_empty() {
            node.address = Address::default();
        }
        let epoch = number(epoch)?;
        self.ledger.current_epoch = self.ledger.current_epoch.max(epoch);
        // A replica is listed with its primary's epoch, and has no slots.
        if node.is_primary() {
            node.epoch = epoch;
            slots.iter().try_for_each(|word| self.slots(word, &mut node.slots))?;
        }
        if self.others.iter().chain(&self.me).any(|other| other.id == node.id) {
            return Err("a node is listed twice");
        } else if !is_myself {
            self.others.push(node);
        } else if self.me.replace(Node { health: Health::Good, ..node }).is_some() {
            return Err("two nodes are marked as myself");
        }
        Ok(())
    }

    fn variables(&mut self, words: &[&str]) -> Result {
        let pairs = match words {
            [] => return Ok(()),
            ["vars", pairs @ ..] if pairs.len() % 2 == 0 => pairs,
            _ => return Err("it is incomplete"),
        };
        for [name, value] in pairs.as_chunks().0 {
            match *name {
                "currentEpoch" => {
                    self.ledger.current_epoch = self.ledger.current_epoch.max(number(value)?);
                }
                "lastVoteEpoch" => self.ledger.last_vote_epoch = number(value)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn place(&self, id: Id, text: &str) -> Result<Node> {
        let mut parts = text.split(',');
        let socket = parts.next().and_then(|socket| socket.rsplit_once(':'));
        let (ip, ports) = socket.ok_or("an address has no port")?;
        let (port, bus_port) = match ports.split_once('@') {
            Some((port, bus_port)) => (number(port)?, number(bus_port)?),
            None => number::<u16>(ports).map(|port| (port, port.wrapping_add(BUS_PORT_OFFSET)))?,
        };
        if ip.len() > Address::MAX_IP_BYTES {
            return Err("an address is too long");
        }
        let mut node = Node::new(id, Address::new(label(ip)?, (port, 0), bus_port, self.is_tls));
        node.labels.hostname = label(parts.next().unwrap_or_default())?;
        let (mut plain, mut tls) = (None, None);
        for part in parts.filter(|part| !part.is_empty()) {
            match part.split_once('=').ok_or("a part of an address has no value")? {
                ("shard-id", value) => node.shard = parse_id(value)?,
                ("nodename", value) if is_nickname(value) => node.labels.nickname = value.into(),
                ("tcp-port", value) => plain = Some(number(value)?),
                ("tls-port", value) => tls = Some(number(value)?),
                ("client-ipv4", value) => node.labels.client_ipv4 = label(value)?,
                ("client-ipv6", value) => node.labels.client_ipv6 = label(value)?,
                ("client-tcp-port", value) => node.labels.client_port = number(value)?,
                ("client-tls-port", value) => node.labels.client_tls_port = number(value)?,
                _ => {}
            }
        }
        // The first port is of the kind that is not named.
        if plain.is_some() || tls.is_some() {
            (node.address.port, node.address.tls_port) =
                (plain.unwrap_or(port), tls.unwrap_or(port));
        }
        Ok(node)
    }

    fn slots(&mut self, word: &str, owned: &mut SlotSet) -> Result {
        if let Some(moving) = word.strip_prefix('[').and_then(|word| word.strip_suffix(']')) {
            let (marks, (slot, id)) = match moving.split_once(Listing::MIGRATING) {
                Some(parts) => (&mut self.ledger.migrating, parts),
                None => {
                    let parts = moving.split_once(Listing::IMPORTING);
                    (&mut self.ledger.importing, parts.ok_or("a moving slot has no arrow")?)
                }
            };
            marks.insert(parse_slot(slot)?, parse_id(id)?);
            return Ok(());
        }
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        for slot in parse_slot(first)?..=parse_slot(last)? {
            if !self.assigned.insert(slot) {
                return Err("a slot has two owners");
            }
            owned.insert(slot);
        }
        Ok(())
    }

    /// Mentions of nodes that have no line are dropped.
    fn finish(mut self) -> Result<Roster> {
        let mut roster = Roster::new(self.me.ok_or("no node is marked as myself")?);
        self.others.into_iter().for_each(|node| roster.add(node, 0));
        let replicas = roster.all().filter_map(|node| Some((node.id, node.primary()?)));
        for (id, primary) in replicas.collect::<Vec<_>>() {
            roster.set_role(id, Role::Replica(None));
            if primary != id && roster.get(primary).is_some() {
                roster.set_role(id, Role::Replica(Some(primary)));
            }
        }
        for marks in [&mut self.ledger.migrating, &mut self.ledger.importing] {
            marks.retain(|_, id| roster.get(*id).is_some() && roster.me().is_primary());
        }
        roster.edit_ledger(|ledger| *ledger = self.ledger);
        Ok(roster)
    }
}

fn number<T: FromStr>(text: &str) -> Result<T> {
    text.parse().or(Err("a number is invalid"))
}

fn parse_slot(text: &str) -> Result<Slot> {
    number(text).ok().filter(|&slot| usize::from(slot) < SLOTS).ok_or("a slot is invalid")
}

fn parse_id(text: &str) -> Result<Id> {
    Id::parse(text.as_bytes()).ok_or("an id is invalid")
}

fn label(text: &str) -> Result<String> {
    is_label(text.as_bytes()).then(|| text.to_owned()).ok_or("a host's name is invalid")
}
