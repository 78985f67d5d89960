//! What is known of one node.

use std::collections::BTreeMap;
use std::fmt;

use super::links::LinkId;
use super::{Millis, SlotSet};

/// Names a node, or a shard: a primary with its replicas.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id([u8; Self::BYTES]);

impl Id {
    pub const BYTES: usize = 40;

    pub fn parse(text: &[u8]) -> Option<Self> {
        text.try_into().ok().filter(|_| text.iter().all(u8::is_ascii_alphanumeric)).map(Self)
    }

    pub fn random(rng: &mut fastrand::Rng) -> Self {
        Self(std::array::from_fn(|_| rng.digit(16) as u8))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).expect("an id is ASCII")
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.as_str()[..8])
    }
}

/// What is unknown is empty or 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    pub ip: String,
    pub port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Address {
    /// The most that the bus has room for.
    pub const MAX_IP_BYTES: usize = 45;

    /// The bus and `nodes.conf` give first the client port that is of the bus's own kind.
    pub fn new(ip: String, (first, second): (u16, u16), bus_port: u16, is_tls: bool) -> Self {
        let (port, tls_port) = if is_tls { (second, first) } else { (first, second) };
        Self { ip, port, tls_port, bus_port }
    }

    pub fn ports(&self, is_tls: bool) -> (u16, u16) {
        if is_tls { (self.tls_port, self.port) } else { (self.port, self.tls_port) }
    }
}

/// What else a node says of itself. What it does not say is empty or 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Labels {
    pub hostname: String,
    /// For logs.
    pub nickname: String,
    /// Where clients are to go, if not to its [`Address`]. Redis knows none of these four.
    pub client_ipv4: String,
    pub client_ipv6: String,
    pub client_port: u16,
    pub client_tls_port: u16,
}

const MAX_LABEL_BYTES: usize = 255;

/// Whether a host can stand in a line of `nodes.conf` or in a redirect.
pub fn is_label(text: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b",=@\"'\\".contains(byte);
    text.len() <= MAX_LABEL_BYTES && text.iter().all(is_plain)
}

/// Redis saves whatever name it is told, but with any other in its `nodes.conf` it does not start.
pub fn is_nickname(text: &str) -> bool {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || !it.is_ascii() || "-./_`".contains(it);
    text.len() <= MAX_LABEL_BYTES && text.chars().all(is_plain)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Primary,
    /// With its primary, if that is known.
    Replica(Option<Id>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Good,
    /// `PFAIL`: it does not answer this node.
    Suspect,
    /// `FAIL`: nor most of the primaries.
    Failed,
}

/// What clients are told of a node, and `nodes.conf` keeps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub id: Id,
    pub shard: Id,
    pub address: Address,
    pub labels: Labels,
    pub role: Role,
    /// Of its claim to its slots. Of two claims to a slot, that with the higher epoch wins.
    pub epoch: u64,
    /// No other node has any of them, and a replica has none.
    pub slots: SlotSet,
    /// Those of its slots that it has stopped claiming. Its epoch no longer defends them, but
    /// clients are sent there until another node claims them.
    pub released: SlotSet,
    pub health: Health,
    pub never_fails_over: bool,
    /// Only its address is known. Its id is made up until it answers.
    pub is_stranger: bool,
}

impl Node {
    pub fn new(id: Id, address: Address) -> Self {
        Self {
            id,
            shard: id,
            address,
            labels: Labels::default(),
            role: Role::Primary,
            epoch: 0,
            slots: SlotSet::default(),
            released: SlotSet::default(),
            health: Health::Good,
            never_fails_over: false,
            is_stranger: false,
        }
    }

    pub fn is_primary(&self) -> bool {
        self.role == Role::Primary
    }

    pub fn primary(&self) -> Option<Id> {
        match self.role {
            Role::Primary => None,
            Role::Replica(primary) => primary,
        }
    }

    pub fn is_voter(&self) -> bool {
        !self.slots.is_empty()
    }

    pub fn claims(&self) -> SlotSet {
        &self.slots - &self.released
    }

    /// The address that clients are given.
    pub fn client_address(&self) -> Address {
        let (labels, own) = (&self.labels, &self.address);
        let client_ip =
            if own.ip.contains(':') { &labels.client_ipv6 } else { &labels.client_ipv4 };
        let either = |wanted, own| if wanted == 0 { own } else { wanted };
        Address {
            ip: if client_ip.is_empty() { own.ip.clone() } else { client_ip.clone() },
            port: either(labels.client_port, own.port),
            tls_port: either(labels.client_tls_port, own.tls_port),
            bus_port: own.bus_port,
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Address { ip, port, tls_port, .. } = &self.address;
        match self.labels.nickname.as_str() {
            "" => write!(f, "{} ({ip}:{})", self.id, if *port == 0 { tls_port } else { port }),
            nickname => write!(f, "{} ({nickname})", self.id),
        }
    }
}

/// This node's dealings with another, which a restart forgets.
#[derive(Debug, Default)]
pub struct Contact {
    pub added: Millis,
    /// The link that this node made. Pings go there, and their answers come back on it.
    pub outbound: Option<LinkId>,
    pub inbound: Option<LinkId>,
    /// It is greeted with `MEET` until it has connected back.
    pub needs_introduction: bool,
    /// It knew this node when it was last pinged, and so knows whose the outbound link is.
    pub knows_link: bool,
    /// Of the oldest ping that has no answer.
    pub pinged: Option<Millis>,
    pub answered: Option<Millis>,
    pub heard: Option<Millis>,
    pub failed: Millis,
    /// The primaries that cannot reach it, and when they last said so.
    pub reports: BTreeMap<Id, Millis>,
    /// When its epoch last rose.
    pub advanced: Option<Millis>,
    /// When this node last voted for one of its replicas.
    pub voted: Option<Millis>,
    /// It has had a replica, or been one, so a spare one should move to it if it has none.
    pub wants_replica: bool,
    /// Its place in the replication stream.
    pub offset: u64,
    pub dialect: Dialect,
}

/// What a node can be sent. Each reads all that the one before it does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dialect {
    /// It logs a warning for any extension but the host name.
    #[default]
    Redis70,
    /// Also nicknames, shards and forgotten nodes.
    Redis72,
    /// Also addresses for clients, and light messages. Sherd is one.
    Valkey,
}
