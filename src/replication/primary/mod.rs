//! Feeding replicas. A replica feeds its own in the same way.

mod drain;
mod feed;
mod full_sync;
mod replica;
mod snapshot;
mod spool;
mod upkeep;
pub mod wait;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::{Replication, SyncRequest};
use crate::replication;
use crate::server::Server;
use crate::server::client::{Client, Delivery, Message};

pub use self::feed::Feed;
pub use self::replica::{Replica, Stage, Transfer};

/// A connection copies what it is given, so much is given in pieces.
const MAX_PIECE_BYTES: usize = 1 << 20;

impl Replication {
    /// Answers `PSYNC` or `SYNC`, at its place in the stream.
    pub(super) fn admit(self: &Arc<Self>, client: Arc<Client>, request: SyncRequest) {
        let SyncRequest { introduction, position } = request;
        if self.server.settings().repl_disable_tcp_nodelay {
            client.endpoint.peer.iter().for_each(|peer| peer.gather_packets());
        }
        let mut replica = Replica::new(client.clone(), introduction, position.is_some());
        let (mut feed, stats) = (self.feed.lock(), &replication::state(&self.server).stats);
        let position = position.filter(|(id, _)| id != b"?" && !replica.introduction.snapshot_only);
        if let Some(missed) = position.as_ref().and_then(|(id, next)| feed.missed(id, *next)) {
            let missed_bytes = missed[0].len() + missed[1].len();
            log::info!("Replica {replica} resumes with {missed_bytes} bytes of backlog");
            stats.partial.fetch_add(1, Relaxed);
            let reply = match replica.introduction.takes_new_id {
                true => format!("+CONTINUE {}\r\n", feed.history.id),
                false => "+CONTINUE\r\n".into(),
            };
            push(&self.server, &client, reply);
            let pieces = missed.iter().flat_map(|part| part.chunks(MAX_PIECE_BYTES));
            pieces.for_each(|piece| push(&self.server, &client, spool::parcel(piece)));
            replica.go_online();
        } else {
            log::info!("Replica {replica} needs a full sync");
            stats.full.fetch_add(1, Relaxed);
            stats.partial_refused.fetch_add(position.is_some().into(), Relaxed);
            full_sync::start(self, client);
        }
        feed.replicas.push(replica);
        feed.update_gate();
        self.wake_upkeep();
    }
}

/// Messages to one client arrive in the order of these calls.
fn push(server: &Server, client: &Arc<Client>, bytes: impl Into<Bytes>) {
    let message = Message::Push(bytes.into());
    server.engine.deliver(Delivery { client: client.clone(), message });
}
