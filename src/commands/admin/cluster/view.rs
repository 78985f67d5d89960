//! The cluster as one client is to see it, whether it is real or emulated.

use std::sync::Arc;

use super::joined;
use crate::cluster::protocol::{Address, Id, Listing, Node, Role};
use crate::cluster::{Cluster, Summary};
use crate::commands::prelude::*;
use crate::config::EndpointType;
use crate::replication::{self, Member};
use crate::server::slots::{SLOTS, Slot};

pub struct View {
    pub summary: Summary,
    /// `None` under emulation.
    pub cluster: Option<Arc<Cluster>>,
    pub endpoint_type: EndpointType,
    is_tls: bool,
}

impl View {
    pub fn new(ctx: &mut Ctx, args: Args) -> Result<Self> {
        let cluster = joined(ctx, args)?;
        let (settings, endpoint) = (ctx.db.settings(), &ctx.client.endpoint);
        let reached = endpoint.local_address.rsplit_once(':').filter(|_| !endpoint.is_unix);
        let (host, port) = reached.unwrap_or(("127.0.0.1", ""));
        let summary = match &cluster {
            Some(cluster) => cluster.summary(),
            None => {
                let host = host.trim_matches(['[', ']']);
                let members = replication::service(ctx)?.members(settings, host);
                let nodes = emulate(members, &ctx.server.run_id);
                Summary { nodes, is_up: true, ..Summary::default() }
            }
        };
        let is_tls = port.parse() == Ok(settings.tls_port);
        Ok(Self {
            summary,
            cluster,
            is_tls,
            endpoint_type: settings.cluster_preferred_endpoint_type,
        })
    }

    pub fn nodes(&self) -> &[Listing] {
        &self.summary.nodes
    }

    pub fn me(&self) -> &Node {
        &self.nodes().iter().find(|it| it.is_myself).expect("a node lists itself").node
    }

    pub fn find(&self, id: &[u8]) -> Result<&Node> {
        let node =
            self.nodes().iter().map(|it| &it.node).find(|it| it.id.as_str().as_bytes() == id);
        node.ok_or_else(|| Error::quoting("ERR Unknown node ", id, ""))
    }

    pub fn replicas_of(&self, primary: Id) -> impl Iterator<Item = &Listing> {
        self.nodes().iter().filter(move |it| it.node.primary() == Some(primary))
    }

    /// Whether a replica has data to serve.
    pub fn is_synced(&self, replica: &Listing) -> bool {
        if self.cluster.is_some() { replica.offset != 0 } else { replica.is_connected }
    }

    /// The kind of port that the client came by, if the node has one.
    pub fn port(&self, node: &Node) -> u16 {
        let Address { port, tls_port, .. } = node.client_address();
        if port == 0 || self.is_tls && tls_port != 0 { tls_port } else { port }
    }

    pub fn endpoint(&self, node: &Node) -> Option<String> {
        match self.endpoint_type {
            EndpointType::Ip => Some(node.client_address().ip),
            EndpointType::Hostname if node.labels.hostname.is_empty() => Some("?".into()),
            EndpointType::Hostname => Some(node.labels.hostname.clone()),
            EndpointType::Unknown => None,
        }
    }

    pub fn line(&self, listing: &Listing) -> String {
        listing.line(self.port(&listing.node))
    }
}

/// The first member is the primary. The bus's port, the times of its pings and the epoch are all 0.
fn emulate(members: Vec<Member>, own_id: &str) -> Vec<Listing> {
    let id = |text: &str| Id::parse(text.as_bytes()).expect("a run's id has the form of a node's");
    let primary = id(&members[0].node.id);
    let shard = id(&sha1_smol::Sha1::from(primary.as_str()).digest().to_string());
    let list = |(at, Member { node: member, offset, is_linked })| {
        let replication::Node { ip, port, tls_port, hostname, .. } = member;
        let mut node = Node::new(id(&member.id), Address { ip, port, tls_port, bus_port: 0 });
        (node.shard, node.labels.hostname) = (shard, hostname);
        match at {
            0 => node.slots = (0..SLOTS as Slot).collect(),
            _ => node.role = Role::Replica(Some(primary)),
        }
        let (is_myself, is_connected) = (member.id == own_id, is_linked);
        Listing { is_myself, is_connected, offset, ..Listing::of(node) }
    };
    members.into_iter().enumerate().map(list).collect()
}
