//! Reading messages, from anyone who can reach the bus's port.

use std::net::{Ipv4Addr, Ipv6Addr};

use bytes::Bytes;

use super::*;
use crate::cluster::protocol::node::{is_label, is_nickname};

/// No heartbeat comes near this: it would hold ten thousand rumours.
const MAX_CONTROL_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(pub &'static str);

type Result<T> = std::result::Result<T, Malformed>;

/// The length of the message that starts here, once enough of it has come to tell.
pub fn frame_length(start: &[u8]) -> Result<Option<usize>> {
    if !start.iter().zip(SIGNATURE).all(|(found, wanted)| found == wanted) {
        return Err(Malformed("it lacks the bus's signature"));
    }
    let Some(prefix) = start.get(SIGNATURE.len()..LIGHT_HEADER_BYTES) else { return Ok(None) };
    let mut input = Input(prefix);
    let (length, _, kind) = (input.u32()? as usize, input.u32()?, input.u16()?);
    let least = if kind & LIGHT == 0 { HEADER_BYTES } else { LIGHT_HEADER_BYTES };
    let is_bulk = matches!(kind_of(kind), Some(Kind::Publish | Kind::PublishShard | Kind::Module));
    match length >= least && (is_bulk || length <= MAX_CONTROL_BYTES) {
        true => Ok(Some(length)),
        false => Err(Malformed("its length is impossible")),
    }
}

/// Reads one whole message. That of another version or an unknown kind is `None`.
pub fn decode(frame: &[u8], is_tls: bool) -> Result<Option<Message>> {
    if frame_length(frame)? != Some(frame.len()) {
        return Err(Malformed("its length is wrong"));
    }
    let mut input = Input(&frame[8..]);
    let (version, port, code, rumours) = (input.u16()?, input.u16()?, input.u16()?, input.u16()?);
    let Some(kind) = kind_of(code).filter(|_| version == VERSION) else { return Ok(None) };
    let (header, extensions) = match (code & LIGHT, kind) {
        (0, _) => input.header(port, is_tls).map(|(header, count)| (Some(header), count))?,
        (_, Kind::Publish | Kind::PublishShard) => (None, 0),
        _ => return Ok(None),
    };
    let body = match kind {
        Kind::Ping => Body::Ping(input.gossip(rumours, extensions, is_tls)?),
        Kind::Pong => Body::Pong(input.gossip(rumours, extensions, is_tls)?),
        Kind::Meet => Body::Meet(input.gossip(rumours, extensions, is_tls)?),
        Kind::Fail => Body::Fail(input.id()?),
        Kind::Publish | Kind::PublishShard => {
            let (channel, message) = (input.u32()? as usize, input.u32()? as usize);
            Body::Publish(Publication {
                is_sharded: kind == Kind::PublishShard,
                channel: Bytes::copy_from_slice(input.take(channel)?),
                message: Bytes::copy_from_slice(input.take(message)?),
            })
        }
        Kind::VoteRequest => Body::VoteRequest,
        Kind::Vote => Body::Vote,
        Kind::Update => {
            Body::Update(Claim { epoch: input.u64()?, owner: input.id()?, slots: input.slots()? })
        }
        Kind::PauseRequest => Body::PauseRequest,
        Kind::Module => Body::Module,
    };
    match input.0.is_empty() || kind == Kind::Module {
        true => Ok(Some(Message { header, body })),
        false => Err(Malformed("it has bytes left over")),
    }
}

fn kind_of(code: u16) -> Option<Kind> {
    Kind::ALL.get(usize::from(code & !LIGHT)).map(|(kind, _)| *kind)
}

/// The text before the padding, if it is fit to be shown.
fn label(padded: &[u8]) -> Option<String> {
    let text = padded.split(|&byte| byte == 0).next().filter(|text| is_label(text))?;
    Some(String::from_utf8_lossy(text).into_owned())
}

fn nickname(padded: &[u8]) -> Option<String> {
    let text = str::from_utf8(padded.split(|&byte| byte == 0).next()?).ok()?;
    is_nickname(text).then(|| text.to_owned())
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    const CUT: Malformed = Malformed("it ends too soon");

    fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or(Self::CUT)
    }

    fn array<const N: usize>(&mut self) -> Result<&'a [u8; N]> {
        self.take(N)?.first_chunk().ok_or(Self::CUT)
    }

    fn u16(&mut self) -> Result<u16> {
        Ok(u16::from_be_bytes(*self.array()?))
    }

    fn u32(&mut self) -> Result<u32> {
        Ok(u32::from_be_bytes(*self.array()?))
    }

    fn u64(&mut self) -> Result<u64> {
        Ok(u64::from_be_bytes(*self.array()?))
    }

    fn id(&mut self) -> Result<Id> {
        Id::parse(self.take(Id::BYTES)?).ok_or(Malformed("an id is invalid"))
    }

    fn slots(&mut self) -> Result<SlotSet> {
        self.array().map(SlotSet::from_bitmap)
    }

    fn ip(&mut self) -> Result<Option<String>> {
        Ok(label(self.take(IP_BYTES)?).filter(|ip| ip.len() <= Address::MAX_IP_BYTES))
    }

    /// With the number of extensions.
    fn header(&mut self, port: u16, is_tls: bool) -> Result<(Header, u16)> {
        let (current_epoch, epoch, offset) = (self.u64()?, self.u64()?, self.u64()?);
        let (sender, slots) = (self.id()?, self.slots()?);
        let primary = match self.take(Id::BYTES)? {
            [0, ..] => None,
            id => Some(Input(id).id()?),
        };
        let ip = self.ip()?.ok_or(Malformed("its address is invalid"))?;
        let extensions = self.u16()?;
        self.take(UNUSED_HEADER_BYTES)?;
        let address = Address::new(ip, (port, self.u16()?), self.u16()?, is_tls);
        let (flags, &[state, marks, _, _]) = (self.u16()?, self.array()?);
        let is_down = state != 0;
        let header = Header {
            sender,
            primary,
            address,
            current_epoch,
            epoch,
            slots,
            offset,
            flags,
            marks,
            is_down,
        };
        Ok((header, if marks & mark::EXTENSIONS == 0 { 0 } else { extensions }))
    }

    fn gossip(&mut self, rumours: u16, extensions: u16, is_tls: bool) -> Result<Gossip> {
        let mut gossip = Gossip::default();
        for _ in 0..rumours {
            gossip.rumours.extend(self.rumour(is_tls)?);
        }
        for _ in 0..extensions {
            let (length, kind, _) = (self.u32()? as usize, self.u16()?, self.u16()?);
            let rest = length.checked_sub(EXTENSION_HEADER_BYTES).filter(|rest| rest % 8 == 0);
            let content = self.take(rest.ok_or(Malformed("an extension's length is wrong"))?)?;
            // One that cannot be read is passed over, like one that is unknown.
            let _ = Input(content).extension(kind, &mut gossip);
        }
        Ok(gossip)
    }

    /// One with an invalid id or address is passed over.
    fn rumour(&mut self, is_tls: bool) -> Result<Option<Rumour>> {
        let id = Id::parse(self.take(Id::BYTES)?);
        let (pinged, answered, ip) = (self.u32()?, self.u32()?, self.ip()?);
        let (port, bus_port, flags) = (self.u16()?, self.u16()?, self.u16()?);
        let (second_port, _) = (self.u16()?, self.u16()?);
        let address = ip.map(|ip| Address::new(ip, (port, second_port), bus_port, is_tls));
        Ok(id.zip(address).map(|(id, address)| Rumour { id, address, flags, pinged, answered }))
    }

    fn extension(&mut self, kind: u16, gossip: &mut Gossip) -> Result<()> {
        let (labels, text) = (&mut gossip.labels, label(self.0).unwrap_or_default());
        match kind {
            extension::HOSTNAME => labels.hostname = text,
            extension::NICKNAME => labels.nickname = nickname(self.0).unwrap_or_default(),
            extension::FORGOTTEN => gossip.forgotten.push((self.id()?, self.u64()?)),
            extension::SHARD => gossip.shard = Some(self.id()?),
            extension::CLIENT_IPV4 if text.parse::<Ipv4Addr>().is_ok() => labels.client_ipv4 = text,
            extension::CLIENT_IPV6 if text.parse::<Ipv6Addr>().is_ok() => labels.client_ipv6 = text,
            extension::CLIENT_PORT => labels.client_port = self.u16()?,
            extension::CLIENT_TLS_PORT => labels.client_tls_port = self.u16()?,
            _ => {}
        }
        Ok(())
    }
}
