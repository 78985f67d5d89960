//! Letting replicas catch up before the server stops, so that a planned restart loses nothing.

use std::time::Duration;

use crate::base::os::{Instant, mpsc, thread};
use crate::replication::Replication;
use crate::server::context::Ctx;

const POLL_PERIOD: Duration = Duration::from_millis(5);

impl Replication {
    /// Waits until every replica has all writes, time is up, or the wait is aborted.
    pub(in crate::replication) fn drain(&self, timeout: Duration, may_ask: bool) {
        let (server, started) = (&self.server, Instant::now());
        let (sender, committed) = mpsc::channel();
        let task = move |ctx: &mut Ctx| ctx.at_commit(move || _ = sender.send(()));
        server.engine.submit_fenced(Box::new(task));
        // A script that never ends must not keep the server from stopping.
        let _ = committed.recv_timeout(timeout);
        if may_ask {
            self.feed.lock().ask_for_offsets();
        }
        while server.replicas.is_draining() && !server.is_stopping() {
            match self.feed.lock().count_lagging() {
                0 => return,
                count if started.elapsed() >= timeout => {
                    return log::warn!("Stopping although {count} replicas lack the last writes");
                }
                _ => {}
            }
            thread::sleep(POLL_PERIOD);
        }
    }
}
