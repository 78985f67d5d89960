//! Noting in a snapshot which point of the stream it is, and going on from there after a restart.

use std::sync::Arc;
use std::time::Duration;

use super::Replication;
use crate::base::os::{Instant, mpsc};
use crate::base::system::new_run_id;
use crate::server::Bookmark;
use crate::server::context::Ctx;
use crate::storage::{self, save};

impl Replication {
    /// See [`crate::server::Feeder::bookmark`].
    pub(super) fn find_bookmark(self: &Arc<Self>, ctx: &mut Ctx) -> mpsc::Receiver<Bookmark> {
        let ((sender, receiver), changes) = (mpsc::channel(), save::changes(ctx));
        let role = self.role.lock();
        // A primary's offset is known only at the commit, which a blocking save cannot wait for.
        let last = role.last_saved.as_ref().filter(|(then, _)| *then == changes);
        if let Some(bookmark) = role.bookmark.as_ref().or(last.map(|(_, bookmark)| bookmark)) {
            _ = sender.send(bookmark.clone());
        }
        drop(role);
        self.at_commit(ctx, move |this| {
            let feed = this.feed.lock();
            if feed.is_primary && feed.history.backlog_bytes().is_some() {
                let (id, offset) = (feed.history.id.clone(), feed.history.offset);
                drop(feed);
                // With a `SELECT` next, the database does not matter.
                this.server.journal.restart();
                let bookmark = Bookmark { id, offset, db: 0 };
                this.role.lock().last_saved = Some((changes, bookmark.clone()));
                _ = sender.send(bookmark);
            }
        });
        receiver
    }

    /// Call this once the stored data is loaded, and before anything changes it.
    pub(super) fn return_to_bookmark(self: &Arc<Self>) {
        let Some(bookmark) = storage::take_loaded_bookmark(&self.server) else { return };
        self.commit(|this, ctx| {
            let (mut role, mut feed) = (this.role.lock(), this.feed.lock());
            feed.history.adopt(bookmark.id.clone(), bookmark.offset);
            if role.link.is_some() {
                role.bookmark = Some(bookmark);
                return;
            }
            // The stream may have gone on after the snapshot, so this one needs another name.
            feed.history.branch(new_run_id());
            feed.lead();
            let patience = Duration::from_secs(feed.settings.repl_timeout_seconds);
            feed.expects_replicas_until = Some(Instant::now() + patience);
            drop((role, feed));
            this.ensure_recording(ctx);
        });
    }
}
