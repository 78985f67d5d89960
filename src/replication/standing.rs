//! What a cluster's elections and manual failovers need of replication.

use std::time::Duration;

use super::Replication;
use super::link::Phase;

impl Replication {
    /// This server's offset, and on a replica that has a whole copy of its primary's data, how long
    /// it has been without news of that.
    pub fn progress(&self) -> (u64, Option<Duration>) {
        let (role, feed) = (self.role.lock(), self.feed.lock());
        let silence = role.link.as_ref().filter(|_| role.bookmark.is_some()).and_then(|link| {
            let status = link.status();
            match status.phase {
                Phase::Up => Some(status.last_heard.elapsed()),
                Phase::Loading => None,
                Phase::Resting | Phase::Connecting => status.down_since.map(|at| at.elapsed()),
            }
        });
        (feed.history.offset, silence)
    }

    /// Keeps even pings out of the stream, or lets them in again, and gives its offset.
    pub fn freeze(&self, is_frozen: bool) -> u64 {
        let mut feed = self.feed.lock();
        feed.is_frozen = is_frozen;
        feed.history.offset
    }
}
