//! Letting replicas catch up before the server stops, so that a planned restart loses nothing.

use std::time::Duration;

use crate::base::os::{Instant, mpsc, thread};
use crate::replication::Replication;
use crate::server::context::Ctx;
use crate::server::gate;

const POLL_PERIOD: Duration = Duration::from_millis(5);
/// The pause is renewed while the wait lasts, so it ends by itself if the server goes on.
const PAUSE_US: u64 = 1_000_000;

impl Replication {
    /// Holds back writes until every replica has all of them, time is up, or the wait is aborted.
    pub(in crate::replication) fn drain(&self, timeout: Duration) {
        let (server, started) = (&self.server, Instant::now());
        let pause = || server.pause(gate::PAUSE_WRITES, PAUSE_US);
        pause();
        let (sender, committed) = mpsc::channel();
        let task = move |ctx: &mut Ctx| ctx.at_commit(move || _ = sender.send(()));
        server.engine.submit_fenced(Box::new(task));
        // A script that never ends must not keep the server from stopping.
        let _ = committed.recv_timeout(timeout);
        while server.replicas.is_draining() && !server.is_stopping() {
            match self.feed.lock().count_lagging() {
                0 => return,
                count if started.elapsed() >= timeout => {
                    return log::warn!("Stopping although {count} replicas lack the last writes");
                }
                _ => pause(),
            }
            thread::sleep(POLL_PERIOD);
        }
    }
}
