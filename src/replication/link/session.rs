//! One connection to the primary, from the handshake until something ends it.

use std::convert::Infallible;
use std::io::{BufRead, BufReader, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::apply::{PrimaryStream, give_up_stream};
use super::handshake::{self, Input, Offer};
use super::wire::Wire;
use super::{Link, LinkError, Phase};
use crate::base::os::thread;
use crate::replication::{Node, Replication};
use crate::server::context::Ctx;
use crate::server::{Bookmark, gate};
use crate::storage::replay::{
    self, Halt, MAX_BATCHES_IN_FLIGHT, Medium, Position, Reader, Replayer,
};

/// About this much is applied at once, which sets how long a reader may have to wait behind it.
const READ_BYTES: usize = 128 << 10;
const PAUSE_CHECK_PERIOD: Duration = Duration::from_millis(5);

pub fn run(replication: &Arc<Replication>, link: &Arc<Link>) -> Result<Infallible, LinkError> {
    link.status().phase = Phase::Connecting;
    let input = BufReader::with_capacity(READ_BYTES, Wire::connect(replication, link)?);
    let mut session = Session { replication, link, input };
    let start = session.synchronise()?;
    session.follow(start)
}

pub struct Session<'a> {
    pub replication: &'a Arc<Replication>,
    pub link: &'a Arc<Link>,
    pub input: Input<'a>,
}

impl Session<'_> {
    /// Runs a task with every shard held, unless the server has had another `REPLICAOF` by then.
    pub fn commit<T: Send + 'static>(
        &self,
        task: impl FnOnce(&Arc<Replication>, &mut Ctx) -> Result<T, LinkError> + Send + 'static,
    ) -> Result<T, LinkError> {
        let link = self.link.clone();
        let result = self.replication.commit(move |this, ctx| match link.is_over(this) {
            true => Err(LinkError::Cancelled),
            false => task(this, ctx),
        });
        result.unwrap_or(Err(LinkError::Cancelled))
    }

    /// Returns where the stream starts.
    fn synchronise(&mut self) -> Result<Position, LinkError> {
        let (server, link) = (&self.replication.server, self.link);
        handshake::introduce(&mut self.input, &server.settings())?;
        if server.settings().cluster_emulation {
            let own = Node::own(&server.run_id, &server.settings());
            let primary = handshake::exchange_nodes(&mut self.input, &own)?;
            link.status().primary = primary;
        }
        let position = {
            let history = &self.replication.feed.lock().history;
            history.backlog_bytes().map(|_| (history.id.clone(), history.offset))
        };
        let promotes = self.replication.is_failing_over();
        let offer = handshake::ask_to_sync(&mut self.input, position, promotes);
        if promotes {
            self.end_failover(offer.as_ref().err())?;
        }
        let start = match offer? {
            Offer::Resume { id, offset } => {
                let start = self.commit(move |this, ctx| Ok(resume(this, ctx, id, offset)))?;
                log::info!("Resumed from the primary {link} by a partial resync");
                start
            }
            Offer::Snapshot { id, offset } => self.take_snapshot(id, offset)?,
        };
        let client = self.input.get_ref().client.clone();
        server.clients.lock().insert(client.id, client);
        link.status().phase = Phase::Up;
        Ok(start)
    }

    /// The successor has answered. If it has refused, this server is the primary again.
    fn end_failover(&self, error: Option<&LinkError>) -> Result<(), LinkError> {
        let error = error.map(LinkError::to_string);
        self.commit(move |this, ctx| {
            match error {
                Some(error) => _ = this.abort_failover(ctx, &error),
                None => this.role.lock().failover = None,
            }
            Ok(())
        })
    }

    fn follow(&mut self, start: Position) -> Result<Infallible, LinkError> {
        let (replication, link) = (self.replication, self.link.clone());
        let (server, client) = (&*replication.server, self.input.get_ref().client.clone());
        let mut reader =
            Reader::new(Medium::Stream, &server.names, server.settings().databases, start);
        let source = PrimaryStream { replication: replication.clone(), link };
        let mut replayer = Replayer::new(server, Medium::Stream, client, source);
        let Err(error) = self.relay(&mut reader, &mut replayer);
        // The next connection goes on from what has been applied, so that must stand still.
        match replayer.run(0) {
            Err(Halt::Failed(fault)) => Err(LinkError::Stream(fault.cause)),
            _ => Err(error),
        }
    }

    fn relay(
        &mut self,
        reader: &mut Reader,
        replayer: &mut Replayer,
    ) -> Result<Infallible, LinkError> {
        // A primary that has sent a snapshot between marks sends no more until it has this.
        self.acknowledge(true)?;
        loop {
            self.input.get_mut().is_impatient = !replayer.is_idle();
            let received = match self.input.fill_buf() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => &[],
                received => received?,
            };
            let (len, (batch, fault)) = (received.len(), reader.take_in(received));
            self.input.consume(len);
            let is_asked = batch.as_ref().is_some_and(|batch| batch.asks_for_offset);
            replayer.extend(batch);
            let must_finish = is_asked || len == 0 || fault.is_some();
            self.apply(replayer, if must_finish { 0 } else { MAX_BATCHES_IN_FLIGHT })?;
            if let Some(fault) = fault {
                self.commit(|this, ctx| {
                    replay::failure_count(ctx.server).fetch_add(1, Relaxed);
                    give_up_stream(this, ctx);
                    Ok(())
                })?;
                return Err(LinkError::Stream(fault.cause));
            }
            self.acknowledge(is_asked)?;
        }
    }

    /// See [`Replayer::run`]. This outlasts a pause.
    fn apply(&mut self, replayer: &mut Replayer, max_in_flight: usize) -> Result<(), LinkError> {
        loop {
            match replayer.run(max_in_flight) {
                Ok(()) => return Ok(()),
                Err(Halt::Failed(fault)) => return Err(LinkError::Stream(fault.cause)),
                Err(Halt::Stopping) => return Err(LinkError::Cancelled),
                Err(Halt::Held) => self.acknowledge(false)?,
            }
            self.input.get_mut().keep_alive()?;
            thread::sleep(PAUSE_CHECK_PERIOD);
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

fn resume(replication: &Arc<Replication>, ctx: &mut Ctx, id: String, offset: u64) -> Position {
    ctx.server.set_gate(gate::PRIMARY_DOWN, false);
    let mut role = replication.role.lock();
    // The stream that takes over from a former primary's own starts with a `SELECT`.
    let db = role.bookmark.as_ref().map_or(0, |bookmark| bookmark.db);
    role.bookmark = Some(Bookmark { id: id.clone(), offset, db });
    replication.at_commit(ctx, move |this| {
        let mut feed = this.feed.lock();
        if id != feed.history.id {
            feed.history.branch(id);
            feed.drop_replicas();
        }
    });
    Position { offset, db }
}
