//! The nodes and their slots, in the forms that cluster clients read.

use super::joined;
use super::view::View;
use crate::cluster::protocol::{Health, Listing, Node};
use crate::commands::prelude::*;
use crate::config::EndpointType;

pub fn info(ctx: &mut Ctx, args: Args) -> Result {
    let mut lines = String::new();
    View::new(ctx, args)?.summary.write(&mut lines);
    ctx.out.verbatim(lines);
    Ok(())
}

pub fn my_id(ctx: &mut Ctx, args: Args) -> Result {
    let id = View::new(ctx, args)?.me().id;
    ctx.out.bulk(id.as_str());
    Ok(())
}

pub fn my_shard_id(ctx: &mut Ctx, args: Args) -> Result {
    let id = View::new(ctx, args)?.me().shard;
    ctx.out.bulk(id.as_str());
    Ok(())
}

pub fn failure_reports(ctx: &mut Ctx, mut args: Args) -> Result {
    let view = View::new(ctx, args)?;
    let id = view.find(args.next()?)?.id;
    ctx.out.count(view.cluster.map_or(0, |cluster| cluster.machine().failure_reports(id)));
    Ok(())
}

pub fn nodes(ctx: &mut Ctx, args: Args) -> Result {
    let view = View::new(ctx, args)?;
    ctx.out.verbatim(view.nodes().iter().map(|it| view.line(it) + "\n").collect::<String>());
    Ok(())
}

pub fn replicas(ctx: &mut Ctx, mut args: Args) -> Result {
    let view = View::new(ctx, args)?;
    let primary = view.find(args.next()?)?;
    if !primary.is_primary() {
        return Err(Error::new("ERR The specified node is not a master"));
    }
    ctx.out.bulks(Vec::from_iter(view.replicas_of(primary.id).map(|it| view.line(it))).iter());
    Ok(())
}

pub fn slots(ctx: &mut Ctx, args: Args) -> Result {
    let view = View::new(ctx, args)?;
    let owners = view.nodes().iter().map(|it| &it.node);
    let mut ranges: Vec<_> =
        owners.flat_map(|node| node.slots.ranges().map(move |range| (range, node))).collect();
    ranges.sort_by_key(|(range, _)| *range.start());
    ctx.out.array(ranges.len());
    for (range, owner) in ranges {
        let serves = |it: &&Listing| it.node.health != Health::Failed && view.is_synced(it);
        let replicas: Vec<_> = view.replicas_of(owner.id).filter(serves).collect();
        ctx.out.array(3 + replicas.len());
        ctx.out.int((*range.start()).into());
        ctx.out.int((*range.end()).into());
        write_endpoint(ctx.out, &view, owner);
        replicas.iter().for_each(|replica| write_endpoint(ctx.out, &view, &replica.node));
    }
    Ok(())
}

fn write_endpoint(out: &mut Reply, view: &View, node: &Node) {
    out.array(4);
    out.bulk_or_null(view.endpoint(node));
    out.int(view.port(node).into());
    out.bulk(node.id.as_str());
    let (ip, hostname) = (node.client_address().ip, &node.labels.hostname);
    let has_ip = view.endpoint_type != EndpointType::Ip;
    let has_hostname = view.endpoint_type != EndpointType::Hostname && !hostname.is_empty();
    out.map(usize::from(has_ip) + usize::from(has_hostname));
    for (is_given, pair) in [(has_ip, ["ip", &ip]), (has_hostname, ["hostname", hostname])] {
        pair.iter().filter(|_| is_given).for_each(|text| out.bulk(text));
    }
}

pub fn shards(ctx: &mut Ctx, args: Args) -> Result {
    let view = View::new(ctx, args)?;
    let shards = group(view.nodes());
    ctx.out.array(shards.len());
    for members in shards {
        let ranges: Vec<_> = members[0].node.slots.ranges().collect();
        ctx.out.map(2);
        ctx.out.bulk("slots");
        ctx.out.array(2 * ranges.len());
        let ends = ranges.iter().flat_map(|range| [range.start(), range.end()]);
        ends.for_each(|&slot| ctx.out.int(slot.into()));
        ctx.out.bulk("nodes");
        ctx.out.array(members.len());
        members.iter().for_each(|member| write_member(ctx.out, &view, member));
    }
    Ok(())
}

/// Each group starts with its primary. One that has failed and been replaced stays in its shard.
fn group(nodes: &[Listing]) -> Vec<Vec<&Listing>> {
    let mut members: Vec<_> = nodes.iter().filter(|it| !it.node.is_stranger).collect();
    let first_slot = |node: &Node| node.slots.iter().next().unwrap_or(u16::MAX);
    members.sort_by_key(|it| (!it.node.is_primary(), first_slot(&it.node)));
    let mut groups = Vec::<Vec<&Listing>>::new();
    for member in members {
        let belongs = |group: &&mut Vec<&Listing>| match member.node.primary() {
            Some(primary) => group.iter().any(|other| other.node.id == primary),
            None => !member.node.is_voter() && group[0].node.shard == member.node.shard,
        };
        match groups.iter_mut().find(belongs) {
            Some(group) => group.push(member),
            None => groups.push(vec![member]),
        }
    }
    groups
}

fn write_member(out: &mut Reply, view: &View, member: &Listing) {
    let (node, address) = (&member.node, member.node.client_address());
    let ports = [("port", address.port), ("tls-port", address.tls_port)];
    let (ports, hostname) = (ports.iter().filter(|(_, port)| *port != 0), &node.labels.hostname);
    out.map(6 + ports.clone().count() + usize::from(!hostname.is_empty()));
    ["id", node.id.as_str()].iter().for_each(|text| out.bulk(text));
    for &(name, port) in ports {
        out.bulk(name);
        out.int(port.into());
    }
    let endpoint = view.endpoint(node).unwrap_or_default();
    ["ip", &address.ip, "endpoint", &endpoint].iter().for_each(|text| out.bulk(text));
    if !hostname.is_empty() {
        ["hostname", hostname].iter().for_each(|text| out.bulk(text));
    }
    let role = if node.is_primary() { "master" } else { "replica" };
    ["role", role, "replication-offset"].iter().for_each(|text| out.bulk(text));
    out.int(member.offset as i64);
    out.bulk("health");
    out.bulk(match node.health {
        Health::Failed => "fail",
        _ if node.is_primary() || view.is_synced(member) => "online",
        _ => "loading",
    });
}

pub fn links(ctx: &mut Ctx, args: Args) -> Result {
    let Some(cluster) = joined(ctx, args)? else { return super::super::empty_list(ctx, args) };
    let (links, out) = (cluster.machine().links(), &mut *ctx.out);
    let gauges = cluster.gauges.lock();
    out.array(links.len());
    for link in links {
        let unsent = gauges.buffers.get(&link.id).map_or(0, |buffer| buffer.unsent_bytes);
        out.map(6);
        let direction = if link.is_inbound { "from" } else { "to" };
        let texts = ["direction", direction, "node", link.peer.as_str(), "create-time"];
        texts.iter().for_each(|text| out.bulk(text));
        out.int(link.created as i64);
        ["events", if unsent == 0 { "r" } else { "rw" }].iter().for_each(|text| out.bulk(text));
        for name in ["send-buffer-allocated", "send-buffer-used"] {
            out.bulk(name);
            out.count(unsent);
        }
    }
    Ok(())
}
