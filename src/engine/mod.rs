//! Routing, ordering, loans and blocking. The engine takes bytes and time, and gives back bytes. It
//! touches no socket or thread and is given its clock, so a simulator can run it with any number of shards.
//!
//! Each loop has an [`Origin`], which turns its connections' bytes into batches and the batches'
//! replies into bytes, and a [`Runner`], which runs batches. They meet in the [`Hub`].

mod batch;
mod commit;
mod desk;
mod draft;
mod exchange;
mod execute;
mod hub;
mod key_loan;
mod links;
#[cfg(test)]
mod model_check;
mod needs;
mod origin;
mod output;
mod prefetch;
mod queues;
mod redirect;
mod runner;
mod sequencer;
#[cfg(test)]
mod simulation;
mod sync;
mod turn;

use std::sync::Arc;

use crate::config::Settings;
use crate::formats::journal::Journal;
use crate::server::Server;
use crate::server::clock::Clock;
use crate::server::table::Names;

pub use exchange::Waker;
pub use hub::Hub;
pub use origin::{Newcomer, Next, Origin};
pub use runner::Runner;
pub use sync::MAX_SPIN;

/// Builds a server with one shard, and one loop, for each waker.
pub fn assemble(
    mut settings: Settings,
    names: Names,
    wakers: Vec<Waker>,
    clock: Arc<dyn Clock>,
) -> (Arc<Server>, Vec<(Origin, Runner)>) {
    // As in Redis, a file with keys in another database then does not load.
    if settings.cluster_enabled {
        settings.databases = 1;
    }
    let (count, journal) = (wakers.len(), Arc::new(Journal::default()));
    let hub = Arc::new(Hub::new(wakers, settings.databases, journal.clone()));
    let server = Arc::new(Server::new(settings, names, count, (hub.clone(), journal), clock));
    let build = |index| (Origin::new(index, &hub, &server), Runner::new(index, &hub, &server));
    let loops = (0..count).map(build).collect();
    (server, loops)
}
