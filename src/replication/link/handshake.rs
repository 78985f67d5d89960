//! A replica's side of the conversation, up to the start of the stream.

use std::io::{self, BufRead, BufReader, Read};

use super::LinkError;
use super::wire::Wire;
use crate::base::integer::parse_i64;
use crate::config::Settings;
use crate::replication::Node;
use crate::resp::Reply;
use crate::server::{Bookmark, Server};
use crate::storage::{self, OldData, Received};

const MAX_LINE_BYTES: u64 = 4096;
/// The length of the mark that ends a snapshot of unknown size.
const MARK_BYTES: usize = 40;
/// Valkey sends hash fields with an expiry only to a replica of at least this version.
const ANNOUNCED_VERSION: &str = "9.0.0";

pub type Input<'a> = BufReader<Wire<'a>>;

/// The primary's answer to `PSYNC`, with the stream's id from here on and the offset here.
pub enum Offer {
    Resume { id: String, offset: u64 },
    Snapshot { id: String, offset: u64 },
}

pub fn request<T: AsRef<[u8]>>(words: &[T]) -> Vec<u8> {
    let mut out = Reply::default();
    out.bulks(words.iter());
    out.bytes
}

fn call<T: AsRef<[u8]>>(input: &mut Input, words: &[T]) -> Result<Vec<u8>, LinkError> {
    input.get_mut().send(&request(words))?;
    line(input)
}

/// Skips the empty lines by which a primary shows that it is alive.
fn line(input: &mut Input) -> Result<Vec<u8>, LinkError> {
    loop {
        let mut line = Vec::new();
        input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            return Err(LinkError::refused("the handshake", &line));
        } else if !line.trim_ascii().is_empty() {
            return Ok(line.trim_ascii().to_vec());
        }
    }
}

pub fn introduce(input: &mut Input, settings: &Settings) -> Result<(), LinkError> {
    let answer = call(input, &["PING"])?;
    if !["+", "-NOAUTH", "-NOPERM"].iter().any(|start| answer.starts_with(start.as_bytes())) {
        return Err(LinkError::refused("PING", &answer));
    }
    if let Some(password) = &settings.masterauth {
        let words = [Some(&b"AUTH"[..]), settings.masteruser.as_deref(), Some(password)];
        let answer = call(input, &words.into_iter().flatten().collect::<Vec<_>>())?;
        if !answer.starts_with(b"+") {
            // An error about an unknown command repeats its arguments, so only the code is kept.
            let code = answer.split(|&byte| byte == b' ').next().unwrap_or_default();
            return Err(LinkError::refused("AUTH", code));
        }
    }
    let port = match settings.replica_announce_port {
        0 if settings.tls_replication && settings.tls_port != 0 => settings.tls_port,
        0 => settings.port,
        announced => announced,
    };
    // A primary may refuse any of these, and still serve.
    call(input, &["REPLCONF", "listening-port", &port.to_string()])?;
    if let Some(host) = &settings.replica_announce_ip {
        call(input, &["REPLCONF", "ip-address", host])?;
    }
    call(input, &["REPLCONF", "capa", "eof", "capa", "psync2"])?;
    call(input, &["REPLCONF", "version", ANNOUNCED_VERSION])?;
    Ok(())
}

/// Describes this server as a cluster's node. A primary that emulates none refuses, and still serves.
pub fn exchange_nodes(input: &mut Input, own: &Node) -> Result<Option<Node>, LinkError> {
    let answer = call(input, &["REPLCONF", "cluster-node", &own.to_string()])?;
    Ok(answer.strip_prefix(b"+").and_then(Node::parse))
}

/// `position` is the id of the stream that the data results from, and how much of it was applied.
/// With `promotes`, the other end is a replica that is to become the primary.
pub fn ask_to_sync(
    input: &mut Input,
    position: Option<(String, u64)>,
    promotes: bool,
) -> Result<Offer, LinkError> {
    let answer = match &position {
        Some((id, offset)) if promotes => {
            call(input, &["PSYNC", id, &(offset + 1).to_string(), "FAILOVER"])?
        }
        Some((id, offset)) => call(input, &["PSYNC", id, &(offset + 1).to_string()])?,
        None => call(input, &["PSYNC", "?", "-1"])?,
    };
    let offer = match answer.split(|&byte| byte == b' ').collect::<Vec<_>>()[..] {
        [b"+CONTINUE"] => position.map(|(id, offset)| Offer::Resume { id, offset }),
        [b"+CONTINUE", id] => Bookmark::parse_id(id)
            .zip(position)
            .map(|(id, (_, offset))| Offer::Resume { id, offset }),
        [b"+FULLRESYNC", id, offset] => Bookmark::parse_id(id)
            .zip(parse_size(offset))
            .map(|(id, offset)| Offer::Snapshot { id, offset }),
        _ => None,
    };
    offer.ok_or_else(|| LinkError::refused("PSYNC", &answer))
}

fn parse_size(text: &[u8]) -> Option<u64> {
    parse_i64(text)?.try_into().ok()
}

/// Reads a snapshot, which comes after its size or between two marks.
pub fn receive_snapshot(
    input: &mut Input,
    server: &Server,
    old: OldData,
) -> Result<Received, LinkError> {
    let header = line(input)?;
    let mark = header.strip_prefix(b"$EOF:").filter(|mark| mark.len() == MARK_BYTES);
    let size_bytes = header.strip_prefix(b"$").and_then(parse_size).or(mark.and(Some(u64::MAX)));
    let size_bytes = size_bytes.ok_or_else(|| LinkError::refused("PSYNC", &header))?;
    let mut payload = input.by_ref().take(size_bytes);
    let loaded = storage::load_aside(server, &mut payload, old);
    let unread_bytes = payload.limit();
    let loaded = loaded.map_err(|error| match input.get_ref().is_broken {
        true => LinkError::Io(io::Error::other(format!("its snapshot broke off {error}"))),
        false => LinkError::Snapshot(error.to_string()),
    })?;
    let mut end = [0; MARK_BYTES];
    let is_whole = match mark {
        Some(mark) => input.read_exact(&mut end).map(|()| end == mark)?,
        None => unread_bytes == 0,
    };
    is_whole.then_some(loaded).ok_or_else(|| LinkError::Snapshot("it has a wrong end".into()))
}
