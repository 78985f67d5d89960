//! One connection to the primary, from the handshake until something ends it.

use std::convert::Infallible;
use std::io::{BufRead, BufReader};
use std::sync::Arc;

use super::handshake::{self, Input, Offer};
use super::stream::Splitter;
use super::wire::Wire;
use super::{Link, LinkError, Phase, apply};
use crate::base::integer::parse_i64;
use crate::base::os::thread;
use crate::formats::rdb::Loaded;
use crate::replication::{CHECK_PERIOD, Replication};
use crate::server::context::Ctx;
use crate::server::gate;
use crate::storage;

/// About this much is applied at once, which sets how long a reader may have to wait behind it.
const READ_BYTES: usize = 128 << 10;

pub fn run(replication: &Arc<Replication>, link: &Arc<Link>) -> Result<Infallible, LinkError> {
    link.status().phase = Phase::Connecting;
    let input = BufReader::with_capacity(READ_BYTES, Wire::connect(replication, link)?);
    let mut session = Session { replication, link, input };
    session.synchronise()?;
    session.follow()
}

struct Session<'a> {
    replication: &'a Arc<Replication>,
    link: &'a Arc<Link>,
    input: Input<'a>,
}

impl Session<'_> {
    /// Runs a task with every shard held, unless the server has had another `REPLICAOF` by then.
    fn commit(
        &self,
        task: impl FnOnce(&Arc<Replication>, &mut Ctx) -> Result<(), LinkError> + Send + 'static,
    ) -> Result<(), LinkError> {
        let link = self.link.clone();
        let result = self.replication.commit(move |this, ctx| match link.is_over(this) {
            true => Err(LinkError::Cancelled),
            false => task(this, ctx),
        });
        result.unwrap_or(Err(LinkError::Cancelled))
    }

    fn synchronise(&mut self) -> Result<(), LinkError> {
        let (server, link) = (&self.replication.server, self.link);
        handshake::introduce(&mut self.input, &server.settings())?;
        let position = {
            let history = &self.replication.feed.lock().history;
            history.backlog_bytes().map(|_| (history.id.clone(), history.offset))
        };
        match handshake::ask_to_sync(&mut self.input, position)? {
            Offer::Resume(id) => {
                self.commit(move |this, ctx| {
                    resume(this, ctx, id);
                    Ok(())
                })?;
                log::info!("Resumed from the primary {link} by a partial resync");
            }
            Offer::Snapshot { id, offset } => {
                log::info!("Receiving a snapshot from the primary {link}");
                link.status().phase = Phase::Loading;
                self.input.get_mut().heartbeat = b"\n".into();
                let loaded = handshake::receive_snapshot(&mut self.input, server)?;
                let keys = loaded.summary.keys;
                self.commit(move |this, ctx| install(this, ctx, loaded, id, offset))?;
                log::info!("Loaded {keys} keys from the primary {link}");
            }
        }
        let client = self.input.get_ref().client.clone();
        server.clients.lock().insert(client.id, client);
        link.status().phase = Phase::Up;
        Ok(())
    }

    fn follow(&mut self) -> Result<Infallible, LinkError> {
        // A primary that has sent a snapshot between marks sends no more until it has this.
        self.acknowledge(true)?;
        let mut splitter = Splitter::default();
        loop {
            let received = self.input.fill_buf()?;
            let (count, batch) = (received.len(), splitter.take_in(received));
            self.input.consume(count);
            let Some(batch) = batch else { continue };
            while self.replication.server.gates() & gate::PAUSED != 0 {
                self.input.get_mut().keep_alive()?;
                thread::sleep(CHECK_PERIOD);
            }
            let (client, is_asked) = (self.input.get_ref().client.clone(), batch.asks_for_offset);
            self.commit(move |this, ctx| apply::apply(this, ctx, &client, batch))?;
            self.acknowledge(is_asked)?;
        }
    }

    /// Tells the primary how much has been applied, now or with the next heartbeat.
    fn acknowledge(&mut self, now: bool) -> Result<(), LinkError> {
        let offset = self.replication.feed.lock().history.offset;
        let wire = self.input.get_mut();
        wire.progress.note_applied(offset, self.replication.server.journal.offset());
        if now {
            wire.send_heartbeat()?;
        }
        Ok(())
    }
}

fn resume(replication: &Arc<Replication>, ctx: &mut Ctx, id: Option<String>) {
    ctx.server.set_gate(gate::PRIMARY_DOWN, false);
    replication.at_commit(ctx, move |this| {
        let mut feed = this.feed.lock();
        if let Some(id) = id.filter(|id| *id != feed.history.id) {
            feed.history.branch(id);
            feed.drop_replicas();
        }
    });
}

fn install(
    replication: &Arc<Replication>,
    ctx: &mut Ctx,
    loaded: Loaded,
    id: String,
    offset: u64,
) -> Result<(), LinkError> {
    // A primary that is itself a replica cannot start the stream with a `SELECT`.
    let stream_db = loaded.summary.aux("repl-stream-db").and_then(parse_i64).unwrap_or(0).max(0);
    let stream_db =
        ctx.database(stream_db).map_err(|error| LinkError::Snapshot(error.to_string()))?;
    storage::swap_in(ctx, loaded).map_err(LinkError::Snapshot)?;
    replication.role.lock().stream_db = stream_db;
    ctx.server.set_gate(gate::PRIMARY_DOWN, false);
    replication.at_commit(ctx, move |this| {
        let mut feed = this.feed.lock();
        feed.history.adopt(id, offset);
        feed.drop_replicas();
    });
    Ok(())
}
