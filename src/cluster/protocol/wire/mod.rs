//! The bus's messages. Numbers are big-endian, and texts are padded with zeros.
//!
//! | Offset | Header |
//! |---|---|
//! | 0 | `RCmb`, the whole length (4), version 1 (2), first port (2), kind (2), rumours (2) |
//! | 16 | Current epoch (8), epoch of the claim (8), replication offset (8), sender (40) |
//! | 80 | Slots (2048), its primary (40), announced address (46), extensions (2), unused (30) |
//! | 2246 | Second port (2), bus port (2), node flags (2), cluster is down (1), marks (1), unused (2) |
//!
//! Valkey's light messages, which are marked in the kind, have only the first 16 bytes.

mod decode;
mod encode;

use bytes::Bytes;

pub use self::decode::{Malformed, decode, frame_length};
pub use self::encode::encode;
use super::SlotSet;
use super::node::{Address, Id, Labels};

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
const LIGHT_HEADER_BYTES: usize = 16;
const HEADER_BYTES: usize = 2256;
const LIGHT: u16 = 0x8000;
const IP_BYTES: usize = Address::MAX_IP_BYTES + 1;
const UNUSED_HEADER_BYTES: usize = 30;
const EXTENSION_HEADER_BYTES: usize = 8;

/// What a header or a rumour says of a node.
pub mod flag {
    pub const PRIMARY: u16 = 1 << 0;
    pub const REPLICA: u16 = 1 << 1;
    pub const SUSPECT: u16 = 1 << 2;
    pub const FAILED: u16 = 1 << 3;
    pub const MYSELF: u16 = 1 << 4;
    pub const STRANGER: u16 = 1 << 5;
    pub const NO_ADDRESS: u16 = 1 << 6;
    pub const WANTS_REPLICA: u16 = 1 << 8;
    pub const NEVER_FAILS_OVER: u16 = 1 << 9;
    pub const READS_EXTENSIONS: u16 = 1 << 10;
    pub const READS_LIGHT_MESSAGES: u16 = 1 << 11;
}

/// What a header says of its message.
pub mod mark {
    /// The sender has paused writes for a manual failover, so its offset is final.
    pub const PAUSED: u8 = 1 << 0;
    /// A vote is wanted although the primary has not failed.
    pub const MANUAL: u8 = 1 << 1;
    pub const EXTENSIONS: u8 = 1 << 2;
}

mod extension {
    pub const HOSTNAME: u16 = 0;
    pub const NICKNAME: u16 = 1;
    pub const FORGOTTEN: u16 = 2;
    pub const SHARD: u16 = 3;
    /// Valkey's. Redis 8 has the same number for the secret of its internal connections, which
    /// Sherd neither makes nor accepts. Redis rejects this form, so it is not sent these four.
    pub const CLIENT_IPV4: u16 = 4;
    pub const CLIENT_IPV6: u16 = 5;
    pub const CLIENT_PORT: u16 = 6;
    pub const CLIENT_TLS_PORT: u16 = 7;
}

/// By its number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Ping,
    Pong,
    Meet,
    Fail,
    Publish,
    VoteRequest,
    Vote,
    Update,
    PauseRequest,
    Module,
    PublishShard,
}

impl Kind {
    /// Each with its name in `CLUSTER INFO`.
    pub const ALL: [(Self, &str); 11] = [
        (Self::Ping, "ping"),
        (Self::Pong, "pong"),
        (Self::Meet, "meet"),
        (Self::Fail, "fail"),
        (Self::Publish, "publish"),
        (Self::VoteRequest, "auth-req"),
        (Self::Vote, "auth-ack"),
        (Self::Update, "update"),
        (Self::PauseRequest, "mfstart"),
        (Self::Module, "module"),
        (Self::PublishShard, "publishshard"),
    ];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// Only a publication may be without.
    pub header: Option<Header>,
    pub body: Body,
}

/// The sender, as it sees itself. A replica gives its primary's epoch and slots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub sender: Id,
    pub primary: Option<Id>,
    /// Its `ip` is empty unless one is announced.
    pub address: Address,
    pub current_epoch: u64,
    pub epoch: u64,
    pub slots: SlotSet,
    pub offset: u64,
    pub flags: u16,
    pub marks: u8,
    pub is_down: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Ping(Gossip),
    Pong(Gossip),
    /// A ping that also asks to be let in.
    Meet(Gossip),
    Fail(Id),
    Publish(Publication),
    VoteRequest,
    Vote,
    /// Another node's claim, for a receiver that is behind.
    Update(Claim),
    /// Starts a manual failover.
    PauseRequest,
    /// Of which nothing is read.
    Module,
}

impl Body {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Ping(_) => Kind::Ping,
            Self::Pong(_) => Kind::Pong,
            Self::Meet(_) => Kind::Meet,
            Self::Fail(_) => Kind::Fail,
            Self::Publish(Publication { is_sharded: false, .. }) => Kind::Publish,
            Self::Publish(_) => Kind::PublishShard,
            Self::VoteRequest => Kind::VoteRequest,
            Self::Vote => Kind::Vote,
            Self::Update(_) => Kind::Update,
            Self::PauseRequest => Kind::PauseRequest,
            Self::Module => Kind::Module,
        }
    }

    pub fn gossip(&self) -> Option<&Gossip> {
        match self {
            Self::Ping(gossip) | Self::Pong(gossip) | Self::Meet(gossip) => Some(gossip),
            _ => None,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Gossip {
    pub rumours: Vec<Rumour>,
    /// The sender's.
    pub labels: Labels,
    pub shard: Option<Id>,
    /// Each with the seconds for which it is still banned.
    pub forgotten: Vec<(Id, u64)>,
}

/// What the sender knows of a third node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rumour {
    pub id: Id,
    pub address: Address,
    pub flags: u16,
    /// In Unix seconds, or 0.
    pub pinged: u32,
    pub answered: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    pub owner: Id,
    pub epoch: u64,
    pub slots: SlotSet,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Publication {
    pub is_sharded: bool,
    pub channel: Bytes,
    pub message: Bytes,
}
