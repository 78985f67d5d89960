//! A Redis Cluster: its primaries, and which of them has each slot.

mod connection;
mod router;

use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use crc::{CRC_16_XMODEM, Crc};

pub use self::connection::ClusterConnection;
pub use self::router::{Router, split_token};
use crate::control::Control;
use crate::error::{Error, Fault};
use crate::options::Options;
use crate::server::Server;

const SLOTS: usize = 16384;

/// All connections share it, so one redirection teaches them all.
pub struct Cluster<'a> {
    pub options: &'a Options,
    /// The node that was named on the command line. The others are entered in the same way.
    seed: &'a Server,
    /// It only grows.
    nodes: Mutex<Vec<Arc<Server>>>,
    /// By slot, a position in `nodes`.
    owners: Box<[AtomicU16]>,
}

impl<'a> Cluster<'a> {
    pub fn discover(seed: &'a Server, options: &'a Options) -> Result<Self, Error> {
        let reply =
            Control::open(seed, options)?.call("list the nodes", &[b"CLUSTER", b"NODES"])?;
        let cluster = Self::from_nodes(seed, options, &String::from_utf8_lossy(&reply.concat()));
        cluster.ok_or_else(|| seed.blame(Fault::Malformed))
    }

    fn from_nodes(seed: &'a Server, options: &'a Options, text: &str) -> Option<Self> {
        let owners = (0..SLOTS).map(|_| AtomicU16::new(0)).collect();
        let cluster = Self { options, seed, nodes: Mutex::default(), owners };
        for line in text.lines() {
            let fields: Vec<_> = line.split(' ').collect();
            let has = |flag| fields.get(2).is_some_and(|all| all.split(',').any(|it| it == flag));
            if !has("master") || has("fail") || has("noaddr") {
                continue;
            }
            let node = cluster.node_at(fields[1].split('@').next()?, seed)?;
            for range in fields.iter().skip(8).filter(|range| !range.starts_with('[')) {
                let (first, last) = range.split_once('-').unwrap_or((range, range));
                let slots = cluster.owners.get(first.parse().ok()?..=last.parse().ok()?)?;
                slots.iter().for_each(|owner| owner.store(node as u16, Ordering::Relaxed));
            }
        }
        let is_empty = cluster.lock().is_empty();
        (!is_empty).then_some(cluster)
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Arc<Server>>> {
        self.nodes.lock().expect("nothing panics under the lock")
    }

    pub fn nodes(&self) -> Vec<Arc<Server>> {
        self.lock().clone()
    }

    /// The position of the node at `HOST:PORT`. Without a host, it is on that of the `speaker`.
    fn node_at(&self, endpoint: &str, speaker: &Server) -> Option<usize> {
        let (host, port) = endpoint.rsplit_once(':')?;
        let own_host = speaker.address.rsplit_once(':').filter(|_| !speaker.is_unix);
        let host = if host.is_empty() { own_host?.0 } else { host };
        let node =
            Server { access: self.seed.access.clone(), ..Server::at(host, port.parse().ok()?) };
        let mut nodes = self.lock();
        let known = nodes.iter().position(|known| known.address == node.address);
        known.or_else(|| {
            u16::try_from(nodes.len()).ok()?;
            nodes.push(Arc::new(node));
            Some(nodes.len() - 1)
        })
    }

    #[inline]
    fn owner(&self, slot: usize) -> usize {
        self.owners[slot].load(Ordering::Relaxed).into()
    }
}

#[inline]
fn slot_of(key: &[u8]) -> usize {
    static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_XMODEM);
    let tag = || {
        let rest = &key[memchr::memchr(b'{', key)? + 1..];
        Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
    };
    usize::from(CRC.checksum(tag().unwrap_or(key))) % SLOTS
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_who_has_each_slot() {
        let (seed, options) = (Server::at("seed", 1), Options::default());
        let text = "a :7000@17000 myself,master - 0 0 1 connected 0-99 200 [5->-b]\n\
            c 10.0.0.3:7002@17002 slave a 0 0 1 connected\n\
            d 10.0.0.4:7003@17003 master,fail - 0 0 1 disconnected\n\
            b ::1:7001@17001,name master - 0 0 2 connected 100-199 201-16383\n";
        let cluster = Cluster::from_nodes(&seed, &options, text).unwrap();
        let addresses: Vec<_> = cluster.nodes().iter().map(|node| node.address.clone()).collect();
        assert_eq!(addresses, ["seed:7000", "[::1]:7001"]);
        assert_eq!([99, 100, 200, 16383].map(|slot| cluster.owner(slot)), [0, 1, 0, 1]);
        for bad in ["", "a b master", "a h:1 master - 0 0 1 connected 0-16384"] {
            assert!(Cluster::from_nodes(&seed, &options, bad).is_none(), "{bad}");
        }
    }

    #[test]
    fn a_tag_decides_the_slot() {
        assert_eq!([&b"123456789"[..], b"a{123456789}b"].map(slot_of), [0x31c3; 2]);
        assert_ne!(slot_of(b"{}{123456789}"), 0x31c3);
    }
}
