//! Writing messages.

use bytes::{BufMut, Bytes};

use super::*;

/// A message without a header is written in the light form.
pub fn encode(header: Option<&Header>, body: &Body, is_tls: bool) -> Bytes {
    let extensions = body.gossip().map(extensions).unwrap_or_default();
    let mut out = Vec::with_capacity(header.map_or(64, |_| 2 * HEADER_BYTES));
    out.put_slice(SIGNATURE);
    out.put_u32(0);
    out.put_u16(VERSION);
    out.put_u16(header.map_or(0, |header| header.address.ports(is_tls).0));
    out.put_u16(body.kind() as u16 | if header.is_some() { 0 } else { LIGHT });
    out.put_u16(body.gossip().map_or(0, |gossip| gossip.rumours.len() as u16));
    if let Some(header) = header {
        put_header(&mut out, header, extensions.len(), is_tls);
    }
    match body {
        Body::Ping(gossip) | Body::Pong(gossip) | Body::Meet(gossip) => {
            gossip.rumours.iter().for_each(|rumour| put_rumour(&mut out, rumour, is_tls));
        }
        Body::Fail(id) => out.put_slice(id.as_str().as_bytes()),
        Body::Publish(Publication { channel, message, .. }) => {
            out.put_u32(channel.len() as u32);
            out.put_u32(message.len() as u32);
            out.put_slice(channel);
            out.put_slice(message);
        }
        Body::Update(Claim { owner, epoch, slots }) => {
            out.put_u64(*epoch);
            out.put_slice(owner.as_str().as_bytes());
            slots.write_bitmap(&mut out);
        }
        Body::VoteRequest | Body::Vote | Body::PauseRequest | Body::Module => {}
    }
    for (kind, content) in extensions {
        let padded = content.len().next_multiple_of(8);
        out.put_u32((EXTENSION_HEADER_BYTES + padded) as u32);
        out.put_u16(kind);
        out.put_u16(0);
        put_padded(&mut out, &content, padded);
    }
    let length = out.len() as u32;
    out[SIGNATURE.len()..][..4].copy_from_slice(&length.to_be_bytes());
    out.into()
}

fn put_header(out: &mut Vec<u8>, header: &Header, extensions: usize, is_tls: bool) {
    out.put_u64(header.current_epoch);
    out.put_u64(header.epoch);
    out.put_u64(header.offset);
    out.put_slice(header.sender.as_str().as_bytes());
    header.slots.write_bitmap(out);
    put_padded(out, header.primary.as_ref().map_or("", Id::as_str).as_bytes(), Id::BYTES);
    put_padded(out, header.address.ip.as_bytes(), IP_BYTES);
    out.put_u16(extensions as u16);
    out.put_bytes(0, UNUSED_HEADER_BYTES);
    out.put_u16(header.address.ports(is_tls).1);
    out.put_u16(header.address.bus_port);
    out.put_u16(header.flags);
    out.put_slice(&[header.is_down.into(), header.marks, 0, 0]);
}

fn put_rumour(out: &mut Vec<u8>, rumour: &Rumour, is_tls: bool) {
    let (first, second) = rumour.address.ports(is_tls);
    out.put_slice(rumour.id.as_str().as_bytes());
    out.put_u32(rumour.pinged);
    out.put_u32(rumour.answered);
    put_padded(out, rumour.address.ip.as_bytes(), IP_BYTES);
    [first, rumour.address.bus_port, rumour.flags, second, 0].iter().for_each(|n| out.put_u16(*n));
}

fn extensions(gossip: &Gossip) -> Vec<(u16, Vec<u8>)> {
    let labels = &gossip.labels;
    let names = [
        (extension::HOSTNAME, &labels.hostname),
        (extension::NICKNAME, &labels.nickname),
        (extension::CLIENT_IPV4, &labels.client_ipv4),
        (extension::CLIENT_IPV6, &labels.client_ipv6),
    ];
    let ports = [
        (extension::CLIENT_PORT, labels.client_port),
        (extension::CLIENT_TLS_PORT, labels.client_tls_port),
    ];
    let ports = ports.into_iter().filter(|(_, port)| *port != 0);
    let ports = ports.map(|(kind, port)| (kind, port.to_be_bytes().into()));
    let names = names.into_iter().filter(|(_, name)| !name.is_empty());
    let forgotten = gossip.forgotten.iter().map(|(id, seconds)| {
        (extension::FORGOTTEN, [id.as_str().as_bytes(), &seconds.to_be_bytes()].concat())
    });
    let shard = gossip.shard.map(|id| (extension::SHARD, id.as_str().into()));
    let names = names.map(|(kind, name)| (kind, format!("{name}\0").into()));
    names.chain(ports).chain(forgotten).chain(shard).collect()
}

fn put_padded(out: &mut Vec<u8>, text: &[u8], width: usize) {
    let end = out.len() + width;
    out.put_slice(text);
    out.resize(end, 0);
}
