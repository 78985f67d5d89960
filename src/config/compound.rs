//! Settings whose value has several words or parts.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};

use super::error::ValueError;
use super::kinds::{Kind, host_name, parse_size};
use super::process::Word;
use crate::base::integer::parse_i64;

const MAX_BIND_ADDRESSES: usize = 16;

/// The syntax that belongs to one of the types declared here.
pub struct Words;

pub(super) fn words_of(text: &[u8]) -> Vec<&[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect()
}

pub(super) fn joined(words: impl Iterator<Item = String>) -> Vec<u8> {
    words.collect::<Vec<_>>().join(" ").into()
}

fn parse_u64(word: &[u8]) -> Option<u64> {
    parse_i64(word)?.try_into().ok()
}

/// Each from 0 to 100.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Percentiles(pub Vec<f64>);

impl Kind<Percentiles> for Words {
    const MANY_WORDS: bool = true;

    fn parse(&self, text: &[u8], _: &Percentiles) -> Result<Percentiles, ValueError> {
        let percentile = |word| match crate::base::float::parse_f64(word) {
            Some(percent @ 0.0..=100.0) => Ok(percent.abs()),
            Some(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
            }
            None => Err("Invalid latency-tracking-info-percentiles parameters"),
        };
        let all = words_of(text).into_iter().map(percentile).collect::<Result<_, _>>();
        all.map(Percentiles).map_err(ValueError::Invalid)
    }

    fn show(&self, percentiles: &Percentiles) -> Vec<u8> {
        joined(percentiles.0.iter().map(f64::to_string))
    }

    fn syntax(&self) -> String {
        "numbers from 0 to 100".into()
    }
}

/// One address to listen on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BindAddress {
    /// An IP address, a host name, `*` or `::*`.
    pub host: String,
    /// Written with a leading `-`: skipped if this machine does not have the address.
    pub optional: bool,
}

impl BindAddress {
    /// Looks the host up, if it is a name, preferring IPv4 as Redis does.
    pub fn socket_address(&self, port: u16) -> io::Result<SocketAddr> {
        let host = match self.host.as_str() {
            "*" => "0.0.0.0",
            "::*" => "::",
            host => host,
        };
        let found = (host, port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
        found.ok_or_else(|| io::ErrorKind::AddrNotAvailable.into())
    }
}

impl Kind<Vec<BindAddress>> for Words {
    const MANY_WORDS: bool = true;

    fn parse(&self, text: &[u8], _: &Vec<BindAddress>) -> Result<Vec<BindAddress>, ValueError> {
        let words = words_of(text);
        if words.len() > MAX_BIND_ADDRESSES {
            return Err(ValueError::Invalid("Too many bind addresses specified."));
        }
        let address = |word: &[u8]| {
            let bare = word.strip_prefix(b"-");
            Ok(BindAddress { host: host_name(bare.unwrap_or(word))?, optional: bare.is_some() })
        };
        words.into_iter().map(address).collect()
    }

    fn show(&self, addresses: &Vec<BindAddress>) -> Vec<u8> {
        joined(addresses.iter().map(|a| format!("{}{}", if a.optional { "-" } else { "" }, a.host)))
    }

    fn syntax(&self) -> String {
        "addresses".into()
    }
}

/// A snapshot is due once this much time has passed and this many changes were made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SavePoint {
    pub seconds: u64,
    pub changes: u64,
}

impl Kind<Vec<SavePoint>> for Words {
    const MANY_WORDS: bool = true;

    fn parse(&self, text: &[u8], _: &Vec<SavePoint>) -> Result<Vec<SavePoint>, ValueError> {
        let point = |pair: &[&[u8]]| {
            let seconds = parse_u64(pair[0]).filter(|&seconds| seconds > 0)?;
            Some(SavePoint { seconds, changes: parse_u64(pair.get(1)?)? })
        };
        let points: Option<_> = words_of(text).chunks(2).map(point).collect();
        points.ok_or(ValueError::Invalid("Invalid save parameters"))
    }

    fn show(&self, points: &Vec<SavePoint>) -> Vec<u8> {
        joined(points.iter().map(|point| format!("{} {}", point.seconds, point.changes)))
    }

    fn syntax(&self) -> String {
        "seconds changes ...".into()
    }
}

/// How much unsent output a client may have. A size of zero is no limit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct OutputBufferLimit {
    pub hard_bytes: usize,
    pub soft_bytes: usize,
    /// How long the client may stay above the soft limit.
    pub soft_seconds: u64,
}

/// The output limit of each class of client.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct OutputBufferLimits {
    pub normal: OutputBufferLimit,
    pub replica: OutputBufferLimit,
    pub pubsub: OutputBufferLimit,
}

impl Kind<OutputBufferLimits> for Words {
    const MANY_WORDS: bool = true;

    fn parse(
        &self,
        text: &[u8],
        current: &OutputBufferLimits,
    ) -> Result<OutputBufferLimits, ValueError> {
        const COUNT: &str = "Wrong number of arguments in buffer limit configuration.";
        const CLASS: &str = "Invalid client class specified in buffer limit configuration.";
        const NUMBER: &str =
            "Error in hard, soft or soft_seconds setting in buffer limit configuration.";
        let mut limits = *current;
        for group in words_of(text).chunks(4) {
            let &[class, hard, soft, seconds] = group else {
                return Err(ValueError::Invalid(COUNT));
            };
            let limit = match &class.to_ascii_lowercase()[..] {
                b"normal" => &mut limits.normal,
                b"replica" | b"slave" => &mut limits.replica,
                b"pubsub" => &mut limits.pubsub,
                _ => return Err(ValueError::Invalid(CLASS)),
            };
            *limit = OutputBufferLimit {
                hard_bytes: parse_size(hard).ok_or(ValueError::Invalid(NUMBER))?,
                soft_bytes: parse_size(soft).ok_or(ValueError::Invalid(NUMBER))?,
                soft_seconds: parse_u64(seconds).ok_or(ValueError::Invalid(NUMBER))?,
            };
        }
        Ok(limits)
    }

    fn show(&self, limits: &OutputBufferLimits) -> Vec<u8> {
        let classes =
            [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)];
        joined(classes.iter().map(|(class, limit)| {
            format!("{class} {} {} {}", limit.hard_bytes, limit.soft_bytes, limit.soft_seconds)
        }))
    }

    fn syntax(&self) -> String {
        "class hard soft seconds ...".into()
    }
}

/// How much all the clients may hold together.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ClientMemoryLimit {
    #[default]
    Unlimited,
    Bytes(usize),
    /// Of `maxmemory`.
    Percent(usize),
}

impl Kind<ClientMemoryLimit> for Word {
    fn parse(&self, text: &[u8], _: &ClientMemoryLimit) -> Result<ClientMemoryLimit, ValueError> {
        match (text.strip_suffix(b"%").and_then(parse_u64), parse_size(text)) {
            (Some(0), _) | (_, Some(0)) => Ok(ClientMemoryLimit::Unlimited),
            (_, Some(bytes)) => Ok(ClientMemoryLimit::Bytes(bytes)),
            (Some(share @ ..=100), _) => Ok(ClientMemoryLimit::Percent(share as usize)),
            (Some(_), _) => {
                Err(ValueError::Invalid("percentage argument must be less or equal to 100"))
            }
            _ => Err(ValueError::Invalid("argument must be a memory or percent value")),
        }
    }

    fn show(&self, limit: &ClientMemoryLimit) -> Vec<u8> {
        match limit {
            ClientMemoryLimit::Unlimited => "0".into(),
            ClientMemoryLimit::Bytes(bytes) => bytes.to_string().into(),
            ClientMemoryLimit::Percent(share) => format!("{share}%").into(),
        }
    }

    fn syntax(&self) -> String {
        "size or percentage".into()
    }
}

/// The server that a replica follows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PrimaryAddress {
    pub host: String,
    pub port: u16,
}

impl Kind<Option<PrimaryAddress>> for Words {
    const MANY_WORDS: bool = true;

    fn parse(
        &self,
        text: &[u8],
        _: &Option<PrimaryAddress>,
    ) -> Result<Option<PrimaryAddress>, ValueError> {
        match words_of(text)[..] {
            [] => Ok(None),
            _ if text.eq_ignore_ascii_case(b"no one") => Ok(None),
            [host, port] => {
                let port = parse_i64(port).and_then(|port| port.try_into().ok());
                let port = port.ok_or(ValueError::Invalid("Invalid primary port"))?;
                Ok(Some(PrimaryAddress { host: host_name(host)?, port }))
            }
            _ => Err(ValueError::WordCount),
        }
    }

    fn show(&self, primary: &Option<PrimaryAddress>) -> Vec<u8> {
        joined(primary.iter().map(|primary| format!("{} {}", primary.host, primary.port)))
    }

    fn syntax(&self) -> String {
        "host port".into()
    }
}

/// The versions of TLS that are allowed; at least one is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TlsProtocols {
    pub v1_2: bool,
    pub v1_3: bool,
}

impl Kind<TlsProtocols> for Words {
    const MANY_WORDS: bool = true;

    fn parse(&self, text: &[u8], _: &TlsProtocols) -> Result<TlsProtocols, ValueError> {
        const UNKNOWN: ValueError = ValueError::NotOneOf(&["TLSv1.2", "TLSv1.3"]);
        let words = words_of(text);
        let mut protocols = TlsProtocols { v1_2: words.is_empty(), v1_3: words.is_empty() };
        for word in words {
            match &word.to_ascii_lowercase()[..] {
                b"tlsv1.2" => protocols.v1_2 = true,
                b"tlsv1.3" => protocols.v1_3 = true,
                // Files still list these, beside the ones that are spoken.
                b"tlsv1" | b"tlsv1.1" => {}
                _ => return Err(UNKNOWN),
            }
        }
        if protocols == TlsProtocols::default() { Err(UNKNOWN) } else { Ok(protocols) }
    }

    fn show(&self, protocols: &TlsProtocols) -> Vec<u8> {
        let versions = [("TLSv1.2", protocols.v1_2), ("TLSv1.3", protocols.v1_3)];
        joined(versions.iter().filter(|(_, allowed)| *allowed).map(|(name, _)| name.to_string()))
    }

    fn syntax(&self) -> String {
        "versions".into()
    }
}
