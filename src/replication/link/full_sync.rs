//! Replacing the data with the primary's snapshot.

use std::sync::Arc;

use super::apply::give_up_stream;
use super::session::Session;
use super::{LinkError, Phase, handshake};
use crate::base::integer::parse_i64;
use crate::base::os::mpsc;
use crate::replication::Replication;
use crate::server::context::Ctx;
use crate::server::{Bookmark, gate};
use crate::storage::replay::Position;
use crate::storage::{self, OldData, Received};

impl Session<'_> {
    /// Returns where the stream starts.
    pub fn take_snapshot(&mut self, id: String, offset: u64) -> Result<Position, LinkError> {
        let (server, link) = (&self.replication.server, self.link);
        log::info!("Receiving a snapshot from the primary {link}");
        link.status().phase = Phase::Loading;
        self.input.get_mut().heartbeat = b"\n".into();
        let old = self.commit(|this, ctx| {
            let old = storage::make_room(ctx);
            if old == OldData::Dropped {
                give_up_stream(this, ctx);
            }
            Ok(old)
        })?;
        let installed =
            handshake::receive_snapshot(&mut self.input, server, old).and_then(|received| {
                let keys = received.loaded.summary.keys;
                self.commit(move |this, ctx| install(this, ctx, received, id, offset))
                    .map(|done| (done, keys))
            });
        if installed.is_err() && old == OldData::Dropped {
            server.ask(server.all_shards(), storage::end_loading);
        }
        let ((start, has_base), keys) = installed?;
        server.wait_for(&has_base);
        log::info!("Loaded {keys} keys from the primary {link}");
        Ok(start)
    }
}

/// See [`storage::swap_in`].
fn install(
    replication: &Arc<Replication>,
    ctx: &mut Ctx,
    received: Received,
    id: String,
    offset: u64,
) -> Result<(Position, mpsc::Receiver<()>), LinkError> {
    // A primary that is itself a replica cannot start the stream with a `SELECT`.
    let db = received.loaded.summary.aux("repl-stream-db").and_then(parse_i64).unwrap_or(0).max(0);
    let db = ctx.database(db).map_err(|error| LinkError::Snapshot(error.to_string()))?;
    let has_base = storage::swap_in(ctx, received).map_err(LinkError::Snapshot)?;
    ctx.server.replicas.local_expiry.clear();
    replication.role.lock().bookmark = Some(Bookmark { id: id.clone(), offset, db });
    ctx.server.set_gate(gate::PRIMARY_DOWN, false);
    replication.at_commit(ctx, move |this| {
        let mut feed = this.feed.lock();
        feed.history.adopt(id, offset);
        feed.drop_replicas();
    });
    Ok((Position { offset, db }, has_base))
}
