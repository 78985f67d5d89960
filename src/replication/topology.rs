//! A primary and its replicas as the nodes of a cluster, for `cluster-emulation`.
//!
//! There is no bus. A replica describes itself with `REPLCONF cluster-node` as it connects, and the
//! primary's answer describes the primary.

use std::fmt;

use super::Replication;
use super::link::Phase;
use crate::config::{PrimaryAddress, Settings, host_name};
use crate::server::Bookmark;

/// The longest name that DNS allows.
const MAX_HOST_BYTES: usize = 255;

/// What a server announces. An empty text, or a port of 0, is none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    pub id: String,
    pub ip: String,
    pub hostname: String,
    pub port: u16,
    pub tls_port: u16,
}

impl Node {
    pub fn own(id: &str, settings: &Settings) -> Self {
        let either = |announced, real| if announced == 0 { real } else { announced };
        Self {
            id: id.to_owned(),
            ip: settings.cluster_announce_ip.clone().unwrap_or_default(),
            hostname: settings.cluster_announce_hostname.clone().unwrap_or_default(),
            port: either(settings.cluster_announce_port, settings.port),
            tls_port: either(settings.cluster_announce_tls_port, settings.tls_port),
        }
    }

    /// Stands for a primary that has not described itself.
    fn at(address: &PrimaryAddress) -> Self {
        let id = sha1_smol::Sha1::from(format!("{}:{}", address.host, address.port));
        Self { id: id.digest().to_string(), port: address.port, ..Self::default() }
    }

    /// Reads what `Display` writes.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let fields: Vec<_> = text.splitn(5, |&byte| byte == b',').collect();
        let [id, ip, hostname, port, tls_port] = fields[..] else { return None };
        let host = |text: &[u8]| match text.len() {
            0 => Some(String::new()),
            1..=MAX_HOST_BYTES => host_name(text).ok(),
            _ => None,
        };
        let number = |text: &[u8]| str::from_utf8(text).ok()?.parse::<u16>().ok();
        Some(Self {
            id: Bookmark::parse_id(id)?,
            ip: host(ip)?,
            hostname: host(hostname)?,
            port: number(port)?,
            tls_port: number(tls_port)?,
        })
    }

    fn seen_at(mut self, host: &str) -> Self {
        if self.ip.is_empty() {
            self.ip = host.to_owned();
        }
        self
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{},{},{},{},{}", self.id, self.ip, self.hostname, self.port, self.tls_port)
    }
}

pub struct Member {
    pub node: Node,
    pub offset: u64,
    /// False for both ends of a link that is down.
    pub is_linked: bool,
}

impl Replication {
    /// The primary, then the replicas that this server knows of. It was itself reached at `host`.
    pub fn members(&self, settings: &Settings, host: &str) -> Vec<Member> {
        let own = Node::own(&self.server.run_id, settings).seen_at(host);
        let (role, feed) = (self.role.lock(), self.feed.lock());
        let offset = feed.history.offset;
        if let Some(link) = &role.link {
            let status = link.status();
            let primary = status.primary.clone().unwrap_or_else(|| Node::at(&link.address));
            let is_linked = status.phase == Phase::Up;
            let nodes = [primary.seen_at(&link.address.host), own];
            return nodes.map(|node| Member { node, offset, is_linked }).into();
        }
        let mut members = vec![Member { node: own, offset, is_linked: true }];
        // A replica that has reconnected may still have its old connection, which comes earlier.
        for replica in feed.replicas.iter().rev().filter(|replica| replica.is_online()) {
            let Some(node) = &replica.introduction.node else { continue };
            if members.iter().all(|member| member.node.id != node.id) {
                let node = node.clone().seen_at(replica.host());
                let offset = replica.acknowledged.unwrap_or(0);
                members.insert(1, Member { node, offset, is_linked: true });
            }
        }
        members
    }
}
