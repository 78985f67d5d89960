//! The writer's thread, which does all that may take long or has failed.

use std::io;
use std::path::Path;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::{Changes, Item, Pen, Writer, must_sync};
use crate::base::os::thread;
use crate::base::system::affinity;
use crate::config::AppendFsync;
use crate::formats::aof::Increment;
use crate::formats::files;
use crate::server::Server;
use crate::server::client::state;
use crate::storage::faults;
use crate::storage::state::{HasStorage, SharedStore};

const RETRY_PERIOD: Duration = Duration::from_millis(100);

impl Writer {
    pub(super) fn run(&self, server: &Server) {
        affinity::confine("bio-cpulist", &server.settings().bio_cpulist.cores);
        loop {
            let mut queue = self.queue.lock();
            self.filled
                .wait_while(&mut queue, |queue| queue.items.is_empty() || queue.pen.is_none());
            let (item, mut pen) = queue.take().expect("both were waited for");
            drop(queue);
            let is_last = matches!(item, Item::End);
            self.carry_out(server, &mut pen, item);
            self.queue.lock().pen = Some(pen);
            if is_last {
                return;
            }
        }
    }

    fn carry_out(&self, server: &Server, pen: &mut Pen, item: Item) {
        match item {
            Item::Changes(mut changes) => {
                self.insist(server, pen, &mut changes);
                self.queue.lock().recycle(changes);
            }
            Item::Resume(last) => self.switch(pen, Some(last)),
            Item::Rotate { store, continues, outcome } => {
                // Only the last part may have a torn tail, so the one before it is synced.
                let synced =
                    pen.sync().inspect_err(|error| faults::report_failed_sync(server, error));
                if synced.is_ok() {
                    self.note_synced(server, self.written_offset.load(SeqCst));
                }
                // Without a file, changes have been left out since the listed parts end.
                let continues = continues && pen.increment.is_some();
                let next = synced.and_then(|()| store.lock().start_increment(continues));
                // A rewrite that has failed no longer listens.
                let _ = outcome.send(next.map(|next| self.switch(pen, Some(next))));
            }
            Item::Replace { store, base, done: _done } => {
                let next = self.replace(server, &store, &base.0);
                let next = next.inspect_err(|error| faults::report_failed_sync(server, error));
                self.switch(pen, next.ok());
            }
            Item::Close | Item::End => {
                if let Err(error) = pen.sync() {
                    faults::report_failed_sync(server, &error);
                }
                self.switch(pen, None);
            }
        }
    }

    fn replace(&self, server: &Server, store: &SharedStore, base: &Path) -> io::Result<Increment> {
        let mut store = store.lock();
        let increment = store.start_increment(false)?;
        store.rebase(base, true)?.iter().for_each(|replaced| files::discard(replaced));
        let size_bytes = store.size_bytes();
        self.size_bytes.store(size_bytes, Relaxed);
        let mut status = server.storage().status();
        (status.base_bytes, status.log_error, status.sync_error) = (size_bytes, None, None);
        drop(status);
        faults::update_gate(server);
        Ok(increment)
    }

    fn switch(&self, pen: &mut Pen, next: Option<Increment>) {
        *self.file.lock() = next.as_ref().map(|next| next.file.clone());
        (pen.increment, pen.stamped_second) = (next, None);
    }

    /// Tries until it succeeds, or until the log is being closed.
    fn insist(&self, server: &Server, pen: &mut Pen, changes: &mut Changes) {
        loop {
            let sync = must_sync(server, AppendFsync::Always) && pen.increment.is_some();
            let Err(error) = self.write(server, &server.settings(), pen, changes, sync) else {
                if sync {
                    self.note_synced(server, changes.end);
                }
                break;
            };
            if !self.stuck.swap(true, SeqCst) {
                self.report_failure(server, &error);
            }
            if self.is_closing() {
                log::warn!("The append-only file is closed without its latest changes");
                self.switch(pen, None);
            } else {
                thread::sleep(RETRY_PERIOD);
            }
        }
        self.release(server, changes.end);
        if self.is_stuck() && self.stuck.swap(false, SeqCst) && pen.increment.is_some() {
            log::warn!("The append-only file can be written again");
            server.storage().status().log_error = None;
            faults::update_gate(server);
        }
    }

    /// Refuses writes, and stops holding replies so that reads go on.
    fn report_failure(&self, server: &Server, error: &io::Error) {
        log::warn!("Cannot write the append-only file: {error}");
        server.storage().status().log_error = Some(faults::describe(error));
        faults::update_gate(server);
        if server.settings().appendfsync == AppendFsync::Always {
            // A reply that is being held may acknowledge a write that is not on disk.
            let clients: Vec<_> = server.clients.lock().values().cloned().collect();
            let ordinary = clients.iter().filter(|one| !one.is(state::REPLICA | state::PRIMARY));
            ordinary.for_each(|client| server.kill(client));
        }
        self.release(server, u64::MAX);
    }
}
