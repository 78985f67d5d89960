//! The primary and its replicas, in the forms that cluster clients read.

use super::slots::SLOTS;
use crate::commands::prelude::*;
use crate::config::EndpointType;
use crate::replication::{self, Member, Node};
use crate::server::report::field;

/// The cluster as one client is to see it.
struct View {
    /// The primary is the first.
    members: Vec<Member>,
    own_id: String,
    is_tls: bool,
    endpoint_type: EndpointType,
}

impl View {
    fn new(ctx: &Ctx) -> Result<Self> {
        let (settings, endpoint) = (ctx.db.settings(), &ctx.client.endpoint);
        let reached = endpoint.local_address.rsplit_once(':').filter(|_| !endpoint.is_unix);
        let (host, port) = reached.unwrap_or(("127.0.0.1", ""));
        Ok(Self {
            members: replication::service(ctx)?.members(settings, host.trim_matches(['[', ']'])),
            own_id: ctx.server.run_id.clone(),
            is_tls: port.parse() == Ok(settings.tls_port),
            endpoint_type: settings.cluster_preferred_endpoint_type,
        })
    }

    fn position(&self, id: &[u8]) -> Result<usize> {
        let position = self.members.iter().position(|member| member.node.id.as_bytes() == id);
        position.ok_or_else(|| Error::quoting("ERR Unknown node ", id, ""))
    }

    /// The kind of port that the client came by, if the node has one.
    fn port(&self, node: &Node) -> u16 {
        if node.port == 0 || self.is_tls && node.tls_port != 0 { node.tls_port } else { node.port }
    }

    fn endpoint<'a>(&self, node: &'a Node) -> Option<&'a str> {
        match self.endpoint_type {
            EndpointType::Ip => Some(&node.ip),
            EndpointType::Hostname if node.hostname.is_empty() => Some("?"),
            EndpointType::Hostname => Some(&node.hostname),
            EndpointType::Unknown => None,
        }
    }

    /// A line of `CLUSTER NODES`. The bus's port, the times of its pings and the epoch are all 0.
    fn line(&self, position: usize) -> String {
        let Member { node, is_linked, .. } = &self.members[position];
        let (Node { id, ip, hostname, .. }, port) = (node, self.port(node));
        let comma = if hostname.is_empty() { "" } else { "," };
        let is_own = *id == self.own_id;
        let myself = if is_own { "myself," } else { "" };
        let link = if is_own || *is_linked { "connected" } else { "disconnected" };
        let rest = match position {
            0 => format!("master - 0 0 0 {link} 0-{}", SLOTS - 1),
            _ => format!("slave {} 0 0 0 {link}", self.members[0].node.id),
        };
        format!("{id} {ip}:{port}@0{comma}{hostname} {myself}{rest}")
    }
}

pub fn info(ctx: &mut Ctx, _: Args) -> Result {
    let mut lines = String::new();
    field(&mut lines, "cluster_state", "ok");
    for (name, value) in [
        ("cluster_slots_assigned", SLOTS),
        ("cluster_slots_ok", SLOTS),
        ("cluster_slots_pfail", 0),
        ("cluster_slots_fail", 0),
        ("cluster_known_nodes", View::new(ctx)?.members.len() as i64),
        ("cluster_size", 1),
        ("cluster_current_epoch", 0),
        ("cluster_my_epoch", 0),
        ("cluster_stats_messages_sent", 0),
        ("cluster_stats_messages_received", 0),
        ("total_cluster_links_buffer_limit_exceeded", 0),
    ] {
        field(&mut lines, name, value);
    }
    ctx.out.verbatim(lines);
    Ok(())
}

pub fn my_id(ctx: &mut Ctx, _: Args) -> Result {
    ctx.out.bulk(&ctx.server.run_id);
    Ok(())
}

pub fn my_shard_id(ctx: &mut Ctx, _: Args) -> Result {
    let id = sha1_smol::Sha1::from(&View::new(ctx)?.members[0].node.id).digest();
    ctx.out.bulk(id.to_string());
    Ok(())
}

pub fn failure_reports(ctx: &mut Ctx, mut args: Args) -> Result {
    View::new(ctx)?.position(args.next()?)?;
    ctx.out.count(0);
    Ok(())
}

pub fn nodes(ctx: &mut Ctx, _: Args) -> Result {
    let view = View::new(ctx)?;
    ctx.out.verbatim((0..view.members.len()).map(|at| view.line(at) + "\n").collect::<String>());
    Ok(())
}

pub fn replicas(ctx: &mut Ctx, mut args: Args) -> Result {
    let view = View::new(ctx)?;
    if view.position(args.next()?)? != 0 {
        return Err(Error::new("ERR The specified node is not a master"));
    }
    ctx.out.bulks((1..view.members.len()).map(|at| view.line(at)));
    Ok(())
}

pub fn slots(ctx: &mut Ctx, _: Args) -> Result {
    let view = View::new(ctx)?;
    let out = &mut *ctx.out;
    let serving = view.members.iter().enumerate().filter(|(at, it)| *at == 0 || it.is_linked);
    out.array(1);
    out.array(2 + serving.clone().count());
    out.int(0);
    out.int(SLOTS - 1);
    for (_, Member { node, .. }) in serving {
        out.array(4);
        out.bulk_or_null(view.endpoint(node));
        out.int(view.port(node).into());
        out.bulk(&node.id);
        let names = [
            (EndpointType::Ip, "ip", &node.ip),
            (EndpointType::Hostname, "hostname", &node.hostname),
        ];
        let others = names.iter().filter(|it| it.0 != view.endpoint_type && !it.2.is_empty());
        out.map(others.clone().count());
        for (_, name, value) in others {
            out.bulk(name);
            out.bulk(value);
        }
    }
    Ok(())
}

pub fn shards(ctx: &mut Ctx, _: Args) -> Result {
    let view = View::new(ctx)?;
    let out = &mut *ctx.out;
    out.array(1);
    out.map(2);
    out.bulk("slots");
    out.array(2);
    out.int(0);
    out.int(SLOTS - 1);
    out.bulk("nodes");
    out.array(view.members.len());
    for (at, Member { node, offset, is_linked }) in view.members.iter().enumerate() {
        let ports = [("port", node.port), ("tls-port", node.tls_port)];
        let ports = ports.iter().filter(|(_, port)| *port != 0);
        out.map(6 + ports.clone().count() + usize::from(!node.hostname.is_empty()));
        ["id", &node.id].iter().for_each(|text| out.bulk(text));
        for &(name, port) in ports {
            out.bulk(name);
            out.int(port.into());
        }
        let endpoint = view.endpoint(node).unwrap_or_default();
        ["ip", &node.ip, "endpoint", endpoint].iter().for_each(|text| out.bulk(text));
        if !node.hostname.is_empty() {
            ["hostname", &node.hostname].iter().for_each(|text| out.bulk(text));
        }
        let role = if at == 0 { "master" } else { "replica" };
        ["role", role, "replication-offset"].iter().for_each(|text| out.bulk(text));
        out.int(*offset as i64);
        out.bulk("health");
        out.bulk(if at == 0 || *is_linked { "online" } else { "loading" });
    }
    Ok(())
}
