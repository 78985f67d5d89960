//! What only the shards can tell.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use crate::commands::admin::info::shards::{self, ShardFigures};
use crate::server::Server;
use crate::server::context::Ctx;
use crate::{cluster, replication, storage};

/// A long command or script holds the shards, and a scrape does not wait that out.
const MAX_SHARD_WAIT: Duration = Duration::from_secs(2);

/// A shard's figures, and then its hits, misses, expired keys and evicted keys.
pub type Shard = (ShardFigures, [u64; 4]);

pub struct Figures {
    pub shards: Vec<Shard>,
    pub counted_since_us: u64,
    /// The lines of `INFO` on persistence and replication, and those of `CLUSTER INFO`.
    pub report: String,
}

#[derive(Default)]
pub struct Asker {
    /// A question that timed out. No other is queued behind it.
    unanswered: Option<Receiver<Figures>>,
}

impl Asker {
    /// `None` if the shards do not answer in time.
    pub fn ask(&mut self, server: &Server) -> Option<Figures> {
        self.unanswered.take_if(|answer| answer.try_recv().is_ok());
        if self.unanswered.is_some() {
            return None;
        }
        let (sender, answer) = mpsc::sync_channel(1);
        let task = move |ctx: &mut Ctx| drop(sender.send(gather(ctx)));
        server.engine.submit(server.all_shards(), Box::new(task));
        let figures = answer.recv_timeout(MAX_SHARD_WAIT).ok();
        self.unanswered = figures.is_none().then_some(answer);
        figures
    }
}

fn gather(ctx: &Ctx) -> Figures {
    let (stats, mut report) = (ctx.db.shards().map(|shard| &shard.stats), String::new());
    let counts = stats.map(|it| [it.hits, it.misses, it.expired_keys, it.evicted_keys]);
    storage::info(ctx, &mut report);
    replication::info(ctx, &mut report);
    replication::state(ctx.server).stats.info(ctx.server, &mut report);
    cluster::info(ctx.server, &mut report);
    let shards = shards::figures(ctx).into_iter().zip(counts).collect();
    Figures { shards, counted_since_us: shards::counted_since_us(ctx.server), report }
}
